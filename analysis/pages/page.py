"""A self-contained HTML page of sections, each holding text, tables and figures.

Every string is escaped, unless it is `Markup` such as `symbols.as_html` returns. A term of
the glossary is defined beside the first block that uses it.
"""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import takewhile
from pathlib import Path

import jinja2
import pandas as pd

from simstudy.atomic import write_file

from ..plots.symbols import as_html
from .blocks import Caution, Definitions, Element, Note, Picture, Section, Table
from .glossary import terms_in


def typeset(table: Table) -> Table:
    """Return the table with the symbols of its headings and labels as HTML."""
    frame = table.frame.copy()
    for name in table.symbols if len(frame) else ():
        # As objects, here and below: an array of strings would drop the markup.
        frame[name] = pd.Series(list(map(as_html, frame[name])), frame.index, object)
    frame.columns = pd.Index(list(map(as_html, frame)), dtype=object)
    return replace(table, columns=frame)


def render_page(title: str, blocks: Sequence[Element], subtitle: str = "") -> str:
    """Return a whole page. One with more than four sections lists them before the first."""
    at_the_top = terms_in(f"{title} {subtitle}")
    shown = [Definitions(at_the_top), *_with_definitions(blocks, set(at_the_top))]
    opening = list(takewhile(lambda block: not isinstance(block, Section), shown))
    return _template("page.html").render(
        title=title, subtitle=subtitle, opening=opening, parts=shown[len(opening) :]
    )


def render_fragment(blocks: Sequence[Element]) -> str:
    """Return the blocks alone, to stand in someone else's page."""
    return _template("fragment.html").render(blocks=blocks)


def write_page(path: Path, title: str, blocks: Sequence[Element], subtitle: str = "") -> Path:
    write_file(path, render_page(title, blocks, subtitle))
    return path


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "kind": lambda block: "str" if isinstance(block, str) else type(block).__name__,
        "base64": lambda data: base64.b64encode(data).decode(),
        "cell": _cell,
        "numeric_columns": _numeric_columns,
    }
    return environment.get_template(name)


def _with_definitions(blocks: Sequence[Element], known: set[str]) -> Iterator[Element]:
    for block in blocks:
        new = terms_in(_words(block), known)
        known.update(new)
        if isinstance(block, Section):
            yield Section(block.title, [Definitions(new), *_with_definitions(block.blocks, known)])
        elif isinstance(block, Table) and len(block.frame) > 12 and not block.folded:
            yield from (Definitions(new), block)  # below it they would be off the screen
        else:
            yield from (block, Definitions(new))


def _words(block: Element) -> str:
    match block:
        case str(text) | Note(text) | Caution(text) | Section(text):
            return text
        case Picture(_, caption, words):
            return f"{caption} {words}"
        case Table(frame=frame, caption=caption):
            cells = frame.select_dtypes(exclude="number").to_numpy().ravel()
            return " ".join(map(str, [caption, *frame.columns, *cells]))
    return ""


def _cell(value: object, decimals: int) -> object:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:z.{decimals}f}".replace("-", "−")
    return value


def _numeric_columns(frame: pd.DataFrame) -> list[bool]:
    """Tell which columns hold numbers, or text that starts like one, and so align on the right."""
    number = r"\(?[-−+<>]?\s?\.?\d[^A-Za-z]*(to[^A-Za-z]*)?|"
    return [bool(x.dropna().astype(str).str.fullmatch(number).all()) for _, x in frame.items()]
