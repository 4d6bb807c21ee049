"""One panel of a figure, with the colours and the legend that all panels share."""

import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from simstudy.arrays import Floats, Integers

from . import style
from .data import Plot, levels
from .labels import clipped
from .settings import is_numeric

# Viridis without its palest end, which is lost on white paper.
RAMP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
MOST_SERIES = 21
MOST_TICKS, MOST_TICKS_SIDEWAYS = 12, 40
Handle = Artist | tuple[Artist, ...]  # an example of a mark, for the legend
T = TypeVar("T")


@dataclass(eq=False)
class Key:
    """What the figure's colours and marks mean. Panels add to it as they draw."""

    plot: Plot
    entries: dict[str, Handle] = field(default_factory=dict)  # by legend text
    notes: dict[str, None] = field(default_factory=dict)  # sentences for the caption
    scale: ScalarMappable | None = None  # for a colour bar, in place of a legend of series

    def __post_init__(self) -> None:
        keys, rows = self.plot.spec.colour, self.plot.rows
        if len(keys) == 1 and is_numeric(rows[keys[0]]) and not self.plot.spec.is_surface:
            values = rows[keys[0]]
            if values.nunique() > len(style.COLOURS) and values.notna().all():
                self.scale = ScalarMappable(Normalize(values.min(), values.max()), RAMP)

    @cached_property
    def colours(self) -> Floats:
        """A row of RGBA a series."""
        series = self.plot.series[1]
        if self.scale:
            return self.scale.to_rgba(np.array([level[0] for level in series], dtype=float))
        return to_rgba_array(style.COLOURS)[np.arange(len(series)) % len(style.COLOURS)]

    def line(self, series: int, x: ArrayLike = (), y: ArrayLike = ()) -> Line2D:
        """No two of the first 49 series have both the same colour and the same marker.

        Where series may coincide, each has shorter dashes than the one below it, so that together
        they show as stripes.
        """
        turn, place = divmod(series, len(style.MARKERS))
        marker = "o" if self.scale else style.MARKERS[(turn + place) % len(style.MARKERS)]
        line = Line2D(x, y, color=self.colours[series], marker=marker, zorder=3)
        line.set(markersize=4.5, markeredgecolor="white", markeredgewidth=0.4)
        if self.is_striped and series:
            count = len(self.colours)
            stripe = max(1.2, 5 / count)
            line.set_linestyle((0, (stripe * (count - series), stripe * series)))
        return line

    @property
    def is_striped(self) -> bool:
        is_stepped = self.plot.spec.kind == "nested_loop"
        return self.plot.is_paired and len(self.colours) > 1 and not (self.scale or is_stepped)

    def note(self, sentence: str) -> None:
        self.notes[sentence] = None


@dataclass(frozen=True, eq=False)
class Panel:
    axes: Axes
    rows: pd.DataFrame
    x: str
    key: Key

    @property
    def plot(self) -> Plot:
        return self.key.plot

    @property
    def series(self) -> Integers:
        return self.plot.series[0][self.rows.index]

    def placed(self, along: T, measured: T) -> tuple[T, T]:
        """What belongs to the key `x` and what to the measure, as horizontal and vertical."""
        return (measured, along) if self.plot.is_sideways else (along, measured)

    def positions(self, name: str, axis: Axis) -> Floats:
        """The key's values along an axis. Words stand at 0, 1, 2, … and become its ticks."""
        values = self.rows[name]
        if is_numeric(values):
            _number_ticks(axis, values, self.plot.rows[name])
            return values.to_numpy(dtype=float)
        is_shared = self.plot.is_sideways
        codes, found = levels(self.plot.rows if is_shared else self.rows, (name,))
        words = [self.plot.labels.value(name, value) for (value,) in found]
        most = MOST_TICKS_SIDEWAYS if is_shared else MOST_TICKS
        if len(words) > most:
            self.key.note(f"An axis names at most {most} of its values.")
        shown = range(0, len(words), -(-len(words) // most))
        if is_shared:
            axis.set_ticks(shown, [wrapped(words[i], 42, lines=2) for i in shown])
            self.axes.set_ylim(len(words) - 0.5, -0.5)
            return codes[self.rows.index].astype(float)
        axis.set_ticks(
            shown, [style.plain(clipped(words[i], _letters_in(32, words[i]))) for i in shown]
        )
        room = 100 * self.axes.get_position().width  # characters
        if axis is self.axes.xaxis and max(map(len, words)) * len(shown) > room:
            angle = 35 if room > 2.6 * len(shown) else 65
            for text in axis.get_ticklabels():
                text.set(rotation=angle, ha="right", rotation_mode="anchor")
        (self.axes.set_xlim if axis is self.axes.xaxis else self.axes.set_ylim)(
            -0.5, len(words) - 0.5
        )
        return codes.astype(float)


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """A label on a few lines, ready for Matplotlib."""
    symbols, width = sum(map(text.count, "${}_^")), _letters_in(width, text)
    text = clipped(text, lines * width + symbols)
    while len(parts := textwrap.wrap(text, width + symbols, break_on_hyphens=False)) > lines:
        text = clipped(text, len(text) - 4)
    return "\n".join(map(style.label, parts))


def _letters_in(width: int, text: str) -> int:
    """How many of this text's letters fit where `width` ordinary ones do."""
    widths = [1.9 if x in "MWmw@%—" else 1.3 if x.isupper() else 0.9 for x in text]
    return round(width / max(1, sum(widths) / max(1, len(text))))


def _number_ticks(axis: Axis, values: pd.Series, of_all_panels: pd.Series) -> None:
    """A tick at each of a few values, or a logarithmic axis for a wide range."""
    distinct = np.sort(values.dropna().unique())
    if of_all_panels.max() > 30 * of_all_panels.min() > 0 and distinct[-1] > 10 * distinct[0]:
        (axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale)("log")
        few = distinct[-1] < 1000 * distinct[0]
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if few else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    elif len(distinct) <= 5 and (np.diff(distinct) > np.ptp(distinct) / 9).all():
        axis.set_ticks(distinct, [f"{x:z.6g}".replace("-", "−") for x in distinct])
    else:
        whole = bool((distinct % 1 == 0).all())
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
