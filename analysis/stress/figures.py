"""A stress test's figures."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from simstudy.simulation.rate import Rate
from simstudy.stress.results import CHANCE, Point, Searched, Sensitivity, Stress

from ..plots import style
from ..size.figures import draw_power_axes
from .wording import capitalised, noun, number, scenario_name

COLUMNS = 4
NOISE = "#BBBBBB"
BARS = {style.RED: "Loss", style.BLUE: "Gain", NOISE: f"Within {CHANCE} SE"}


@style.journal()
def tornado(stress: Stress) -> Figure:
    """Draw a bar for each assumption that costs power, the most dangerous on top.

    Only a change that is beyond chance gets a colour. The other assumptions share one line.
    """
    shown, planned = stress.harmful, stress.assumed.point.rate.value
    figure = style.new_figure(height=1.35 + 0.25 * len(shown))
    axes = figure.subplots()
    powers = [power for row, x in enumerate(shown) for power in _bar(axes, row, x, stress)]
    axes.axvline(planned, color=style.INK, lw=0.8, label=f"As planned, {planned:.2f}")
    axes.axvline(stress.planned.power, color=style.GREY, lw=0.8, ls="--", label="Target")
    axes.axvline(stress.threshold, color=style.GREY, lw=0.9, ls=":", label="Target less margin")
    low, high = min(*powers, stress.threshold), max(*powers, stress.planned.power)
    axes.set_xlim(low - 0.15 * (high - low), high + 0.15 * (high - low))
    axes.set_xticks([x for x in axes.get_xticks()[1:-1] if 0 <= x <= 1 + 1e-9])
    labels = [_label(stress, x, width=50) for x in shown]
    if others := len(stress.sensitivities) - len(shown):
        labels.append("The other assumption" if others == 1 else f"The other {others} assumptions")
        _annotate(axes, "no clear loss", (planned, len(shown)), -1, style.GREY)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=f"Simulated power with n = {stress.n}", ylim=(len(labels) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.spines.left.set_visible(False)
    drawn = {to_hex(bar.get_facecolor()).upper() for bar in axes.patches}
    bars = [Patch(color=colour, label=name) for colour, name in BARS.items() if colour in drawn]
    handles = [*bars, *axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, columnspacing=1.2)
    return figure


@style.journal()
def ranges(stress: Stress) -> Figure:
    """Draw power across the range of each assumption that costs power."""
    shown = stress.harmful
    rows, columns = math.ceil(len(shown) / COLUMNS), min(COLUMNS, len(shown))
    width, height = max(3.6, style.PAGE_WIDTH * columns / COLUMNS), 0.45 + 1.7 * rows
    figure = style.new_figure(width, height)
    figure.set_layout_engine(None)  # finding a layout for so many panels takes seconds
    edges = {"left": 0.55 / width, "right": 0.98, "bottom": 1 / height, "top": 1 - 0.1 / height}
    grid = edges | {"wspace": 0.2, "hspace": 0.6}
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False, gridspec_kw=grid)
    for axes, sensitivity in zip(panels.flat, shown, strict=False):
        _range(axes, stress, sensitivity)
    for axes in panels.flat[len(shown) :]:
        axes.set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel("Power")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="lower center", ncols=2)
    return figure


@style.journal()
def power_against_n(stress: Stress) -> Figure:
    """Draw power against n for the trial as declared, and for the scenario that needs most."""
    figure = style.new_figure(5.4, 3.9)
    axes = figure.subplots()
    assumed, driver = stress.assumed, stress.driver
    marks = {stress.n: (f"{'Your' if stress.planned.given_n else 'Advised'} n = {stress.n}", "-")}
    curves = [(assumed, style.BLUE, "o")]
    if driver.scenario:
        curves.append((driver.searched, style.RED, "s"))
    if driver.n and driver.is_simulated:
        marks.setdefault(driver.n, (f"n = {driver.n} covers the ranges", ":"))
    last = 1.25 * max(*map(assumed.point.to_enrol, assumed.by_n), *marks)
    for searched, colour, marker in curves:
        name = scenario_name(searched.point.scenario, stress.design).partition(": ")[0]
        _by_n(axes, style.plain(textwrap.fill(name, 45)), searched, last, colour, marker)
    for n, (label, dashes) in marks.items():
        axes.axvline(n, color=style.GREY, lw=0.9, ls=dashes, label=label)
    draw_power_axes(axes, stress.planned.power)
    axes.set_xlim(0, last)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@style.journal()
def assumed_curves(stress: Stress) -> Figure:
    """Draw the effects, the chance of any event, and the availability over time."""
    curves = stress.planned.working_curves
    kind, figure = curves.kind, style.new_figure(height=2.4 + 0.17 * (curves.arms // 6))
    effects, *of_events, available = panels = figure.subplots(1, 3 if kind.has_events else 2)
    for axes in panels:
        t = style.time_axis(axes, curves.decision_points, curves.points_per_day)
    every, by_arm = max(1, len(t) // 6), {effects: kind.to_user(curves.effect)}
    for axes in of_events:
        axes.plot(
            t, curves.baseline, ".--", color=style.GREY, markevery=every, label="No treatment"
        )
        highest = (curves.success * curves.possible).max()
        axes.set(ylabel=kind.mean_words.capitalize(), ylim=(0, min(1.02, 1.15 * highest)))
        by_arm[axes] = curves.success[:, 1:]
    arms = zip(enumerate(stress.names, 1), style.series_styles(), strict=False)
    for (arm, name), (colour, marker) in arms:
        given = np.where(curves.possible[:, arm], 1, np.nan)
        # An arm that comes and goes may have no two points in a row to draw a line through.
        marked = every if curves.possible[:, arm].all() else 1
        own = style.plain(capitalised(name) if name.startswith("arm ") else name)
        for axes, y in by_arm.items():
            line = given * y[:, arm - 1]
            axes.plot(t, line, color=colour, marker=marker, markevery=marked, label=own)
    figure.legend(handles=list(panels[-2].lines), loc="outside lower center", ncols=6)
    effects.axhline(kind.no_effect, color=style.GREY, lw=0.8, ls="--")
    effects.set_ylabel(kind.effect_words.capitalize() + ("" if kind.is_ratio else ", in SDs"))
    available.plot(t, curves.availability, ".-", color=style.INK, markevery=every)
    available.set(ylabel="Availability, τ(t)", ylim=(0, 1.05))
    return figure


def _label(stress: Stress, sensitivity: Sensitivity, width: int) -> str:
    name = capitalised(noun(sensitivity.assumption, stress.design))
    return style.plain(textwrap.fill(name, width, max_lines=2, placeholder="…"))


def _bar(axes: Axes, row: int, sensitivity: Sensitivity, stress: Stress) -> list[float]:
    """Draw the loss and any clear gain, each with the assumption's value, and return their ends."""
    worst, planned = sensitivity.worst.point, stress.assumed.point
    best = max(sensitivity.points[0], sensitivity.points[-1], key=lambda point: point.rate.value)
    middle = planned.rate.value

    def draw(point: Point, power: float, side: int, colour: str) -> float:
        axes.barh(row, power - middle, 0.62, middle, color=colour)
        value = number(point.value(sensitivity.assumption), 4).replace("-", "−")
        _annotate(axes, value, (power, row), side, style.INK)
        return power

    colour = style.RED if worst.differs_from(planned) else NOISE
    ends = [middle, draw(worst, min(worst.rate.value, middle), -1, colour)]
    if best.rate.value > middle and best.differs_from(planned):
        ends.append(draw(best, best.rate.value, 1, style.BLUE))
    return ends


