"""A self-contained HTML page of sections, each holding text, tables and figures.

Every string is escaped, unless it is `Markup` such as `symbols.as_html` returns.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from simstudy.atomic import write_file


@dataclass(frozen=True)
class Note:
    """A paragraph set apart: something that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Picture:
    png: bytes  # from `style.render` or `style.save`
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    caption: str = ""
    decimals: int = 3
    tones: Mapping[str, str] = field(default_factory=dict)  # a cell's text → good, bad or unsure
    folded: bool = False  # shown only once its caption is clicked


@dataclass(frozen=True)
class Section:
    """A plain string among the blocks is a paragraph, and a section is a subsection."""

    title: str
    blocks: Sequence["Block"]


Block = str | Note | Code | Picture | Table | Section


def render_page(title: str, blocks: Sequence[Block], subtitle: str = "") -> str:
    """A page with more than four sections opens with a list of them."""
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
    template = environment.get_template("page.html")
    return template.render(title=title, subtitle=subtitle, blocks=blocks)


def write_page(path: Path, title: str, blocks: Sequence[Block], subtitle: str = "") -> Path:
    write_file(path, render_page(title, blocks, subtitle))
    return path


def _cell(value: Any, decimals: int) -> Any:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:z.{decimals}f}".replace("-", "−")
    return value


def _numeric_columns(frame: pd.DataFrame) -> list[bool]:
    """Which columns hold numbers, or text that starts like one, and so align on the right."""
    number = r"[-−+<>(]?\s?\.?\d[^A-Za-z]*(to[^A-Za-z]*)?|"
    return [bool(x.dropna().astype(str).str.fullmatch(number).all()) for _, x in frame.items()]
