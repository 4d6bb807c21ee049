"""What a formula or a condition can name in a real trial: its columns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats
from ..formulas.parser import Names
from ..formulas.values import Scope, Use, Vector
from ..readers.cells import squeeze
from .columns import Columns
from .timeline import Timeline
from .windows import along_timeline


def names_in(columns: Columns, role: str) -> Names:
    return Names(set(columns.names), partial(columns.find, role=role))


def scope_of(
    columns: Columns,
    counted: Booleans,
    timeline: Timeline | None = None,
    by_role: Mapping[str, Vector] | None = None,
) -> Scope:
    """Every row of the table, so that a lag can draw on rows that the fit leaves out.

    `by_role` has the columns that their role has given a meaning, such as dates as days.
    """

    def read(name: str, use: Use) -> Vector:
        found = (by_role or {}).get(name)
        if found is None or (use == "text" and not found.has_labels):
            found = _read(columns, name, use)
        return replace(found, values=found.values[None])

    def earlier(values: Floats, steps: int, before: float) -> Floats:
        assert timeline is not None
        return along_timeline(timeline, values[0], -steps, before)[None]

    return Scope(read, counted[None], None if timeline is None else earlier)


def _read(columns: Columns, name: str, use: Use) -> Vector:
    raw = columns.raw(name)
    if raw.dtype.kind == "b":
        return Vector(raw.to_numpy(float, na_value=np.nan), "logical", ("0", "1"))
    numbers, words = columns.parsed(name)
    if raw.dtype != "category" and not words.any():
        return Vector(numbers)
    if raw.dtype != "category" and use in ("term", "numbers") and not np.isnan(numbers).all():
        columns.refuse(name, words, "holds numbers, but something else", "Mend those rows.")
    return _categories(columns.labels(name), raw)


def _categories(labels: pd.Categorical, raw: pd.Series) -> Vector:
    """A factor keeps the levels that no row has, since R counts them in as.numeric()."""
    codes = np.where(labels.codes < 0, np.nan, labels.codes)
    found = Vector(codes, "text", tuple(labels.categories))
    if raw.dtype != "category":
        return found
    declared = [
        level if (place := found.find(level)) is None else found.levels[place]
        for level in map(squeeze, raw.cat.categories)
    ]
    kind = "ordered" if raw.cat.ordered else "factor"
    return replace(found, kind=kind).renamed(found.levels, [*declared, *found.levels])
