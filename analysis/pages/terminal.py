"""Render an answer's blocks as plain text, for the terminal and for `print`."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

from .blocks import Caution, Code, Definitions, Element, Note, Section, Table

WIDTH = 100
_NUMBER = re.compile(r"\(?[-−+<>]?\s?\.?\d[^A-Za-z]*((e|to)[^A-Za-z]*)?|")


def render_text(blocks: Iterable[Element]) -> str:
    """Return the blocks with a blank line between them. Figures are left out."""
    return "\n\n".join(filter(None, map(_as_text, blocks)))


def _as_text(block: Element) -> str:
    match block:
        case str(text) | Note(text):
            return _wrapped(text)
        case Caution(text):
            return _wrapped(f"Warning: {text}")
        case Code(text):
            return text
        case Table():
            return f"{_wrapped(block.caption)}\n{_aligned(block)}".lstrip("\n")
        case Section(title, blocks):
            return f"{title}\n{render_text(blocks)}"
        case Definitions(meanings):
            return _wrapped("\n".join(f"{term} is {words}." for term, words in meanings.items()))
    return ""


def _wrapped(text: str) -> str:
    """Break each line of the text to fit the terminal, keeping `n = 10` in one piece."""
    lines = text.replace(" = ", "\0=\0").splitlines()
    filled = (
        textwrap.fill(x, WIDTH, break_on_hyphens=False, break_long_words=False) for x in lines
    )
    return "\n".join(filled).replace("\0", " ")


def _aligned(table: Table) -> str:
    columns = [_column(str(name), cells, table.decimals) for name, cells in table.columns.items()]
    lines = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    return "\n".join(lines).lstrip("\n")


def _column(heading: str, values: Sequence[object], decimals: int) -> list[str]:
    """Pad a column to one width, with numbers on the right and words on the left."""
    cells = [_cell(value, decimals) for value in values]
    width = max(map(len, [heading, *cells]))
    pad = str.rjust if all(map(_NUMBER.fullmatch, cells)) else str.ljust
    return [pad(cell, width) for cell in (heading, *cells)]


def _cell(value: object, decimals: int) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:z.{decimals}f}"
    return "" if value is None or str(value) == "<NA>" else str(value)
