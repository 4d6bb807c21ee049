"""Turn the arguments of an R function into config keys, or into the options of `fit`.

R sends each value as data: a vector, a matrix, a list, or a record of a vector's names or of a
function's code. Words are made from them only for a run's manifest and its default folder.
"""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import write_file
from ..config.arguments import Arguments, sweep_values
from ..config.keys import FORMULA_KEYS, LABEL_KEYS, canonical
from ..config.request import read_request
from ..errors import InputError, suggestion
from .fit import FLAGS

Rounding = Callable[[float], float]


@dataclass
class Call:
    command: str
    arguments: list[tuple[str, Any]]
    scratch: Path  # a folder that lasts as long as the call

    @staticmethod
    def of(request: dict[str, Any], scratch: Path) -> "Call":
        arguments = list(zip(request["names"], request["values"], strict=True))
        return Call(request["command"].item(), arguments, scratch)

    def take(self, name: str) -> object:
        """Remove an argument that is no config key, and return its value."""
        value = dict(self.arguments).get(name)
        self.arguments = [pair for pair in self.arguments if pair[0] != name]
        return _plain(value, self.scratch)


def _plain(value: Any, code: Path, rounded: Rounding = float) -> Any:
    """Return numbers, text and lists. A function becomes the path of a file under `code`."""
    if isinstance(value, dict) and "code" in value:
        return _saved(value["name"].item(), value["code"].item(), code)
    if isinstance(value, dict):
        items = (_plain(item, code, rounded) for item in value["values"])
        return dict(zip(value["names"], items, strict=True))
    if isinstance(value, np.ndarray):
        value = value.item() if value.shape == (1,) else value.tolist()
    if isinstance(value, list):
        return [_plain(item, code, rounded) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**63 else rounded(value)
    return value


def _saved(name: str, text: str, folder: Path) -> str:
    if re.search(r"""[,+/\\:*?"<>|]|^[.]""", name):
        raise InputError(f"{name} cannot name a function's file. Use letters, digits and spaces.")
    content = text.encode(errors="surrogateescape")
    path = folder / hashlib.sha256(content).hexdigest()[:16] / f"{name}.R"
    if not path.is_file() or path.read_bytes() != content:
        write_file(path, content)
    return path.as_posix()


def code_folder(call: Call) -> Path:
    """Keep functions beside the results, where every worker and a later replay can read them."""
    out, *_ = _plain(dict(call.arguments).get("out") or [None], call.scratch)
    return Path(str(out or "runs/run")).expanduser().parent / ".notebook"


def _without_noise(number: float) -> float:
    """seq(0.1, 0.3, 0.1) ends in 0.30000000000000004, which means 0.3. 1/3 keeps every digit."""
    return _to_15_digits(number) if _to_15_digits(number) == float(f"{number:.12g}") else number


def _to_15_digits(number: float) -> float:
    return float(f"{number:.15g}")


def keys_of(call: Call, code: Path, rounded: Rounding = _without_noise) -> Arguments:
    """Read each argument as a key. R has made it a list of the values that it is swept over."""
    words, values = [], {}
    for name, swept in call.arguments:
        key, items = canonical(name.lstrip("+")), _plain(swept, code, rounded)
        if not items:
            raise InputError(f"{key} is an empty list, which would be a sweep of no settings.")
        texts = [item if _is_typed(key, item) else _spelled(item) for item in items]
        words.append(f"{name}={','.join(texts)}")
        if not all(_is_typed(key, item) for item in items) and not key.startswith("hydra"):
            values[key] = [value for item in items for value in _read(key, item)]
    typed = Arguments.split(words)
    return Arguments(typed.overrides, typed.hydra, typed.folders, values=values)


def keys_of_run(call: Call) -> Arguments:
    """Release 0.3 passed 15 digits. A run that it stored is resumed with those, to keep its ids."""
    from ..store.manifest import read_manifest  # pyarrow is slow to load
    from ..sweep.folder import out_folder

    exact = keys_of(call, code_folder(call))
    released = keys_of(call, code_folder(call), _to_15_digits)
    if shortened := set(released.words()) - set(exact.words()):
        with suppress(InputError):
            request = read_request(released)
            folder = out_folder(request, request.study.get("name", "run"), released)
            if all(word in read_manifest(folder)["command"] for word in shortened):
                return released
    return exact


def _is_typed(key: str, value: object) -> bool:
    """Text may be what one types in a shell, such as "range(1,5)". Names and files are not."""
    if not isinstance(value, str):
        return False
    if key in LABEL_KEYS:
        return re.fullmatch(r"\[.*]", value) is not None
    return key in FORMULA_KEYS or not os.path.isfile(os.path.expanduser(value))  # noqa: PTH111, PTH113


def _read(key: str, value: Any) -> Sequence[object]:
    return sweep_values(key, value) if _is_typed(key, value) else [value]


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, str) and re.search(r"""[,'"[\]]""", re.sub(r"\(.*\)", "", value)):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return str(value)


def fit_options(call: Call) -> dict[str, Any]:
    """Return the options of `simstudy fit`, each under its flag's name."""
    flags = {
        usage.split()[0][2:].replace("-", "_"): ("required" in title, "repeated" in meaning)
        for title, group in FLAGS.items()
        for usage, meaning in group.items()
    }
    options: dict[str, Any] = {"file": str(call.take("data"))}
    for given, sent in call.arguments:
        name, value = re.sub(r"[.-]", "_", given), _plain(sent, call.scratch)
        if name not in flags:
            raise InputError(f"There is no argument {given}. {suggestion(name, flags)}")
        if value is None or name == "json" or (value is False and name not in ("reference", "na")):
            continue
        if name == "contrast":
            options.setdefault(name, {}).update(_contrasts(sent, call.scratch))
        elif name == "combination":
            options.setdefault(name, []).extend(_several(sent, call.scratch))
        elif flags[name][1]:
            options.setdefault(name, []).extend(value if isinstance(value, list) else [value])
        else:
            options[name] = value
    if absent := [name for name, (needed, _) in flags.items() if needed and name not in options]:
        raise InputError(f"These arguments are required: {', '.join(absent)}.")
    return options


def _several(sent: Any, code: Path) -> list[Any]:
    """A list holds several sets of weights, and so does a vector of words. Numbers are one set."""
    if isinstance(sent, list) or sent.dtype == object:
        return _plain(list(sent), code)
    return [_plain(sent, code)]


def _contrasts(sent: Any, code: Path) -> dict[str, Any]:
    """A test with no name goes by its weights, as it does in a shell."""

    def name_of(contrast: Any) -> str:
        is_row = isinstance(contrast, list) and np.ndim(contrast) == 1
        return ",".join(map(str, contrast)) if is_row else _spelled(contrast).strip('"')

    if isinstance(sent, dict):
        named = zip(sent["names"], _plain(sent["values"], code), strict=True)
        return {name or name_of(contrast): contrast for name, contrast in named}
    return {name_of(contrast): contrast for contrast in _several(sent, code)}
