"""A command line in Hydra's style: its words split up, and their sweeps listed as plain values."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, QuotedString, RangeSweep, Sweep
from hydra.errors import HydraException

from .. import limits
from ..errors import InputError
from .keys import FORMULA_KEYS, LABEL_KEYS, METHODS_KEY, TEXT_KEYS, Expression, canonical


def sweep_values(key: str, text: str, options: Callable[[], list[str]] = list) -> Sequence[object]:
    """Read one value, or those of `a,b`, `choice()`, `range()` or `glob()` over the `options`."""
    text = text.strip()
    is_tied = "${" in text
    if key in (*LABEL_KEYS, *TEXT_KEYS) or (key in (METHODS_KEY, *FORMULA_KEYS) and not is_tied):
        return _swept_words(text)
    if re.search(r"(?<![\d.])\d{300}", text):
        raise InputError(f"{key} has hundreds of digits, far above its limit. Use a smaller value.")
    if Expression.is_one(text):
        return [unquote(text)]
    if re.fullmatch(r"c\(.*\)", text):
        return [text]
    if _has_windows_path(text):
        return [unquote(part) for part in _split(text)]
    try:
        value = _parser().parse_override(f"key={text}")._value
    except (HydraException, RecursionError):
        if re.match(r"\[|\{|\w+\(", text):
            raise InputError(
                f"{key}={text} cannot be read. Write a list as [1.2,1.6] and a sweep as 0.2,0.3 "
                "or range(0.2,0.5,0.1), with no spaces or inside quotes."
            ) from None
        # Hydra's grammar has no place for accents or brackets, but file names do.
        return [part.strip() for part in text.split(",")]
    found = _listed(key, value, options)
    if not found:
        raise InputError(f"{key}={text} gives no values. A range() stops before its end.")
    return found


def unquote(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text


def _has_windows_path(text: str) -> bool:
    """Detect a Windows path, some of whose backslashes Hydra would take for escapes."""
    is_absolute = re.search(r"(^|,)([A-Za-z]:\\|\\\\)", text) is not None
    return is_absolute or (os.name == "nt" and "\\" in text)


def _swept_words(text: str) -> list[object]:
    """Read formulas, names and paths, whose brackets and spaces Hydra's grammar would refuse."""

    def one(word: str) -> object:
        if listed := re.fullmatch(r"\[(.*)]|c\((.*)\)", word, re.S):
            return [unquote(x) for x in _split(listed[1] or listed[2] or "") if x]
        return None if word.lower() == "null" else unquote(word)

    chosen = re.fullmatch(r"choice\((.*)\)", text, re.S)
    return [one(word) for word in _split(chosen[1] if chosen else text)]


def _split(text: str) -> list[str]:
    """Split at the commas that are outside all brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""\"[^"]*"|'[^']*'|`[^`]*`|.""", text, re.S):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


@cache
def _parser() -> OverridesParser:
    return OverridesParser.create()


def _listed(key: str, value: object, options: Callable[[], list[str]]) -> Sequence[object]:
    if isinstance(value, RangeSweep):
        return _range(key, value)
    if isinstance(value, ChoiceSweep):
        return [_plain(item) for item in value.list]
    if isinstance(value, Glob):
        if not options():
            raise InputError(f"glob() picks from a config group, and {key} is not one.")
        return value.filter(options())
    if isinstance(value, Sweep):
        raise InputError(f"{key} needs a finite sweep: use range() or a,b in place of interval().")
    return [_plain(value)]


def _range(key: str, sweep: RangeSweep) -> Sequence[object]:
    """Count a range before building it, and step in decimal to pass exactly through 0."""
    start, stop, step = (Decimal(str(x)) for x in (sweep.start, sweep.stop, sweep.step))
    if not step or not all(x.is_finite() for x in (start, stop, step)):
        raise InputError(f"The range() of {key} needs finite ends and a step other than 0.")
    count = math.ceil((stop - start) / step)
    limits.check(f"The number of values of {key}", min(count, 1e300), limits.SETTINGS, "Use fewer.")
    kind = int if isinstance(sweep.start, int) and isinstance(sweep.step, int) else float
    return [kind(start + i * step) for i in range(count)]


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


@dataclass(frozen=True)
class Arguments:
    """These are a command's keys, each with the text that was typed for it."""

    overrides: dict[str, str] = field(default_factory=dict)
    hydra: list[str] = field(default_factory=list)  # Hydra's own overrides, such as the launcher
    folders: tuple[Path, ...] = ()
    show_config: bool = False
    # From Python, a key's one value or those of its sweep. Its text is then only for the record.
    values: dict[str, list[object]] = field(default_factory=dict)

    @staticmethod
    def split(words: Sequence[str]) -> "Arguments":
        overrides, hydra, folders, show_config = {}, [], [], False
        rest = iter(words)
        for word in rest:
            key, equals, text = word.partition("=")
            if key in ("--config-dir", "-cd"):
                folders.append(_folder(text or next(rest, "")))
            elif key in ("--cfg", "-c"):
                show_config = bool(text or next(rest, "job"))
            elif key.lstrip("+~").startswith(("hydra/", "hydra.")):
                hydra.append(word)
            elif equals and key and key[0] not in "-~":
                overrides[canonical(key.lstrip("+"))] = text
            elif word not in ("-m", "--multirun", "--resolve"):
                raise InputError(
                    f"{word!r} is not an override. Write key=value with no spaces, as in "
                    "design.aspn=0.3, design.ate=[1.2,1.6] or design=trial.yaml."
                )
        return Arguments(overrides, hydra, tuple(folders), show_config)

    def words(self) -> list[str]:
        folders = [f"--config-dir={folder}" for folder in self.folders]
        return [*(f"{key}={text}" for key, text in self.overrides.items()), *self.hydra, *folders]


def _folder(name: str) -> Path:
    if not name or not Path(name).is_dir():
        raise InputError(f"--config-dir needs a folder, and {name!r} is not one.")
    return Path(name)
