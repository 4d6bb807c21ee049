"""A plug-in's parameters are its public class attributes, and their values the defaults."""

import inspect
from functools import cache
from types import UnionType

import numpy as np

from ..errors import InputError
from ..values import show


def parameter_names(kind: type) -> tuple[str, ...]:
    return _parameter_names(kind)


@cache
def _parameter_names(kind: type) -> tuple[str, ...]:
    names = [
        name
        for base in reversed(kind.__mro__[:-1])
        for name in (*inspect.get_annotations(base), *vars(base))
        if not name.startswith("_") and name != "labels"
        if not callable(value := inspect.getattr_static(kind, name, None))
        and not hasattr(value, "__get__")
    ]
    return tuple(dict.fromkeys(names))


def like(default: object, value: object) -> object:
    """Config numbers are floats and lists are tuples; a count or an array gets its type back."""
    if type(default) is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(default, float) and str(value).lower() in ("inf", "-inf"):
        return float(str(value))
    return np.array(value) if isinstance(default, np.ndarray) else value


def check_kind(kind: type, key: str, value: object) -> None:
    """Refuse true or false for a number, since Python would read it as 1 or 0."""
    if _holds(float, getattr(kind, key, None)) and _holds(bool | np.bool_, value):
        raise InputError(f"{kind.__name__}'s parameter {key} takes numbers, not {show(value)}.")


def _holds(kind: type | UnionType, value: object) -> bool:
    """Tell whether the value is of this kind, or is a list with an item that is."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return any(_holds(kind, item) for item in value)
    return isinstance(value, kind)
