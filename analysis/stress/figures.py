"""A stress test's figures."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from simstudy.simulation.rate import Rate
from simstudy.stress.results import CHANCE, Restored, Sensitivity, Stress

from ..plots import style
from ..size.figures import draw_power_axes
from .wording import number, size

COLUMNS = 4
NOISE = "#BBBBBB"


@style.journal()
def tornado(stress: Stress) -> Figure:
    """One bar an assumption, from its worst power to its best, the most dangerous on top.

    Only a change that is beyond chance gets a colour.
    """
    sensitivities, planned = stress.sensitivities, stress.assumed.point.rate.value
    figure = style.new_figure(height=1.6 + 0.23 * len(sensitivities))
    axes = figure.subplots()
    powers = [power for row, x in enumerate(sensitivities) for power in _bar(axes, row, x, stress)]
    axes.axvline(planned, color=style.INK, lw=0.8, label=f"As planned, {planned:.3f}")
    axes.axvline(stress.planned.power, color=style.GREY, lw=0.8, ls="--", label="Target")
    axes.axvline(stress.threshold, color=style.GREY, lw=0.9, ls=":", label="Target less margin")
    low, high = min(*powers, stress.threshold), max(*powers, stress.planned.power)
    axes.set_xlim(low - 0.15 * (high - low), high + 0.15 * (high - low))
    axes.set_xticks([x for x in axes.get_xticks()[1:-1] if 0 <= x <= 1 + 1e-9])
    axes.set(xlabel=f"Simulated power with n = {stress.n}", ylim=(len(sensitivities) - 0.4, -0.6))
    axes.set_yticks(
        range(len(sensitivities)), [style.label(x.assumption.label) for x in sensitivities]
    )
    right = axes.secondary_yaxis("right")
    right.set_yticks(range(len(sensitivities)), [size(x.worst.needed) for x in sensitivities])
    axes.text(1.005, 1, "n to restore\n(95% interval)", transform=axes.transAxes, va="bottom")
    for side in (axes, right):
        side.tick_params(axis="y", length=0)
    axes.spines.left.set_visible(False)
    right.spines.right.set_visible(False)
    keys = {
        "Loss": style.RED,
        "Gain": style.BLUE,
        f"Cannot be told from no change (within {CHANCE} SE)": NOISE,
    }
    bars = [Patch(color=colour, label=name) for name, colour in keys.items()]
    lines = axes.get_legend_handles_labels()[0]
    handles = [x for pair in zip(bars, lines, strict=True) for x in pair]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


@style.journal()
def ranges(stress: Stress) -> Figure:
    """Power across each assumption's range."""
    rows = math.ceil(len(stress.sensitivities) / COLUMNS)
    columns = min(COLUMNS, len(stress.sensitivities))
    width, height = max(3.6, style.PAGE_WIDTH * columns / COLUMNS), 0.45 + 1.7 * rows
    figure = style.new_figure(width, height)
    figure.set_layout_engine(None)  # sensitivity a layout for so many panels takes seconds
    edges = {"left": 0.55 / width, "right": 0.98, "bottom": 1 / height, "top": 1 - 0.1 / height}
    grid = edges | {"wspace": 0.2, "hspace": 0.6}
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False, gridspec_kw=grid)
    for axes, sensitivity in zip(panels.flat, stress.sensitivities, strict=False):
        _range(axes, stress, sensitivity)
    for axes in panels.flat[len(stress.sensitivities) :]:
        axes.set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel("Power")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="lower center", ncols=2)
    return figure


@style.journal()
def power_against_n(stress: Stress) -> Figure:
    figure = style.new_figure(5.4, 3.9)
    axes = figure.subplots()
    advice, assumed = stress.recommendation, stress.assumed
    last = 1.25 * max(*assumed.by_n, advice.n if advice.power and advice.n else 0)
    first = assumed.point.setting.test.controls + assumed.point.setting.test.rank + 1
    sizes = np.unique(np.linspace(first, last, 150).astype(int)).tolist()
    if formula := stress.formula:
        axes.plot(sizes, list(map(formula.power_at, sizes)), color=style.INK, label="Formula")
    _by_n(axes, "As planned", assumed, sizes, style.BLUE, "o", {advice.n: advice.power_as_assumed})
    if advice.driver.point.scenario:
        fresh = {advice.n: advice.power}
        _by_n(axes, "Driving scenario", advice.driver, sizes, style.RED, "s", fresh)
    if advice.power and advice.n:
        axes.axvline(
            advice.n, color=style.GREY, lw=0.9, ls=":", label=f"Recommended n = {advice.n}"
        )
    draw_power_axes(axes, stress.planned.power)
    axes.set_xlim(0, last)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@style.journal()
