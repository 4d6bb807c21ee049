"""The outcome and the availability, each from a binary column or a condition such as steps > 0."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Booleans, Floats
from ..errors import InputError
from ..formulas.model_formula import condition, in_role, variables_in
from ..formulas.parser import parse
from ..formulas.syntax import Node, Variable, is_call, walk
from ..readers.cells import squeeze
from .columns import Columns
from .variables import names_in, scope_of


@dataclass(frozen=True)
class Binary:
    role: str
    source: Node

    @staticmethod
    def of(role: str, given: object, columns: Columns) -> "Binary":
        """A column of that name wins over what the name might mean as an expression."""
        if given in columns or not set(squeeze(given)) & set("<>=!&|%(`"):
            return Binary(role, Variable(columns.find(given, role)))
        with in_role(role):
            source = parse(str(given), names_in(columns, role))
            if any(is_call(node, "lag") for node in walk(source)):
                raise InputError("lag() is not supported here. Make it a column of the data.")
        return Binary(role, source)

    @property
    def label(self) -> str:
        return self.source.label

    @property
    def is_column(self) -> bool:
        return isinstance(self.source, Variable)

    @property
    def columns(self) -> list[str]:
        return variables_in(self.source)

    def values(self, columns: Columns, needed: Booleans) -> Floats:
        """Return 1, 0, or NaN where missing. Anything else is refused in the `needed` rows."""
        if self.is_column:
            return columns.binary(self.label, needed)
        with in_role(self.role):
            values = condition(self.source, scope_of(columns, np.ones(len(needed), bool)))[0]
            is_binary = np.isin(values, (0, 1))
            if (other := needed & ~is_binary & ~np.isnan(values)).any():
                raise InputError(
                    f"{self.label} is neither true nor false in {columns.rows(other)}. "
                    "Write a condition, such as steps > 0."
                )
        return np.where(is_binary, values, np.nan)
