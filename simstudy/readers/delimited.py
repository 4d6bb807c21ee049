"""The cells of a text file: its encoding, its separator and its way of quoting."""

import csv
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from statistics import median_high

from ..errors import InputError
from ..text import decode, encoding_of, warn_if_guessed
from .cells import count_words
from .source import Grid, Source, Tables

_SEPARATORS = ";\t|, "  # the first wins a tie, so that a lone 0,5 is one number
_PLAIN_NUMBER = re.compile(r"[-+−]?\d*[.,/]?\d+([eE][-+]?\d+)?( ?%)?")
_UNSPLIT = re.compile(r"[;\t|,]|^[-\d.e]+ [-\d.e ]+$")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")
_DATE_AND_CLOCK = re.compile(r"(?<!\S)\d{4}-\d\d-\d\d \d\d:\d\d[\d:.]*(?!\S)")


def tables(source: Source) -> Tables:
    return {source.stem: partial(_grid, source)}


def _grid(source: Source) -> Grid:
    text = _text(source)
    source.check_count("rows", lines := text.count("\n"), source.allowed.rows)
    separator = _separator(_first_lines(text))
    padding = 2 * text.count("  ") if separator == " " else 0
    source.check_count("cells", lines + text.count(separator) - padding, source.allowed.cells)
    if '\\"' in text and not _doubles_quotes(text, separator):
        text = text.replace('\\"', '""')
    if separator == " ":
        text = _with_quoted_times(text, _first_lines(text))
    padded = separator != " " or not _has_single_spaces(_first_lines(text))
    if separator == " " and padded:
        text = re.sub(r"(?m)(?<! ) ++$", "", text)
    return Grid(source.name, dict(_split(text, separator, padded, source)), separator)


def _text(source: Source) -> str:
    found = encoding_of(source.content, source.encoding)
    text = decode(source.content, source.name, found).rstrip("\0\x1a")
    start = text[:100_000]
    if "\0" in text and ("\n" not in start or len(_CONTROL.findall(start)) > len(start) / 100):
        raise InputError(
            f"{source.name} is not a text file. Other formats are known by their ending: "
            ".xlsx, .xls, .parquet, .rds, .RData, .dta, .sas7bdat, .xpt, .sav or .por."
        )
    if source.encoding is None:
        warn_if_guessed(source.name, found)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        message = f"{source.name} has NUL characters, first in row {row}. They were left out."
        warnings.warn(message, stacklevel=2)
    return text.replace("\0", "")


def _first_lines(text: str) -> list[str]:
    return [line for line in text[:500_000].split("\n") if line.strip()][:100]


def _sample(lines: Iterable[str], separator: str, padded: bool = True) -> list[list[str]]:
    with suppress(csv.Error):
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=padded))
    return []


def _separator(lines: list[str]) -> str:
    if lines and (stated := re.fullmatch(r'"?sep=([;\t|,])"?\W*', lines[0])):
        return stated[1]
    # One column of decimal commas, for which Excel writes no separator at all.
    if all(re.fullmatch(r"(0,\d+|1|1,0+|\d+,\d+ ?%)\s*", line) for line in lines):
        return ";"
    return max(_SEPARATORS, key=lambda separator: _merit(_sample(lines, separator)))


def _merit(rows: list[list[str]]) -> tuple[float, int]:
    """The right separator frees the most numbers, and leaves the fewest others inside cells."""
    if not rows:
        return -float("inf"), 0
    # Decimal commas split the rows but not the header, so its width is the most that counts.
    widest = max(map(count_words, rows)) or max(map(len, rows))
    score = 0
    for row in rows:
        others = [cell for cell in row if not _PLAIN_NUMBER.fullmatch(cell.strip())]
        score += min(len(row) - len(others), widest)
        score -= sum(bool(_UNSPLIT.search(cell)) for cell in others)
    return score, min(median_high(map(len, rows)), widest)


def _doubles_quotes(text: str, separator: str) -> bool:
    """Say whether a quote in a cell is written "", as in CSV. R's write.table writes \\"."""
    lines = (line for line in _lines(text) if '\\"' in line)
    try:
        for line in islice(lines, 1000):
            next(csv.reader([line], delimiter=separator, strict=True))
    except csv.Error:
        return False
    return True


def _has_single_spaces(lines: list[str]) -> bool:
    """With single spaces, two of them enclose an empty cell, as from write.table(na = "")."""
    header, *rows = _sample(lines, " ", padded=False) or [[]]
    return all(header) and {len(row) - len(header) for row in rows} in ({0}, {1})


def _with_quoted_times(text: str, lines: list[str]) -> str:
    """write.table leaves a date and its time unquoted, where they would make two cells."""
    header, *rows = _sample(lines, " ") or [[]]
    if len(rows) < 2 or not (times := len(_DATE_AND_CLOCK.findall(lines[1]))):
        return text
    named = len({row[0] for row in rows}) == len(rows) and not _DATE_AND_CLOCK.match(lines[1])
    is_split = len(rows[0]) - named - times == len(header)
    return _DATE_AND_CLOCK.sub(r'"\g<0>"', text) if is_split else text


def _lines(text: str) -> Iterator[str]:
    """Yield one line at a time, since io.StringIO would take four bytes for each character."""
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(
    text: str, separator: str, padded: bool, source: Source
) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield each row that is not empty, with the number of its first line."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=padded)
    line, width, count = 1, 2, 0
    try:
        for row in reader:
            if any(row):
                count, width = count + 1, max(width, len(row))
                if count * width > source.allowed.cells or width > source.allowed.columns:
                    source.check_shape(count, width)
                # Tuples, since the garbage collector would keep rescanning lists.
                yield line, tuple(map(sys.intern, row))
            if reader.line_num > line and _holds_rows(row, separator, width):
                raise csv.Error
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{source.name} has a quotation mark (") in row {line} that is not closed, or a cell '
            f"of more than {csv.field_size_limit():,} characters. Remove it."
        ) from None


def _holds_rows(row: list[str], separator: str, width: int) -> bool:
    """An unclosed quote swallows the rows below it into one cell."""
    return any(line.count(separator) == width - 1 for line in "".join(row).split("\n")[1:])
