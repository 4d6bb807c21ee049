"""The sheets of an Excel workbook. Only filled cells are kept, so a far one costs nothing."""

import io
import re
import sys
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

import openpyxl
import xlrd
from openpyxl.cell.read_only import EMPTY_CELL, ReadOnlyCell
from openpyxl.utils import range_boundaries

from .cells import UNCOMPUTED, squeeze
from .source import Grid, Source, Tables

Filled = dict[int, dict[int, object]]  # by row, then by column, both from 1
Area = tuple[int, int, int, int]  # its first column and row, then its last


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
        # openpyxl gives merged cells only if it holds the whole workbook in memory.
        sheet = source.archive().read(values[name]._worksheet_path)
        areas = re.findall(rb"""mergeCell [^>]*ref=["']([A-Z]+\d+:[A-Z]+\d+)""", sheet)
        return _grid(filled, (range_boundaries(x.decode()) for x in areas), name, source)

    return {name: partial(read, name) for name in names}


def xls_tables(source: Source) -> Tables:
    book = xlrd.open_workbook(
        file_contents=source.content, ragged_rows=True, formatting_info=True, logfile=io.StringIO()
    )

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def read(name: str) -> Grid:
        merged = book.sheet_by_name(name).merged_cells
        areas = [(left + 1, top + 1, right, bottom) for top, bottom, left, right in merged]
        return _grid(sheets[name], areas, name, source)

    sheets = {
        sheet.name: {
            number: cells
            for number, row in enumerate(sheet.get_rows(), 1)
            if (
                cells := {j: value(cell) for j, cell in enumerate(row, 1) if _is_filled(cell.value)}
            )
        }
        for sheet in book.sheets()
    }
    names = [name for name, filled in sheets.items() if _may_be_table(filled)] or _fullest(sheets)
    return {name: partial(read, name) for name in names}


def _open(source: Source, data_only: bool) -> openpyxl.Workbook:
    stream = io.BytesIO(source.content)
    return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)


def _rows(book: openpyxl.Workbook, name: str, source: Source) -> Iterator[list[ReadOnlyCell]]:
    """Yield the cells that the file holds, row by row."""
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
        if (cells := {cell.column: cell.value for cell in row if _is_filled(cell.value)})
    }


def _is_filled(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, str) else value is not None


def _text(value: object) -> str:
    text = "" if value is None else squeeze(value)
    # A number must not be mistaken for text whose point marks thousands.
    is_doubtful = isinstance(value, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text)
    return sys.intern(text + "0" if is_doubtful else text)


def _uncomputed(
    values: openpyxl.Workbook, formulas: openpyxl.Workbook, name: str, source: Source
) -> list[ReadOnlyCell]:
    """Find the formulas that a program wrote and no spreadsheet has worked out."""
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


def _grid(filled: Filled, merged: Iterable[Area], name: str, source: Source) -> Grid:
    columns = sorted({column for cells in filled.values() for column in cells})
    source.check_shape(len(filled), len(columns))
    _spread(filled, merged, columns, source)
    rows = {row: tuple(_text(filled[row].get(j)) for j in columns) for row in sorted(filled)}
    numeric = {j for row in filled.values() for j, x in row.items() if isinstance(x, int | float)}
    texts = {position for position, j in enumerate(columns) if numeric and j not in numeric}
    return Grid(f"{source.name} (sheet {name})", rows, texts=texts)


def _spread(filled: Filled, merged: Iterable[Area], columns: list[int], source: Source) -> None:
    """Give a merged cell's value to each of its rows. Words across columns are only a title."""
    rows, count = sorted(filled), 0
    for left, top, right, bottom in merged:
        if (value := filled.get(top, {}).get(left)) is not None:
            across = [left] if isinstance(value, str) else _between(columns, left, right)
            for row in _between(rows, top, bottom):
                filled[row] |= dict.fromkeys(across, value)
                count += len(across)
            source.check_count("cells", count, source.allowed.cells)


def _between(rising: list[int], first: int, last: int) -> list[int]:
    return rising[bisect_left(rising, first) : bisect_right(rising, last)]
