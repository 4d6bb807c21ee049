"""One panel of a figure, with the colours and the legend that all panels share."""

import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array

from . import style
from .data import Plot, levels
from .labels import value_words
from .settings import is_numeric

# Viridis without its palest end, which is lost on white paper.
RAMP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
MOST_SERIES = 21
MOST_TICKS = 12


@dataclass(eq=False)
class Key:
    """What the figure's colours and marks mean. Panels add to it as they draw."""

    plot: Plot
    entries: dict[str, Any] = field(default_factory=dict)  # legend text → an example of the mark
    notes: dict[str, None] = field(default_factory=dict)  # sentences for the caption
    scale: ScalarMappable | None = None  # for a colour bar, in place of a legend of series

    def __post_init__(self) -> None:
        keys, rows = self.plot.spec.colour, self.plot.rows
        if len(keys) == 1 and is_numeric(rows[keys[0]]) and not self.plot.spec.is_surface:
            values = rows[keys[0]]
            if values.nunique() > len(style.COLOURS) and values.notna().all():
                self.scale = ScalarMappable(Normalize(values.min(), values.max()), RAMP)

    @cached_property
    def colours(self) -> np.ndarray:
        """A row of RGBA a series."""
        series = self.plot.series[1]
        if self.scale:
            return self.scale.to_rgba(np.array([level[0] for level in series], dtype=float))
        return to_rgba_array(style.COLOURS)[np.arange(len(series)) % len(style.COLOURS)]

    def look(self, series: int) -> dict[str, Any]:
        """No two of the first 49 series have both the same colour and the same marker."""
        turn, place = divmod(series, len(style.MARKERS))
        marker = "o" if self.scale else style.MARKERS[(turn + place) % len(style.MARKERS)]
        return {"color": self.colours[series], "marker": marker}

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
    def series(self) -> np.ndarray:
        return self.plot.series[0][self.rows.index]

    def positions(self, name: str, axis: Any) -> np.ndarray:
        """The key's values along an axis. Words stand at 0, 1, 2, … and become its ticks."""
        values = self.rows[name]
        if is_numeric(values):
            _number_ticks(axis, values, self.plot.rows[name])
            return values.to_numpy(dtype=float)
        codes, found = levels(self.rows, (name,))
        shown = range(0, len(found), -(-len(found) // MOST_TICKS))
        words = [value_words(name, found[i][0]) for i in shown]
        room = 110 * self.axes.get_position().width  # characters
        crowded = axis.axis_name == "x" and max(map(len, words)) * len(words) > room
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(shown, [style.plain(clipped(word, 28)) for word in words], **slant)
        self.axes.set(**{f"{axis.axis_name}lim": (-0.5, len(found) - 0.5)})
        return codes.astype(float)


def clipped(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def wrapped(text: str, width: int) -> str:
    """A label on up to three lines, ready for Matplotlib."""
    symbols = sum(map(text.count, "${}_^"))
    lines = textwrap.wrap(clipped(text, 3 * width), width + symbols, break_on_hyphens=False)
    return "\n".join(map(style.label, lines))


def _number_ticks(axis: Any, values: pd.Series, of_all_panels: pd.Series) -> None:
    """A tick at each of a few values, or a logarithmic axis for a wide range."""
    distinct = np.sort(values.dropna().unique())
    if of_all_panels.max() > 30 * of_all_panels.min() > 0 and distinct[-1] > 10 * distinct[0]:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        few = distinct[-1] < 1000 * distinct[0]
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if few else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    elif len(distinct) <= 5 and (np.diff(distinct) > np.ptp(distinct) / 9).all():
        axis.set_ticks(distinct, [f"{x:z.6g}".replace("-", "−") for x in distinct])
    else:
        whole = bool((distinct % 1 == 0).all())
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
