"""Take a user's column as numbers, yes/no or labels, or say which rows prevent it."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError, suggestion
from ..readers.cells import (
    NESTED,
    TRUTH,
    UNUSABLE,
    as_text,
    coded,
    decimal_marks,
    loose_name,
    map_distinct,
    read_number,
    squeeze,
)
from ..readers.dates import moments_of
from .missing_codes import suspected_codes
from .value_labels import LabelledColumn


class Columns:
    """A data frame, read by role. `notes` collects what the user should know of the reading."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [squeeze(name) for name in frame.columns]
        self.notes: list[str] = []
        self._usable: set[str] = set()
        self._by_position = frame.set_axis(range(len(self.names)), axis=1).reset_index(drop=True)

    def __contains__(self, name: object) -> bool:
        return loose_name(name) in map(loose_name, self.names)

    def find(self, name: object, role: str) -> str:
        """The column meant by `name`, forgiving letter case, spaces, dots and underscores."""
        exact = [known for known in self.names if known == squeeze(name)]
        found = exact or [known for known in self.names if loose_name(known) == loose_name(name)]
        if not found:
            raise InputError(
                f"{role}: there is no column {squeeze(name)[:60]}. "
                + suggestion(squeeze(name), self.names)
            )
        if len(found) > 1:
            raise InputError(
                f"{role}: {len(found)} columns are called {' or '.join(dict.fromkeys(found))}. "
                "Rename all but one."
            )
        return found[0]

    def raw(self, name: str) -> pd.Series:
        column = self._by_position[self.names.index(name)]
        if name not in self._usable and pd.api.types.is_string_dtype(column.dtype):
            for cell, way_out in UNUSABLE.items():
                if (where := _cells_like(column, cell)).any():
                    raise InputError(f"Column {name} holds {cell} in {self.rows(where)}. {way_out}")
        self._usable.add(name)
        return column

    def codes(self, name: str) -> dict[str, str]:
        """The code behind each of a column's value labels."""
        return self._labelled(name).codes

    def is_labelled(self, name: str) -> bool:
        """Whether the column holds numbers with value labels, as from Stata, SPSS or haven."""
        return self._labelled(name).has_numeric_codes

    def holds_times(self, name: str) -> bool:
        dtype = self.raw(name).dtype
        return dtype.kind == "M" and not isinstance(dtype, pd.ArrowDtype)

    def rows(self, where: Booleans, name: str | None = None) -> str:
        """The first rows at fault, as in `rows 4, 9, 11 and 20 more`, with their values."""
        positions = np.flatnonzero(where)
        shown = [str(self.frame.index[position]) for position in positions[:3]]
        if name is not None:
            values = [squeeze(value)[:30] for value in self.raw(name).iloc[positions[:3]]]
            shown = [f"{row} ({value})" for row, value in zip(shown, values, strict=True)]
        more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
        return f"row{'s' if len(positions) > 1 else ''} {', '.join(shown)}{more}"

    def refuse(self, name: str, where: Booleans, fault: str, way_out: str) -> None:
        if where.any():
            raise InputError(f"Column {name} {fault} in {self.rows(where, name)}. {way_out}")

    def parsed(self, name: str) -> tuple[Floats, Booleans]:
        """The column's numbers, NaN where it has none, and the rows that hold other text."""
        column = self.raw(name)
        if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
            numbers = column.to_numpy(float, na_value=np.nan)
            return np.where(np.isinf(numbers), np.nan, numbers), np.isinf(numbers)
        text = as_text(column)
        # Labels that are numbers themselves, as Stata's encode leaves, outrank their codes.
        if self.is_labelled(name) and not decimal_marks(text.dropna().unique()):
            text = map_distinct(text, self.codes(name).get)
        read = partial(read_number, mark=self._decimal_mark(name, text))
        numbers = map_distinct(text, read).to_numpy(float)
        present = map_distinct(text, str.lower).fillna("none").to_numpy() != "none"
        return numbers, present & np.isnan(numbers)

    def numbers(self, name: str, needed: Booleans) -> Floats:
        numbers, other = self.parsed(name)
        self.refuse(name, other & needed, "is not a number", "Mend it, or leave the cell empty.")
        return numbers

    def variable(self, name: str) -> pd.Series:
        """What the column's bare name means in a formula: numbers, or categories."""
        is_category = self.raw(name).dtype == "category"
        if self.is_labelled(name):
            is_category = self._labels_are_categories(name)
        elif not is_category and not self.holds_times(name):
            numbers, other = self.parsed(name)
            is_category = other.any()
            if is_category and not np.isnan(numbers).all() and self.logical(name) is None:
                way_out = f"Mend those rows, or write factor({name}) to take them as categories."
                self.refuse(name, other, "holds numbers, but something else", way_out)
        return pd.Series(self.labels(name) if is_category else self.quantity(name))

    def quantity(self, name: str) -> Floats:
        """The column for arithmetic: its numbers, the codes behind its labels, or its days."""
        if self.holds_times(name):
            self.notes.append(f"{name} holds dates, which count as days since 1970.")
            return moments_of(self.raw(name)).clock
        numbers = self.numbers(name, needed=np.ones(len(self.frame), dtype=bool))
        if suspects := suspected_codes(numbers):
            labels = map(self._labelled(name).label_of, suspects)
            listed = " or ".join(
                f"{code:g} ({label})" if label else f"{code:g}"
                for code, label in zip(suspects, labels, strict=True)
            )
            warnings.warn(
                f"{name} is {listed} in {np.isin(numbers, suspects).sum():,} rows, apart from its "
                "other values. It was taken as a number; if it means missing, leave those cells "
                "empty.",
                stacklevel=2,
            )
        return numbers

    def logical(self, name: str) -> Floats | None:
        """0, 1 or NaN, if the column holds booleans, or words such as TRUE and FALSE."""
        column = self.raw(name)
        if pd.api.types.is_bool_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        if pd.api.types.is_numeric_dtype(column):
            return None
        codes, texts = coded(column)
        if not _are_truths(texts) or decimal_marks(texts):
            return None
        return np.array([*(TRUTH[text.lower()] for text in texts), np.nan])[codes]

    def binary(self, name: str, needed: Booleans) -> Floats:
        """0, 1 or NaN, from numbers, yes and no, or TRUE and FALSE."""
        numbers, other = self.parsed(name)
        labelled = self._labelled(name)
        if other.any() or labelled.truths:
            codes, texts = coded(labelled.shown())
            known = [x for x in texts if x.lower() in TRUTH]
            if labelled.truths:
                known, other = [x for x in known if x in labelled.codes], codes >= 0
            truths = {text: TRUTH[text.lower()] for text in known}
            if not _are_truths(known) or labelled.truths.get("0"):
                read = ", ".join(f"{text} as {truth:g}" for text, truth in truths.items())
                warnings.warn(f"In {name}, read {read}. If that is wrong, recode it.", stacklevel=2)
            words = np.array([*(truths.get(text, np.nan) for text in texts), np.nan])[codes]
            numbers = np.where(other, words, numbers)
        valid = np.isin(numbers, (0, 1))
        self.refuse(
            name,
            (other | ~np.isnan(numbers)) & ~valid & needed,
            "is not binary",
            "Use 0 and 1, no and yes, or FALSE and TRUE, and leave a missing value empty. "
            f"For a count, give a condition such as {name} > 0.",
        )
        return np.where(valid, numbers, np.nan)

    def labels(self, name: str) -> pd.Categorical:
        """The column as categories: in a factor's own order, else by number or alphabet."""
        column = self._labelled(name).shown()
        codes, spellings = coded(column)
        usual = self._usual_spellings(name, spellings, np.bincount(codes[codes >= 0]))
        order = sorted(set(usual.values()), key=_label_key(spellings))
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared = map(squeeze, column.cat.categories)
            order = list(dict.fromkeys(usual[level] for level in declared if level in usual))
        positions = np.append(pd.Index(order).get_indexer([usual[s] for s in spellings]), -1)
        return pd.Categorical.from_codes(positions[codes], order)

    def _labelled(self, name: str) -> LabelledColumn:
        return LabelledColumn.of(self.frame, name, self.raw(name))

    def _labels_are_categories(self, name: str) -> bool:
        """Labels name the categories of a place, but also the points or ends of a scale."""
        as_numbers, as_categories = f"as.numeric({name})", f"factor({name})"
        labelled = self._labelled(name)
        if labelled.holds_labels:
            self.notes.append(
                f"{name} has value labels, so it counts as categories; {as_numbers} is its codes."
            )
            return True
        taken = "numbers" if labelled.is_scale else "categories"
        warnings.warn(
            f"Only some values of {name} have labels, and it was taken as {taken}. Write "
            f"{as_numbers} or {as_categories} to say which it is.",
            stacklevel=2,
        )
        return not labelled.is_scale

    def _usual_spellings(self, name: str, spellings: list[str], counts: Integers) -> dict[str, str]:
        """For each spelling, the commonest one of the same label."""
        key = _label_key(spellings)
        commonest: dict[float | str, str] = {}
        for index in np.argsort(-counts, stable=True):
            commonest.setdefault(key(spellings[index]), spellings[index])
        usual = {spelling: commonest[key(spelling)] for spelling in spellings}
        if merged := [f"{rare} as {common}" for rare, common in usual.items() if rare != common]:
            more = ", …" if len(merged) > 5 else ""
            self.notes.append(f"In {name}, read {', '.join(merged[:5])}{more}.")
        return usual

    def _decimal_mark(self, name: str, text: pd.Series) -> str:
        numeric = [each for each in text.dropna().unique() if decimal_marks([each])]
        marks = decimal_marks(numeric)
        with_comma = [each for each in numeric if "," in each]
        if with_comma and len(marks) != 1:
            self.refuse(
                name,
                text.isin(with_comma).to_numpy(),
                "has a comma that may mark either decimals or thousands",
                "Write its numbers with a decimal point and no other mark.",
            )
        return max(marks, default=".")


def _cells_like(column: pd.Series, cell: str) -> Booleans:
    """The rows that hold one of the readers' stand-ins. A list counts as NESTED."""
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        column = column.map(lambda value: NESTED if pd.api.types.is_list_like(value) else value)
    return column.isin([cell]).to_numpy()


def _are_truths(spellings: list[str]) -> bool:
    """N and F are no two spellings of false, but near and far, or north and foreign."""
    words = {spelling.lower() for spelling in spellings}
    is_mixed = words & {"y", "n", "yes", "no"} and words & {"t", "f", "true", "false"}
    return words <= TRUTH.keys() and not (is_mixed and words & {"y", "n", "t", "f"})


def _label_key(spellings: list[str]) -> Callable[[str], float | str]:
    """What two spellings of one label have in common."""
    if _are_truths(spellings):
        return lambda spelling: TRUTH[spelling.lower()]
    if "." in decimal_marks(spellings):
        return partial(read_number, mark=".")
    return str.casefold
