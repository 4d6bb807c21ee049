"""Polynomials and splines, column for column as R's poly, bs and ns give them.

The cubic splines cr, cs and cc, and hashed, are those of patsy and formulaic.
"""

from collections.abc import Callable
from functools import partial
from hashlib import md5

import numpy as np
import scipy

from .. import limits
from ..arrays import Floats
from ..errors import InputError
from .vectors import Basis, ListedNumbers, Scope, Value, Vector


def poly(scope: Scope, x: Floats, degree: int = 1, raw: bool = False) -> Basis:
    check_count("degree", degree, least=1)
    check_room(scope, x, degree)
    if raw:
        return Basis(x[..., None] ** np.arange(1, degree + 1), first=0)
    if degree >= (distinct := len(np.unique(known := scope.known(x)))):
        raise InputError(f"the degree must be less than the {distinct} distinct values. Lower it.")
    return Basis(orthogonal_powers(x, known, degree))


def orthogonal_powers(x: Floats, sample: Floats, degree: int) -> Floats:
    """Evaluate at x the polynomials of degree 1 and up that are orthonormal over the sample."""
    points, count = np.append(sample, x), len(sample)
    before, current = np.zeros(len(points)), np.full(len(points), count**-0.5)
    columns, length = [], 0.0
    for _ in range(degree):
        following = (points - np.sum(sample * current[:count] ** 2)) * current - length * before
        length = np.sqrt(np.sum(following[:count] ** 2))
        before, current = current, following / length
        columns.append(current[count:].reshape(x.shape))
    return np.stack(columns, axis=-1)


def bs(
    scope: Scope,
    x: Floats,
    df: int | None = None,
    knots: ListedNumbers | None = None,
    degree: int = 3,
    intercept: bool = False,
    boundary_knots: ListedNumbers | None = None,
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str | None = None,
) -> Basis:
    """Return B-splines, which are undefined beyond the data unless given a boundary.

    The last four arguments are formulaic's.
    """
    check_count("degree", degree, least=0)
    intercept |= include_intercept
    if (lower_bound, upper_bound) != (None, None):
        boundary_knots = bounds(scope.known(x), lower_bound, upper_bound)
    without_knots = degree + 1 if intercept else degree
    if extrapolation == "extend" and knots is None and df is not None:
        knots = _even_knots(scope.known(x), df, without_knots)  # R counts only those inside
    spline = _b_splines(scope.known(x), df, knots, degree, without_knots, boundary_knots)
    check_room(scope, x, len(spline.c))
    how = extrapolation or ("na" if boundary_knots is None else "extend")
    values = extrapolated(how, spline, scope, x, spline.t[0], spline.t[-1])
    return Basis(values, 0, sums_to_one=True) if intercept else Basis(values[..., 1:])


def ns(
    scope: Scope,
    x: Floats,
    df: int | None = None,
    knots: ListedNumbers | None = None,
    intercept: bool = False,
    boundary_knots: ListedNumbers | None = None,
) -> Basis:
    """Combine cubic B-splines so that they run straight from the boundary knots outwards."""
    spline = _b_splines(scope.known(x), df, knots, 3, 2 if intercept else 1, boundary_knots)
    check_room(scope, x, len(spline.c))
    ends, kept = spline.t[[0, -1]], slice(0 if intercept else 1, None)
    inside = x.clip(*ends)
    values = spline(inside) + (x - inside)[..., None] * spline(inside, nu=1)
    straight = np.linalg.qr(spline(ends, nu=2)[:, kept].T, mode="complete")[0][:, 2:]
    return Basis(values[..., kept] @ straight)


def _b_splines(
    known: Floats,
    df: int | None,
    knots: Floats | None,
    degree: int,
    without_knots: int,
    boundary: Floats | None,
) -> "scipy.interpolate.BSpline":
    """Make all the B-splines at once. A basis with no inner knots has `without_knots` columns."""
    ends = np.array([known.min(), known.max()]) if boundary is None else np.sort(boundary)
    if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise InputError("a spline needs two different ends. Check the values and Boundary.knots.")
    inside = known[(known >= ends[0]) & (known <= ends[1])]
    if knots is None and df is not None and len(inside):
        knots = _even_knots(inside, df, without_knots)
    inner = np.array([]) if knots is None else np.sort(knots)
    check_count("The number of knots", len(inner), least=0)
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise InputError(
            f"the knots must lie between {ends[0]:g} and {ends[1]:g}, and are "
            f"{', '.join(f'{knot:g}' for knot in inner[:9])}. Give other knots, or a lower df."
        )
    every = np.concatenate([ends[:1].repeat(degree + 1), inner, ends[1:].repeat(degree + 1)])
    return scipy.interpolate.BSpline(every, np.eye(len(inner) + degree + 1), degree)


