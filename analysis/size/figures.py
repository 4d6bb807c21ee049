"""Power against n, for the trial as it was declared, with the advised n marked."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.sizing.large_sample import least_n
from simstudy.sizing.sizing import Sizing

from ..plots import style
from ..plots.labels import Labels
from .records import reference_n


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
        axes.plot(marked, power, marker, color=colour, ms=7, mfc="none", mew=1.4, label=label)
        axes.vlines(marked, 0, power, color=colour, lw=0.8, ls=":")
    if any(sizing.sized_powers for _, sizing in designs):
        axes.plot([], [], "x", color=style.GREY, ms=5, label="Simulated, with 95% interval")
    for target in {sizing.setting.power for _, sizing in designs}:
        draw_power_axes(axes, target)
    figure.legend(loc="outside lower center")
    return figure


def draw_power_axes(axes: Axes, target: float) -> None:
    axes.axhline(target, color=style.GREY, lw=0.8, ls="--")
    axes.set(xlabel="Number of people, n", ylabel="Power", ylim=(0, 1.01))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _largest_n(sizing: Sizing) -> int:
    return max(sizing.advice.advised_n or reference_n(sizing), sizing.setting.given_n or 0)
