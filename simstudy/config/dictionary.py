"""A dictionary of keys from Python, spelled as a command's words."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import fields
from os import PathLike, fspath
from pathlib import Path

from ..design.design import Design
from ..estimators.method import Method
from ..models.base import Model, as_model, parameters_of, parts_of
from ..plugins import notebook
from ..plugins.loading import BUILT_IN
from .keys import FORMULA_KEYS, LABEL_KEYS, METHODS_KEY, canonical, flatten

# How many levels of brackets one value of these keys has. Any more make a sweep.
_DEPTHS = dict.fromkeys(("ate", "randomization", "methods", "moderators", "controls"), 1)
_CURVES = ("ate", "randomization", "aspn", "aa")
_DEFAULT_POINTS = 30


def as_words(given: Mapping[str, object], folder: Path) -> list[str]:
    """Models and methods that have no file are saved under `folder`."""
    keys = dict(_spelled_out(flatten(given)))
    points = keys.get("design.decision_points", _DEFAULT_POINTS)
    words = []
    for key, value in keys.items():
        if isinstance(value, str | PathLike):
            words.append(f"{key}={fspath(value)}")
            continue
        value = list(value) if isinstance(value, range) else _plain(value)
        swept = value if isinstance(value, list) and _is_sweep(key, value, points) else [value]
        words.append(f"{key}={','.join(_text(key, item, folder) for item in swept)}")
    return words


def _spelled_out(keys: dict[str, object]) -> Iterator[tuple[str, object]]:
    """A `Design` as its keys, and one model's parameters as theirs. Keys given beside them win."""
    for key, value in keys.items():
        own: dict[str, object] = {}
        if isinstance(value, Design):
            stated = (item.name for item in fields(value) if item.compare)  # not its pilot
            own = {f"{key}.{name}": getattr(value, name) for name in stated}
            if key == "design" and value.names:
                own["design.names"] = value.names
            if "design.days" in keys:
                own.pop("design.decision_points", None)
        elif isinstance(value, Model):
            parameters = (x for part in parts_of(value) for x in parameters_of(part).items())
            own = {canonical(f"model.{name}"): _one_value(x) for name, x in parameters}
            yield key, [tuple(map(type, parts_of(value)))]
        else:
            yield key, value
        yield from ((name, x) for name, x in own.items() if name not in keys)


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else value


def _one_value(value: object) -> object:
    return tuple(plain) if isinstance(plain := _plain(value), list) else plain


def _is_sweep(key: str, value: list[object], points: object) -> bool:
    """A list is one value where the key takes such a list, and otherwise a sweep."""
    name = key.rpartition(".")[2]
    if name in ("tests", "names", "size_for") or key.startswith(("stress.", "pilot.")):
        return False
    if name == "contrast":
        return any(isinstance(item, str) for item in value) or _depth(value) > 2
    is_curve = name in _CURVES and len(value) == points
    return _depth(value) > _DEPTHS.get(name, 0) + is_curve or (name in _DEPTHS and None in value)


def _depth(value: object) -> int:
    value = _plain(value)
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple) else 0


def _text(key: str, value: object, folder: Path) -> str:
    value = _plain(value)
    if key == "model" and not isinstance(value, str | PathLike):
        parts = value if isinstance(value, tuple) else parts_of(as_model(value))
        return json.dumps("+".join(_model_name(part, folder) for part in parts), ensure_ascii=False)
    if isinstance(value, list | tuple):
        return f"[{','.join(_text(key, item, folder) for item in value)}]"
    if isinstance(value, Method) or (isinstance(value, type) and issubclass(value, Method)):
        value = notebook.save(value, folder)
    if isinstance(value, PathLike):
        value = Path(value).as_posix()
    if isinstance(value, str) and key in (METHODS_KEY, *FORMULA_KEYS, *LABEL_KEYS):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return json.dumps(value, ensure_ascii=False, default=str)


def _model_name(part: Model | type[Model], folder: Path) -> str:
    kind = part if isinstance(part, type) else type(part)
    is_default = part is kind or not vars(part)
    if is_default and kind.__module__.startswith(BUILT_IN):
        return kind.__module__.removeprefix(BUILT_IN)
    return notebook.save(kind if is_default else part, folder).as_posix()
