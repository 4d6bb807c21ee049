"""What the codes in a column stand for.

`read_trial` leaves value labels in the data frame's attrs. Numbers such as −9 and 999 often stand
for a missing value, though nothing says so.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..readers.cells import TRUTH, decimal_marks, squeeze

_LONG = [66, 77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 7777, 8888, 9998, 9999, 99999]
_POSITIVE = [8, 9, *_LONG]
_NEGATIVE = [-code for code in (*range(1, 10), *_LONG)]


@dataclass(frozen=True, eq=False)
class LabelledColumn:
    """The column holds its labels if every value has one, and otherwise its codes."""

    column: pd.Series
    codes: dict[str, str]  # by label; empty if there are none

    @staticmethod
    def of(frame: pd.DataFrame, name: str, column: pd.Series) -> "LabelledColumn":
        kind = "codes" if column.dtype == "category" else "labels"
        found = {squeeze(key): x for key, x in frame.attrs.get(kind, {}).items()}.get(name, {})
        codes = found if kind == "codes" else {label: code for code, label in found.items()}
        return LabelledColumn(column, codes)

    @property
    def holds_labels(self) -> bool:
        return bool(self.column.dtype == "category")

    @property
    def has_numeric_codes(self) -> bool:
        if not self.codes or "." not in decimal_marks(self.codes.values()):
            return False
        if self.holds_labels:
            return all(squeeze(label) in self.codes for label in self.column.cat.categories)
        return pd.api.types.is_numeric_dtype(self.column)

    @property
    def truths(self) -> dict[str, float]:
        """Give each code 1 or 0, if the labels say yes and no. SPSS often has 2 for no."""
        found = {code: TRUTH[x.lower()] for x, code in self.codes.items() if x.lower() in TRUTH}
        return found if len(set(found.values())) == 2 and self.has_numeric_codes else {}

    @property
    def is_scale(self) -> bool:
        """Say whether the labels mark only a few values, or the two ends."""
        if self.holds_labels:
            return False
        values = [squeeze(value) for value in np.unique(self.column.dropna())]
        has_label = np.isin(values, list(self.codes.values()))
        return bool(2 * has_label.sum() <= len(values) or (has_label[0] and has_label[-1]))

    def label_of(self, code: object) -> str | None:
        return next((label for label, own in self.codes.items() if own == squeeze(code)), None)

    def shown(self) -> pd.Series:
        """Return the column, with a label in place of each code that has one."""
        if self.holds_labels or not self.codes:
            return self.column
        by_code = self.column.astype("category")
        return by_code.map(lambda code: self.label_of(code) or squeeze(code), na_action="ignore")


def suspected_codes(values: Floats) -> list[float]:
    """Find the usual codes for missing among `values` that stand apart, or are far too common."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    low = _apart(-distinct[::-1], counts[::-1], np.isin(distinct[::-1], _NEGATIVE))
    distinct, counts, below = distinct[low:], counts[low:], distinct[:low]
    high = _apart(distinct, counts, np.isin(distinct, _POSITIVE))
    kept = len(distinct) - high
    heaps = _heaps(distinct[:kept], counts[:kept])
    return [*below.tolist(), *heaps, *distinct[kept:].tolist()]


def _heaps(rising: Floats, counts: Integers) -> list[float]:
    """Find long codes in the midst of the values, as 999 is among counts of steps."""
    found = []
    for place in np.flatnonzero(np.isin(np.abs(rising), _LONG) & (counts >= 8)):
        beside = np.append(counts[max(place - 5, 0) : place], counts[place + 1 : place + 6])
        if len(beside) == 10 and counts[place] > 4 * beside.max():
            found.append(float(rising[place]))
    return found


def _apart(rising: Floats, counts: Integers, is_code: Booleans) -> int:
    """Count the last values that are codes, with a break between them and the values before."""
    at_end = len(is_code) if is_code.all() else int(np.argmin(is_code[::-1]))
    for size in range(min(at_end, len(rising) - 2), 0, -1):
        rest, code = rising[:-size], rising[-size]
        gap, steps = code - rest[-1], np.diff(rest)
        # A scale stops with its last value still common; a count thins out, and has gaps anyway.
        is_scale_end = counts[-size - 1] >= 5 and gap > 1.5 * steps.max()
        is_far = code > 1.2 * np.abs(rest).max() and gap > 3 * np.median(steps) and code > 9
        is_heap = counts[-size] >= 3 and gap > 3 * np.median(steps) and gap > 1.5 * steps[-5:].max()
        is_other_sign = rest[-1] <= 0 < code and len(rest) > 4 and (size == 1 or gap > 1)
        if is_scale_end or is_far or is_heap or is_other_sign:
            return size
    return 0
