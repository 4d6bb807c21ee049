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
from .vectors import CODINGS, Coding, Listed, Scope, Value, Vector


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
    if ordered is None and x.kind == "ordered":  # R's factor() drops a factor's own contrasts
        return replace(made, kind="ordered", coding=Coding() if x.coding.levels else x.coding)
    return _in_order(made) if ordered else made


def as_factor(
    x: Vector,
    levels: Listed | None = None,
    labels: Listed | None = None,
    *,
    ordered: bool | None = None,
) -> Vector:
    """Unlike factor(), leave a factor its unused levels and its contrasts."""
    if x.is_factor and (levels, labels, ordered) == (None, None, None):
        return x
    return factor(x, levels, labels, ordered=ordered)


def as_ordered(x: Vector, levels: Listed | None = None, labels: Listed | None = None) -> Vector:
    """Leave an ordered factor its unused levels and its own contrasts."""
    if x.kind == "ordered" and (levels, labels) == (None, None):
        return x if x.coding.levels else _in_order(x)
    return factor(x, levels, labels, ordered=True)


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
    """Return the level that `ref` names. For a factor a number is a position, as in R."""
    own, (label, *others) = x.labelled(), ref.labels() or [None]
    if label is None or others:
        raise InputError("the baseline must be one level.")
    if ref.kind != "number" or not x.is_factor:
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
    how_many: int | None = None,
    *,
    levels: Listed | None = None,
    base: Listed | None = None,
) -> Vector:
    """Do what R's C() does, and also make categories of numbers."""
    made = factor(x, levels)
    if isinstance(contr, Vector) and contr.values.size == 1:
        name = str(contr.labels()[0]).removeprefix("contr.")
        contr = Coding(name) if name in CODINGS else contr
    if not isinstance(coding := contr or made.coding, Coding):
        raise InputError(f"the contrasts must be one of contr.{', contr.'.join(CODINGS)}.")
    if how_many is not None and how_many < 1:
        raise InputError("how.many must be at least 1.")
    if coding.count is not None:
        coding = _counted(coding, x if x.is_factor and levels is None else made, x.has_labels)
    elif coding.base is not None:
        coding = replace(coding, base=made.levels[level_of(made, coding.base)])
    if base is not None:
        coding = replace(coding, base=_meant(made, base))
    return replace(made, coding=replace(coding, count=None, kept=how_many))


def _counted(coding: Coding, x: Vector, had_labels: bool) -> Coding:
    """Settle what the 3 in contr.treatment(3) means.

    To R it counts the levels. Where R would stop, as it does for numbers or for another count, it
    is the baseline, as in formulaic.
    """
    count, label = len(x.levels), str(coding.count)
    is_count = coding.count in (count, len(x.present()))
    may_be_baseline = coding.name == "treatment" and coding.base is None
    if may_be_baseline and not (is_count and had_labels) and x.find(label) is not None:
        if is_count:
            warnings.warn(
                f"contr.treatment({label}) on numbers makes {label} the baseline. For R's meaning, "
                f"a count of levels, write C(factor(x), contr.treatment({label})).",
                stacklevel=2,
            )
        return replace(coding, base=x.levels[level_of(x, label)])
    if not is_count:
        fault = f"contr.{coding.name}({label}) is for {label} levels, and there are {count}."
        if coding.name == "treatment":
            raise InputError(f'{fault} For a baseline, write relevel(x, "label").')
        warnings.warn(f"{fault} The count was ignored.", stacklevel=2)
    if coding.base is None:
        return coding
    levels = x.levels if coding.count == count else factor(x).levels
    if (position := float(coding.base)) not in range(1, len(levels) + 1):
        raise InputError(f"base is a position here, 1 to {len(levels)}.")
    return replace(coding, base=levels[int(position) - 1])


def contr_treatment(n: Listed | None = None, base: Listed | None = None) -> Coding:
    """After `n`, a count or a list of levels, `base` is a position. Alone, either is a label."""
    if n is None or (n.kind != "number" and n.values.size == 1 and base is None):
        return baseline(base or n)
    if base is not None and (base.kind != "number" or base.values.size != 1):
        raise InputError("base is a position here, as in contr.treatment(3, base = 2).")
    if (count := n.values.item() if n.values.size == 1 else n.values.size) % 1 != 0:
        return baseline(n)
    return replace(baseline(base), count=int(count))


