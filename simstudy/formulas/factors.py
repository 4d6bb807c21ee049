"""Functions that make categories, and the contrasts that turn categories into columns."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..arrays import Floats
from ..errors import InputError, suggestion
from .bases import orthogonal_powers
from .vectors import Coding, Listed, ListedNumbers, Scope, Value, Vector
from .words import CODINGS


def factor(
    x: Vector,
    levels: Listed | None = None,
    labels: Listed | None = None,
    *,
    ordered: bool | None = None,
) -> Vector:
    """A value that is not among the `levels` becomes missing."""
    own = x.labelled()
    if levels is None:
        order = [own.levels[place] for place in own.present()] if x.kind != "number" else own.levels
    else:
        wanted = [label for label in levels.labels() if label is not None]
        order = [label if (i := own.find(label)) is None else own.levels[i] for label in wanted]
        if not order or len(set(order)) < len(order):
            raise InputError("levels must name each level once.")
    made = Vector(own.values, "factor").renamed(own.levels, order)
    if labels is not None:
        made = made.renamed(_one_each(labels, len(order)))
    if ordered is None:
        return replace(made, kind="ordered", coding=x.coding) if x.kind == "ordered" else made
    return _in_order(made) if ordered else made


def _in_order(x: Vector) -> Vector:
    return replace(x, kind="ordered", coding=Coding("poly"))


def _one_each(labels: Vector, count: int) -> list[str | None]:
    if len(given := labels.labels()) != count:
        raise InputError(f"there are {len(given)} labels for {count} levels. Give one for each.")
    return given


def level_of(x: Vector, label: str) -> int:
    if (place := x.find(label)) is None:
        raise InputError(f"there is no level {label}. {suggestion(label, x.levels)}")
    return place


def _meant(x: Vector, ref: Vector) -> str:
    """The level that `ref` names. For a factor a number is a position, as in R."""
    own, (label, *others) = x.labelled(), ref.labels() or [None]
    if label is None or others:
        raise InputError("the baseline must be one level.")
    if ref.kind != "number" or x.kind not in ("factor", "ordered"):
        return own.levels[level_of(own, label)]
    if (place := ref.values.item()) not in range(1, len(own.levels) + 1):
        raise InputError(
            f'a number here is a position, 1 to {len(own.levels)}. For a label write "{label}".'
        )
    meant = own.levels[int(place) - 1]
    if label in own.levels and label != meant:
        warnings.warn(
            f"As in R, a baseline of {label} means the level in that position, which is {meant}. "
            f'For the level {label}, write "{label}".',
            stacklevel=2,
        )
    return meant


def relevel(x: Vector, ref: Listed) -> Vector:
    own = x.labelled()
    return Vector(own.values, "factor").renamed(own.levels, [_meant(x, ref), *own.levels])


def with_contrasts(
    x: Vector,
    contr: Value | None = None,
    *,
    levels: Listed | None = None,
    base: Listed | None = None,
) -> Vector:
    """R's C(), which here also makes categories of numbers."""
    made = factor(x, levels)
    if isinstance(contr, Vector) and contr.values.size == 1:
        name = str(contr.labels()[0]).removeprefix("contr.")
        contr = Coding(name) if name in CODINGS else contr
    if not isinstance(coding := contr or made.coding, Coding):
        raise InputError(f"the contrasts must be one of contr.{', contr.'.join(CODINGS)}.")
    if base is not None:
        coding = replace(coding, base=_meant(made, base))
    elif coding.base is not None:
        coding = replace(coding, base=made.levels[level_of(made, coding.base)])
    return replace(made, coding=coding)


def contr_treatment(base: Listed | None = None) -> Coding:
    return Coding(base=None if base is None else (base.labels() or [None])[0])


def contr_other(name: str, n: int | None = None) -> Coding:
    return Coding(name)


