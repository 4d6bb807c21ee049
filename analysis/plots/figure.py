"""A plot's panels laid out as one figure, with its labels and legend."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from simstudy.arrays import Integers

from . import marks, style
from .data import Plot, is_numeric, levels
from .labels import clipped, in_a_sentence
from .panel import MOST_TICKS_SIDEWAYS, Key, Panel, draw_guides, draw_legend, draw_marks, wrapped
from .specs import Keys

MOST_PANELS = 24
_DRAW = {
    "lines": marks.lines,
    "points": marks.points,
    "histogram": marks.histogram,
    "heatmap": marks.heatmap,
    "contours": marks.contours,
}
MOST_STEPS, MOST_LOOPS, MOST_LOOP_PANELS = 300, 8, 6
_PANEL_HEIGHT, _LOOP_HEIGHT = 1.7, 0.36  # inches high


class Drawing(NamedTuple):
    figure: Figure
    caption: str  # what it shows, and what its marks mean


class _Facet(NamedTuple):
    title: str
    x: str
    rows: pd.DataFrame


@style.journal()
def draw(plot: Plot) -> Drawing | None:
    """Draw the plot with its caption. Return None if no row has a value on both axes."""
    key = Key(plot)
    figure = nested_loop(key) if plot.spec.kind == "nested_loop" else _in_panels(key)
    if figure is None:
        return None
    draw_legend(figure, key)
    if plot.only_method:
        key.note(f"The rates are those of {plot.only_method}.")
    if plot.quantity and plot.rows["failed"].any():
        key.note("Failed fits count as not rejecting.")
    return Drawing(figure, " ".join([plot.spec.caption or _subject(plot), *key.notes]))


def _subject(plot: Plot) -> str:
    measure, spec = plot.label(plot.measure), plot.spec
    if spec.kind in ("histogram", "nested_loop"):
        return f"{measure} across settings."
    if len(spec.x) > 1 or spec.is_surface:
        return f"{measure} against each factor." if len(spec.x) > 1 else f"{measure}."
    by = "against" if is_numeric(plot.rows[spec.x[0]]) else "by"
    return f"{measure} {by} {in_a_sentence(plot.label(spec.x[0]))}."


def _in_panels(key: Key) -> Figure | None:
    plot, facets = key.plot, _facets(key)
    if not facets:
        return None
    down, across = _shape(plot, len(facets))
    figure, first = style.new_figure(), None
    for place, facet in enumerate(facets):
        shared = None if _own_y(plot) else first
        axes = figure.add_subplot(
            down, across, place + 1, sharey=shared, sharex=shared if plot.is_sideways else None
        )
        first = first or axes
        panel = Panel(axes, facet.rows, facet.x, key)
        _DRAW[plot.spec.kind](panel)
        if not plot.spec.is_surface:
            draw_guides(panel)
        draw_marks(panel)
        widths = (60, 32, 21) if plot.is_sideways else (60, 44, 29, 21)
        _label(panel, facet.title, widths[across - 1], leftmost=place % across == 0)
    figure.set_figheight(0.7 + down * _row_height(key, figure, across))
    return figure


def _row_height(key: Key, figure: Figure, across: int) -> float:
    """Return a row's height in inches, with room for the words on the axes."""
    plot = key.plot
    lines = max(x.get_title().count("\n") + x.get_xlabel().count("\n") for x in figure.axes)
    if plot.lists_settings:
        return 0.4 + 0.14 * lines + 0.28 * max(len(axes.get_yticks()) for axes in figure.axes)
    if plot.is_sideways:
        words = min(plot.rows[plot.spec.x[0]].nunique(dropna=False), MOST_TICKS_SIDEWAYS)
        return 0.4 + 0.14 * lines + words * max(0.3, 0.1 * min(len(key.colours), 5))
    ticks = [text for axes in figure.axes for text in axes.get_xticklabels()]
    slant = max(len(x.get_text()) * math.sin(math.radians(x.get_rotation())) for x in ticks)
    return (2.4, 2.5, 2.1, 1.8)[across - 1] + 0.14 * lines + 0.06 * slant