def _annotate(axes: Axes, text: str, at: tuple[float, float], side: int, colour: str) -> None:
    axes.annotate(
        text,
        at,
        (4 * side, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center",
        fontsize=7,
        color=colour,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
    )


def _range(axes: Axes, stress: Stress, sensitivity: Sensitivity) -> None:
    x, points = sensitivity.assumption, sensitivity.points
    values = [point.value(x) for point in points]
    axes.axhspan(stress.threshold, stress.planned.power, color=style.BAND, lw=0, label="Margin")
    axes.axvline(x.assumed, color=style.GREY, lw=0.8, ls=":", label="Assumed value")
    predicted = [point.predicted_power() for point in points]
    if not np.isnan(predicted).all():
        axes.plot(values, predicted, color=style.INK, lw=0.9, label="Predicted")
    _rates(axes, values, [point.rate for point in points], style.BLUE, "o", "Simulated")
    axes.set_xlabel(_label(stress, sensitivity, width=27), fontsize=7.5)
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=x.is_whole))


def _by_n(axes: Axes, name: str, searched: Searched, last: float, colour: str, marker: str) -> None:
    """Simulated sizes are drawn at the real sizes for which they stand."""
    point = searched.point
    if not math.isnan(point.noncentrality):
        first = point.setting.test.controls + point.setting.test.rank + 1
        sizes = np.unique(np.linspace(first, last / point.excess_variance, 150).astype(int))
        predicted = list(map(point.predicted_power, sizes.tolist()))
        axes.plot(sizes * point.excess_variance, predicted, color=colour, lw=1)
    enrolled = list(map(point.to_enrol, searched.by_n))
    _rates(axes, enrolled, list(searched.by_n.values()), colour, marker, name)


def _rates(
    axes: Axes, at: Sequence[float], rates: Sequence[Rate], colour: str, marker: str, name: str
) -> None:
    errors = [1.96 * rate.mcse for rate in rates]
    values = [rate.value for rate in rates]
    axes.errorbar(at, values, errors, fmt=marker, color=colour, lw=0.8, label=name)
