"""The formula's power against n."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from simstudy.atomic import write_file
from simstudy.planning.answer import Answer

from ..plots import style
from ..plots.labels import Labels


@style.journal()
def save_power_curves(answers: Sequence[tuple[Mapping[str, str], Answer]], path: Path) -> None:
    """One curve a design, named by its swept values. The file's ending gives its format."""
    figure = style.new_figure(4.8, 3.2 + 0.17 * len(answers))
    axes = figure.subplots()
    for (factors, answer), (colour, marker) in zip(answers, style.series_styles(), strict=False):
        axes.plot(*zip(*answer.power_curve(), strict=True), color=colour)
        name = Labels().level(factors, map(_typed, factors.values()))
        words = ": ".join(filter(None, [name, f"n = {answer.n}, power {answer.power:.3f}"]))
        axes.plot(answer.n, answer.power, marker, color=colour, ms=5, label=style.label(words))
    for target in {answer.target for _, answer in answers}:
        draw_power_axes(axes, target)
    figure.legend(loc="outside lower center")
    write_file(path, style.render(figure, path.suffix[1:].lower()))


def draw_power_axes(axes: Axes, target: float) -> None:
    axes.axhline(target, color=style.GREY, lw=0.8, ls="--")
    axes.set(xlabel="Number of people, n", ylabel="Power", ylim=(0, 1.01))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _typed(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value
