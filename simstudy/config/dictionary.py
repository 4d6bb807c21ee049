"""Keys from Python: a command's words, or a dictionary whose values are taken as they are.

A dictionary is also spelled as words, but only for a run's manifest and its default folder.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike, fspath
from pathlib import Path

from .. import limits
from ..design.design import Design
from ..errors import InputError
from ..estimators.method import Method
from ..models.base import Model, as_model, parameters_of, parts_of
from ..models.policy import Policy, as_policy
from ..plugins import notebook
from ..plugins.loading import BUILT_IN
from ..shell import split_words
from ..values import number
from .arguments import Arguments
from .keys import (
    CURVE_KEYS,
    DAYS,
    FORMULA_KEYS,
    LABEL_KEYS,
    METHODS_KEY,
    NAMES,
    POINTS,
    canonical,
    flatten,
)

# How many levels of brackets one value of these keys has. Any more make a sweep.
_DEPTHS = dict.fromkeys(("ate", "effect", "randomization", "methods", "moderators", "controls"), 1)
_OBJECTS = {"model": as_model, "policy": as_policy}
_DEFAULT_POINTS = 30


def arguments_of(
    given: str | Sequence[str] | Mapping[str, object], out: str | PathLike[str] | None = None
) -> Arguments:
    """Take the keys that `simstudy.run` takes. A class that has no file is saved beside `out`."""
    if isinstance(given, Mapping):
        folder = Path(str(out or given.get("out") or "runs/run")).expanduser().parent
        keys = {**given} if out is None else {**given, "out": Path(out)}
        return _from_dictionary(keys, folder / ".notebook")
    words = split_words(given) if isinstance(given, str) else list(given)
    return Arguments.split(words if out is None else [*words, f"out={Path(out)}"])


def _from_dictionary(given: Mapping[str, object], folder: Path) -> Arguments:
    """Read text in the grammar of the command line, and any other value as itself."""
    flat = {key.lstrip("+"): value for key, value in flatten(given).items()}
    keys = dict(_spelled_out(flat))
    points, words, values = _points(keys), [], dict[str, list[object]]()
    for key, value in keys.items():
        if isinstance(value, str | PathLike):
            words.append(f"{key}={fspath(value)}")
            continue
        value = _plain(value)
        swept = value if isinstance(value, list) and _is_sweep(key, value, points) else [value]
        if not swept:
            raise InputError(f"{key} is an empty list, which would be a sweep of no settings.")
        items = [_as_data(key, item, folder) for item in swept]
        words.append(f"{key}={','.join(_text(key, item) for item in items)}")
        if not key.startswith(("hydra/", "hydra.")):
            values[key] = items
    if isinstance(design := flat.get("design"), Design) and design.pilot:
        pilot = flatten(design.pilot, "pilot.")
        values = {
            key: [_as_data(key, x, folder)] for key, x in pilot.items() if key not in keys
        } | values
    return replace(Arguments.split(words), values=values)


def _spelled_out(keys: dict[str, object]) -> Iterator[tuple[str, object]]:
    """Give a `Design` as its keys, and a plug-in's parameters as theirs. Keys beside them win."""
    for key, value in keys.items():
        own: dict[str, object] = {}
        if isinstance(value, Design):
            stated = (item.name for item in fields(value) if item.compare)
            own = {f"{key}.{name}": getattr(value, name) for name in stated}
            if key == "design" and value.names:
                own[NAMES] = value.names
            if DAYS in keys:
                own.pop(POINTS, None)
        elif isinstance(value, Model | Policy):
            parameters = (x for part in parts_of(value) for x in parameters_of(part).items())
            own = {canonical(f"{key}.{name}"): _one_value(x) for name, x in parameters}
            yield key, [tuple(map(type, parts_of(value)))]
        else:
            yield key, value
        yield from ((name, x) for name, x in own.items() if name not in keys)


def _points(keys: dict[str, object]) -> object:
    """Find T, since a list of that length is one curve and not a sweep."""
    days, per_day = _plain(keys.get(DAYS)), _plain(keys.get("design.points_per_day", 1))
    if isinstance(days, int | float) and isinstance(per_day, int | float):
        return number(DAYS, days) * number("design.points_per_day", per_day)
    return _plain(keys.get(POINTS, _DEFAULT_POINTS))


def _plain(value: object) -> object:
    if isinstance(value, range):
        most = limits.SETTINGS
        if value[most:]:
            raise InputError(f"A range has more than the limit of {most:,} values. Use fewer.")
        return list(value)
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def _one_value(value: object) -> object:
    return tuple(plain) if isinstance(plain := _plain(value), list) else plain


def _is_sweep(key: str, value: list[object], points: object) -> bool:
    """A list is one value where the key takes such a list, and otherwise a sweep."""
    name = key.rpartition(".")[2]
    if name in ("tests", "names", "size_for") or key.startswith(("stress.", "pilot.")):
        return False
    if key == "policy.table":
        return _depth(value) > 2
    if name == "contrast":
        return any(isinstance(item, str) for item in value) or _depth(value) > 2
    is_curve = name in CURVE_KEYS and len(value) == points
    return _depth(value) > _DEPTHS.get(name, 0) + is_curve or (name in _DEPTHS and None in value)


def _depth(value: object) -> int:
    value = _plain(value)
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple) else 0


def _as_data(key: str, value: object, folder: Path) -> object:
    """Turn a value into numbers, text and lists. A plug-in becomes its file's name."""
    value = _plain(value)
    if key in _OBJECTS and not isinstance(value, str | PathLike):
        parts = value if isinstance(value, tuple) else parts_of(_OBJECTS[key](value))
        return "+".join(_part_name(part, folder) for part in parts)
    if isinstance(value, list | tuple):
        return [_as_data(key, item, folder) for item in value]
    if isinstance(value, Method) or (isinstance(value, type) and issubclass(value, Method)):
        value = notebook.save(value, folder)
    if isinstance(value, PathLike):
        return Path(value).as_posix()
    if isinstance(value, int) and not isinstance(value, bool):
        number(key, value)  # refuses one that is too long even to print
    return value if isinstance(value, str | int | float | Mapping | None) else str(value)


def _text(key: str, value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(_text(key, item) for item in value)}]"
    if isinstance(value, str) and key in (METHODS_KEY, *FORMULA_KEYS, *LABEL_KEYS):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return json.dumps(value, ensure_ascii=False, default=str)


def _part_name(part: object, folder: Path) -> str:
    kind = part if isinstance(part, type) else type(part)
    if kind is Policy:
        return "fixed"
    is_default = part is kind or not vars(part)
    if is_default and kind.__module__.startswith(BUILT_IN):
        return kind.__module__.removeprefix(BUILT_IN)
    return notebook.save(kind if is_default else part, folder).as_posix()