def contrast_columns(coding: Coding, levels: Sequence[str]) -> tuple[Floats, list[str]]:
    """A row for each level and one column fewer, with the columns' names."""
    count = len(levels)
    row, column = np.indices((count, count - 1))
    if coding.name == "sum":
        return 1.0 * (row == column) - (row == count - 1), [f"S.{x}" for x in levels[:-1]]
    if coding.name == "helmert":
        return 1.0 * row * (row == column + 1) - (row <= column), [f"H.{x}" for x in levels[1:]]
    if coding.name == "diff":
        return (column + 1) / count - (row <= column), [f"D.{x}" for x in levels[1:]]
    if coding.name == "poly":
        scores, names = np.arange(float(count)), [".L", ".Q", ".C"]
        names += [f"^{power}" for power in range(4, count)]
        return orthogonal_powers(scores, scores, count - 1), names[: count - 1]
    base = levels[-1 if coding.name == "SAS" else 0] if coding.base is None else coding.base
    if base not in levels:
        raise InputError(f"the baseline {base} is in no row of the fit. Choose another.")
    return np.delete(np.eye(count), levels.index(base), 1), [x for x in levels if x != base]


def cut(
    scope: Scope,
    x: Floats,
    breaks: ListedNumbers,
    labels: Listed | None = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Vector:
    """A value outside the breaks becomes missing."""
    ends = _even_breaks(scope.known(x), breaks[0]) if len(breaks) == 1 else np.sort(breaks)
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise InputError("the breaks are not all different. Use fewer.")
    place: Floats = ends.searchsorted(x, "left" if right else "right").astype(float) - 1
    if include_lowest:
        place = np.where(x == ends[0 if right else -1], 0 if right else len(ends) - 2, place)
    place = np.where((place >= 0) & (place < len(ends) - 1), place, np.nan)
    if labels is not None and labels.kind == "logical" and not labels.values.any():
        return Vector(place + 1)
    names = _intervals(ends, right, include_lowest, dig_lab)
    made = Vector(place, "factor").renamed(_one_each(labels, len(names)) if labels else names)
    return _in_order(made) if ordered_result else made


def _even_breaks(known: Floats, count: float) -> Floats:
    if not count >= 2:
        raise InputError("one number counts the intervals, 2 or more. Or list the breaks in c().")
    limits.check("The number of intervals", count, limits.FORMULA_COLUMNS)
    ends = np.linspace(known.min(), known.max(), int(count) + 1)
    ends[[0, -1]] += np.array([-1, 1]) * np.ptp(known) / 1000
    return ends


def _intervals(ends: Floats, right: bool, include_lowest: bool, least_digits: int) -> list[str]:
    for digits in range(min(max(least_digits, 1), 17), 18):
        shown = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in ends]
        if len(set(shown)) == len(shown):
            break
    names = list(map(("({},{}]" if right else "[{},{})").format, shown[:-1], shown[1:]))
    if include_lowest:
        names[0 if right else -1] = f"[{names[0 if right else -1][1:-1]}]"
    return names


def interaction(x: Vector, *others: Vector, sep: str = ".", drop: bool = False) -> Vector:
    """The combinations, with the first varying fastest."""
    made = factor(x)
    for other in map(factor, others):
        count = len(made.levels)
        limits.check("The number of combinations", count * len(other.levels), limits.FORMULA_LIST)
        labels = [f"{a}{sep}{b}" for b in other.levels for a in made.levels]
        made = Vector(made.values + count * other.values, "factor").renamed(labels)
    return factor(made) if drop else made


def add_na(x: Vector) -> Vector:
    own = x if x.kind in ("factor", "ordered") else factor(x)
    values = np.where(np.isnan(own.values), len(own.levels), own.values)
    return replace(own, values=values, levels=(*own.levels, "NA"))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"factor": factor, "droplevels": factor, "relevel": relevel, "C": with_contrasts},
    **dict.fromkeys(("ordered", "as.ordered"), partial(factor, ordered=True)),
    **{"cut": cut, "interaction": interaction, "addNA": add_na},
    **{f"contr.{name}": partial(contr_other, name) for name in CODINGS},
    "contr.treatment": contr_treatment,
}
