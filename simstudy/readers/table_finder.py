"""Find the table in a text file or a sheet: its encoding, separator, header and numbers."""

import csv
import gzip
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from statistics import median_high
from typing import Any

import pandas as pd

from ..errors import InputError
from ..text import decode, encoding_of, warn_if_guessed
from .cells import as_text, decimal_marks, map_distinct, read_number, squeeze

_ROWS_SEARCHED = 100
_LETTER = re.compile(r"[^\W\d_]")
# As numbers, 007 would lose its zeros and a long id its last digits.
_CODE = re.compile(r"0\d+|\d{16,}")


def read_text(path: Path, encoding: str | None) -> pd.DataFrame:
    """A delimited file, indexed by line number."""
    text = _contents(path, encoding)
    separator = max(",;\t|", key=partial(_width, text))
    if _width(text, separator) < 2:
        separator, text = " ", re.sub(r"(?m) +(?=\r?$)", "", text)
    rows = dict(_split(text, separator, path.name))
    columns = dict(enumerate(zip_longest(*rows.values())))
    return table_in(pd.DataFrame(columns, index=list(rows), dtype=object), path.name)


def table_in(grid: pd.DataFrame, source: str) -> pd.DataFrame:
    """The table in a grid of cells that may also hold a title, blank rows and blank columns."""
    grid = grid.apply(map_distinct, function=lambda cell: squeeze(cell) or None)
    grid = grid.dropna(how="all")
    if len(grid) < 2:
        raise InputError(f"{source} holds no table: it needs a header and rows below it.")
    start = _header_position(grid.head(_ROWS_SEARCHED).to_numpy().tolist())
    header, body = grid.iloc[start], grid.iloc[start + 1 :]
    body = _without_footer(body[~(body.fillna("") == header.fillna("")).all(axis=1)], source)
    names = _column_names(header, body, source)
    return _with_numbers(body[list(names)].set_axis(list(names.values()), axis=1).apply(as_text))


def _contents(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.decompress(raw)
    found = encoding_of(raw, encoding)
    text = decode(raw, path.name, found)
    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{path.name} is not a text file. Other formats are known by their ending: "
            ".xlsx, .xls, .parquet, .rds, .RData, .dta, .sas7bdat, .xpt or .sav."
        )
    if encoding is None:
        advice = "If its labels look wrong, name its encoding, as in --encoding cp1251."
        warn_if_guessed(path.name, found, advice)
    return text


def _rows(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _width(text: str, separator: str) -> int:
    """How many columns the separator yields. Decimal commas split the rows but not the header."""
    with suppress(csv.Error):
        if rows := [row for row in islice(_rows(text[:500_000], separator), _ROWS_SEARCHED) if row]:
            return min(median_high(map(len, rows)), max(map(_words, rows)))
    return 0


def _split(text: str, separator: str, source: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each row with the number of its first line."""
    reader, line, width = _rows(text, separator), 1, 2
    try:
        for row in reader:
            yield line, tuple(row)  # the garbage collector would keep rescanning lists
            width = max(width, len(row))
            if reader.line_num > line and _holds_rows(row, separator, width):
                raise csv.Error
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{source} has a quotation mark (") in row {line} that is not closed. Remove it.'
        ) from None


def _holds_rows(row: list[str], separator: str, width: int) -> bool:
    """An unclosed quote swallows the rows below it into one cell."""
    return any(line.count(separator) == width - 1 for line in "".join(row).split("\n")[1:])


def _words(row: Sequence[object]) -> int:
    return sum(isinstance(cell, str) and bool(_LETTER.search(cell)) for cell in row)


def _header_position(rows: list[list[object]]) -> int:
    """The header is the first row with the most words: a title has few, and data hold numbers."""
    return max(range(len(rows)), key=lambda position: _words(rows[position]))


def _without_footer(body: pd.DataFrame, source: str) -> pd.DataFrame:
    """Rows at the end that fill one cell are notes."""
    is_note = (body.notna().sum(axis=1) == 1)[::-1].cummin()[::-1]
    if is_note.all():
        raise InputError(
            f"{source} has no rows of several columns below its header. Separate the columns "
            "with commas, semicolons or tabs."
        )
    if is_note.any():
        warnings.warn(
            f"{source} ends in text that is not data, left out from row {is_note.idxmax()} on.",
            stacklevel=2,
        )
    return body[~is_note]


def _column_names(header: pd.Series, body: pd.DataFrame, source: str) -> dict[int, str]:
    """The name of each column of the grid that has one."""
    names = header.dropna().to_dict()
    beyond = body.loc[:, max(names) + 1 :].notna()
    if not beyond.any(axis=None):
        return names
    # R's write.table puts row names before each row and nothing above them.
    if beyond.iloc[:, 0].all() and not beyond.iloc[:, 1:].any(axis=None) and body[0].is_unique:
        return {position + 1: name for position, name in names.items()}
    raise InputError(
        f"Row {beyond.any(axis=1).idxmax()} of {source} has more cells than the header in row "
        f"{header.name}. Name every column, and put quotes round a value that holds the separator."
    )


def _with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Turn columns of numbers into numbers. The file's other columns settle what 1,234 means."""
    columns = [column for _, column in table.items()]
    marks = [decimal_marks(column.dropna().unique()) for column in columns]
    in_file = {mark for possible in marks if len(possible) == 1 for mark in possible}
    typed = [
        _numbers(column, possible & in_file or possible)
        for column, possible in zip(columns, marks, strict=True)
    ]
    return pd.concat(typed, axis=1).set_axis(table.columns, axis=1).rename_axis("row")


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