def assumed_curves(stress: Stress) -> Figure:
    curves = stress.planned.working_curves
    figure = style.new_figure(height=2.4 + 0.17 * (curves.arms // 6))
    risk, success, available = panels = figure.subplots(1, 3)
    for axes in panels:
        t = style.time_axis(axes, curves.decision_points, curves.points_per_day)
    every = max(1, len(t) // 6)
    success.plot(t, curves.baseline, ".--", color=style.GREY, markevery=every, label="No treatment")
    arms = zip(enumerate(stress.options.names, 1), style.series_styles(), strict=False)
    for (arm, name), (colour, marker) in arms:
        given = np.where(curves.possible[:, arm], 1, np.nan)
        # An arm that comes and goes may have no two points in a row to draw a line through.
        marked = every if curves.possible[:, arm].all() else 1
        own = style.plain(name.replace("arm ", "Arm ", name.startswith("arm ")))
        for axes, y in (
            (risk, np.exp(curves.effect[:, arm - 1])),
            (success, curves.success[:, arm]),
        ):
            axes.plot(t, given * y, color=colour, marker=marker, markevery=marked, label=own)
    available.plot(t, curves.availability, ".-", color=style.INK, markevery=every)
    risk.axhline(1, color=style.GREY, lw=0.8, ls="--")
    risk.set_ylabel("Relative risk")
    success.set(
        ylabel="Success probability",
        ylim=(0, min(1.02, 1.15 * (curves.success * curves.possible).max())),
    )
    available.set(ylabel="Availability, τ(t)", ylim=(0, 1.05))
    figure.legend(handles=success.lines, loc="outside lower center", ncols=6)
    return figure


def _bar(axes: Axes, row: int, sensitivity: Sensitivity, stress: Stress) -> list[float]:
    """Draw the sensitivity's bar with the assumption's value at each end, and return the ends."""
    worst, planned = sensitivity.worst.point, stress.assumed.point
    ends = [y for y in (sensitivity.points[0], sensitivity.points[-1]) if y is not worst]
    best = max([*ends, planned], key=lambda point: point.rate.value)
    middle = planned.rate.value
    powers = [min(worst.rate.value, middle), best.rate.value]
    for point, power, side, colour in zip(
        (worst, best), powers, (-1, 1), (style.RED, style.BLUE), strict=True
    ):
        is_clear = point.differs_from(planned)
        axes.barh(row, power - middle, 0.62, middle, color=colour if is_clear else NOISE)
        axes.annotate(
            number(point.value(sensitivity.assumption)).replace("-", "−") if point.scenario else "",
            (power, row),
            (4 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=7,
            color=style.INK if is_clear else style.GREY,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    return powers


def _range(axes: Axes, stress: Stress, sensitivity: Sensitivity) -> None:
    x, points = sensitivity.assumption, sensitivity.points
    values = [point.value(x) for point in points]
    axes.axhspan(stress.threshold, stress.planned.power, color=style.BAND, lw=0, label="Margin")
    axes.axvline(x.assumed, color=style.GREY, lw=0.8, ls=":", label="Assumed value")
    predicted = [point.predicted_power() for point in points]
    if not np.isnan(predicted).all():
        axes.plot(values, predicted, color=style.INK, lw=0.9, label="Predicted")
    _rates(axes, values, [point.rate for point in points], style.BLUE, "o", "Simulated")
    axes.set_xlabel(style.label(textwrap.fill(x.label, 27)), fontsize=7.5)
    axes.xaxis.set_major_locator(MaxNLocator(3))


def _by_n(
    axes: Axes,
    name: str,
    sized: Restored,
    sizes: Sequence[int],
    colour: str,
    marker: str,
    fresh: Mapping[int | None, Rate | None],
) -> None:
    if not math.isnan(sized.point.noncentrality):
        predicted = list(map(sized.point.predicted_power, sizes))
        axes.plot(sizes, predicted, color=colour, lw=1, ls="--", label=f"{name}: predicted")
    rates = {**sized.by_n, **{n: rate for n, rate in fresh.items() if n and rate}}
    _rates(axes, list(rates), list(rates.values()), colour, marker, f"{name}: simulated")


def _rates(
    axes: Axes, at: Sequence[float], rates: Sequence[Rate], colour: str, marker: str, name: str
) -> None:
    errors = [1.96 * rate.mcse for rate in rates]
    values = [rate.value for rate in rates]
    axes.errorbar(at, values, errors, fmt=marker, color=colour, lw=0.8, label=name)
