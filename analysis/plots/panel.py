"""One panel of a figure, its guides, and the colours and legend that all panels share.

A guide is what a result is read against: its target with a Monte Carlo band, zero, or equality.
"""

import textwrap
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from simstudy.arrays import Floats, Integers

from . import style
from .data import NOMINAL_KEYS, POWER, Plot, is_numeric, levels
from .labels import clipped
from .specs import AROUND_ZERO, COVERAGE, COVERAGES, RATES, SPREADS

# Viridis without its palest end, which is lost on white paper.
RAMP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
MOST_SERIES = 21
MOST_TICKS, MOST_TICKS_SIDEWAYS = 12, 40
Handle = Artist | tuple[Artist, ...]  # an example of a mark, for the legend
T = TypeVar("T")
MOST_TARGETS = 6
_THIN, _ABOVE_THIN_LINES = 0.7, 2.5
_ALONE_WIDTH = 5.2  # inches, of one panel with nothing beside it
_LINES_BESIDE = 14


@dataclass(eq=False)
class Key:
    """A key says what the figure's colours and marks mean. Panels add to it as they draw."""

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
        """Return a row of RGBA for each series."""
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
        """Order what belongs to the key `x` and to the measure, as horizontal and vertical."""
        return (measured, along) if self.plot.is_sideways else (along, measured)

    def positions(self, name: str, axis: Axis) -> Floats:
        """Place the key's values along an axis. Words stand at 0, 1, 2, … and become its ticks."""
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
            shown, [style.label(clipped(words[i], _letters_in(32, words[i]))) for i in shown]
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
    """Break a label into a few lines, ready for Matplotlib."""
    symbols, width = sum(map(text.count, "${}_^")), _letters_in(width, text)
    text = clipped(text, lines * width + symbols)
    while len(parts := textwrap.wrap(text, width + symbols, break_on_hyphens=False)) > lines:
        text = clipped(text, len(text) - 4)
    return "\n".join(map(style.label, parts))


def _letters_in(width: int, text: str) -> int:
    """Count how many of this text's letters fit where `width` ordinary ones do."""
    widths = [1.9 if x in "MWmw@%—" else 1.3 if x.isupper() else 0.9 for x in text]
    return round(width / max(1, sum(widths) / max(1, len(text))))


def _number_ticks(axis: Axis, values: pd.Series, of_all_panels: pd.Series) -> None:
    """Put a tick at each of a few values, or use a logarithmic axis for a wide range."""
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


def draw_guides(panel: Panel) -> None:
    measure = panel.plot.measure
    if measure in RATES:
        _targets(panel, np.unique(panel.rows["nominal"].dropna()))
        _power_to_reach(panel)
    elif measure in COVERAGES:
        _targets(panel, np.array([COVERAGE]))
    elif measure in AROUND_ZERO:
        draw_rule(panel.axes, 0, _is_upright(panel))
    elif measure != panel.x and {measure, panel.x} <= {*SPREADS}:
        ends = np.array([panel.rows[panel.x].min(), panel.rows[panel.x].max()])
        panel.key.entries["Equality"] = _diagonal(panel.axes, ends)


def draw_marks(panel: Panel) -> None:
    for mark in panel.plot.spec.marks:
        look = "o" if len(mark) == 2 else "--"
        panel.axes.plot(mark[::2], mark[1::2], look, color=style.RED, lw=1, ms=5, zorder=5)


def draw_rule(axes: Axes, at: float, is_upright: bool) -> None:
    line = axes.axvline if is_upright else axes.axhline
    line(at, color=style.INK, linewidth=_THIN, zorder=_ABOVE_THIN_LINES)


def _diagonal(axes: Axes, ends: Floats) -> Line2D:
    return axes.plot(ends, ends, color=style.INK, linewidth=_THIN, zorder=_ABOVE_THIN_LINES)[0]


def _is_upright(panel: Panel) -> bool:
    return panel.x == panel.plot.measure or panel.plot.is_sideways


def _power_to_reach(panel: Panel) -> None:
    """Rule a curve of power against the user's own n, so that the n needed can be read off."""
    rows = panel.rows
    is_curve = panel.plot.quantity == POWER and panel.x == "n" and "n" in panel.plot.factors
    if is_curve and rows["nominal"].isna().all() and rows["power"].nunique() == 1:
        power = rows["power"].iloc[0]
        line = panel.axes.axhline(power, color=style.GREY, linewidth=_THIN, linestyle=":")
        panel.key.entries[f"Power {power:g}"] = line


