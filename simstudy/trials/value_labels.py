"""A column's value labels, which `read_trial` leaves in the data frame's attrs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..readers.cells import TRUTH, decimal_marks, squeeze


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
        """1 or 0 for each code, if the labels say yes and no. SPSS often has 2 for no."""
        found = {code: TRUTH[x.lower()] for x, code in self.codes.items() if x.lower() in TRUTH}
        return found if len(set(found.values())) == 2 and self.has_numeric_codes else {}

    @property
    def is_scale(self) -> bool:
        """Whether the labels mark only a few values, or the two ends."""
        if self.holds_labels:
            return False
        values = [squeeze(value) for value in np.unique(self.column.dropna())]
        has_label = np.isin(values, list(self.codes.values()))
        return bool(2 * has_label.sum() <= len(values) or (has_label[0] and has_label[-1]))

    def label_of(self, code: object) -> str | None:
        return next((label for label, own in self.codes.items() if own == squeeze(code)), None)

    def shown(self) -> pd.Series:
        """The column, with a label in place of each code that has one."""
        if self.holds_labels or not self.codes:
            return self.column
        by_code = self.column.astype("category")
        return by_code.map(lambda code: self.label_of(code) or squeeze(code), na_action="ignore")
