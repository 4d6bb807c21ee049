"""Names from patsy and formulaic that R does not have, and that formulas may also use."""

from collections.abc import Callable
from functools import partial
from hashlib import md5

import numpy as np
import scipy

from .. import limits
from ..arrays import Floats
from ..errors import InputError
from . import bases, factors, summaries
from .from_numpy import ufunc
from .vectors import Basis, Coding, Listed, ListedNumbers, Scope, Value, Vector


def standardize(
    scope: Scope,
    x: Floats,
    center: Listed | None = None,
    rescale: Listed | None = None,
    ddof: int = 0,
) -> Floats:
    return summaries.scale(scope, x, center, rescale, ddof)


def treatment(reference: Listed | None = None) -> Coding:
    return factors.contr_treatment(reference)


def cubic_spline(
    is_cyclic: bool,
    scope: Scope,
    x: Floats,
    df: int | None = None,
    knots: ListedNumbers | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: str | None = None,
    *,
    extrapolation: str = "extend",
) -> Basis:
    """mgcv's cr and cc: each column is the spline that is 1 at one knot and 0 at the others."""
    known, is_centred = scope.known(x), constraints == "center"
    if (df is None) == (knots is None) or constraints not in (None, "center"):
        raise InputError('it takes either df or knots, and at most constraints="center".')
    low, high = bases.bounds(known, lower_bound, upper_bound)
    inside = np.unique(known[(known >= low) & (known <= high)])
    if df is not None and len(inside):
        bases.check_count("df", df, least=2 - (is_cyclic or is_centred))
        knots = np.quantile(inside, np.linspace(0, 1, df + is_centred + is_cyclic)[1:-1])
    every = np.array([low, *np.unique([] if knots is None else knots), high])
    if not (np.isfinite(every).all() and (np.diff(every) > 0).all()):
        raise InputError(f"the knots must lie between {low:g} and {high:g}.")
    limits.check("The number of knots", len(every), limits.FORMULA_COLUMNS, "Use fewer.")
    bases.check_room(scope, x, len(every))
    heights = np.eye(len(every) - is_cyclic)[np.arange(len(every)) % (len(every) - is_cyclic)]
    ends = "periodic" if is_cyclic else "natural"
    spline = scipy.interpolate.CubicSpline(every, heights, bc_type=ends)

    def at(points: Floats) -> Floats:
        near = points if is_cyclic else points.clip(low, high)
        return np.asarray(spline(near) + (points - near)[..., None] * spline(near, 1))

    values = bases.extrapolated(extrapolation, at, scope, x, low, high)
    if not is_centred:
        return Basis(values)
    means = at(known.clip(low, high) if extrapolation == "clip" else known).mean(axis=0)
    return Basis(values @ np.linalg.qr(means[:, None], "complete")[0][:, 1:])


def hashed(scope: Scope, data: Vector, levels: int, *, spans_intercept: bool = False) -> Basis:
    """An indicator for each of some groups, to which the values go by the MD5 of their text."""
    bases.check_count("levels", levels, least=1)
    bases.check_room(scope, data.values, levels)
    own = data.labelled()
    texts = map(str, np.unique(data.values)) if data.kind == "number" else own.levels
    digests = [md5(x.encode(), usedforsecurity=False).hexdigest() for x in texts]
    group = own.looked_up([int(x, 16) % levels for x in digests])[..., None]
    indicators = np.where(np.isnan(group), np.nan, group == np.arange(levels))
    return Basis(indicators, first=0, sums_to_one=spans_intercept)


FUNCTIONS: dict[str, Callable[..., Value | Floats]] = {
    **dict.fromkeys(("cr", "cs"), partial(cubic_spline, False)),
    "cc": partial(cubic_spline, True),
    **{"standardize": standardize, "Treatment": treatment, "hashed": hashed},
    "exp10": partial(ufunc, scipy.special.exp10),
}
