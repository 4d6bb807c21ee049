"""Tables as LaTeX and CSV. Whatever a label holds, it arrives as text."""

import re
from os import PathLike
from pathlib import Path

import pandas as pd

_GREEK = {
    "α": "alpha", "β": "beta", "Δ": "Delta", "η": "eta", "θ": "theta", "λ": "lambda",
    "μ": "mu", "ν": "nu", "ρ": "rho", "σ": "sigma", "τ": "tau",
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
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FIGURES = re.compile(
    rf"[<>]?{_NUMBER.pattern}(?: \({_NUMBER.pattern}\))?|\({_NUMBER.pattern}, {_NUMBER.pattern}\)"
)


def latex_table(frame: pd.DataFrame, decimals: int = 3) -> str:
    """A `tabular` with booktabs rules, numbers on the right and text on the left."""
    cells = [[_latex_cell(value, decimals) for value in column] for _, column in frame.items()]
    alignment = "".join("r" if _is_numeric(column) else "l" for _, column in frame.items())
    header = [escape_latex(str(name)) for name in frame]
    header_line, *lines = (" & ".join(row) + r" \\" for row in [header, *zip(*cells, strict=True)])
    opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header_line, r"\midrule"]
    return "\n".join([*opening, *lines, r"\bottomrule", r"\end{tabular}", ""])


def escape_latex(text: str) -> str:
    return " ".join(text.split()).translate(_ESCAPES)


def write_csv(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write at full precision. Text that a spreadsheet would run as a formula gets a leading '."""
    safe = frame.astype(object).map(_inert).rename(columns=_inert)
    # Excel needs the byte-order mark to read accents; plain tables are better off without it.
    text = safe.to_csv(index=False, lineterminator="\n")
    Path(path).write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def _latex_cell(value: object, decimals: int) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:.{decimals}f}" if isinstance(value, float) else str(value)
    return escape_latex(text.replace("-", "−") if _FIGURES.fullmatch(text) else text)


def _is_numeric(column: pd.Series) -> bool:
    return all(_FIGURES.fullmatch(str(value)) for value in column.dropna())


def _inert(value: object) -> object:
    if not isinstance(value, str) or _FIGURES.fullmatch(value):
        return value
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
