"""Functions that look beyond one row: summaries of a column, and a person's earlier values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .factors import interaction, level_of
from .vectors import Listed, ListedNumbers, Scope, Vector

Statistic = Callable[[Floats], Floats | float | np.floating]


def summary(statistic: Statistic, scope: Scope, x: Floats, *, na_rm: bool = False) -> Floats:
    return np.asarray(statistic(_complete(scope, x, na_rm)), float)


def extreme(
    statistic: Statistic, scope: Scope, x: Floats, *others: Floats, na_rm: bool = False
) -> Floats:
    pooled = np.concatenate([scope.sample(each) for each in (x, *others)])
    return summary(statistic, scope, pooled, na_rm=na_rm)


def value_range(scope: Scope, x: Floats, *others: Floats, na_rm: bool = False) -> Floats:
    if not any(each.ndim for each in (x, *others)):
        raise InputError(
            "R means the least and the greatest, and Python a sequence. For a list, write c(3, 9) "
            "or 3:8."
        )
    return extreme(lambda v: np.array([v.min(), v.max()]), scope, x, *others, na_rm=na_rm)


def quantile(
    scope: Scope, x: Floats, probs: ListedNumbers | None = None, na_rm: bool = False
) -> Floats:
    shares = np.linspace(0, 1, 5) if probs is None else probs
    if not ((shares >= 0) & (shares <= 1)).all():
        raise InputError("probs must lie between 0 and 1.")
    return np.asarray(np.quantile(_complete(scope, x, na_rm), shares))


def _complete(scope: Scope, x: Floats, na_rm: bool) -> Floats:
    if not na_rm and (missing := np.isnan(scope.sample(x)).sum()):
        raise InputError(
            f"{missing:,} of its values are missing, so the result would be. Add na.rm = TRUE."
        )
    return scope.known(x)


def length(scope: Scope, x: Vector) -> Floats:
    return np.array(float(len(scope.sample(x.values))))


def rank(scope: Scope, x: Floats) -> Floats:
    """Ties share the mean of their ranks."""
    if np.isnan(scope.sample(x)).any():
        raise InputError("some values are missing, and R would rank those last. Fill them in.")
    ordered = np.sort(scope.known(x))
    ranks = (ordered.searchsorted(x, "left") + ordered.searchsorted(x, "right") + 1) / 2
    return np.where(np.isnan(x), np.nan, ranks)


def ave(scope: Scope, x: Floats, group: Vector, *groups: Vector, fun: str = "mean") -> Floats:
    """Return a statistic of x in each row's group."""
    if (statistic := (_STATISTICS | _OF_SEVERAL).get(fun)) is None:
        raise InputError(f"FUN = {fun} is not supported. Make its result a column of the data.")
    cells = interaction(group, *groups)
    if min(x.ndim, cells.values.ndim) < 2 or np.isnan(which := scope.sample(cells.values)).any():
        raise InputError("it needs a column, and a group that is known in every row.")
    order = np.argsort(which)
    present, starts = np.unique(which[order], return_index=True)
    by_level = np.full(len(cells.levels), np.nan)
    by_level[present.astype(int)] = [
        statistic(own) for own in np.split(scope.sample(x)[order], starts)[1:]
    ]
    return cells.looked_up(by_level)


def _variance(x: Floats) -> float:
    return float(np.var(x, ddof=1)) if len(x) > 1 else np.nan


def scale(
    scope: Scope,
    x: Floats,
    center: Listed | None = None,
    scale: Listed | None = None,
    ddof: int = 1,
) -> Floats:
    """Each of `center` and `scale` is TRUE, FALSE, or the number to use."""
    known = scope.known(x)
    middle = _chosen(center, known.mean(), 0)
    spread = np.sqrt(np.sum((known - middle) ** 2) / max(len(known) - ddof, 1))
    return (x - middle) / _chosen(scale, spread, 1)


def _chosen(option: Vector | None, if_true: float, if_false: float) -> float:
    if option is None:
        return if_true
    if option.values.size != 1:
        raise InputError("center and scale are each TRUE, FALSE or one number.")
    value = option.numbers().item()
    return value if option.kind == "number" else if_true if value else if_false


def standardize(
    scope: Scope,
    x: Floats,
    center: Listed | None = None,
    rescale: Listed | None = None,
    ddof: int = 0,
) -> Floats:
    return scale(scope, x, center, rescale, ddof)


def center(scope: Scope, x: Floats) -> Floats:
    return x - scope.known(x).mean()


def lag(
    scope: Scope,
    x: Vector,
    n: int = 1,
    default: Listed | None = None,
    missing: Listed | None = None,
) -> Vector:
    """Return the person's value n decision points ago.

    Before their first it is `default`, or else 0 or the first category. Where that value or its
    row is absent it is `missing`.
    """
    if n < 1:
        raise InputError("a lag must be 1 or more whole steps.")
    if x.values.ndim < 2 or scope.earlier is None:
        raise InputError("it needs a variable, as in lag(y).")
    first = min(x.present(), default=0) if x.has_labels else 0
    before, gap = _filler(x, default, first), _filler(x, missing, np.nan)
    values = scope.earlier(x.values, n, before)
    if missing is not None:
        values = np.where(np.isnan(values), gap, values)
    if x.kind == "logical" and any(fill not in (0, 1) for fill in (before, gap) if fill == fill):
        return Vector(values)
    return replace(x, values=values)


def _filler(x: Vector, given: Vector | None, otherwise: float) -> float:
    if given is None:
        return otherwise
    if given.values.size != 1:
        raise InputError("default and missing are each one value.")
    label = given.labels()[0]
    return level_of(x, label) if x.has_labels and label is not None else given.numbers().item()


_STATISTICS: dict[str, Statistic] = {
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: _variance(x) ** 0.5,
    "var": _variance,
    "IQR": lambda x: np.ptp(np.quantile(x, [0.25, 0.75])),
    "mad": lambda x: 1.4826 * np.median(np.abs(x - np.median(x))),
}
_OF_SEVERAL: dict[str, Statistic] = {"min": np.min, "max": np.max, "sum": np.sum}

FUNCTIONS: dict[str, Callable[..., Vector | Floats]] = {
    **{name: partial(summary, statistic) for name, statistic in _STATISTICS.items()},
    **{name: partial(extreme, statistic) for name, statistic in _OF_SEVERAL.items()},
    **{"quantile": quantile, "range": value_range, "length": length, "rank": rank, "ave": ave},
    **{"scale": scale, "center": center, "standardize": standardize, "lag": lag},
}
