"""Conditions, in R's logic of three values: TRUE, FALSE and missing."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import InputError, suggestion
from .vectors import Listed, Vector, in_common, logical

_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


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
    """Never missing: a missing x is in the table only if NA is."""
    a, b = _comparable(x, table)
    return logical(np.isin(a, b) | (np.isnan(a) & np.isnan(b).any()))


def _comparable(x: Vector, y: Vector) -> tuple[Floats, Floats]:
    """Numbers as they are; labels as positions among one side's levels, or −1 if not there."""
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
    if {yes.kind, no.kind} & {"factor", "ordered"}:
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


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{sign: partial(compare, relation) for sign, relation in _ORDER.items()},
    **{"==": equal, "!=": unequal, "%in%": is_in, "!": negation, "&": both, "|": either},
    **{"xor": xor, "as.logical": as_logical, "is.na": is_na, "is.finite": is_finite},
    **{"ifelse": ifelse, "if_else": ifelse, "between": between, "coalesce": coalesce},
    **{"replace": replace_where, "is.element": is_in},
}
