"""The look of every figure: fit for a journal, and safe for colour-blind readers."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from simstudy.arrays import Floats
from simstudy.atomic import write_file

from .symbols import MATH, literal

# Okabe and Ito's palette, less its yellow, which is lost on white paper.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
INK, GREY, BAND = "#222222", "#777777", "#E9E9E9"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
PAGE_WIDTH = 7.2  # inches
DPI = 200

_DEFAULTS: Any = {key: x for key, x in matplotlib.rcParamsDefault.items() if key != "backend"}
_LOOK: Any = {
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "mathtext.default": "regular",
    "axes.titlesize": 8.5,
    "axes.labelsize": 8.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "savefig.dpi": DPI,
    "agg.path.chunksize": 10_000,  # or a line of very many points overflows
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def journal() -> Iterator[None]:
    """Draw inside this, as `with journal():` or `@journal()`. The user's own style is set aside."""
    with matplotlib.rc_context(_DEFAULTS | _LOOK), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


class JournalFigure(Figure):
    """This figure keeps its look wherever it is drawn or saved, and shows in a notebook."""

    def draw(self, renderer: RendererBase) -> None:
        with journal():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with journal():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows a plain `Figure` only once pyplot has drawn something."""
        return render(self), {"width": round(100 * self.get_figwidth())}


def new_figure(width: float = PAGE_WIDTH, height: float = 3.0) -> Figure:
    """Return a figure that needs no display and that pyplot does not keep alive."""
    return JournalFigure(figsize=(width, height), layout="constrained")


def words_in(figure: Figure) -> str:
    """Gather the titles, axis labels, legends and named ticks of a figure that has been drawn."""
    return " ".join(text.get_text() for text in figure.findobj(Text))


def time_axis(axes: Axes, decision_points: int, points_per_day: int) -> Floats:
    """Label the x axis, and return the decision points' places. A day starts at its number."""
    axes.set_xlabel("Decision point, t" if points_per_day == 1 else "Day")
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    return 1 + np.arange(decision_points) / points_per_day


def series_styles() -> Iterator[tuple[str, str]]:
    """Cycle through colours with their markers, so that series differ in greyscale too."""
    return cycle(zip(COLOURS, MARKERS, strict=True))


def plain(text: object) -> str:
    """Escape text, so that Matplotlib shows it exactly as it is."""
    return literal(text)


def label(text: object) -> str:
    """Prepare a label for Matplotlib, which typesets its well-formed symbols, such as `$θ_w$`."""
    shown = []
    for position, piece in enumerate(re.split(MATH, str(text))):
        if position % 2 == 0:
            shown.append(plain(piece.replace(r"\$", "$")))
        else:
            shown.append(f"${piece}$" if _parses(piece) else plain(f"${piece}$"))
    return "".join(shown)


def render(figure: Figure, kind: str = "png") -> bytes:
    """Return the figure as PNG or PDF. With no date in it, it always gives the same bytes."""
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    with journal():
        figure.savefig(buffer, format=kind, dpi=DPI, metadata=metadata)
    return buffer.getvalue()


@journal()
def save(figure: Figure, folder: Path, name: str) -> bytes:
    """Write `name`.png and `name`.pdf, and return the PNG for the report."""
    png = render(figure)
    figure.set_layout_engine(None)  # the layout is found; with "none" it is still drawn twice
    write_file(folder / f"{name}.png", png)
    write_file(folder / f"{name}.pdf", render(figure, "pdf"))
    return png


@cache
def _parses(formula: str) -> bool:
    try:
        MathTextParser("path").parse(f"${formula}$")
    except (ValueError, RecursionError):
        return False
    return True