def _targets(panel: Panel, targets: Floats) -> None:
    """The band holds 95% of the rates of settings that are exactly on target."""
    axes, counts = panel.axes, panel.plot.rows["replicates"]
    replicates = max(1, int(counts.quantile(0.5, interpolation="lower")))
    reach = 1.96 * np.sqrt(targets * (1 - targets) / replicates)
    low, high = (targets - reach).clip(0), (targets + reach).clip(max=1)
    if panel.x == NOMINAL_KEYS.get(panel.plot.quantity) and len(targets) > 1:
        _diagonal(axes, targets)
        axes.fill_between(targets, low, high, color=style.BAND, linewidth=0, zorder=0)
    elif 0 < len(targets) <= MOST_TARGETS:
        band = axes.axvspan if _is_upright(panel) else axes.axhspan
        for target, *ends in zip(targets, low, high, strict=True):
            draw_rule(axes, target, _is_upright(panel))
            band(*ends, color=style.BAND, linewidth=0, zorder=0)
    else:
        return
    panel.key.entries["Target, with 95% Monte Carlo band"] = (
        Patch(color=style.BAND, linewidth=0),
        Line2D([], [], color=style.INK, linewidth=_THIN),
    )
    typical = "" if counts.nunique() == 1 else ", the median here"
    panel.key.note(f"The band is for one setting of {replicates:,} replicates{typical}.")


def draw_legend(figure: Figure, key: Key) -> None:
    """The legend goes beside a lone panel if it fits there, and otherwise below."""
    entries = [*_series_entries(key), *key.entries.items()]
    is_alone = len(figure.axes) == 1 and not (key.plot.is_sideways or key.plot.lists_settings)
    if key.scale:
        bar = figure.colorbar(key.scale, ax=figure.axes, aspect=25, pad=0.02)
        bar.set_label(wrapped(key.plot.label(key.plot.spec.colour[0]), 30))
    beside = [wrapped(text, 30) for text, _ in entries]
    if not entries:
        figure.set_figwidth(_ALONE_WIDTH if is_alone else figure.get_figwidth())
    elif is_alone and sum(1 + text.count("\n") for text in beside) <= _LINES_BESIDE:
        figure.legend(_handles(entries), beside, loc="outside right center", handlelength=3)
    else:
        legend_below(figure, entries)


def legend_below(figure: Figure, entries: list[tuple[str, Handle]]) -> None:
    """Lay out the legend in as many columns as fit. The figure grows to hold it."""
    handles, texts = _handles(entries), [wrapped(text, 90, lines=2) for text, _ in entries]
    for rows in range(1, len(entries) + 1):
        across = -(-len(entries) // rows)
        legend = figure.legend(
            handles,
            texts,
            loc="outside lower center",
            ncols=across,
            columnspacing=1.4,
            handlelength=3,
        )
        width, height = (pixels / figure.dpi for pixels in legend.get_window_extent().size)
        if width < figure.get_figwidth() - 0.1 or across == 1:
            figure.set_figheight(figure.get_figheight() + height - 0.2)
            return
        legend.remove()


def _handles(entries: list[tuple[str, Handle]]) -> list[Artist]:
    """Matplotlib overlays the marks of a tuple, though its types do not say so."""
    return cast(list[Artist], [handle for _, handle in entries])


def _series_entries(key: Key) -> list[tuple[str, Handle]]:
    plot = key.plot
    if key.scale or plot.spec.is_surface or not plot.spec.colour:
        return []
    if plot.spec.colour == plot.spec.x and not is_numeric(plot.rows[plot.spec.x[0]]):
        return []  # the axis names them
    series = plot.series[1]
    if len(series) > MOST_SERIES:
        key.note(f"The legend names the first {MOST_SERIES} of {len(series):,} series.")
    entries: list[tuple[str, Handle]] = []
    for number, level in enumerate(series[:MOST_SERIES]):
        line = key.line(number)
        if plot.spec.kind == "nested_loop":
            line.set_marker("")
        elif plot.spec.kind != "lines" or not any(is_numeric(plot.rows[x]) for x in plot.spec.x):
            line.set_linestyle("")
        entries.append((plot.labels.level(plot.spec.colour, level), line))
    return entries
