"""Find the table among a file's cells: its header, its last row and its columns of numbers."""

import re
import warnings
from functools import partial
from itertools import zip_longest

import numpy as np
import pandas as pd

from ..arrays import Array, Booleans, Integers
from ..errors import InputError
from .cells import (
    DECIMAL_MARK,
    IS_TEXT,
    MISSING,
    as_text,
    count_words,
    decimal_marks,
    map_distinct,
    may_be_choices,
    read_number,
    squeeze,
)
from .source import Grid

_ROWS_SEARCHED = 100
# As numbers, 007 would lose its zeros and a long id its last digits.
_CODE = re.compile(r"0\d+|\d{16,}")
_QUOTED = re.compile(r"""=?"([^"]*)"|'([^']*)'|“([^“”]*)”""")
_MOST_CODES = 12  # a sheet's text cells with more values are numbers that were stored as text
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


def table_in(grid: Grid) -> pd.DataFrame:
    """Find the table in a grid that may also hold a title, notes, blank rows and stray cells."""
    cells = _tidy(grid)
    kept = np.flatnonzero((cells != "").any(axis=1))
    if len(kept) < 2:
        raise InputError(f"{grid.name} holds no table: it needs a header and rows below it.")
    # The header is the first row with the most words: a title has few, and data hold numbers.
    top = max(kept[:_ROWS_SEARCHED], key=lambda row: count_words(cells[row]))
    numbers = np.array(list(grid.rows))
    kept = kept[(kept > top) & (cells != cells[top]).any(axis=1)[kept]]
    if not len(kept) or np.count_nonzero(cells[top] != "") < 2:
        raise InputError(
            f"{grid.name} has no rows of several columns below its header. Separate the columns "
            "with commas, semicolons or tabs."
        )
    if start := _start_of_data(cells, kept):
        _warn(
            f"{grid.name} has wording under its header, which was left out. The data start in row "
            f"{numbers[kept[start]]}."
        )
    kept = kept[start:]
    end = _end_of_data(cells, kept)
    body = pd.DataFrame(cells[kept[:end]], pd.Index(numbers[kept[:end]], name="row"), dtype=object)
    names = _column_names(grid, numbers[top], cells[top], body)
    if end < len(kept):
        _warn(
            f"{grid.name} ends in text that is not data, left out from row {numbers[kept[end]]} on."
        )
    table = body[list(names)].set_axis(list(names.values()), axis=1)
    stored_as_text = [position in grid.texts for position in names]
    return _with_numbers(table[(table != "").any(axis=1)], grid, stored_as_text)


def _tidy(grid: Grid) -> Array:
    """Make a rectangle of strings, without stray spaces or a pair of quotes round a cell."""
    cells = np.empty((len(grid.rows), max(map(len, grid.rows.values()), default=0)), dtype=object)
    for position, column in enumerate(zip_longest(*grid.rows.values(), fillvalue="")):
        cells[:, position] = map_distinct(pd.Series(column, dtype=object), _unquoted)
    return cells


def _unquoted(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell := squeeze(cell))
    return "".join(quoted.groups("")).strip() if quoted else cell


def _start_of_data(cells: Array, rows: Integers) -> int:
    """Count the rows of wording or units, as surveys put under the header.

    Such a row has words above numbers, and neither a number nor a value that recurs below it.
    """
    for start, row in enumerate(cells[rows[:5]]):
        below = cells[rows[start + 1 : _ROWS_SEARCHED]].T
        filled = [
            (x, column) for x, column in zip(row, below, strict=True) if x.lower() not in MISSING
        ]
        if any(decimal_marks([cell]) or cell in column[2:] for cell, column in filled):
            return start
        if not any(_holds_numbers(column[2:]) for _, column in filled):
            return start
    return 0


def _holds_numbers(column: Array) -> bool:
    """Say whether most of the filled cells begin as a number or a date does."""
    filled = [cell for cell in column if cell]
    return 2 * sum(cell.lstrip("-")[:1].isdigit() for cell in filled) > len(filled)