def baseline(reference: Listed | None = None) -> Coding:
    return Coding(base=None if reference is None else (reference.labels() or [None])[0])


def contr_other(name: str, n: Listed | None = None) -> Coding:
    if n is None:
        return Coding(name)
    count = n.numbers().item() if n.values.size == 1 else n.values.size
    if count % 1 != 0:
        raise InputError("n must be a whole number.")
    return Coding(name, count=int(count))


def contrast_columns(label: str, coding: Coding, levels: list[str]) -> tuple[Floats, list[str]]:
    """Return a matrix with a row for each of the levels that occur, and its columns' names."""
    if coding.levels and set(coding.levels) != set(levels):
        warnings.warn(
            f"{label} has its own contrasts, but not all of its levels occur in the fit. As R's "
            f"lm() does, they were dropped, and each level is compared with {levels[0]}.",
            stacklevel=2,
        )
        coding = Coding()
    if coding.matrix:
        rows = [coding.matrix[coding.levels.index(level)] for level in levels]
        return np.array(rows), list(coding.columns)
    if coding.name not in CODINGS:
        raise InputError(
            f"{label} has contrasts of a kind that is not supported, {coding.name}. Save them as "
            f"a matrix, or write factor({label}) to compare each level with the first."
        )
    matrix, names = _named_contrasts(coding, levels)
    return matrix[:, : coding.kept], names[: coding.kept]


def _named_contrasts(coding: Coding, levels: Sequence[str]) -> tuple[Floats, list[str]]:
    count = len(levels)
    row, column = np.indices((count, count - 1))
    if coding.name == "sum":
        return np.vstack([np.eye(count - 1), -np.ones(count - 1)]), [f"S.{x}" for x in levels[:-1]]
    if coding.name == "helmert":
        weights = np.select([row <= column, row == column + 1], [-1.0, row], 0.0)
        return weights, [f"H.{x}" for x in levels[1:]]
    if coding.name == "diff":
        shares = (column + 1) / count
        return np.where(row <= column, shares - 1, shares), [f"D.{x}" for x in levels[1:]]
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
    breaks: Listed,
    labels: Listed | None = None,
    include_lowest: bool = False,
    right: bool | None = None,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Vector:
    """A value outside the breaks becomes missing. As in R, a date at a break goes after it."""
    right = not breaks.is_date if right is None else right
    ends = np.sort(breaks.numbers().ravel())
    if len(ends) == 1:
        ends = _even_breaks(scope.known(x), ends[0])
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise InputError("the breaks are not all different. Use fewer.")
    place: Floats = ends.searchsorted(x, "left" if right else "right").astype(float) - 1
    if include_lowest:
        place = np.where(x == ends[0 if right else -1], 0 if right else len(ends) - 2, place)
    place = np.where((place >= 0) & (place < len(ends) - 1), place, np.nan)
    if labels is not None and labels.kind == "logical" and not labels.values.any():
        return Vector(place + 1)
    names = _intervals(ends, right, include_lowest, dig_lab)
    if breaks.is_date:
        names = list(Vector(ends[:-1], is_date=True).labelled().levels)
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
    """Make a level of each combination, with the first varying fastest."""
    made = replace(as_factor(x), kind="factor", coding=Coding())
    for other in map(as_factor, others):
        count = len(made.levels)
        limits.check("The number of combinations", count * len(other.levels), limits.FORMULA_LIST)
        labels = [f"{a}{sep}{b}" for b in other.levels for a in made.levels]
        made = Vector(made.values + count * other.values, "factor").renamed(labels)
    return factor(made) if drop else made


def add_na(x: Vector) -> Vector:
    own = as_factor(x)
    values = np.where(np.isnan(own.values), len(own.levels), own.values)
    coding = Coding() if own.coding.levels else own.coding
    return replace(own, values=values, levels=(*own.levels, "NA"), coding=coding)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"factor": factor, "droplevels": factor, "relevel": relevel, "C": with_contrasts},
    **{"as.factor": as_factor, "as.ordered": as_ordered, "ordered": partial(factor, ordered=True)},
    **{"cut": cut, "interaction": interaction, "addNA": add_na},
    **{f"contr.{name}": partial(contr_other, name) for name in CODINGS},
    "contr.treatment": contr_treatment,
    "Treatment": baseline,
}
