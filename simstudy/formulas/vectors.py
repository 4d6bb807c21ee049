"""What an expression evaluates to.

Everything is held as floats with NaN for missing. A value that differs by row has two axes or
more, a list such as c(1, 2) has one, and a single value has none.
"""

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..errors import InputError

Kind = Literal["number", "logical", "text", "factor", "ordered"]
# What a variable is wanted for. A column with value labels reads differently for each.
Use = Literal["term", "numbers", "categories", "text", "dates"]
_TRUTH = dict.fromkeys(("TRUE", "True", "true", "T"), 1.0)
_TRUTH |= dict.fromkeys(("FALSE", "False", "false", "F"), 0.0)


# Unicode's default collation, which R follows in an English locale and in most others.
_SIGNS_IN_ORDER = "\t\n _-‐–—,;:!¡?¿.·'‘’‹›\"“”«»()[]{}§¶@*/\\&#%‰`^°©®+±÷×<=>¬|~−∞≤≥¢$£¥€"
_ACCENTS_IN_ORDER = (
    "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304"
)
_SPELLED_OUT = str.maketrans(
    {"æ": "a\u0335e", "œ": "o\u0335e", "ø": "o\u0338", "ł": "l\u0335", "đ": "d\u0335"}
    | {"ð": "d\u0336", "ħ": "h\u0335"}
)


@dataclass(frozen=True)
class Coding:
    """A coding turns categories into columns beside an intercept, as R's contr.treatment does."""

    name: str = "treatment"
    base: str | None = None  # the label of the baseline, if it is not the first
    levels: tuple[str, ...] = ()  # those it was made for, if a factor brought it from a file
    matrix: tuple[tuple[float, ...], ...] = ()  # in place of a name, a row for each of `levels`
    columns: tuple[str, ...] = ()  # the names of the matrix's columns
    count: int | None = None  # the number of levels, as in contr.sum(3)
    kept: int | None = None  # the number of columns, if not all are wanted


@dataclass(frozen=True, eq=False)
class Vector:
    """A vector holds numbers, conditions as 0 and 1, or positions in `levels`."""

    values: Floats
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    coding: Coding = Coding()
    is_date: bool = False  # the numbers count days since 1970

    @property
    def has_labels(self) -> bool:
        return self.kind not in ("number", "logical")

    @property
    def is_factor(self) -> bool:
        return self.kind in ("factor", "ordered")

    def numbers(self) -> Floats:
        """Return numbers for arithmetic. TRUE and FALSE count as 1 and 0, even as text."""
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
        """Spread a number for each level over the rows."""
        positions = np.fmin(self.values, len(by_level)).astype(np.intp)
        return np.asarray(np.append(by_level, np.nan)[positions])

    def labelled(self) -> "Vector":
        """Return the same values with a level for each, as R's factor() makes them."""
        if self.has_labels:
            return self
        if self.kind == "logical":
            return replace(self, kind="text")
        distinct, positions = _distinct(self.values)
        labels = _date_labels(distinct) if self.is_date else [f"{x + 0.0:.15g}" for x in distinct]
        return Vector(positions, "text").renamed(labels)

    def renamed(self, labels: Sequence[str | None], order: Sequence[str] = ()) -> "Vector":
        """Give each level a new label. Equal labels merge, and None becomes missing."""
        levels = tuple(dict.fromkeys(x for x in order or labels if x is not None))
        if levels == tuple(labels):
            return replace(self, levels=levels)
        place: dict[str | None, int] = {level: index for index, level in enumerate(levels)}
        values = self.looked_up([place.get(label, np.nan) for label in labels])
        return replace(self, values=values, levels=levels)

    def labels(self) -> list[str | None]:
        """Return the entries of a list as text."""
        own = self.labelled()
        return [None if math.isnan(x) else own.levels[int(x)] for x in own.values.ravel()]

    def present(self, rows: Booleans | None = None) -> list[int]:
        """Return the positions of the levels that occur."""
        values = self.values if rows is None else on_rows(self.values, rows)
        return np.flatnonzero(np.bincount(values[~np.isnan(values)].astype(np.intp))).tolist()

    def find(self, label: str) -> int | None:
        """Find a label among the levels. Failing that, 1.0 finds 1 and Home finds home."""
        if label in self.levels:
            return self.levels.index(label)
        keys = [_key(level) for level in self.levels]
        return keys.index(_key(label)) if _key(label) in keys else None


@dataclass(frozen=True, eq=False)
class Basis:
    """A basis holds the columns of a call such as poly(day, 2), along its last axis."""

    values: Floats
    first: int = 1  # the number in the first column's name
    sums_to_one: bool = False