def _end_of_data(cells: Array, rows: Integers) -> int:
    """Count the `rows` that come before any notes, legend or totals, which are unlike the first."""
    first = cells[rows[: min(_ROWS_SEARCHED, (len(rows) + 1) // 2)]]
    usual = {
        position: set(map(_kind, column))
        for position, column in enumerate(first.T)
        if (column != "").all()
    }

    def is_data(row: Array) -> bool:
        alike = [_kind(row[position]) in kinds for position, kinds in usual.items()]
        label = next(filter(None, row))
        if _SUMMARY.fullmatch(label) and label not in first:
            return False
        return all(alike[:2]) or sum(alike) >= 3

    end = len(rows)
    while end > len(first) and not is_data(cells[rows[end - 1]]):
        end -= 1
    return end


def _kind(cell: str) -> str:
    if not cell:
        return "blank"
    # Where numbers stand, NA is a row of data too.
    if cell.lower() in MISSING or decimal_marks([cell]):
        return "number"
    return "word with digits" if re.search(r"\d", cell) else "word"


def _column_names(grid: Grid, top: int, header: Array, body: pd.DataFrame) -> dict[int, str]:
    """Find the name of each column of the grid that has one. `top` is the header's row."""
    names = {position: name for position, name in enumerate(header) if name}
    width = max(names) + 1
    lengths = np.array([len(grid.rows[row]) for row in body.index])
    beyond: Booleans = body.iloc[:, width:].to_numpy() != ""
    if grid.separator:
        # R's write.table puts row names before each row and nothing above them.
        is_one_longer = len(grid.rows[top]) == width and (lengths == width + 1).all()
        if is_one_longer and beyond.any() and body[0].is_unique:
            return {position + 1: name for position, name in names.items()}
        _check_lengths(
            grid, top, body.index[beyond[:, :1].any(axis=1)], body.index[lengths < width]
        )
    if beyond.any():
        row = body.index[beyond.any(axis=1)][0]
        _warn(f"{grid.name} has cells under no heading, as in row {row}. They were left out.")
    return names


def _check_lengths(grid: Grid, top: int, longer: pd.Index, shorter: pd.Index) -> None:
    """In text, one cell too many or too few moves the rest of its row to other columns."""
    if len(longer):
        raise InputError(
            f"Row {longer[0]} of {grid.name} has more cells than the header in row {top}. "
            "Name every column, and put quotes round a value that holds the separator."
        )
    if len(shorter):
        fault = f"Row {shorter[0]} of {grid.name} has fewer cells than the header in row {top}"
        if grid.separator == " ":
            raise InputError(f"{fault}. Write NA for a missing value, or save the file as CSV.")
        _warn(f"{fault}. In such rows ({len(shorter):,} in all) the last cells count as empty.")


def _with_numbers(table: pd.DataFrame, grid: Grid, stored_as_text: list[bool]) -> pd.DataFrame:
    """Turn columns of numbers into numbers. The file's other columns settle what 1,234 means."""
    columns = [as_text(column) for _, column in table.items()]
    values = [column.dropna().unique() for column in columns]
    marks = [decimal_marks(texts) for texts in values]
    # Words are set aside, since the user may yet name them as missing.
    numerals = [{text for text in texts if not text[0].isalpha()} for texts in values]
    choices = [may_be_choices(x, strictly=grid.separator not in (",", None)) for x in numerals]
    telling = [own for own, may_be in zip(marks, choices, strict=True) if not may_be]
    in_file = {mark for possible in telling if len(possible) == 1 for mark in possible}
    has_decimal_commas = "," in in_file or (not in_file and grid.separator == ";")
    typed, is_text = [], {}
    for j, (name, column, possible) in enumerate(zip(table.columns, columns, marks, strict=True)):
        is_decimal = choices[j] and has_decimal_commas and bool(decimal_marks(numerals[j]))
        is_text[name] = choices[j] and not is_decimal
        if stored_as_text[j] and len(values[j]) <= _MOST_CODES:
            is_text[name] |= all(map(str.isdecimal, values[j]))
        if is_decimal and may_be_choices(numerals[j], strictly=True):
            _warn(f"In column {name}, commas were read as decimal marks, not as lists of choices.")
        if len(possible) == 2 and len(in_file) == 1:
            possible = in_file
            _warn_of_thousands(f"{name} of {grid.name}", column, *in_file)
        typed.append(column if is_text[name] else _numbers(column, possible))
    frame = pd.concat(typed, axis=1).set_axis(table.columns, axis=1)
    frame.attrs[IS_TEXT] = {x: is_text[x] for x, kind in frame.dtypes.items() if kind.kind == "O"}
    if len(in_file) == 1:
        (frame.attrs[DECIMAL_MARK],) = in_file
    return frame


def _warn_of_thousands(name: str, column: pd.Series, mark: str) -> None:
    group = "," if mark == "." else "."
    if text := next((text for text in column.dropna().unique() if group in text), None):
        _warn(
            f"In column {name}, {text} was read as {read_number(text, mark):.0f}, since other "
            f"columns mark decimals with `{mark}`. If that is wrong, use one mark throughout."
        )


def _numbers(column: pd.Series, marks: set[str]) -> pd.Series:
    texts = column.dropna().unique()
    undecided = len(marks) == 2 and any("," in text for text in texts)
    if not marks or undecided or any(map(_CODE.fullmatch, texts)):
        return column
    numbers = map_distinct(column, partial(read_number, mark=max(marks))).astype(float)
    if numbers.nunique() < len(texts):
        return column  # 1.1 and 1.10 may be two people
    whole = (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
    return numbers.astype(int) if whole else numbers


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
