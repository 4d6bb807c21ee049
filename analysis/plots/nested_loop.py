"""Rücker and Schwarzer's nested-loop plot: every setting of a grid along one axis.

The settings run as nested loops over the factors would give them. Steps below the results say
which value each factor has.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from simstudy.arrays import Integers

from . import style
from .data import Plot, levels
from .guides import draw_guides
from .labels import clipped
from .panel import Key, Panel, wrapped
from .specs import Keys

MOST_STEPS, MOST_LOOPS, MOST_PANELS = 300, 8, 6
_PANEL, _LOOP = 1.7, 0.36  # inches high


def nested_loop(key: Key) -> Figure:
    plot = key.plot
    loops = _loops(key)
    step, cases = levels(plot.rows, loops)
    codes, found = levels(plot.rows, plot.spec.panels)
    if len(found) > MOST_PANELS:
        key.note(f"Only the first {MOST_PANELS} of {len(found):,} panels are drawn.")
    heights = [_PANEL] * len(found[:MOST_PANELS]) + [_LOOP * len(loops)]
    figure = style.new_figure(height=0.4 + sum(heights) + 0.25 * len(heights))
    *panels, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for code, axes in enumerate(panels):
        panel = Panel(axes, plot.rows[codes == code], "", key)
        _results(panel, step, len(cases))
        draw_guides(panel)
        axes.set_title(wrapped(plot.labels.level(plot.spec.panels, found[code]), 90), loc="left")
        axes.set_ylabel(wrapped(plot.label(plot.measure), 24))
        axes.set_xticks([])
    _factors(below, plot, pd.DataFrame(cases, columns=loops).infer_objects())
    key.note("Each step is a setting; the grey steps below rise with each factor's values.")
    if len(key.colours) > 1:
        key.note("Lines that coincide are drawn side by side.")
    return figure


def _loops(key: Key) -> Keys:
    """The outer factors, while they tell settings apart and leave the steps wide enough to see."""
    plot, steps = key.plot, 1
    loops: Keys = ()
    for name in plot.spec.x:
        finer = len(levels(plot.rows, (*loops, name))[1])
        if not loops or (steps < finer <= MOST_STEPS and len(loops) < MOST_LOOPS):
            loops, steps = (*loops, name), finer
    if len(levels(plot.rows, (*loops, *plot.spec.colour, *plot.spec.panels))[1]) < len(plot.rows):
        key.note("Results are averaged over the factors that are not shown.")
    return loops


def _results(panel: Panel, step: Integers, steps: int) -> None:
    means = panel.rows[panel.plot.measure].groupby([panel.series, step[panel.rows.index]]).mean()
    edges = np.arange(steps + 1.0).repeat(2)[1:-1]
    width, count = 1.2 if steps < 100 else 0.8, len(panel.key.colours)
    for series, own in means.groupby(level=0):
        heights = own.droplevel(0).reindex(range(steps)).to_numpy().repeat(2)
        line = panel.axes.add_line(panel.key.line(series, edges, heights))
        line.set(marker="", linewidth=width)
        # A line's width apart, so that series which coincide lie side by side.
        shift = width * (series - (count - 1) / 2) * (count <= len(style.COLOURS))
        inches = ScaledTranslation(shift / 72, shift / 72, panel.axes.figure.dpi_scale_trans)
        line.set_transform(panel.axes.transData + inches)
    panel.axes.autoscale_view()


def _factors(axes: Axes, plot: Plot, cases: pd.DataFrame) -> None:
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
