"""What a formula or a condition can name in a real trial: its columns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats
from ..formulas.parser import Names
from ..formulas.vectors import Kind, Scope, Use, Vector
from ..readers.cells import squeeze
from ..settings.memory import usable_memory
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
        if found is None:
            found = _read(columns, name, use)
        elif use == "text" and not found.has_labels:  # as in lag(opened == "yes")
            found = written if (written := _read(columns, name, use)).has_labels else found
        elif use == "numbers" and found.has_labels and columns.is_labelled(name):
            codes = columns.codes(name)
            found = Vector(found.looked_up([float(codes.get(x, x)) for x in found.levels]))
        return replace(found, values=found.values[None])

    def earlier(values: Floats, steps: int, before: float) -> Floats:
        assert timeline is not None
        return along_timeline(timeline, values[0], -steps, before)[None]

    # The moderators and the controls may each fill two fifths of the memory, at 8 bytes a number.
    room = 0.4 * usable_memory() / 8
    return Scope(read, counted[None], None if timeline is None else earlier, room)


def _read(columns: Columns, name: str, use: Use) -> Vector:
    raw = columns.raw(name)
    is_wanted = raw.dtype.kind == "b" or (use == "numbers" and raw.dtype != "category")
    if is_wanted and (truths := columns.logical(name)) is not None:
        return Vector(truths, "logical", ("0", "1"))
    if use == "numbers" and columns.is_labelled(name):
        return Vector(columns.quantity(name))
    if use in ("term", "numbers"):
        own = columns.variable(name)
        return _categories(own.array, raw) if own.dtype == "category" else Vector(own.to_numpy())
    numbers, words = columns.parsed(name)
    if raw.dtype == "category" or columns.is_labelled(name) or words.any():
        return _categories(columns.labels(name), raw)
    return Vector(numbers)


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
    kind: Kind = "ordered" if raw.cat.ordered else "factor"
    return replace(found, kind=kind).renamed(found.levels, [*declared, *found.levels])
