"""Prepare a user's table before any column is read by role: `na`, then `fill`, then `subset`.

The rows keep their index, so messages go on naming the file's own rows.
"""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..arrays import Booleans
from ..errors import InputError
from ..readers.cells import EMPTY, IS_TEXT, coded, decimal_marks, read_number, squeeze
from .codes import LabelledColumn
from .columns import Columns
from .roles import Source


def select_rows(
    frame: pd.DataFrame,
    *,
    id: str,
    na: object = None,
    fill: str | Sequence[str] | None = None,
    subset: str | None = None,
) -> Columns:
    """Return the table's columns, with the values of `na` missing, and filled and subsetted.

    `na` is a word or a number, or a list of them. `fill` names the columns in which a person's
    one value goes to all their rows. `subset` is a condition that the rows to keep meet.
    """
    columns = Columns(frame)
    if words := _words(na):
        columns = _with_missing(columns, words)
    for name in columns.find_all(fill, "fill") if fill is not None else ():
        columns = _filled(columns, name, columns.find(id, "id"))
    if subset is not None:
        columns = _subsetted(columns, subset)
    return columns


def _words(na: object) -> list[str]:
    if na is None:
        return []
    if isinstance(na, str) or not isinstance(na, Iterable):
        return [squeeze(na)]
    return [squeeze(word) for word in na]


def _with_missing(columns: Columns, words: list[str]) -> Columns:
    frame, counts = columns.frame.copy(), []
    is_text = dict(frame.attrs.get(IS_TEXT, {}))
    for position, name in enumerate(columns.names):
        column = frame.iloc[:, position]
        where = _holding(LabelledColumn.of(frame, name, column), words)
        if not where.any():
            continue
        frame.isetitem(position, _without(column, where))
        counts.append(f"{where.sum():,} in {name}")
        if column.dtype.kind in "iuf" and (~where & column.notna()).any():
            _warn_if_ordinary(name, column[where], column[~where])
        # A word among numbers is all that made R or pandas call the column text.
        if not decimal_marks(coded(column[where], EMPTY)[1]) and _are_numbers(column[~where]):
            is_text[name] = False
    frame.attrs[IS_TEXT] = is_text
    listed = ", ".join(counts) or "there are none"
    columns.notes.append(f"Cells with {' or '.join(words)} count as missing: {listed}.")
    return columns.with_frame(frame)


def _holding(labelled: LabelledColumn, words: list[str]) -> Booleans:
    """Mark the cells that are one of the words, in any letter case, or its label or its code."""
    column, wanted = labelled.column, set(map(_key, words))
    wanted |= {
        _key(label if labelled.holds_labels else code)
        for label, code in labelled.codes.items()
        if _key(label) in wanted or _key(code) in wanted
    }
    if column.dtype.kind in "iuf":
        return column.isin([key for key in wanted if isinstance(key, float)]).to_numpy(bool)
    codes, texts = coded(column, EMPTY)
    return np.array([*(_key(text) in wanted for text in texts), False])[codes]


def _warn_if_ordinary(name: str, codes: pd.Series, others: pd.Series) -> None:
    """One column's code for missing may be another's id 99 or day 9."""
    if len(inside := codes[codes.between(others.min(), others.max())]):
        warnings.warn(
            f"na made {inside.iloc[0]:g} missing in {name}, where it lies among the other values. "
            "If it is a real value there, empty the cells that are missing in the file instead.",
            stacklevel=2,
        )


def _key(text: str) -> float | str:
    number = read_number(text, ".")
    return text.casefold() if np.isnan(number) else number


def _are_numbers(column: pd.Series) -> bool:
    return "." in decimal_marks(coded(column)[1])


def _without(column: pd.Series, where: Booleans) -> pd.Series:
    if column.dtype == "category":
        return column.cat.remove_categories(column[where].unique())
    return column.mask(where)


def _filled(columns: Columns, name: str, id: str) -> Columns:
    person, _ = coded(columns.raw(id))
    value, _ = columns.coded(name)
    rows = np.arange(len(person))
    is_given = (person >= 0) & (value >= 0)
    first_given = pd.Series(rows).where(is_given).groupby(person).transform("first")
    source = first_given.fillna(pd.Series(rows)).to_numpy(int)
    if (differs := is_given & (value != value[source])).any():
        row = differs.argmax()
        raise InputError(
            f"fill: {id} {squeeze(columns.raw(id).iloc[row])} has two values of {name}, in "
            f"{columns.rows(np.isin(rows, [source[row], row]), name)}. Only a column with one "
            "value a person can be filled; mend it, or leave it out of fill."
        )
    frame = columns.frame.copy()
    frame.isetitem(columns.names.index(name), columns.raw(name).iloc[source].set_axis(frame.index))
    count = np.sum(~is_given & is_given[source])
    columns.notes.append(f"Filled {name} with the person's own value in {count:,} of the rows.")
    return columns.with_frame(frame)


def _subsetted(columns: Columns, subset: str) -> Columns:
    """Keep the rows that R's subset() would, which leaves out those where it is missing."""
    if not isinstance(subset, str) or not subset.strip():
        raise InputError("subset must be a condition in quotes, such as \"form == 'prompt'\".")
    values = Source.of("subset", subset, columns).truths(columns, np.ones(len(columns.frame), bool))
    kept = values == 1
    if not kept.any():
        raise InputError(f"subset: no row meets {subset}. Check its spelling and its values.")
    note = f"The subset {subset} keeps {kept.sum():,} of {len(kept):,} rows."
    if (unknown := np.isnan(values)).any():
        note += f" It is missing in {columns.rows(unknown)}, left out too."
    columns.notes.append(note)
    selected = columns.with_frame(columns.frame[kept])
    selected.left_out = Columns(columns.frame[~kept])
    return selected
