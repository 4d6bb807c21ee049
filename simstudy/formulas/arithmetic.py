"""R's arithmetic and its conditions, row by row, and its ways to write a list of numbers.

Conditions follow R's logic of three values: TRUE, FALSE and missing.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import scipy

from .. import limits
from ..arrays import Floats
from ..errors import InputError, suggestion
from .vectors import Listed, ListedNumbers, Value, Vector, as_number, in_common, logical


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
    """Round to the nearer candidate as it is stored, and to the even one in a tie."""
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


def equal(x: Vector, y: Vector) -> Vector:
    a, b = _comparable(x, y)
    return logical(a == b, a, b)


def unequal(x: Vector, y: Vector) -> Vector:
    return negation(equal(x, y).values)


def compare(relation: np.ufunc, x: Vector, y: Vector) -> Vector:
    if "ordered" in (x.kind, y.kind):
        a, b = _comparable(x, y)
        if (a < 0).any() or (b < 0).any():
            raise InputError("an ordered factor can be compared only with one of its levels.")
    else:
        a, b = x.numbers(), y.numbers()
    return logical(relation(a, b), a, b)


def is_in(x: Vector, table: Listed) -> Vector:
    """The result is never missing: a missing x is in the table only if NA is."""
    a, b = _comparable(x, table)
    return logical(np.isin(a, b) | (np.isnan(a) & np.isnan(b).any()))


def _comparable(x: Vector, y: Vector) -> tuple[Floats, Floats]:
    """Leave numbers alone, and make labels positions among one side's levels, or −1 if absent."""
    if not x.has_labels and not y.has_labels:
        return x.values, y.values
    if y.values.ndim > max(x.values.ndim, 1):
        return _comparable(y, x)[::-1]
    own, other = x.labelled(), y.labelled()
    found = [own.find(level) for level in other.levels]
    if x.values.ndim > 1 >= y.values.ndim:
        for label in (other.levels[i] for i in other.present() if found[i] is None):
            hint = suggestion(label, own.levels)
            warnings.warn(
                f'A condition looks for "{label}", which no row has. {hint}', stacklevel=2
            )
    return own.values, other.looked_up([-1 if place is None else place for place in found])


def negation(x: Floats) -> Vector:
    return logical(x == 0, x)


def both(x: Floats, y: Floats) -> Vector:
    return logical(np.where((x == 0) | (y == 0), 0, np.abs(np.sign(x) * np.sign(y))))


def either(x: Floats, y: Floats) -> Vector:
    return negation(both(negation(x).values, negation(y).values).values)


def xor(x: Floats, y: Floats) -> Vector:
    return logical((x == 0) != (y == 0), x, y)


def as_logical(x: Floats) -> Vector:
    return logical(x != 0, x)


def between(x: Floats, left: Floats, right: Floats) -> Vector:
    return both(logical(x >= left, x, left).values, logical(x <= right, x, right).values)


def is_na(x: Vector) -> Vector:
    return logical(np.isnan(x.values))


def is_finite(x: Floats) -> Vector:
    return logical(np.isfinite(x))


def ifelse(test: Floats, yes: Vector, no: Vector) -> Vector:
    if yes.is_factor or no.is_factor:
        raise InputError(
            "R would take the factor's codes here, not its labels. Say which you mean, with "
            "as.character(x) or as.integer(x)."
        )
    yes, no = in_common([yes, no])
    chosen = np.where(test == 0, no.values, yes.values)
    return replace(yes, values=np.where(np.isnan(test), np.nan, chosen))


def replace_where(x: Vector, list: Vector, values: Listed) -> Vector:
    if list.kind != "logical" or values.values.size != 1:
        raise InputError("it takes a condition and one value, as in replace(x, is.na(x), 0).")
    return ifelse(np.asarray(list.values == 1, float), values, x)


def coalesce(x: Vector, y: Vector) -> Vector:
    x, y = in_common([x, y])
    return replace(x, values=np.where(np.isnan(x.values), y.values, x.values))


_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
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
    **{sign: partial(compare, relation) for sign, relation in _ORDER.items()},
    **{"==": equal, "!=": unequal, "%in%": is_in, "!": negation, "&": both, "|": either},
    **{"xor": xor, "as.logical": as_logical, "is.na": is_na, "is.finite": is_finite},
    **{"ifelse": ifelse, "if_else": ifelse, "between": between, "coalesce": coalesce},
    **{"replace": replace_where, "is.element": is_in},
}
