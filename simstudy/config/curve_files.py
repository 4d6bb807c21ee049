"""A design key's values from a file, with a row for each decision point."""

import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import dropwhile
from operator import itemgetter
from pathlib import Path

from .. import limits
from ..errors import InputError
from ..values import number

Row = tuple[float, ...]
Line = tuple[int, list[str]]  # its number in the file, and its cells
_ENDING = re.compile(r"\.(csv|tsv|txt|xlsx?)(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)
_DATA = re.compile(r"-?\d*[.,]\d+|#?n/?a|nan|-?inf|null|#\w+.*[!?]|<.*>", re.IGNORECASE)
_QUOTES = " \t“”\xa0\u202f\u200b\ufeff"  # as word processors and web pages leave them
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian keyboards' forms
_NUMERAL = re.compile(r"[-+−]?[\d., ]+([eE][-+]?\d+|/[\d.]+| ?%)?")


def names_curve_file(value: object) -> bool:
    return isinstance(value, str) and bool(_ENDING.search(value))


def read_curve(key: str, path: Path) -> Row | tuple[Row, ...]:
    """The file's numbers, less any header and time column."""
    # Here, so that an answer which needs no file does not wait for pandas.
    from ..readers.reader import read_cells

    lines = _data_lines(path, read_cells(path, limits.CURVE_FILE).rows)
    if not lines:
        raise InputError(f"{path} holds no numbers. Give it one row a decision point.")
    limits.check(f"The number of rows in {path}", len(lines), limits.DECISION_POINTS, "Use fewer.")
    rows: list[Row] = []
    for line, cells in lines:
        rows.append(tuple(number(f"{path}, line {line},", x.replace(",", ".")) for x in cells))
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} value(s), not {len(rows[0])}. "
                "Fill every cell, and write decimals with a point."
            )
    rows = rows if len(rows) == 1 else _without_time(rows)
    if key.endswith(".randomization") and len(rows[0]) == 1:
        rows = _with_no_treatment(path, rows)
    return rows[0] if len(rows) == 1 else tuple(rows)


def _data_lines(path: Path, rows: Mapping[int, Sequence[str]]) -> list[Line]:
    """The cells of each line between headings and notes, with its number."""
    tidy = (
        (line, [cell.strip(_QUOTES).translate(_NARROW) for cell in row])
        for line, row in rows.items()
    )
    filled = [(line, row) for line, row in tidy if any(row) and not row[0].startswith("# ")]
    data = list(dropwhile(lambda numbered: _is_heading(numbered[1]), filled))
    notes = []
    while data and _is_note(data[-1][1]):
        notes.append(data.pop()[0])
    if notes:
        message = f"{path} ends in text that is not data, left out from line {notes[-1]} on."
        warnings.warn(message, stacklevel=2)
    return _without_labels(path, data)


def _without_labels(path: Path, lines: list[Line]) -> list[Line]:
    """Leave out the columns that hold no number, such as weekdays, and the empty ends of rows."""
    kept = sorted({j for _, row in lines for j, cell in enumerate(row) if _is_value(cell)})
    if labels := {j for _, row in lines for j, cell in enumerate(row) if cell}.difference(kept):
        message = f"Column {min(labels) + 1} of {path} holds no numbers, and was left out."
        warnings.warn(message, stacklevel=2)
    ends = (max(j for j, cell in enumerate(row) if cell) for _, row in lines)
    return [
        (line, [row[j] for j in kept if j <= end] or [row[end]])
        for (line, row), end in zip(lines, ends, strict=True)
    ]


def _is_value(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell) or _DATA.fullmatch(cell))


def _is_heading(cells: list[str]) -> bool:
    """Words, perhaps beside whole numbers that name arms. A missing value is no heading."""
    is_from_pandas = cells == ["", *map(str, range(len(cells) - 1))]
    has_words = any(re.search(r"[^-+−.,/%\deE\s]", cell) for cell in cells)
    is_text = has_words or is_from_pandas or not any(map(_is_value, cells))
    return is_text and not any(map(_DATA.fullmatch, cells))


def _is_note(cells: list[str]) -> bool:
    return not any(map(_is_value, cells)) and not next(filter(None, cells))[0].isdigit()


def _without_time(rows: list[Row]) -> list[Row]:
    """The rows in the order of any column that counts them from 0 or 1, and without it."""
    counts = (list(range(len(rows))), list(range(1, len(rows) + 1)))
    columns = list(zip(*rows, strict=True))
    times = [j for j, column in enumerate(columns) if sorted(column) in counts][: len(columns) - 1]
    kept = sorted(set(range(len(columns))) - set(times))
    # The last, since the first may be R's row names.
    ordered = sorted(rows, key=itemgetter(times[-1])) if times else rows
    return [tuple(row[j] for j in kept) for row in ordered]


def _with_no_treatment(path: Path, rows: list[Row]) -> list[Row]:
    """One column is P(A = 1), in a trial with one active arm."""
    for (chance,) in rows:
        if not 0 <= chance < 1:
            raise InputError(
                f"{path} has one column, which must be the probability of treatment, but it holds "
                f"{chance:g}. Give values below 1, or a column for no treatment and each arm."
            )
    return [(round(1 - chance, 15), chance) for (chance,) in rows]
