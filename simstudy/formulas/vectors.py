"""What an expression evaluates to.

Everything is held as floats with NaN for missing. A value that differs by row has two axes or
more, a list such as c(1, 2) has one, and a single value has none.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from ..arrays import Booleans, Floats
from ..errors import InputError

Kind = Literal["number", "logical", "text", "factor", "ordered"]
# What a variable is wanted for. A column with value labels reads differently for each.
Use = Literal["term", "numbers", "categories", "text"]
_TRUTH = dict.fromkeys(("TRUE", "True", "true", "T"), 1.0)
_TRUTH |= dict.fromkeys(("FALSE", "False", "false", "F"), 0.0)


@dataclass(frozen=True)
class Coding:
    """How categories become columns beside an intercept: R's contr.treatment and its like."""

    name: str = "treatment"
    base: str | None = None  # the label of the baseline, if it is not the first


@dataclass(frozen=True, eq=False)
class Vector:
    """Numbers, conditions as 0 and 1, or positions in `levels`."""

    values: Floats
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    coding: Coding = Coding()

    @property
    def has_labels(self) -> bool:
        return self.kind not in ("number", "logical")

    def numbers(self) -> Floats:
        """For arithmetic. TRUE and FALSE count as 1 and 0, also when a file holds them as text."""
        if not self.has_labels:
            return self.values
        if self.kind == "text" and all(level in _TRUTH for level in self.levels):
            return self.looked_up([_TRUTH[level] for level in self.levels])
        shown = ", ".join(self.levels[:3]) + (", …" if len(self.levels) > 3 else "")
        raise InputError(
            f"it needs numbers or a condition, and has the categories {shown}. "
            f'Compare them, as in x == "{self.levels[0] if self.levels else "yes"}".'
        )

    def looked_up(self, by_level: Sequence[float] | Floats) -> Floats:
        """A number for each level, spread over the rows."""
        positions = np.fmin(self.values, len(by_level)).astype(np.intp)
        return np.asarray(np.append(by_level, np.nan)[positions])

    def labelled(self) -> "Vector":
        """The same values with a level for each, as R's factor() makes them."""
        if self.has_labels:
            return self
        if self.kind == "logical":
            return replace(self, kind="text")
        distinct, positions = _distinct(self.values)
        return Vector(positions, "text").renamed([f"{x + 0.0:.15g}" for x in distinct])

    def renamed(self, labels: Sequence[str | None], order: Sequence[str] = ()) -> "Vector":
        """With a new label for each level. Equal labels merge, and None becomes missing."""
        levels = tuple(dict.fromkeys(x for x in order or labels if x is not None))
        if levels == tuple(labels):
            return replace(self, levels=levels)
        place: dict[str | None, int] = {level: index for index, level in enumerate(levels)}
        values = self.looked_up([place.get(label, np.nan) for label in labels])
        return replace(self, values=values, levels=levels)

    def labels(self) -> list[str | None]:
        """The entries of a list, as text."""
        own = self.labelled()
        return [None if math.isnan(x) else own.levels[int(x)] for x in own.values.ravel()]

    def present(self, rows: Booleans | None = None) -> list[int]:
        """The positions of the levels that occur."""
        values = self.values if rows is None else on_rows(self.values, rows)
        return np.flatnonzero(np.bincount(values[~np.isnan(values)].astype(np.intp))).tolist()

    def find(self, label: str) -> int | None:
        """Where a label is among the levels. Failing that, 1.0 finds 1 and Home finds home."""
        if label in self.levels:
            return self.levels.index(label)
        keys = [_key(level) for level in self.levels]
        return keys.index(_key(label)) if _key(label) in keys else None


@dataclass(frozen=True, eq=False)
class Basis:
    """Several columns from one call, such as poly(day, 2). They lie along the last axis."""

    values: Floats
    first: int = 1  # the number in the first column's name
    sums_to_one: bool = False


@dataclass(frozen=True, eq=False)
class Scope:
    """The rows that expressions are evaluated on.

    Summaries such as mean(x), and the knots of a spline, come from the `counted` rows.
    `earlier(values, steps, before)` is each person's value so many decision points ago: `before`
    if that is before their first, and NaN if it is unknown.
    """

    read: Callable[[str, Use], Vector]
    counted: Booleans
    earlier: Callable[[Floats, int, float], Floats] | None  # None if `read` also has the lags
    room: float = math.inf  # how many more numbers the memory has room for

    def check_room(self, numbers: int) -> None:
        if numbers > self.room:
            raise InputError(
                f"these terms on {self.counted.size:,} rows need more memory than there is. "
                "Use fewer terms or a lower df, or a machine with more memory."
            )

    def sample(self, values: Floats) -> Floats:
        return on_rows(values, self.counted) if values.ndim > 1 else values.ravel()

    def known(self, values: Floats) -> Floats:
        """The sample without its missing values."""
        sample = self.sample(values)
        if not len(known := sample[~np.isnan(sample)]):
            raise InputError("every value is missing. Check the column.")
        if not np.isfinite(known).all():
            raise InputError("some values are infinite. Change the term or those values.")
        return known


Value = Vector | Basis | Coding
Listed = Annotated[Vector, "the same for every row"]
ListedNumbers = Annotated[Floats, "the same for every row"]


def logical(truth: Floats | Booleans, *operands: Floats) -> Vector:
    """A condition, which is missing wherever one of the operands is."""
    values = np.asarray(truth, float)
    for operand in operands:
        if (missing := np.isnan(operand)).any():
            values = np.where(missing, np.nan, values)
    return Vector(values, "logical", ("False", "True"))


def text(label: str) -> Vector:
    return Vector(np.array(0.0), "text", (label,))


def in_common(vectors: Sequence[Vector]) -> list[Vector]:
    """The vectors as one kind: text if any has labels, else numbers unless all are conditions."""
    if all(x.kind == "logical" for x in vectors):
        return list(vectors)
    if not any(x.has_labels for x in vectors):
        return [Vector(x.values) for x in vectors]
    each = [x.labelled() for x in vectors]
    levels = alphabetical({level for x in each for level in x.levels})
    return [Vector(x.renamed(x.levels, levels).values, "text", levels) for x in each]


def alphabetical(labels: set[str]) -> tuple[str, ...]:
    return tuple(sorted(labels, key=lambda label: (label.casefold(), label.swapcase())))


def on_rows(values: Floats, rows: Booleans) -> Floats:
    return (values if values.shape == rows.shape else np.broadcast_to(values, rows.shape))[rows]


def as_number(label: str) -> float:
    try:
        return _TRUTH[label] if label in _TRUTH else float(label)
    except ValueError:
        return math.nan


def _distinct(values: Floats) -> tuple[Floats, Floats]:
    """The values that occur, in order, and each entry's position among them."""
    if values.size and 0 <= values.min() <= values.max() < 1000:
        whole = values.astype(np.intp)
        if (whole == values).all():  # the usual case, in which counting beats sorting
            occurs = np.bincount(whole.ravel()) > 0
            return np.flatnonzero(occurs).astype(float), np.asarray((occurs.cumsum() - 1.0)[whole])
    distinct = np.unique(values[~np.isnan(values)])
    return distinct, np.where(np.isnan(values), np.nan, distinct.searchsorted(values))


def _key(label: str) -> float | str:
    number = as_number(label)
    return " ".join(label.casefold().split()) if math.isnan(number) else number
