"""Names from NumPy, patsy and formulaic that R does not have, and that formulas may also use."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from ..arrays import Floats
from ..errors import InputError
from . import arithmetic, bases, factors, logic, summaries
from .vectors import Basis, Coding, Listed, ListedNumbers, Scope, Value, Vector, logical


def ufunc(function: np.ufunc, x: Floats, y: Floats | None = None) -> Vector:
    operands = (x,) if y is None else (x, y)
    if len(operands) != function.nin:
        raise InputError(f"it takes {function.nin} argument(s).")
    result = np.asarray(function(*operands))
    if result.dtype != bool:
        return Vector(result)
    return logical(result) if function.__name__.startswith("is") else logical(result, *operands)


def clip(a: Floats, a_min: Floats | None = None, a_max: Floats | None = None) -> Floats:
    return np.clip(a, -np.inf if a_min is None else a_min, a_max)


def around(a: Floats, decimals: int = 0) -> Floats:
    return np.round(a, decimals)


def digitize(x: Floats, bins: ListedNumbers, right: bool = False) -> Floats:
    return arithmetic.find_interval(x, bins, left_open=right)


def spread(power: float, scope: Scope, a: Floats, *, ddof: int = 0) -> Floats:
    return np.asarray(np.var(scope.known(a), ddof=ddof) ** power)


def quantile(whole: float, scope: Scope, a: Floats, q: ListedNumbers) -> Floats:
    return summaries.quantile(scope, a, q / whole, na_rm=True)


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
    heights = np.eye(len(every) - is_cyclic)[np.arange(len(every)) % (len(every) - is_cyclic)]
    ends = "periodic" if is_cyclic else "natural"
    spline = scipy.interpolate.CubicSpline(every, heights, bc_type=ends)

    def at(points: Floats) -> Floats:
        near = points if is_cyclic else points.clip(low, high)
        return np.asarray(spline(near) + (points - near)[..., None] * spline(near, 1))

    if not is_centred:
        return Basis(at(x))
    return Basis(at(x) @ np.linalg.qr(at(known).mean(axis=0)[:, None], "complete")[0][:, 1:])


_UFUNCS = {
    name: function
    for name, function in vars(np).items()
    if isinstance(function, np.ufunc) and function.nout == 1 and not function.signature
    if "d" * function.nin + "->" in " ".join(function.types)
}

FUNCTIONS: dict[str, Callable[..., Value | Floats]] = {
    **{f"np.{name}": partial(ufunc, function) for name, function in _UFUNCS.items()},
    **{
        f"np.{prefix}{name}": partial(summaries.summary, getattr(np, name), na_rm=True)
        for name in ("mean", "median", "min", "max", "sum")
        for prefix in ("", "nan")
    },
    **dict.fromkeys(("np.std", "np.nanstd"), partial(spread, 0.5)),
    **{"np.var": partial(spread, 1), "np.round": around, "np.around": around},
    **{"np.quantile": partial(quantile, 1), "np.percentile": partial(quantile, 100)},
    **{"np.where": logic.ifelse, "np.isin": logic.is_in, "np.clip": clip, "np.digitize": digitize},
    **dict.fromkeys(("cr", "cs"), partial(cubic_spline, False)),
    "cc": partial(cubic_spline, True),
    **{"standardize": standardize, "Treatment": treatment},
    "exp10": partial(ufunc, scipy.special.exp10),
}
