"""Figures of one fitted trial, drawn from its tables of estimates."""

import textwrap
from itertools import cycle

import pandas as pd
from matplotlib import ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from simstudy.estimators.kind import Kind

from ..plots.style import COLOURS, GREY, PAGE_WIDTH, journal, new_figure, plain, series_styles
from .tables import COEFFICIENT, confidence, effect_columns

_WIDTH = 0.75 * PAGE_WIDTH
_FARTHEST = 1e100  # a ratio far from the data can overflow, which no axis can show


@journal()
def effects_forest(table: pd.DataFrame, kind: Kind, significance: float) -> Figure:
    """Draw each comparison's effect, with a panel for each `term` and one scale for all."""
    figure = _forest(_drawable(table, kind), effect_columns(kind), kind.no_effect, same_scale=True)
    axes = figure.axes[-1]
    axes.set_xlabel(_with_interval(kind.effect_words, significance))
    if kind.is_ratio:
        axes.set_xscale("log")
        _ratio_ticks(axes.xaxis)
    return figure


@journal()
def coefficients_forest(table: pd.DataFrame, kind: Kind, significance: float) -> Figure:
    """Draw each comparison's coefficients, with a panel and a scale for each `term`."""
    figure = _forest(table, COEFFICIENT, no_effect=0, same_scale=False)
    quantity = f"coefficient of the {kind.coefficient_words}"
    figure.axes[-1].set_xlabel(_with_interval(quantity, significance))
    return figure


@journal()
def bands(table: pd.DataFrame, kind: Kind, moderator: str, significance: float) -> Figure:
    """Draw each arm's effect and its pointwise band against the moderator's values in `term`."""
    figure = new_figure(_WIDTH, 3.2)
    axes, arms = figure.subplots(), _drawable(table, kind).groupby("arm", sort=False)
    lines = []
    for (_, rows), colour, dashes in zip(arms, cycle(COLOURS), cycle(("-", "--", "-.", ":"))):
        effect, lower, upper = rows[effect_columns(kind)].to_numpy().T
        axes.fill_between(rows["term"], lower, upper, color=colour, alpha=0.15, linewidth=0)
        lines += axes.plot(rows["term"], effect, color=colour, linestyle=dashes)
    axes.axhline(kind.no_effect, color=GREY, linewidth=0.8, zorder=0)
    axes.set(xmargin=0, xlabel=_short(moderator, 80))
    axes.set_ylabel(_with_interval(kind.effect_words, significance))
    if kind.is_ratio:
        axes.set_yscale("log")
        _ratio_ticks(axes.yaxis)
    figure.legend(lines, [_short(arm, 24) for arm, _ in arms], loc="outside right upper")
    return figure


@journal()
def relabel(figure: Figure, xlabel: str | None, ylabel: str | None) -> None:
    """Put the user's own words on the axes. Several panels share one label on the left."""
    if xlabel is not None:
        figure.axes[-1].set_xlabel(_folded(xlabel, 70))
    if ylabel is None:
        return
    label = _folded(ylabel, int(14 * figure.get_figheight()))
    if len(figure.axes) == 1:
        figure.axes[0].set_ylabel(label)
    else:
        figure.supylabel(label, fontsize=figure.axes[0].yaxis.label.get_fontsize())


def _forest(table: pd.DataFrame, columns: list[str], no_effect: float, same_scale: bool) -> Figure:
    panels = table.groupby("term", sort=False)
    figure = new_figure(_WIDTH, 0.4 + 0.45 * len(panels) + 0.22 * len(table))
    column = figure.subplots(len(panels), squeeze=False, sharex=same_scale)[:, 0]
    for axes, (term, rows) in zip(column, panels, strict=True):
        styled = zip(rows[columns].to_numpy(), series_styles(), strict=False)
        for y, ((value, *ends), (colour, marker)) in enumerate(styled):
            axes.plot(ends, [y, y], color=colour)
            axes.plot(value, y, color=colour, marker=marker, markersize=5)
        axes.axvline(no_effect, color=GREY, linewidth=0.8, zorder=0)
        axes.set_yticks(range(len(rows)), [_short(arm, 36) for arm in rows["arm"]])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        if (len(panels), term) != (1, "Intercept"):
            axes.set_title(_short(term, 70), loc="left")
    return figure


def _drawable(table: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    if not kind.is_ratio:
        return table
    return table.assign(**table[effect_columns(kind)].clip(1 / _FARTHEST, _FARTHEST))


def _with_interval(quantity: str, significance: float) -> str:
    return f"{quantity.capitalize()} ({confidence(significance)} interval)"


def _ratio_ticks(axis: Axis) -> None:
    """Put plain numbers on a log axis, however little or much it spans."""
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    axis.set_major_formatter("{x:.10g}" if high < 1e6 else "{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _short(text: object, width: int) -> str:
    return plain(textwrap.fill(str(text), width, max_lines=2, placeholder=" …"))


def _folded(text: object, width: int) -> str:
    return plain(textwrap.fill(str(text), width))
