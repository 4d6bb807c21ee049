"""Figures of one fitted trial, drawn from its tables of estimates."""

import textwrap
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from simstudy.arrays import Floats

from ..plots.style import COLOURS, GREY, PAGE_WIDTH, journal, new_figure, plain, series_styles

_WIDTH = 0.75 * PAGE_WIDTH
_ENDS = ["relative_risk_lower", "relative_risk_upper"]
_FARTHEST = 1e100  # an intercept far from the data can overflow, which no axis can show


@journal()
def forest(table: pd.DataFrame, label: str, same_scale: bool) -> Figure:
    """A panel for each term and a row for each arm. A slope needs a scale of its own."""
    panels = table.groupby("term", sort=False)
    height = 0.4 + 0.45 * len(panels) + 0.22 * len(table)
    figure = new_figure(_WIDTH, height)
    column = figure.subplots(len(panels), squeeze=False, sharex=same_scale)[:, 0]
    for axes, (term, rows) in zip(column, panels, strict=True):
        _intervals(axes, rows)
        if (len(panels), term) != (1, "Intercept"):
            axes.set_title(_short(term, 70), loc="left")
    for axes in column:
        _ratio_ticks(axes.xaxis)
    column[-1].set_xlabel(label)
    return figure


@journal()
def bands(table: pd.DataFrame, moderator: str, label: str) -> Figure:
    """Each arm's effect, with its pointwise band, against the moderator's values in `term`."""
    figure = new_figure(_WIDTH, 3.2)
    axes, arms = figure.subplots(), table.groupby("arm", sort=False)
    lines = []
    for (_, rows), colour, dashes in zip(arms, cycle(COLOURS), cycle(("-", "--", "-.", ":"))):
        axes.fill_between(rows["term"], *_ends(rows).T, color=colour, alpha=0.15, linewidth=0)
        lines += axes.plot(rows["term"], rows["relative_risk"], color=colour, linestyle=dashes)
    axes.axhline(1, color=GREY, linewidth=0.8, zorder=0)
    axes.set(yscale="log", xlabel=_short(moderator, 80), ylabel=label, xmargin=0)
    _ratio_ticks(axes.yaxis)
    figure.legend(lines, [_short(arm, 24) for arm, _ in arms], loc="outside right upper")
    return figure


def _intervals(axes: Axes, rows: pd.DataFrame) -> None:
    for y, (ends, ratio, (colour, marker)) in enumerate(
        zip(_ends(rows), rows["relative_risk"], series_styles(), strict=False)
    ):
        axes.plot(ends, [y, y], color=colour)
        axes.plot(np.clip(ratio, *ends), y, color=colour, marker=marker, markersize=5)
    axes.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(rows)), [_short(arm, 36) for arm in rows["arm"]])
    axes.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))


def _ends(rows: pd.DataFrame) -> Floats:
    return rows[_ENDS].clip(1 / _FARTHEST, _FARTHEST).to_numpy()


def _ratio_ticks(axis: Axis) -> None:
    """Plain numbers on a log axis, however little or much it spans."""
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    axis.set_major_formatter("{x:.10g}" if high < 1e6 else "{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _short(text: object, width: int) -> str:
    return plain(textwrap.fill(str(text), width, max_lines=2, placeholder=" …"))