def _even_knots(sample: Floats, df: int, without_knots: int) -> Floats:
    """Return the inner knots that give df columns, at even quantiles."""
    check_count("df", df, least=without_knots)
    return np.asarray(np.quantile(sample, np.linspace(0, 1, df - without_knots + 2)[1:-1]))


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
    """Return mgcv's cr or cc, in which each column is 1 at one knot and 0 at the others."""
    known, is_centred = scope.known(x), constraints == "center"
    if (df is None) == (knots is None) or constraints not in (None, "center"):
        raise InputError('it takes either df or knots, and at most constraints="center".')
    low, high = bounds(known, lower_bound, upper_bound)
    inside = np.unique(known[(known >= low) & (known <= high)])
    if df is not None and len(inside):
        constraints_met = [is_cyclic, is_centred].count(True)  # each costs a column
        check_count("df", df, least=1 if constraints_met else 2)
        knots = np.quantile(inside, np.linspace(0, 1, df + constraints_met)[1:-1])
    every = np.array([low, *np.unique([] if knots is None else knots), high])
    if not (np.isfinite(every).all() and (np.diff(every) > 0).all()):
        raise InputError(f"the knots must lie between {low:g} and {high:g}.")
    limits.check("The number of knots", len(every), limits.FORMULA_COLUMNS, "Use fewer.")
    check_room(scope, x, len(every))
    distinct = len(every) - 1 if is_cyclic else len(every)
    heights = np.eye(distinct)[np.arange(len(every)) % distinct]
    ends = "periodic" if is_cyclic else "natural"
    spline = scipy.interpolate.CubicSpline(every, heights, bc_type=ends)

    def at(points: Floats) -> Floats:
        near = points if is_cyclic else points.clip(low, high)
        return np.asarray(spline(near) + (points - near)[..., None] * spline(near, 1))

    values = extrapolated(extrapolation, at, scope, x, low, high)
    if not is_centred:
        return Basis(values)
    means = at(known.clip(low, high) if extrapolation == "clip" else known).mean(axis=0)
    return Basis(values @ np.linalg.qr(means[:, None], "complete")[0][:, 1:])


def hashed(scope: Scope, data: Vector, levels: int, *, spans_intercept: bool = False) -> Basis:
    """Make an indicator for each group, to which values go by the MD5 of their text."""
    check_count("levels", levels, least=1)
    check_room(scope, data.values, levels)
    own = data.labelled()
    texts = map(str, np.unique(data.values)) if data.kind == "number" else own.levels
    digests = [md5(x.encode(), usedforsecurity=False).hexdigest() for x in texts]
    group = own.looked_up([int(x, 16) % levels for x in digests])[..., None]
    indicators = np.where(np.isnan(group), np.nan, group == np.arange(levels))
    return Basis(indicators, first=0, sums_to_one=spans_intercept)


def extrapolated(
    how: str, basis: Callable[[Floats], Floats], scope: Scope, x: Floats, low: float, high: float
) -> Floats:
    """Evaluate a basis at x. Beyond its ends it goes on, stays level, is 0, or is undefined."""
    if how not in ("extend", "clip", "zero", "na", "raise"):
        raise InputError('extrapolation must be "extend", "clip", "zero", "na" or "raise".')
    is_beyond = (x < low) | (x > high)
    if how == "raise" and scope.sample(is_beyond.astype(float)).any():
        raise InputError(f"some values lie outside {low:g} to {high:g}. Widen the bounds.")
    values = basis(x.clip(low, high) if how == "clip" else x)
    if how not in ("extend", "clip"):
        values[is_beyond] = 0 if how == "zero" else np.nan
    return values


def bounds(known: Floats, lower: float | None, upper: float | None) -> Floats:
    low, high = known.min(), known.max()
    return np.array([low if lower is None else lower, high if upper is None else upper])


def column(x: Value, j: int) -> Vector:
    """Return x[, j]. R's scale() gives a matrix of one column, where ours gives the column."""
    if isinstance(x, Basis) and 1 <= j <= x.values.shape[-1]:
        return Vector(x.values[..., j - 1])
    if isinstance(x, Vector) and j == 1:
        return x
    raise InputError(f"there is no column {j}.")


def check_room(scope: Scope, x: Floats, columns: int) -> None:
    """Refuse a basis too large for the memory. Making one takes up to four arrays of its size."""
    scope.check_room(4 * x.size * columns)


def check_count(name: str, count: int, least: int) -> None:
    if count < least:
        raise InputError(f"{name} must be at least {least}.")
    limits.check(name, count, limits.FORMULA_DEGREE)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"poly": poly, "bs": bs, "ns": ns, "[": column, "hashed": hashed},
    **dict.fromkeys(("cr", "cs"), partial(cubic_spline, False)),
    "cc": partial(cubic_spline, True),
}
