"""Tables as LaTeX and CSV. Whatever a label holds, it arrives as text."""

import html
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from unicodedata import normalize

import pandas as pd

from ..plots.symbols import as_html
from .blocks import Element, Section, Table

_GREEK = {
    "α": "alpha", "β": "beta", "Δ": "Delta", "η": "eta", "θ": "theta", "λ": "lambda",
    "μ": "mu", "χ": "chi", "ν": "nu", "ρ": "rho", "σ": "sigma", "τ": "tau",
}  # fmt: skip
_SYMBOLS = {"<": "<", ">": ">", "|": "|", "−": "-", "≤": r"\le", "≥": r"\ge", "±": r"\pm"}
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
    | {symbol: f"${command}$" for symbol, command in _SYMBOLS.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    # After the \\ that ends a row, LaTeX reads a bare [ or * as an option.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_SCRIPTS = {
    "<sub>": r"\textsubscript{",
    "<sup>": r"\textsuperscript{",
    "</sub>": "}",
    "</sup>": "}",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FIGURES = re.compile(
    rf"[<>]?{_NUMBER.pattern}(?: \({_NUMBER.pattern}\)| to {_NUMBER.pattern})?"
    rf"|\({_NUMBER.pattern}, {_NUMBER.pattern}\)"
)


def render_latex(blocks: Iterable[Element]) -> str:
    """Return each table under its caption. None is a float, so all can go inside the user's."""
    parts = []
    for block in blocks:
        if isinstance(block, Section):
            parts.append(render_latex(block.blocks))
        elif isinstance(block, Table):
            if block.caption:
                parts.append(f"{escape_latex(block.caption)}\n")
            parts.append(latex_table(block.frame, block.decimals))
    return "\n".join(filter(None, parts))


def latex_table(frame: pd.DataFrame, decimals: int = 3) -> str:
    """Return a `tabular` with booktabs rules, numbers on the right and text on the left."""
    columns = [[escape_latex(str(name)), *_cells(x, decimals)] for name, x in frame.items()]
    return _tabular(frame, columns)


def latex_table_with_symbols(table: Table) -> str:
    """Return a `tabular` whose headings, and columns of labels, have their symbols typeset."""
    columns = []
    for name, values in table.frame.items():
        cells = map(_label, values) if name in table.symbols else _cells(values, table.decimals)
        columns.append([_label(name), *cells])
    return _tabular(table.frame, columns)


def escape_latex(text: str) -> str:
    return " ".join(text.split()).translate(_ESCAPES)


def write_csv(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write at full precision. Text that a spreadsheet would run as a formula gets a leading '."""
    safe = frame.astype(object).map(_without_formula).rename(columns=_without_formula)
    # Excel needs the byte-order mark to read accents; plain tables are better off without it.
    text = safe.to_csv(index=False, lineterminator="\n")
    Path(path).write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def _tabular(frame: pd.DataFrame, columns: list[list[str]]) -> str:
    alignment = "".join("r" if _is_numeric(column) else "l" for _, column in frame.items())
    header, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule"]
    return "\n".join([*opening, *rows, r"\bottomrule", r"\end{tabular}", ""])


def _label(label: str) -> str:
    """Set a label's subscripts and superscripts where its HTML has them."""
    pieces = re.split("(</?su[bp]>)", as_html(" ".join(label.split())))
    text = "".join(_SCRIPTS.get(x) or html.unescape(x).translate(_ESCAPES) for x in pieces)
    return re.sub("[₀-₉]+", lambda x: rf"\textsubscript{{{normalize('NFKC', x[0])}}}", text)


def _cells(values: pd.Series, decimals: int) -> list[str]:
    return [_latex_cell(value, decimals) for value in values]


def _latex_cell(value: object, decimals: int) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:z.{decimals}f}" if isinstance(value, float) else str(value)
    return escape_latex(text.replace("-", "−") if _FIGURES.fullmatch(text) else text)


def _is_numeric(column: pd.Series) -> bool:
    return all(_FIGURES.fullmatch(str(value)) for value in column.dropna())


def _without_formula(value: object) -> object:
    if not isinstance(value, str) or _FIGURES.fullmatch(value):
        return value
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
