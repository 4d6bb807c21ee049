"""f_t at chosen values of one moderator, with the others held at a typical value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, suggestion
from ..planning.values import number
from ..readers.cells import loose_name, squeeze
from .arms import position
from .terms import Terms


@dataclass(frozen=True)
class Points:
    name: str
    values: list[Any]
    held: list[str]  # the other moderators, as in "age = 41"
    matrix: Floats  # (values, p)

    @property
    def descriptions(self) -> list[str]:
        return [", ".join([_setting(self.name, value), *self.held]) for value in self.values]

    @property
    def caption(self) -> str:
        return self.name + (f" (at {', '.join(self.held)})" if self.held else "")


def find(terms: Terms, moderator: str) -> str:
    """The alias of the variable that the user named."""
    for simplify in (squeeze, loose_name):
        for alias, label in terms.labels.items():
            if simplify(label) == simplify(moderator):
                return alias
    hint = suggestion(str(moderator), terms.labels.values())
    raise InputError(f"{moderator} is not among the moderators. {hint}")


def points(terms: Terms, moderator: str, values: Sequence[Any] | None) -> Points:
    """By default every category, or the least, middle and greatest value and the quartiles."""
    alias = find(terms, moderator)
    column = terms.variables[alias]
    chosen = list(column.drop_duplicates().sort_values())
    if values is not None:
        chosen = [_value(terms, alias, value, chosen) for value in np.ravel(values).tolist()]
    elif not terms.is_category(alias):
        chosen = list(column.quantile(np.linspace(0, 1, 5), "lower").unique())
    others = {key: _typical(terms, key) for key in terms.labels if key != alias}
    variables = pd.DataFrame({alias: chosen, **others}).astype(terms.variables.dtypes)
    held = [_setting(terms.labels[key], value) for key, value in others.items()]
    return Points(terms.labels[alias], chosen, held, terms.at(variables))


def curve(terms: Terms, moderator: str) -> Points:
    column = terms.variables[find(terms, moderator)]
    return points(terms, moderator, np.linspace(column.min(), column.max(), 200).tolist())


def _value(terms: Terms, alias: str, value: Any, known: list[Any]) -> Any:
    label = terms.labels[alias]
    if not terms.is_category(alias):
        return number(label, value)
    levels = [squeeze(level) for level in known]
    if (found := position(value, levels)) is None:
        raise InputError(f"{label} is never {value}. {suggestion(str(value), levels)}")
    return known[found]


def _typical(terms: Terms, alias: str) -> Any:
    column = terms.variables[alias].sort_values()
    return column.iloc[0 if terms.is_category(alias) else (len(column) - 1) // 2]


def _setting(name: str, value: Any) -> str:
    return f"{name} = {value if isinstance(value, str) else format(value, '.10g')}"
