"""Figures and tables saved beside a report, each returned as a block of its page."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.atomic import write_file, write_whole

from ..plots import style
from ..plots.data import Plot
from ..plots.figure import draw
from ..plots.symbols import as_html, as_text
from .latex import latex_table, write_csv
from .page import Picture, Table


@dataclass(frozen=True)
class Output:
    folder: Path

    def picture(self, name: str, plot: Plot) -> Picture | None:
        drawing = draw(plot)
        if drawing is None:
            return None
        png = style.save(drawing.figure, self.folder / "figures", name)
        caption = f"{plot.spec.caption or _subject(plot)} {drawing.caption}"
        return Picture(
            png, as_html(f"{caption} (figures/{name}.pdf)"), style.words_in(drawing.figure)
        )

    def table(self, name: str, frame: pd.DataFrame, caption: str, **options: Any) -> Table:
        """Headings may hold symbols. `options` are those of `Table`."""
        table = Table(typeset(frame), f"{caption} (tables/{name}.csv)", **options)
        written = frame.rename(columns=as_text)
        write_whole(self.folder / "tables" / f"{name}.csv", partial(write_csv, written))
        write_file(self.folder / "tables" / f"{name}.tex", latex_table(written, table.decimals))
        return table


def typeset(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its headings' symbols as HTML. An index of strings would drop the markup."""
    return frame.set_axis(pd.Index(list(map(as_html, frame)), dtype=object), axis=1)


def _subject(plot: Plot) -> str:
    measure, spec = plot.label(plot.measure), plot.spec
    if spec.kind == "histogram":
        return f"{measure} across settings."
    if len(spec.x) > 1 or spec.is_surface:
        return f"{measure} against each factor." if len(spec.x) > 1 else f"{measure}."
    x = plot.label(spec.x[0])
    return f"{measure} against {x[0].lower() + x[1:] if x[1:2].islower() else x}."
