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

Mask = Booleans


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
        if name not in self._usable and (
            column.dtype == object or isinstance(column.dtype, pd.StringDtype)
        ):
            for cell, way_out in UNUSABLE.items():
                if (where := _cells_like(column, cell)).any():
                    raise InputError(f"Column {name} holds {cell} in {self.rows(where)}. {way_out}")
        self._usable.add(name)
        return column

    def codes(self, name: str) -> dict[str, str]:
        """The code behind each of a column's value labels."""
        if self.raw(name).dtype == "category":
            return self._declared("codes", name)
        return {label: code for code, label in self._declared("labels", name).items()}

    def is_labelled(self, name: str) -> bool:
        """Whether the column holds numbers with value labels, as from Stata, SPSS or haven."""
        codes, column = self.codes(name), self.raw(name)
        if not codes or "." not in decimal_marks(codes.values()):
            return False
        if column.dtype == "category":
            return all(squeeze(label) in codes for label in column.cat.categories)
        return pd.api.types.is_numeric_dtype(column)

    def holds_times(self, name: str) -> bool:
        dtype = self.raw(name).dtype
        return dtype.kind == "M" and not isinstance(dtype, pd.ArrowDtype)

    def rows(self, where: Mask, name: str | None = None) -> str:
        """The first rows at fault, as in `rows 4, 9, 11 and 20 more`, with their values."""
        positions = np.flatnonzero(where)
        shown = [str(self.frame.index[position]) for position in positions[:3]]
        if name is not None:
            values = [squeeze(value)[:30] for value in self.raw(name).iloc[positions[:3]]]
            shown = [f"{row} ({value})" for row, value in zip(shown, values, strict=True)]
        more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
        return f"row{'s' if len(positions) > 1 else ''} {', '.join(shown)}{more}"

    def refuse(self, name: str, where: Mask, fault: str, way_out: str) -> None:
        if where.any():
            raise InputError(f"Column {name} {fault} in {self.rows(where, name)}. {way_out}")

    def parsed(self, name: str) -> tuple[Floats, Mask]:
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

    def numbers(self, name: str, needed: Mask) -> Floats:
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
            labels = {code: f" ({label})" for label, code in self.codes(name).items()}
            listed = " or ".join(code + labels.get(code, "") for code in map(squeeze, suspects))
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

    def binary(self, name: str, needed: Mask) -> Floats:
        """0, 1 or NaN, from numbers, yes and no, or TRUE and FALSE."""
        numbers, other = self.parsed(name)
        if other.any() or self._is_labelled_yes_and_no(name):
            codes, texts = coded(self._with_labels(name))
            truths = [TRUTH.get(text.lower(), np.nan) for text in texts]
            words = np.array([*truths, np.nan])[codes]
            other = other | (self.is_labelled(name) & (codes >= 0))
            numbers = np.where(other, words, numbers)
        valid = np.isin(numbers, (0, 1))
        self.refuse(
            name,
            (other | ~np.isnan(numbers)) & ~valid & needed,
            "is not binary",
            "Use 0 and 1, no and yes, or FALSE and TRUE, and leave a missing value empty.",
        )
        return np.where(valid, numbers, np.nan)

    def labels(self, name: str) -> pd.Categorical:
        """The column as categories: in a factor's own order, else by number or alphabet."""
        column = self._with_labels(name)
        codes, spellings = coded(column)
        usual = self._usual_spellings(name, spellings, np.bincount(codes[codes >= 0]))
        order = sorted(set(usual.values()), key=_label_key(spellings))
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared = map(squeeze, column.cat.categories)
            order = list(dict.fromkeys(usual[level] for level in declared if level in usual))
        positions = np.append(pd.Index(order).get_indexer([usual[s] for s in spellings]), -1)
        return pd.Categorical.from_codes(positions[codes], order)

    def _declared(self, kind: str, name: str) -> dict[str, str]:
        by_column = {squeeze(key): found for key, found in self.frame.attrs.get(kind, {}).items()}
        return by_column.get(name, {})

    def _with_labels(self, name: str) -> pd.Series:
        """The column, with its labels in place of those codes that have one."""
        column, labels = self.raw(name), self._declared("labels", name)
        if not labels or column.dtype == "category":
            return column
        column = column.astype("category")
        return column.map(lambda code: labels.get(squeeze(code), squeeze(code)), na_action="ignore")

    def _is_labelled_yes_and_no(self, name: str) -> bool:
        """Then the labels decide, since the codes are often 1 for yes and 2 for no."""
        codes = self.codes(name).items() if self.is_labelled(name) else ()
        meanings = {code: TRUTH[label.lower()] for label, code in codes if label.lower() in TRUTH}
        if meanings.get("0") == 1:
            self.notes.append(f"In {name}, 0 is labelled yes, and counts as yes.")
        return len(set(meanings.values())) == 2

    def _labels_are_categories(self, name: str) -> bool:
        """Labels name the categories of a place, but also the points or ends of a scale."""
        as_numbers, as_categories = f"as.numeric({name})", f"factor({name})"
        if self.raw(name).dtype == "category":
            self.notes.append(
                f"{name} has value labels, so it counts as categories; {as_numbers} is its codes."
            )
            return True
        values = map(squeeze, np.unique(self.raw(name).dropna()))
        has_label = np.isin(list(values), list(self.codes(name).values()))
        is_scale = has_label.mean() <= 0.5 or (has_label[0] and has_label[-1])
        warnings.warn(
            f"Only some values of {name} have labels, and it was taken as "
            f"{'numbers' if is_scale else 'categories'}. Write {as_numbers} or {as_categories} "
            "to say which it is.",
            stacklevel=2,
        )
        return not is_scale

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


def _cells_like(column: pd.Series, cell: str) -> Mask:
    """The rows that hold one of the readers' stand-ins. A list counts as NESTED."""
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        column = column.map(lambda value: NESTED if pd.api.types.is_list_like(value) else value)
    return column.isin([cell]).to_numpy()


def _are_truths(spellings: list[str]) -> bool:
    """N and F are no two spellings of false, but near and far, or north and foreign."""
    words = {spelling.lower() for spelling in spellings}
    return words <= TRUTH.keys() and not (words & {"y", "n"} and words & {"t", "f"})


def _label_key(spellings: list[str]) -> Callable[[str], float | str]:
    """What two spellings of one label have in common."""
    if _are_truths(spellings):
        return lambda spelling: TRUTH[spelling.lower()]
    if "." in decimal_marks(spellings):
        return partial(read_number, mark=".")
    return str.casefold
