"""Power against n: the formula's curve, and the sizes that were simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from simstudy.atomic import write_file
from simstudy.sizing.advice import Advice
from simstudy.sizing.search import least_n, noncentrality_for, power_at

from ..plots import style
from ..plots.labels import Labels


@style.journal()
def save_power_curves(designs: Sequence[tuple[Mapping[str, str], Advice]], path: Path) -> None:
    """One colour a design, named by its swept values. The file's ending gives its format."""
    figure = style.new_figure(4.8, 3.4 + 0.17 * len(designs))
    axes = figure.subplots()
    for (factors, advice), (colour, marker) in zip(designs, style.series_styles(), strict=False):
        if advice.answer:
            axes.plot(*zip(*advice.answer.power_curve(), strict=True), color=colour)
        else:
            axes.plot(*zip(*_carried_curve(advice), strict=True), color=colour, ls=":")
        name = Labels().level(factors, map(_typed, factors.values()))
        words = ": ".join(filter(None, [name, _result(advice)]))
        axes.plot(advice.n, advice.power, marker, color=colour, ms=5, label=style.label(words))
        for n, rate in advice.measured.power.items() if advice.measured else ():
            axes.errorbar(n, rate.value, 1.96 * rate.mcse, fmt="x", color=colour, ms=5, lw=0.8)
    if any(advice.measured and advice.measured.power for _, advice in designs):
        axes.plot([], [], "x", color=style.GREY, ms=5, label="Simulated, with 95% interval")
    if any(advice.answer for _, advice in designs):
        axes.plot([], [], color=style.GREY, label="The formula")
    if not all(advice.answer for _, advice in designs):
        axes.plot([], [], color=style.GREY, ls=":", label="Extrapolated from the simulation")
    for target in {advice.setting.power for _, advice in designs}:
        draw_power_axes(axes, target)
    figure.legend(loc="outside lower center")
    write_file(path, style.render(figure, path.suffix[1:].lower()))


def draw_power_axes(axes: Axes, target: float) -> None:
    axes.axhline(target, color=style.GREY, lw=0.8, ls="--")
    axes.set(xlabel="Number of people, n", ylabel="Power", ylim=(0, 1.01))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _carried_curve(advice: Advice) -> list[tuple[int, float]]:
    """Power at other sizes, if each person adds as much as in the simulated trials."""
    setting = replace(advice.setting, given_n=advice.n)
    power = min(advice.power, 0.999)
    each = noncentrality_for(setting.test, power, setting.significance) / advice.n
    sizes = np.linspace(least_n(setting), 2 * max(advice.n, advice.advised_n or 0), 100)
    return [(n, power_at(setting, n, each)) for n in sizes.astype(int).tolist()]


def _result(advice: Advice) -> str:
    result, advised = f"n = {advice.n}, power {advice.power:.3f}", advice.advised_n
    return result if advised in (None, advice.n) else f"{result}; advised n = {advised}"


def _typed(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value