@dataclass(frozen=True, eq=False)
class Scope:
    """A scope holds the rows that expressions are evaluated on.

    Summaries such as mean(x), and the knots of a spline, come from the `counted` rows.
    `earlier(values, steps, before)` is each person's value so many decision points ago: `before`
    if that is before their first, and NaN if it is unknown. Functions such as np.cumsum run down
    the counted rows by person and then time, or down every row if `runs_over_all`.
    """

    read: Callable[[str, Use], Vector]
    counted: Booleans
    earlier: Callable[[Floats, int, float], Floats] | None  # None if `read` also has the lags
    room: float = math.inf  # how many more numbers the memory has room for
    order: Integers | None = None  # the rows by person and then time, if they are not so already
    runs_over_all: bool = False

    def sequence(self) -> Integers:
        """Return the flat positions of the rows that a running function goes down."""
        order = np.arange(self.counted.size) if self.order is None else self.order
        return order if self.runs_over_all else order[self.counted.ravel()[order]]

    def check_room(self, numbers: int) -> None:
        if numbers > self.room:
            raise InputError(
                f"these terms on {self.counted.size:,} rows need more memory than there is. "
                "Use fewer terms or a lower df, or a machine with more memory."
            )

    def sample(self, values: Floats) -> Floats:
        return on_rows(values, self.counted) if values.ndim > 1 else values.ravel()

    def known(self, values: Floats) -> Floats:
        """Return the sample without its missing values."""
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
    """Make a condition, which is missing wherever one of the operands is."""
    values = np.asarray(truth, float)
    for operand in operands:
        if (missing := np.isnan(operand)).any():
            values = np.where(missing, np.nan, values)
    return Vector(values, "logical", ("False", "True"))


def text(label: str) -> Vector:
    return Vector(np.array(0.0), "text", (label,))


def in_common(vectors: Sequence[Vector]) -> list[Vector]:
    """Make the vectors one kind: text if any has labels, else numbers unless all are logical."""
    if all(x.kind == "logical" for x in vectors):
        return list(vectors)
    if not any(x.has_labels for x in vectors):
        return [Vector(x.values) for x in vectors]
    each = [x.labelled() for x in vectors]
    levels = alphabetical({level for x in each for level in x.levels})
    return [Vector(x.renamed(x.levels, levels).values, "text", levels) for x in each]


def alphabetical(labels: set[str]) -> tuple[str, ...]:
    """Sort labels as R does in an English locale, whatever this machine's locale is."""
    return tuple(sorted(labels, key=_collation_key))


def _collation_key(label: str) -> tuple[list[tuple[int, int]], list[list[int]], str]:
    """Order by signs, digits and letters; then by accents; then with lower case first."""
    characters: list[tuple[int, int]] = []
    accents: list[list[int]] = [[]]
    for character in unicodedata.normalize("NFKD", label).casefold().translate(_SPELLED_OUT):
        if unicodedata.combining(character):
            accents[-1].append(_rank(character, _ACCENTS_IN_ORDER))
        else:
            group = 2 if character.isalpha() else 1 if character.isdigit() else 0
            characters.append((group, _rank(character, _SIGNS_IN_ORDER)))
            accents.append([])
    return characters, accents, label.swapcase()


def _rank(character: str, listed: str) -> int:
    return listed.index(character) if character in listed else len(listed) + ord(character)


def as_datetimes(days: Floats) -> Array:
    """Turn days since 1970 into NumPy's datetimes, to the millisecond."""
    if (np.abs(days) > 100_000).any():
        raise InputError("some dates are centuries away. Check the column.")
    return np.rint(days * 86_400_000).astype("datetime64[ms]")


def as_days(times: Array) -> Floats:
    """Turn NumPy's datetimes into days since 1970."""
    return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _date_labels(days: Floats) -> list[str]:
    written = np.datetime_as_string(as_datetimes(days), "s" if (days % 1).any() else "D")
    return [label.replace("T", " ") for label in written.tolist()]


def on_rows(values: Floats, rows: Booleans) -> Floats:
    return (values if values.shape == rows.shape else np.broadcast_to(values, rows.shape))[rows]


def as_number(label: str) -> float:
    try:
        return _TRUTH[label] if label in _TRUTH else float(label)
    except ValueError:
        return math.nan


def _distinct(values: Floats) -> tuple[Floats, Floats]:
    """Return the values that occur, in order, and each entry's position among them."""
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


CODINGS = ("treatment", "sum", "helmert", "poly", "SAS", "diff")
_NUMBERS = {"pi": np.pi, "Inf": np.inf, "NaN": np.nan, "NA_real_": np.nan, "NA_integer_": np.nan}
_NUMBERS |= {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
_CONDITIONS = {"TRUE": 1, "T": 1, "True": 1, "FALSE": 0, "F": 0, "False": 0, "NA": np.nan}

# The words that stand for a value, unless a column has that very name.
WORDS: dict[str, Value | None] = {
    **{word: Vector(np.array(value)) for word, value in _NUMBERS.items()},
    **{word: logical(np.array(value, float)) for word, value in _CONDITIONS.items()},
    **{f"contr.{name}": Coding(name) for name in CODINGS},
    "NA_character_": Vector(np.array(np.nan), "text"),
    "NULL": None,  # an argument left at its default
    "None": None,
}
