"""The sheets of an Excel workbook. Only filled cells are kept, so a far one costs nothing."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice

import openpyxl
import xlrd
from openpyxl.cell.read_only import EMPTY_CELL, ReadOnlyCell

from .cells import UNCOMPUTED, squeeze
from .source import Grid, Source, Tables

Filled = dict[int, dict[int, str]]  # by row, then by column


def xlsx_tables(source: Source) -> Tables:
    with source.archive() as archive:
        source.check_size(sum(part.file_size for part in archive.infolist()))
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts)
    # openpyxl warns of each feature of Excel's that it skips.
    with warnings.catch_warnings(action="ignore"):
        values = _open(source, data_only=True)
        formulas = _open(source, data_only=False) if has_formulas else None
        names = [sheet.title for sheet in values.worksheets]
        if len(names) > 1:
            tops = {name: _filled(islice(_rows(values, name, source), 100)) for name in names}
            names = [name for name in names if _may_be_table(tops[name])] or _fullest(tops)

    def read(name: str) -> Grid:
        with warnings.catch_warnings(action="ignore"):
            filled = _filled(_rows(values, name, source))
            for cell in _uncomputed(values, formulas, name, source) if formulas else ():
                filled.setdefault(cell.row, {})[cell.column] = UNCOMPUTED
        return _grid(filled, name, source)

    return {name: partial(read, name) for name in names}


def xls_tables(source: Source) -> Tables:
    book = xlrd.open_workbook(file_contents=source.content, ragged_rows=True, logfile=io.StringIO())

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else _text(cell.value)

    sheets = {
        sheet.name: {
            number: cells
            for number, row in enumerate(sheet.get_rows(), 1)
            if (cells := {j: found for j, cell in enumerate(row) if (found := text(cell))})
        }
        for sheet in book.sheets()
    }
    names = [name for name, filled in sheets.items() if _may_be_table(filled)] or _fullest(sheets)
    return {name: partial(_grid, sheets[name], name, source) for name in names}


def _open(source: Source, data_only: bool) -> openpyxl.Workbook:
    stream = io.BytesIO(source.content)
    return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)


def _rows(book: openpyxl.Workbook, name: str, source: Source) -> Iterator[list[ReadOnlyCell]]:
    """The cells that the file holds, row by row."""
    sheet, cells = book[name], 0
    sheet.reset_dimensions()  # programs state them wrongly, and every row is padded to them
    for number, row in enumerate(sheet.iter_rows()):
        cells += len(row)
        if number > source.allowed.rows + 2**20 or cells > source.allowed.cells:
            source.check_shape(number, -(-cells // (number + 1)))
        if row:
            yield [cell for cell in row if cell is not EMPTY_CELL]


def _filled(rows: Iterator[list[ReadOnlyCell]]) -> Filled:
    return {
        row[0].row: cells
        for row in rows
        if (cells := {cell.column: text for cell in row if (text := _text(cell.value))})
    }


def _text(value: object) -> str:
    text = "" if value is None else squeeze(value)
    # A number must not be mistaken for text whose point marks thousands.
    is_doubtful = isinstance(value, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text)
    return sys.intern(text + "0" if is_doubtful else text)


def _uncomputed(
    values: openpyxl.Workbook, formulas: openpyxl.Workbook, name: str, source: Source
) -> list[ReadOnlyCell]:
    """The formulas that a program wrote and no spreadsheet has worked out."""
    rows = zip(_rows(values, name, source), _rows(formulas, name, source), strict=True)
    cells = [
        stored
        for pair in rows
        for stored, written in zip(*pair, strict=True)
        if written.data_type == "f"
    ]
    # Some programs store 0 for each formula, and ask Excel to recalculate on opening.
    with source.archive() as archive:
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if is_stale and not any(cell.value for cell in cells):
        return cells
    return [cell for cell in cells if cell.value is None and cell.data_type == "n"]


def _may_be_table(filled: Filled) -> bool:
    return sum(len(cells) > 1 for cells in filled.values()) > 1


def _fullest(sheets: dict[str, Filled]) -> list[str]:
    return sorted(sheets, key=lambda name: len(sheets[name]))[-1:]


def _grid(filled: Filled, name: str, source: Source) -> Grid:
    columns = sorted({column for cells in filled.values() for column in cells})
    source.check_shape(len(filled), len(columns))
    rows = {row: tuple(filled[row].get(j, "") for j in columns) for row in sorted(filled)}
    return Grid(f"{source.name} (sheet {name})", rows)
