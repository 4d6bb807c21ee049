"""R's arithmetic, row by row, and its ways to write a list of numbers."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy

from .. import limits
from ..arrays import Floats
from ..errors import InputError
from .vectors import Listed, ListedNumbers, Value, Vector, as_number, in_common


def of_one(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    def apply(x: Floats) -> Floats:
        return function(x)

    return apply


def of_two(function: Callable[[Floats, Floats], Floats]) -> Callable[[Floats, Floats], Floats]:
    def apply(x: Floats, y: Floats) -> Floats:
        return function(x, y)

    return apply


def plus(x: Floats, y: Floats | None = None) -> Floats:
    return x if y is None else x + y


def minus(x: Floats, y: Floats | None = None) -> Floats:
    return -x if y is None else x - y


def log(x: Floats, base: float | None = None) -> Floats:
    if base is None:
        return np.log(x)
    return np.log10(x) if base == 10 else np.log2(x) if base == 2 else np.log(x) / np.log(base)


def rounded(x: Floats, digits: Floats | None = None) -> Floats:
    """The nearer of the two candidates as they are stored, and the even one if they tie."""
    if digits is None:
        return np.rint(x)
    size, scale = np.abs(x), 10.0 ** np.floor(digits + 0.5)
    steps = np.floor(size * scale)
    down, up = steps / scale, np.ceil(size * scale) / scale
    goes_down = (size - down < up - size) | ((size - down == up - size) & (steps % 2 == 0))
    return np.sign(x) * np.where(goes_down, down, up)


def signif(x: Floats, digits: int = 6) -> Floats:
    shift = max(digits, 1) - 1 - np.floor(np.log10(np.abs(np.where(x == 0, 1, x))))
    scale = 10.0 ** np.abs(shift)
    return np.where(shift >= 0, np.rint(x * scale) / scale, np.rint(x / scale) * scale)


def pmin(x: Floats, *others: Floats, na_rm: bool = False) -> Floats:
    return reduce(np.fmin if na_rm else np.minimum, others, x)


def pmax(x: Floats, *others: Floats, na_rm: bool = False) -> Floats:
    return reduce(np.fmax if na_rm else np.maximum, others, x)


def as_numeric(x: Vector) -> Floats:
    """A factor gives the positions of its levels, and text the numbers that it spells."""
    if x.kind == "text":
        return x.looked_up([as_number(level) for level in x.levels])
    return x.values + 1 if x.has_labels else x.values


def as_integer(x: Vector) -> Floats:
    return np.trunc(as_numeric(x))


def as_vector(x: Vector) -> Vector:
    return Vector(x.values, "text", x.levels) if x.has_labels else x


def identity(x: Value) -> Value:
    return x


def combine(first: Listed, *others: Listed) -> Vector:
    parts = in_common([first, *others])
    return replace(parts[0], values=np.concatenate([part.values.ravel() for part in parts]))


def seq(
    from_: float = 1,
    to: float | None = None,
    by: float | None = None,
    length_out: int | None = None,
) -> Floats:
    if length_out is not None and (to is None or by is None):
        limits.check("length.out", length_out, limits.FORMULA_LIST)
        if to is not None:
            return np.linspace(from_, to, max(length_out, 0))
        return from_ + (1 if by is None else by) * np.arange(float(length_out))
    if to is None or length_out is not None:
        raise InputError("it needs `from`, `to`, and at most one of `by` and `length.out`.")
    step = (1 if to >= from_ else -1) if by is None else by
    if step == 0 or not (steps := (to - from_) / step) >= 0:
        raise InputError("those steps never reach the end. Check the sign of `by`.")
    limits.check("The length of a list", steps + 1, limits.FORMULA_LIST)
    values = from_ + step * np.arange(np.floor(steps + 1e-10) + 1)
    return np.minimum(values, to) if step > 0 else np.maximum(values, to)


def colon(start: float, end: float) -> Floats:
    return seq(start, end)


def find_interval(x: Floats, vec: ListedNumbers, *, left_open: bool = False) -> Floats:
    if not (np.diff(vec) >= 0).all():
        raise InputError("the breaks must be in rising order. Sort them.")
    return np.where(np.isnan(x), np.nan, vec.searchsorted(x, "left" if left_open else "right"))


def diff(x: ListedNumbers) -> Floats:
    return np.diff(x)


_AS_IN_NUMPY = ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "exp2", "floor", "trunc")
_AS_IN_NUMPY_TOO = ("sign", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_OF_ONE: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY + _AS_IN_NUMPY_TOO},
    **{f"a{x}": getattr(np, f"arc{x}") for x in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    "sinpi": lambda x: np.sin(np.pi * x),
    "cospi": lambda x: np.cos(np.pi * x),
    # SciPy loads a part when it is first used, which keeps the start of a command quick.
    "plogis": lambda x: scipy.special.expit(x),
    "qlogis": lambda x: scipy.special.logit(x),
    "pnorm": lambda x: scipy.special.ndtr(x),
    "qnorm": lambda x: scipy.special.ndtri(x),
}
_OF_TWO = {"*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod, "%/%": np.floor_divide}

FUNCTIONS: dict[str, Callable[..., Value | Floats]] = {
    **{name: of_one(function) for name, function in _OF_ONE.items()},
    **{name: of_two(function) for name, function in _OF_TWO.items()},
    **{"+": plus, "-": minus, ":": colon, "I": identity, "c": combine, "seq": seq, "diff": diff},
    **{"log": log, "round": rounded, "signif": signif, "pmin": pmin, "pmax": pmax},
    **{"as.numeric": as_numeric, "as.double": as_numeric, "as.integer": as_integer},
    **{"findInterval": find_interval, "as.vector": as_vector},
}
