"""Names from NumPy, pandas and Python that follow R's rules for labels and missing values.

Those that need no such rules are listed in `from_pandas`, and the libraries compute them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from ..arrays import Floats
from ..errors import InputError
from . import arithmetic, bases, summaries
from .vectors import Listed, ListedNumbers, Scope, Value, Vector, logical


def ufunc(function: np.ufunc, x: Floats, y: Floats | None = None) -> Vector:
    operands = (x,) if y is None else (x, y)
    if len(operands) != function.nin:
        raise InputError(f"it takes {function.nin} argument(s).")
    result = np.asarray(function(*operands))
    if result.dtype != bool:
        return Vector(result)
    return logical(result) if function.__name__.startswith("is") else logical(result, *operands)


def clip(
    a: Floats,
    a_min: Floats | None = None,
    a_max: Floats | None = None,
    *,
    min: Floats | None = None,
    max: Floats | None = None,
) -> Floats:
    low, high = (min, max) if a_min is None and a_max is None else (a_min, a_max)
    return np.clip(a, -np.inf if low is None else low, high)


def around(a: Floats, decimals: int = 0) -> Floats:
    return np.round(a, decimals)


def digitize(x: Floats, bins: ListedNumbers, right: bool = False) -> Floats:
    return arithmetic.find_interval(x, bins, left_open=right)


def spread(power: float, scope: Scope, a: Floats, *, ddof: int = 0) -> Floats:
    return np.asarray(np.var(scope.known(a), ddof=ddof) ** power)


def quantile(whole: float, scope: Scope, a: Floats, q: ListedNumbers) -> Floats:
    return summaries.quantile(scope, a, q / whole, na_rm=True)


def searchsorted(a: ListedNumbers, v: Floats, side: str = "left") -> Floats:
    if side not in ("left", "right"):
        raise InputError('side must be "left" or "right".')
    return arithmetic.find_interval(v, a, left_open=side == "left")


def isin(element: Vector, test_elements: Listed, *, invert: bool = False) -> Vector:
    found = arithmetic.is_in(element, test_elements)
    return arithmetic.negation(found.values) if invert else found


def isclose(a: Floats, b: Floats, rtol: float = 1e-5, atol: float = 1e-8) -> Vector:
    return logical(np.isclose(a, b, rtol, atol), a, b)


def nan_to_num(x: Floats, *, nan: float = 0) -> Floats:
    return np.where(np.isnan(x), nan, x)


def interp(x: Floats, xp: ListedNumbers, fp: ListedNumbers) -> Floats:
    if not 0 < len(xp) == len(fp) or not (np.diff(xp) >= 0).all():
        raise InputError("xp must rise, and fp must have a value for each of its entries.")
    return np.asarray(np.interp(x, xp, fp))


def polyval(p: ListedNumbers, x: Floats) -> Floats:
    bases.check_count("The degree", len(p) - 1, least=0)
    return np.asarray(np.polyval(p, x))


def arange(start: float, stop: float | None = None, step: float = 1) -> Floats:
    start, stop = (0, start) if stop is None else (start, stop)
    arithmetic.seq(start, stop, step)  # refuses steps that lead away, or are too many
    return np.arange(start, stop, step, dtype=float)


def linspace(start: float, stop: float, num: int = 50) -> Floats:
    return arithmetic.seq(start, stop, length_out=num)


def fillna(x: Vector, value: Vector) -> Vector:
    return arithmetic.coalesce(x, value)


def notna(x: Vector) -> Vector:
    return logical(~np.isnan(x.values))


def where(x: Vector, cond: Floats, other: Vector | None = None) -> Vector:
    return arithmetic.ifelse(cond, arithmetic.as_vector(x), other or Vector(np.array(np.nan)))


def mask(x: Vector, cond: Floats, other: Vector | None = None) -> Vector:
    return where(x, arithmetic.negation(cond).values, other)


UFUNCS = {
    name: function
    for name, function in vars(np).items()
    if isinstance(function, np.ufunc) and function.nout == 1 and not function.signature
    if "d" * function.nin + "->" in " ".join(function.types)
}
_SUMMARIES: dict[str, summaries.Statistic] = {
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max", "sum", "ptp")},
    **{"average": np.mean, "amin": np.min, "amax": np.max},
}
_OF_SAMPLE: dict[str, Callable[..., Floats]] = {
    **{name: partial(summaries.summary, x, na_rm=True) for name, x in _SUMMARIES.items()},
    **{"std": partial(spread, 0.5), "var": partial(spread, 1)},
    **{"quantile": partial(quantile, 1), "percentile": partial(quantile, 100)},
}
_OTHERS: dict[str, Callable[..., Value | Floats]] = {
    **{"clip": clip, "around": around, "digitize": digitize, "searchsorted": searchsorted},
    **{"isin": isin, "isclose": isclose, "nan_to_num": nan_to_num},
    **{"interp": interp, "polyval": polyval, "arange": arange, "linspace": linspace},
    **{"round": around, "where": arithmetic.ifelse, "sinc": arithmetic.of_one(np.sinc)},
    **dict.fromkeys(("array", "asarray"), arithmetic.identity),
    **dict.fromkeys(("fix", "int64"), arithmetic.of_one(np.trunc)),
    "float64": arithmetic.of_one(np.positive),
}

FUNCTIONS: dict[str, Callable[..., Value | Floats]] = {
    **{f"np.{name}": partial(ufunc, function) for name, function in UFUNCS.items()},
    **{f"np.{name}": function for name, function in (_OF_SAMPLE | _OTHERS).items()},
    **{f"np.nan{name}": x for name, x in _OF_SAMPLE.items() if hasattr(np, f"nan{name}")},
    **{"pow": partial(ufunc, np.power), "len": summaries.length},
    "exp10": arithmetic.of_one(lambda x: scipy.special.exp10(x)),
    **{".fillna": fillna, ".combine_first": fillna, ".where": where, ".mask": mask},
    **dict.fromkeys((".isna", ".isnull"), arithmetic.is_na),
    **dict.fromkeys((".notna", ".notnull"), notna),
    **dict.fromkeys((".values", ".to_numpy", ".copy"), arithmetic.identity),
}
