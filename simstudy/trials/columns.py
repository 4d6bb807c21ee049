"""Take a user's column as numbers, yes/no or labels, or say which rows prevent it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..errors import InputError, suggestion
from ..readers.cells import (
    TRUTH,
    as_text,
    coded,
    decimal_marks,
    loose_name,
    map_distinct,
    read_number,
    squeeze,
)

Mask = NDArray[np.bool_]


class Columns:
    """A data frame, read by role. `notes` collects what the user should know of the reading."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = [squeeze(name) for name in frame.columns]
        self.notes: list[str] = []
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
        return self._by_position[self.names.index(name)]

    def codes(self, name: str) -> dict[str, str]:
        """The codes behind a Stata or SPSS column's labels."""
        known = self.frame.attrs.get("codes", {}).get(name, {})
        return {squeeze(label): code for label, code in known.items()}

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
        read = partial(read_number, mark=self._decimal_mark(name, text))
        numbers = map_distinct(text, read).to_numpy(float)
        present = map_distinct(text, str.lower).fillna("none").to_numpy() != "none"
        return numbers, present & np.isnan(numbers)

    def numbers(self, name: str, needed: Mask) -> Floats:
        numbers, other = self.parsed(name)
        self.refuse(name, other & needed, "is not a number", "Mend it, or leave the cell empty.")
        return numbers

    def binary(self, name: str, needed: Mask) -> Floats:
        """0, 1 or NaN, from numbers, yes and no, or TRUE and FALSE."""
        numbers, other = self.parsed(name)
        if other.any():
            codes = self.codes(name)
            words = map_distinct(
                as_text(self.raw(name)), lambda w: TRUTH.get(w.lower(), TRUTH.get(codes.get(w, "")))
            )
            numbers = np.where(other, words.to_numpy(float), numbers)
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
        column = self.raw(name)
        codes, spellings = coded(column)
        usual = self._usual_spellings(name, spellings, np.bincount(codes[codes >= 0]))
        order = sorted(set(usual.values()), key=_label_key(spellings))
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared = map(squeeze, column.cat.categories)
            order = list(dict.fromkeys(usual[level] for level in declared if level in usual))
        positions = np.append(pd.Index(order).get_indexer([usual[s] for s in spellings]), -1)
        return pd.Categorical.from_codes(positions[codes], order)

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


def _label_key(spellings: list[str]) -> Callable[[str], float | str]:
    """What two spellings of one label have in common."""
    if all(spelling.lower() in TRUTH for spelling in spellings):
        return lambda spelling: TRUTH[spelling.lower()]
    if "." in decimal_marks(spellings):
        return partial(read_number, mark=".")
    return str.casefold
