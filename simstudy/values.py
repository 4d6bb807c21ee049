"""Numbers, lists and names as people type them: `1/3`, `80%`, `1e-2`, `Linear`."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeGuard

from .errors import InputError, suggestion

Value: TypeAlias = "bool | int | float | str | tuple[Value, ...] | None"  # of a config key
Numbers = Any  # a float, a tuple of floats, or a tuple of such rows


LARGEST_WHOLE = 2**63 - 1  # that a stored table can hold


def number(key: str, value: object) -> float:
    result = math.nan
    if _is_endless(value):
        raise InputError(f"{key} has hundreds of digits, far above its limit. Use a smaller value.")
    if isinstance(value, str):
        result = _read_number(value)
    elif isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e300:  # type: ignore[operator]
        result = float(value)
    if math.isfinite(result):
        return result + 0.0  # no negative zero
    hint = " Use a decimal point, not a comma." if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
    raise InputError(f"{key} must be a number, such as 0.8, 80% or 4/5, not {_short(value)}.{hint}")


def whole_number(key: str, value: object, least: int = 0) -> int:
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 300:
        value = int(value)
    result = number(key, value)
    if not result.is_integer() or result < least:
        raise InputError(f"{key} must be a whole number, {least} or more, not {result:g}.")
    whole = int(value) if isinstance(value, Integral) else int(result)
    if whole > LARGEST_WHOLE:
        raise InputError(f"{key} is {result:.3g}, far above its limit. Use a smaller value.")
    return whole


def proportion(key: str, value: object) -> float:
    result = number(key, value)
    if not 0 < result < 1:
        raise InputError(f"{key} must lie between 0 and 1 (as 0.8 or 80%), not {result:g}.")
    return result


def numbers(key: str, value: object) -> Numbers:
    """Read one number, a row of numbers, or equally long rows."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        value = _as_list(value)
    if not _is_list(value):
        return number(key, value)
    if len(value) == 0:
        raise InputError(f"{key} is an empty list. Give it at least one number.")
    rows = tuple(numbers(key, item) for item in value)
    if len({shape(row) for row in rows}) > 1 or len(shape(rows)) > 2:
        raise InputError(f"{key} must be one row of numbers, or rows of equal length.")
    return rows


def shape(value: Numbers) -> tuple[int, ...]:
    return (len(value), *shape(value[0])) if isinstance(value, tuple) else ()


def optional(read: Callable[[str, object], Value]) -> Callable[[str, object], Value]:
    """Return a reader that leaves None as it is, and reads anything else with `read`."""
    return lambda key, value: None if value is None else read(key, value)


def choice(key: str, value: object, options: Iterable[str]) -> str:
    text = "none" if value is None else show(value)
    name = re.sub(r"[\s-]+", "_", text.strip().lower())
    if name not in options:
        raise InputError(f"{key} cannot be {_short(value)}. {suggestion(name, options)}")
    return name


def labels(key: str, value: object) -> tuple[str, ...] | None:
    """Read one label or a list of them. They stay text, whatever they look like."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None:
        return None
    items = value if _is_list(value) else [value]
    if not all(isinstance(item, str | Real) for item in items):
        raise InputError(f"{key} takes a list of names, as in [tip,nudge], not {_short(value)}.")
    return tuple(show(item).strip() for item in items)


def flag(key: str, value: object) -> bool:
    name = show(value).strip().lower()
    if name not in ("true", "yes", "on", "1", "t", "false", "no", "off", "0", "f"):
        raise InputError(f"{key} must be true or false, not {_short(value)}.")
    return name in ("true", "yes", "on", "1", "t")


def anything(key: str, value: object) -> Value:
    """Read a value of no declared type: numbers where it reads as numbers, else itself."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        raise InputError(f"{key} takes a number, a word or a list, not keys of its own.")
    if _is_list(value):
        return tuple(anything(key, item) for item in value)
    if value is None or isinstance(value, bool):
        return value
    if _is_endless(value):
        return number(key, value)
    if str(value).lower() in ("true", "false"):
        return flag(key, value)
    try:
        return number(key, value)
    except InputError:
        return str(value)


def show(value: object) -> str:
    """Write a value as it would be typed in an override."""
    if _is_list(value):
        return f"[{','.join(map(show, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if _is_endless(value):
        return "a number of hundreds of digits"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _is_endless(value: object) -> bool:
    """Say whether this is a whole number so long that Python may refuse even to print it."""
    return isinstance(value, int) and abs(value) >= 10**300


def _is_list(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _as_list(text: str) -> str | list[str]:
    """`2:1:1`, R's `c(1.2, 1.6)` and `1.2, 1.6` are lists. `1,2` might be a decimal, so is not."""
    if match := re.fullmatch(r"\s*c\((.*)\)\s*", text):
        return match[1].split(",")
    parts = re.split(r":|,\s+", text)
    return parts if len(parts) > 1 else text


def _read_number(text: str) -> float:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    top, slash, bottom = text.partition("/")
    try:
        if text.endswith("%"):
            return float(text[:-1] + "e-2") if text[-2:-1].isdigit() else float(text[:-1]) / 100
        return float(top) / float(bottom) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        return math.nan


def _short(value: object) -> str:
    text = repr(value) if isinstance(value, str) else show(value)
    return text if len(text) <= 40 else text[:39] + "…"
