"""Figures and tables saved beside a report, each returned as a block of its page."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from simstudy.atomic import write_file, write_whole

from ..plots import style
from ..plots.symbols import as_html, as_text
from .blocks import Picture, Table
from .latex import latex_table_with_symbols, write_csv
from .page import typeset


@dataclass(frozen=True)
class Output:
    folder: Path

    def picture(self, name: str, figure: Figure, caption: str) -> Picture:
        png = style.save(figure, self.folder / "figures", name)
        return Picture(png, as_html(f"{caption} (figures/{name}.pdf)"), style.words_in(figure))

    def table(self, name: str, table: Table) -> Table:
        """Save the table as CSV and LaTeX, and return it with its symbols typeset."""
        plain = {name: table.frame[name].map(as_text) for name in table.symbols}
        written = table.frame.assign(**plain).rename(columns=as_text)
        write_whole(self.folder / "tables" / f"{name}.csv", partial(write_csv, written))
        write_file(self.folder / "tables" / f"{name}.tex", latex_table_with_symbols(table))
        return typeset(replace(table, caption=f"{table.caption} (tables/{name}.csv)"))
