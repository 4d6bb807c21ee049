"""A stress test's HTML report: its answer, and then the evidence behind it."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from simstudy.stress.results import CHANCE, Stress

from ..pages.blocks import Code, Element, Picture, Section, Table
from ..pages.page import write_page
from ..plots import style
from . import figures, narrative, tables

Draw = Callable[[Callable[[Stress], Figure], str], Picture]


def write_report(stress: Stress, folder: Path, command: str, design: str | None) -> Path:
    """Write the report and its figures. `design` is the text of the saved design file."""

    def picture(draw: Callable[[Stress], Figure], caption: str) -> Picture:
        figure = draw(stress)
        png = style.save(figure, folder / "figures", draw.__name__)
        return Picture(png, caption, style.words_in(figure))

    sizes = "Points are simulated, with 95% Monte Carlo intervals."
    if not math.isnan(stress.assumed.point.noncentrality):
        sizes += " Lines are large-sample theory."
    assumed: list[Element] = [
        picture(figures.assumed_curves, "The curves that the plan assumes."),
        Table(tables.curves(stress), "The plan at each decision point", decimals=4, folded=True),
    ]
    if words := stress.planned.policy_words:
        assumed.append(f"{words} These curves are the design's, before that policy acts.")
    sections = [
        Section("The answer", list(narrative.answer(stress))),
        Section("For the protocol", [*narrative.protocol(stress), *_fit_command(stress)]),
        Section("Which guess could sink the trial", list(_assumptions(stress, picture))),
        Section("Power against n", [picture(figures.power_against_n, sizes)]),
        Section("Does the test keep its level", list(_levels(stress))),
        Section("What was assumed", assumed),
        Section("How this was worked out", list(_method(stress))),
        Section("To repeat the calculation", list(_to_repeat(command, design))),
    ]
    shown = [section for section in sections if section.blocks]
    return write_page(folder / "report.html", f"Stress test of n = {stress.n}", shown)


def _assumptions(stress: Stress, picture: Draw) -> Iterator[Element]:
    if stress.harmful:
        yield (
            "Each assumption is made wrong in turn, while n and the analysis stay as planned. The "
            f"margin is {stress.options.margin:g}, so power below {stress.threshold:.4g} counts "
            "as lost."
        )
        yield picture(
            figures.tornado,
            "Power at the worst value in each range, and at the best if that is a clear gain. The "
            f"values stand at the bars' ends. Only a change of over {CHANCE} Monte Carlo standard "
            "errors is coloured.",
        )
        yield Table(tables.ranking(stress), "The assumptions that cost power.", decimals=2)
        caption = "Power across those ranges. Bars are 95% Monte Carlo intervals."
        yield picture(figures.ranges, caption)
    elif stress.sensitivities:
        yield "No assumption clearly costs power anywhere in its range."
    if stress.sensitivities:
        yield Table(tables.ranges(stress), "Every range, and where it came from", folded=True)
        yield Table(tables.details(stress), "Every point of every range", folded=True)
    if remarks := [x.text for x in stress.options.remarks]:
        yield Table(pd.DataFrame({"Note": remarks}), "Ranges that were changed", folded=True)


def _levels(stress: Stress) -> Iterator[Element]:
    if stress.levels is None:
        return
    yield (
        "The null hypothesis was made true at the ends of each range and in the cautious corner. "
        "The highest of so many type I errors is too high by chance, so the most suspect scenario "
        f"was simulated again. With n = {stress.levels.worst.n}, those fresh trials gave "
        f"{stress.levels.worst.rate}."
    )
    yield Table(tables.levels(stress), "The first simulation of each scenario", folded=True)


def _fit_command(stress: Stress) -> Iterator[Element]:
    if command := stress.planned.plan.real.command:
        yield "With your own columns' names, this runs that analysis:"
        yield Code(command)


def _method(stress: Stress) -> Iterator[Element]:
    together = ", ".join(x.key for x in stress.options.together) or "none"
    needs = "the top of the 95% interval from a search by simulation"
    if not math.isnan(stress.assumed.point.noncentrality):
        needs = (
            "the n at which its large-sample power is a little above the target, if fresh trials "
            f"there reach the target, and otherwise {needs}"
        )
    yield (
        "The n that the plan needs is the one that simstudy size advises. Another scenario needs "
        f"{needs}. A failed fit counts as not rejecting."
    )
    yield (
        f"In the cautious corner, these are at their least favourable together: {together}. Other "
        "assumptions that fail at the same time can cost more; stress.together adds them."
    )
    yield (
        "Patterns over time keep the design's stated averages. Models may move the averages too, "
        "and the table of every point gives them, as they are before any policy acts."
    )
    if stress.assumed.point.setting.n < stress.n:
        yield (
            f"Simulated trials lack the pilot's extra variance. So trials of "
            f"{stress.assumed.point.setting.n} simulated people stand for {stress.n} real ones, "
            "except in the two tables here, whose n is the number simulated."
        )
    yield Table(tables.headlines(stress), "The simulations behind the answer.", decimals=4)
    if stress.secondary:
        yield Table(
            tables.secondary(stress), "The other methods and tests, as planned.", decimals=4
        )


def _to_repeat(command: str, design: str | None) -> Iterator[Element]:
    if design:
        yield (
            "This design is saved beside the report as stress.yaml. It holds the whole plan, the "
            "ranges and the seed, so simstudy stress design=stress.yaml gives these numbers again."
        )
        yield Code(design)
    yield "The CSV files beside the report hold its numbers in full. This command made them:"
    yield Code(command)