def _facets(key: Key) -> list[_Facet]:
    plot = key.plot
    codes, found = levels(plot.rows, plot.spec.panels)
    most = max(1, MOST_PANELS // len(plot.spec.x))
    if len(found) > most:
        key.note(f"Only the first {most} of {len(found):,} groups of panels are drawn.")
    facets = []
    for code, level in enumerate(found[:most]):
        part = plot.rows if len(found) == 1 else plot.rows[codes == code]
        for x in plot.spec.x:
            gaps = [k for k in (x, *plot.spec.y) if is_numeric(part[k]) and part[k].hasnans]
            rows = part.dropna(subset=gaps) if gaps else part
            facets.append(_Facet(plot.labels.level(plot.spec.panels, level), x, rows))
    return [facet for facet in facets if len(facet.rows)]


def _shape(plot: Plot, count: int) -> tuple[int, int]:
    """Count rows and columns. Where two keys are fully crossed, the last runs across."""
    if plot.lists_settings:
        return count, 1
    keys = plot.spec.panels
    across = plot.rows[keys[-1]].nunique(dropna=False) if len(keys) > 1 else 0
    if not 2 <= across <= 4 or count % across:
        across = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
    if plot.is_sideways and across > 3:
        across = 2
    return math.ceil(count / across), across


def _own_y(plot: Plot) -> bool:
    return plot.spec.kind == "histogram" or plot.spec.is_surface


def _label(panel: Panel, title: str, width: int, leftmost: bool) -> None:
    plot, axes = panel.plot, panel.axes
    axes.set_title(wrapped(title, width))
    measured = plot.label(plot.spec.y[0]) if plot.spec.y else "Settings"
    below, beside = panel.placed(plot.label(panel.x, panel.rows), measured)
    axes.set_xlabel(wrapped(below, width))
    if plot.is_sideways:
        axes.locator_params("x", nbins=max(3, width // 8))
    if leftmost and not plot.lists_settings:
        axes.set_ylabel(wrapped(beside, 22 if plot.is_sideways or width < 30 else 34))
    elif not _own_y(plot):
        axes.tick_params(labelleft=False)


def nested_loop(key: Key) -> Figure:
    """Draw Rücker and Schwarzer's nested-loop plot, with every setting of a grid along one axis.

    The settings run as nested loops over the factors would give them. Steps below the results say
    which value each factor has.
    """
    plot = key.plot
    loops = _loops(key)
    step, cases = levels(plot.rows, loops)
    codes, found = levels(plot.rows, plot.spec.panels)
    if len(found) > MOST_LOOP_PANELS:
        key.note(f"Only the first {MOST_LOOP_PANELS} of {len(found):,} panels are drawn.")
    heights = [_PANEL_HEIGHT] * len(found[:MOST_LOOP_PANELS]) + [_LOOP_HEIGHT * len(loops)]
    figure = style.new_figure(height=0.4 + sum(heights) + 0.25 * len(heights))
    *panels, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for code, axes in enumerate(panels):
        panel = Panel(axes, plot.rows[codes == code], "", key)
        _draw_loop_results(panel, step, len(cases))
        draw_guides(panel)
        axes.set_title(wrapped(plot.labels.level(plot.spec.panels, found[code]), 90), loc="left")
        axes.set_ylabel(wrapped(plot.label(plot.measure), 24))
        axes.set_xticks([])
    _draw_loop_factors(below, plot, pd.DataFrame(cases, columns=loops).infer_objects())
    key.note("Each step is a setting; the grey steps below rise with each factor's values.")
    if len(key.colours) > 1:
        key.note("Lines that coincide are drawn side by side.")
    return figure


def _loops(key: Key) -> Keys:
    """Take the outer factors, while they tell settings apart and the steps stay visible."""
    plot, steps = key.plot, 1
    loops: Keys = ()
    for name in plot.spec.x:
        finer = len(levels(plot.rows, (*loops, name))[1])
        if not loops or (steps < finer <= MOST_STEPS and len(loops) < MOST_LOOPS):
            loops, steps = (*loops, name), finer
    if len(levels(plot.rows, (*loops, *plot.spec.colour, *plot.spec.panels))[1]) < len(plot.rows):
        key.note("Results are averaged over the factors that are not shown.")
    return loops


def _draw_loop_results(panel: Panel, step: Integers, steps: int) -> None:
    means = panel.rows[panel.plot.measure].groupby([panel.series, step[panel.rows.index]]).mean()
    edges = np.arange(steps + 1.0).repeat(2)[1:-1]
    width, count = 1.2 if steps < 100 else 0.8, len(panel.key.colours)
    for series, own in means.groupby(level=0):
        heights = own.droplevel(0).reindex(range(steps)).to_numpy().repeat(2)
        line = panel.axes.add_line(panel.key.line(series, edges, heights))
        line.set(marker="", linewidth=width)
        # A line's width apart, so that series which coincide lie side by side.
        shift = width * (series - (count - 1) / 2) if count <= len(style.COLOURS) else 0
        inches = ScaledTranslation(shift / 72, shift / 72, panel.axes.figure.dpi_scale_trans)
        line.set_transform(panel.axes.transData + inches)
    panel.axes.autoscale_view()


def _draw_loop_factors(axes: Axes, plot: Plot, cases: pd.DataFrame) -> None:
    for row, name in enumerate(cases):
        codes, found = levels(cases, (name,))
        heights = 0.4 * codes / max(1, len(found) - 1) - row
        axes.stairs(heights, baseline=None, color=style.GREY, linewidth=0.8)
        values = [clipped(plot.labels.value(name, x), 40) for (x,) in found]
        words = ", ".join(values if len(values) <= 8 else [*values[:2], "…", values[-1]])
        text = f"{clipped(plot.label(name), 45)}: {words}"
        axes.text(0, 0.5 - row, wrapped(text, 105, lines=1), fontsize=7.5, va="bottom")
    axes.set(xlim=(0, len(cases)), ylim=(0.9 - len(cases.columns), 1))
    axes.set_axis_off()
