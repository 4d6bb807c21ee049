"""Take a user's column as numbers, yes/no or labels, or say which rows prevent it."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError, suggestion
from ..formulas.vectors import alphabetical
from ..readers.cells import (
    DECIMAL_MARK,
    EMPTY,
    IS_TEXT,
    MISSING,
    NESTED,
    TRUTH,
    UNUSABLE,
    as_text,
    coded,
    decimal_marks,
    loose_name,
    map_distinct,
    may_be_choices,
    moments_of,
    read_number,
    squeeze,
)
from .codes import LabelledColumn, suspected_codes

LabelKey = Callable[[str], float | str]  # what two spellings of one label have in common


class Columns:
    """This reads a data frame by role. `notes` collects what the user should know of that."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [squeeze(name) for name in frame.columns]
        self.notes: list[str] = []
        self.left_out: Columns | None = None  # the rows that a subset left out
        self._usable: set[str] = set()
        self._by_position = frame.set_axis(range(len(self.names)), axis=1).reset_index(drop=True)

    def __contains__(self, name: object) -> bool:
        return loose_name(name) in map(loose_name, self.names)

    def with_frame(self, frame: pd.DataFrame) -> "Columns":
        """Return the columns of a changed table, with the notes so far."""
        changed = Columns(frame)
        changed.notes = self.notes
        return changed

    def find(self, name: object, role: str) -> str:
        """Find the column meant by `name`, forgiving letter case, spaces, dots and underscores."""
        exact = [known for known in self.names if known == squeeze(name)]
        found = exact or [known for known in self.names if loose_name(known) == loose_name(name)]
        if not found:
            raise InputError(
                f"{role}: there is no column {squeeze(name)[:60]}. "
                + suggestion(squeeze(name), self.names)
                + _reshaping(role, self.frame)
            )
        if len(found) > 1:
            raise InputError(
                f"{role}: {len(found)} columns are called {' or '.join(dict.fromkeys(found))}. "
                "Rename all but one."
            )
        return found[0]

    def find_all(self, given: str | Sequence[str], role: str) -> list[str]:
        """Find one name, a list, or names between commas. A column of that very name wins."""
        names: list[object] = []
        for each in given if isinstance(given, list | tuple | pd.Index) else [given]:
            if isinstance(each, str) and each not in self:
                names += [name for name in each.strip("[] ").split(",") if name.strip()]
            else:
                names.append(each)
        return [self.find(name, role) for name in names]

    def raw(self, name: str) -> pd.Series:
        column = self._by_position[self.names.index(name)]
        if name not in self._usable and pd.api.types.is_string_dtype(column.dtype):
            for cell, way_out in UNUSABLE.items():
                if (where := _cells_like(column, cell)).any():
                    raise InputError(f"Column {name} holds {cell} in {self.rows(where)}. {way_out}")
        self._usable.add(name)
        return column

    def is_text(self, name: str) -> bool:
        """Say whether the file or the data frame declares that the column is text.

        A table that is all text declares nothing. Nor does a column of numbers that pandas took
        for text because of a word for missing, such as a full stop.
        """
        column = self.raw(name)
        if pd.api.types.infer_dtype(column) != "string":
            return False
        of_file = self.frame.attrs.get(IS_TEXT, {}).get(name)
        is_all_text = all(map(pd.api.types.is_string_dtype, self.frame.dtypes))
        if of_file is False or (of_file and not is_all_text):
            return bool(of_file)
        values, with_words = coded(column)[1], coded(column, EMPTY)[1]
        if is_all_text:
            return may_be_choices(set(values))
        return values == with_words or "." not in decimal_marks(values)

    def coded(self, name: str) -> tuple[Integers, list[str]]:
        """Return `coded` of the column's labels. A declared one stays, whatever it is called."""
        is_declared = self.raw(name).dtype == "category" or self.codes(name) or self.is_text(name)
        return coded(self._labelled(name).shown(), EMPTY if is_declared else MISSING)

    def codes(self, name: str) -> dict[str, str]:
        """Return the code behind each of a column's value labels."""
        return self._labelled(name).codes

    def is_labelled(self, name: str) -> bool:
        """Say whether the column holds numbers with value labels, as from Stata, SPSS or haven."""
        return self._labelled(name).has_numeric_codes

    def holds_times(self, name: str) -> bool:
        dtype = self.raw(name).dtype
        return dtype.kind == "M" and not isinstance(dtype, pd.ArrowDtype)

    def rows(self, where: Booleans, name: str | None = None) -> str:
        """List the first rows at fault, as in `rows 4, 9, 11 and 20 more`, with their values."""
        positions = np.flatnonzero(where)
        shown = [str(self.frame.index[position]) for position in positions[:3]]
        if name is not None:
            values = [squeeze(value)[:30] for value in self.raw(name).iloc[positions[:3]]]
            shown = [f"{row} ({value})" for row, value in zip(shown, values, strict=True)]
        more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
        noun = "rows" if len(positions) > 1 else "row"
        return f"{noun} {', '.join(shown)}{more}"

    def refuse(self, name: str, where: Booleans, fault: str, way_out: str) -> None:
        if where.any():
            raise InputError(f"Column {name} {fault} in {self.rows(where, name)}. {way_out}")

    def parsed(self, name: str) -> tuple[Floats, Booleans]:
        """Return the column's numbers, NaN where it has none, and the rows that hold other text."""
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
        """Return what the column's bare name means in a formula: numbers, or categories."""
        is_category = self.raw(name).dtype == "category"
        if self.is_labelled(name):
            is_category = self._labels_are_categories(name)
        elif self.is_text(name):
            is_category = True
            self._warn_of_digits(name)
        elif not is_category and not self.holds_times(name):
            numbers, other = self.parsed(name)
            is_category = other.any()
            if is_category and not np.isnan(numbers).all() and self.logical(name) is None:
                way_out = (
                    "Mend those rows, name a word for missing with --na (na=), or write "
                    f"factor({name}) to take them as categories."
                )
                self.refuse(name, other, "holds numbers, but something else", way_out)
        return pd.Series(self.labels(name) if is_category else self.quantity(name))

    def quantity(self, name: str) -> Floats:
        """Return the column for arithmetic: its numbers, its labels' codes, or its days."""
        if self.holds_times(name):
            self.notes.append(f"{name} holds dates, which count as days since 1970.")
            return moments_of(self.raw(name)).clock
        numbers = self.numbers(name, needed=np.ones(len(self.frame), dtype=bool))
        self.warn_of_codes(name, numbers)
        return numbers

    def warn_of_codes(self, name: str, numbers: Floats) -> None:
        """Warn if some of these numbers of a column look like codes for a missing value."""
        if suspects := suspected_codes(numbers):
            labels = map(self._labelled(name).label_of, suspects)
            listed = " or ".join(
                f"{code:g} ({label})" if label else f"{code:g}"
                for code, label in zip(suspects, labels, strict=True)
            )
            warnings.warn(
                f"{name} is {listed} in {np.isin(numbers, suspects).sum():,} rows, apart from its "
                "other values. It was taken as a number; if it means missing, leave those cells "
                f"empty, or give --na {suspects[0]:g}.",
                stacklevel=2,
            )

    def logical(self, name: str) -> Floats | None:
        """Return 0, 1 or NaN if the column holds booleans, or words such as TRUE and FALSE."""
        column = self.raw(name)
        if pd.api.types.is_bool_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        if pd.api.types.is_numeric_dtype(column):
            return None
        codes, texts = coded(column)
        if not _are_truths(texts) or decimal_marks(texts):
            return None
        return np.array([*(TRUTH[text.lower()] for text in texts), np.nan])[codes]

    def binary(self, name: str, needed: Booleans, other_ways: str = "") -> Floats:
        """Read 0, 1 or NaN from numbers, yes and no, or TRUE and FALSE."""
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
            f"For a count, give a condition such as {name} > 0.{other_ways}",
        )
        return np.where(valid, numbers, np.nan)

    def labels(self, name: str) -> pd.Categorical:
        """Return a formula's categories, in R's order: a factor's own, by number or as text."""
        codes, spellings = self.coded(name)
        if like_missing := [text for text in spellings if text.lower() in MISSING - {"-", "--"}]:
            self.notes.append(
                f"In {name}, {like_missing[0]} is a category. If it means missing, use --na."
            )
        is_digits = self.is_text(name) and decimal_marks(spellings)  # then 01 is not 1
        key = str.casefold if is_digits else _label_key(spellings)
        found = self._categories(name, codes, spellings, key)
        is_numbers = "." in decimal_marks(spellings) and not is_digits
        if not is_numbers and self._labelled(name).shown().dtype != "category":
            return found.reorder_categories(alphabetical(set(found.categories)))
        return found

    def arms(self, name: str) -> pd.Categorical:
        """Return a treatment's labels: in a factor's own order, else by number or alphabet."""
        is_factor = self.raw(name).dtype == "category"
        codes, spellings = coded(self._labelled(name).shown(), EMPTY if is_factor else MISSING)
        return self._categories(name, codes, spellings, _label_key(spellings))

    def _categories(
        self, name: str, codes: Integers, spellings: list[str], key: LabelKey
    ) -> pd.Categorical:
        column = self._labelled(name).shown()
        usual = self._usual_spellings(name, spellings, np.bincount(codes[codes >= 0]), key)
        order = sorted(set(usual.values()), key=key)
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared = map(squeeze, column.cat.categories)
            order = list(dict.fromkeys(usual[level] for level in declared if level in usual))
        positions = np.append(pd.Index(order).get_indexer([usual[s] for s in spellings]), -1)
        return pd.Categorical.from_codes(positions[codes], order)

    def _warn_of_digits(self, name: str) -> None:
        texts = self.coded(name)[1]
        if 2 * sum(bool(decimal_marks([text])) for text in texts) > len(texts):
            warnings.warn(
                f"{name} holds text such as {max(texts, key=len)[:30]}, so it counts as "
                f"categories. Write as.numeric({name}) or factor({name}) to say which is meant.",
                stacklevel=2,
            )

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

    def _usual_spellings(
        self, name: str, spellings: list[str], counts: Integers, key: LabelKey
    ) -> dict[str, str]:
        """Map each spelling to the commonest one of the same label."""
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
        if (of_file := self.frame.attrs.get(DECIMAL_MARK)) in marks:
            return str(of_file)
        with_comma = [each for each in numeric if "," in each]
        if with_comma and len(marks) != 1:
            self.refuse(
                name,
                text.isin(with_comma).to_numpy(),
                "has a comma that may mark either decimals or thousands",
                "Write its numbers with a decimal point and no other mark.",
            )
        return max(marks, default=".")


