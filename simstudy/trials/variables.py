"""What a formula or a condition can name in a real trial: its columns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats
from ..formulas.parser import Names
from ..formulas.vectors import Coding, Kind, Scope, Use, Vector
from ..readers.cells import date_readings, moments_of, squeeze
from ..settings.memory import usable_memory
from .columns import Columns
from .timeline import Timeline


def names_in(columns: Columns, role: str) -> Names:
    return Names(set(columns.names), partial(columns.find, role=role))


def scope_of(
    columns: Columns,
    counted: Booleans,
    timeline: Timeline | None = None,
    by_role: Mapping[str, Vector] | None = None,
) -> Scope:
    """Give formulas every row of the table, so that a lag can draw on rows that the fit leaves out.

    `by_role` has the columns that their role has given a meaning, such as dates as days.
    """

    def read(name: str, use: Use) -> Vector:
        found = (by_role or {}).get(name)
        if use == "dates":
            found = _dates(columns, name)
            if found is None:
                return read(name, "text" if columns.parsed(name)[1].any() else "numbers")
        elif found is None:
            found = _read(columns, name, use)
        elif use == "text" and not found.has_labels:  # as in lag(opened == "yes")
            found = written if (written := _read(columns, name, use)).has_labels else found
        elif use == "numbers" and found.has_labels and columns.is_labelled(name):
            codes = columns.codes(name)
            found = Vector(found.looked_up([float(codes.get(x, x)) for x in found.levels]))
        return replace(found, values=found.values[None])

    def earlier(values: Floats, steps: int, before: float) -> Floats:
        assert timeline is not None
        return timeline.along(values[0], -steps, before)[None]

    # The moderators and the controls may each fill two fifths of the memory, at 8 bytes a number.
    room = 0.4 * usable_memory() / 8
    if timeline is None:
        return Scope(read, counted[None], None, room)
    return Scope(read, counted[None], earlier, room, timeline.order)


def _read(columns: Columns, name: str, use: Use) -> Vector:
    raw = columns.raw(name)
    is_wanted = raw.dtype.kind == "b" or (use == "numbers" and raw.dtype != "category")
    if is_wanted and (truths := columns.logical(name)) is not None:
        return Vector(truths, "logical", ("0", "1"))
    if use == "numbers" and (columns.is_labelled(name) or _is_text_of_numbers(columns, name)):
        return Vector(columns.quantity(name))
    if use in ("term", "numbers"):
        own = columns.variable(name)
        if own.dtype == "category":
            return _categories(own.array, columns, name)
        return Vector(own.to_numpy(), is_date=columns.holds_times(name))
    numbers, words = columns.parsed(name)
    is_declared = raw.dtype == "category" or columns.is_labelled(name) or columns.is_text(name)
    if is_declared or words.any():
        return _categories(columns.labels(name), columns, name)
    return Vector(numbers)


def _is_text_of_numbers(columns: Columns, name: str) -> bool:
    return columns.is_text(name) and not columns.parsed(name)[1].any()


def _dates(columns: Columns, name: str) -> Vector | None:
    """Read a column of dates, or of text that can be read as dates in only one way."""
    if columns.holds_times(name):
        return Vector(moments_of(columns.raw(name)).clock, is_date=True)
    if not columns.parsed(name)[1].any():
        return None
    codes, texts = columns.coded(name)
    readings = date_readings(texts)
    if len(readings) != 1 or np.isnan(readings[0].clock).any():
        return None
    return Vector(np.append(readings[0].clock, np.nan)[codes], is_date=True)


def _categories(labels: pd.Categorical, columns: Columns, name: str) -> Vector:
    """A factor keeps its contrasts, and the levels that no row has, which as.numeric() counts."""
    codes = np.where(labels.codes < 0, np.nan, labels.codes)
    found, raw = Vector(codes, "text", tuple(labels.categories)), columns.raw(name)
    if raw.dtype != "category":
        return found
    declared = [_as_spelled(found, level) for level in raw.cat.categories]
    kind: Kind = "ordered" if raw.cat.ordered else "factor"
    factor = replace(found, kind=kind).renamed(found.levels, [*declared, *found.levels])
    return replace(factor, coding=_own_contrasts(factor, columns, name))


def _own_contrasts(factor: Vector, columns: Columns, name: str) -> Coding:
    """Read the name or the matrix that R's `contrasts<-` left on a factor."""
    by_column = columns.frame.attrs.get("contrasts", {})
    own = {squeeze(key): x for key, x in by_column.items()}.get(name)
    if own is None:
        return Coding()
    if isinstance(own, str):
        return Coding(own.removeprefix("contr."), levels=factor.levels)
    levels = tuple(_as_spelled(factor, level) for level in own["rows"])
    matrix = tuple(map(tuple, own["rows"].values()))
    names = own["names"] or range(1, len(matrix[0]) + 1)
    return Coding(levels=levels, matrix=matrix, columns=tuple(map(str, names)))


def _as_spelled(found: Vector, declared: object) -> str:
    place = found.find(squeeze(declared))
    return squeeze(declared) if place is None else found.levels[place]
