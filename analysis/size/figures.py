"""Power against n for the trial as it was declared, and a sweep's costs against its key."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.sizing.cheapest import NEAR, Choice
from simstudy.sizing.large_sample import least_n
from simstudy.sizing.sizing import Sizing

from ..plots import style
from ..plots.labels import Labels
from .inputs import brief
from .records import MOST_CURVES, SweepRow, reference_n


@style.journal()
def power_curves(designs: Sequence[tuple[Mapping[str, object], Sizing]]) -> Figure:
    """Draw one colour a design, named by its swept values."""
    figure = style.new_figure(4.8, 3.4 + 0.17 * len(designs))
    axes = figure.subplots()
    largest = 1.6 * max(_largest_n(sizing) for _, sizing in designs)
    for (factors, sizing), (colour, marker) in zip(designs, style.series_styles(), strict=False):
        sizes = np.unique(np.linspace(least_n(sizing.setting), largest, 120).astype(int)).tolist()
        axes.plot(sizes, sizing.power_curve(sizes), color=colour)
        for n, rate in sizing.sized_powers.items():
            real = n * sizing.advice.pilot_factor
            axes.errorbar(real, rate.value, 1.96 * rate.mcse, fmt="x", color=colour, ms=5, lw=0.8)
        advised, name = sizing.advice.advised_n, Labels().level(factors, factors.values())
        words = f"enrol {advised:,}" if advised else "no n is advised"
        label = style.label(f"{name}: {words}" if name else words.capitalize())
        marked = [advised] if advised else []
        power = sizing.power_curve(marked)
        axes.plot(
            marked,
            power,
            marker,
            color=colour,
            ms=7,
            mfc="none",
            mew=1.4,
            label=label,
            clip_on=False,
        )
        axes.vlines(marked, 0, power, color=colour, lw=0.8, ls=":")
    if any(sizing.sized_powers for _, sizing in designs):
        axes.plot([], [], "x", color=style.GREY, ms=5, label="Simulated, with 95% interval")
    for target in {sizing.setting.power for _, sizing in designs}:
        draw_power_axes(axes, target)
    figure.legend(loc="outside lower center")
    return figure


@style.journal()
def sweep_figure(rows: Sequence[SweepRow], choice: Choice) -> Figure:
    """Draw each design's cost, or failing that its n, against the key with the most values."""
    sized = {j: x for j, row in enumerate(rows) if isinstance(x := row.sizing, Sizing)}
    heading, height = _measure(next(iter(sized.values())))
    tried = {key: list(dict.fromkeys(row.factors[key] for row in rows)) for key in rows[0].factors}
    along = max(tried, key=lambda key: (_are_numbers(tried[key]), len(tried[key])))
    places = np.array(tried[along] if _are_numbers(tried[along]) else range(len(tried[along])))
    place = dict(zip(tried[along], places.tolist(), strict=True))
    points = {j: (place[rows[j].factors[along]], height(sizing)) for j, sizing in sized.items()}
    lines: dict[tuple[object, ...], list[int]] = {}
    for j in sorted(points, key=lambda j: points[j][0]):
        lines.setdefault(tuple(x for k, x in rows[j].factors.items() if k != along), []).append(j)
    is_named = len(lines) <= MOST_CURVES
    figure = style.new_figure(4.8, 3.5 + (0.17 * len(lines) if is_named else 0))
    axes = figure.subplots()
    for (others, members), (colour, marker) in zip(
        lines.items(), style.series_styles(), strict=False
    ):
        name = Labels().level([key for key in tried if key != along], others)
        is_leading = choice.best in members
        axes.plot(
            *zip(*(points[j] for j in members), strict=True),
            marker=marker if len(members) <= 30 else "",
            ms=3,
            ls="-" if _are_numbers(tried[along]) else "",
            color=colour if is_named else style.COLOURS[0] if is_leading else style.GREY,
            lw=1.2 if is_named or is_leading else 0.5,
            label=style.label(name) if name and (is_named or is_leading) else None,
        )
    if choice.best is not None:
        _mark_best(axes, *points[choice.best], heading)
    if not _are_numbers(tried[along]):
        names = [style.plain(brief(x)) for x in tried[along]]
        axes.set_xticks(range(len(names)), names, rotation=30 if len(names) > 3 else 0)
    elif all(isinstance(x, int) for x in tried[along]):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel=style.label(Labels().of(along)), ylabel=heading)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center")
    return figure


def _measure(sizing: Sizing) -> tuple[str, Callable[[Sizing], float]]:
    costs = sizing.advice.question.costs
    if costs is None:
        return "Number of people to enrol", lambda x: x.n_to_enrol or np.nan
    if costs.budget is None:
        return "Expected cost", lambda x: x.cost or np.nan
    return "Power within the budget", lambda x: x.planned_power


def _mark_best(axes: Axes, x: float, y: float, heading: str) -> None:
    is_cost = heading == "Expected cost"
    edge = y * (1 + NEAR if is_cost else 1 - NEAR)
    axes.axhspan(y, edge, color=style.GREY, alpha=0.2, lw=0, label=f"Within {NEAR:.0%} of the best")
    axes.plot(x, y, "o", color="black", ms=9, mfc="none", mew=1.2, label="The best design")
    if is_cost:  # a few very dear designs would flatten the part that matters
        axes.set_ylim(0, min(axes.get_ylim()[1], 4 * y))
        axes.yaxis.set_major_formatter("{x:,.0f}")


def _are_numbers(values: Sequence[object]) -> bool:
    return all(isinstance(x, int | float) and not isinstance(x, bool) for x in values)


def draw_power_axes(axes: Axes, target: float) -> None:
    axes.axhline(target, color=style.GREY, lw=0.8, ls="--")
    axes.set(xlabel="Number of people, n", ylabel="Power", ylim=(0, 1.01))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _largest_n(sizing: Sizing) -> int:
    return max(sizing.advice.advised_n or reference_n(sizing), sizing.setting.given_n or 0)