def _reshaping(role: str, frame: pd.DataFrame) -> str:
    """Say how to reshape a table that may lack a column because it has a row a person."""
    if role not in ("time", "treatment", "outcome"):
        return ""
    by_stem = defaultdict(list)
    for name in map(squeeze, frame.columns):
        by_stem[re.sub(r"\d+", "#", name)].append(name)
    series = [names for names in by_stem.values() if len(names) > 2]
    if len(series) > 1:
        return (
            f" If the table is wide, with a column for each time ({', '.join(series[0][:3])}, …), "
            "give it a row for each person and decision point with tidyr::pivot_longer() or "
            "pandas.wide_to_long()."
        )
    if _cells_like(pd.Series(frame.iloc[:1].to_numpy(object).ravel()), NESTED).any():
        return " If a column holds one table a person, stack them with tidyr::unnest()."
    return ""


def _cells_like(column: pd.Series, cell: str) -> Booleans:
    """Find the rows that hold one of the readers' stand-ins. A list counts as NESTED."""
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        column = column.map(lambda value: NESTED if pd.api.types.is_list_like(value) else value)
    return column.isin([cell]).to_numpy()


def _are_truths(spellings: list[str]) -> bool:
    """N and F are no two spellings of false, but near and far, or north and foreign."""
    words = {spelling.lower() for spelling in spellings}
    is_mixed = words & {"y", "n", "yes", "no"} and words & {"t", "f", "true", "false"}
    return words <= TRUTH.keys() and not (is_mixed and words & {"y", "n", "t", "f"})


def _label_key(spellings: list[str]) -> LabelKey:
    if _are_truths(spellings):
        return lambda spelling: TRUTH[spelling.lower()]
    if "." in decimal_marks(spellings):
        return partial(read_number, mark=".")
    return str.casefold
