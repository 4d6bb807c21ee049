"""A stress test's HTML report."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from simstudy.sizing.statement import Statement
from simstudy.stress.results import CHANCE, Stress

from ..pages.blocks import Code, Element, Note, Picture, Section, Table
from ..pages.page import write_page
from ..plots import style
from . import figures, narrative, tables
from .protocol import protocol
from .wording import null_in_words

Draw = Callable[[Callable[[Stress], Figure], str], Picture]


def write_report(stress: Stress, folder: Path, command: str, inputs: pd.DataFrame) -> Path:
    def picture(draw: Callable[[Stress], Figure], caption: str) -> Picture:
        figure = draw(stress)
        png = style.save(figure, folder / "figures", draw.__name__)
        return Picture(png, caption, style.words_in(figure))

    sizes = "Bars are 95% Monte Carlo intervals. Any predicted power is large-sample theory."
    assumed: list[Element] = [
        picture(figures.assumed_curves, "The curves that the plan assumes."),
        Table(inputs, "The inputs, and where each came from."),
        Table(tables.curves(stress), "The plan at each decision point", decimals=4, folded=True),
    ]
    sections = [
        Section("The answer", list(_answer(stress))),
        Section("Which guess could sink the trial", list(_assumptions(stress, picture))),
        Section("Does the test keep its level", list(_levels(stress))),
        Section("Power against n", [picture(figures.power_against_n, sizes)]),
        Section("For the protocol", [*protocol(stress), *_fit_command(stress)]),
        Section("What was assumed", assumed),
        Section("How this was worked out", [*_method(stress), Code(command)]),
    ]
    shown = [section for section in sections if section.blocks]
    return write_page(folder / "report.html", f"Stress test of n = {stress.n}", shown)


def _answer(stress: Stress) -> Iterator[Element]:
    yield " ".join(narrative.as_planned(stress))
    yield Note(narrative.recommendation(stress))
    yield from map(Note, narrative.cautions(stress))
    yield Table(tables.headlines(stress), "The simulations behind the answer.", decimals=4)
    if stress.secondary:
        caption = "The other methods and tests, as planned. The trial is not sized for them."
        yield Table(tables.secondary(stress), caption, decimals=4)


def _assumptions(stress: Stress, picture: Draw) -> Iterator[Element]:
    remarks = pd.DataFrame({"Notes on the ranges": [x.text for x in stress.options.remarks]})
    notes = [Table(remarks)] * bool(len(remarks))
    if not stress.sensitivities:
        yield "No assumption was varied."
        yield from notes
        return
    yield (
        "Each assumption is made wrong in turn, while n and the analysis stay as planned. The "
        f"margin is {stress.options.margin:g}, so power below {stress.threshold:.4g} counts as "
        "lost. A range from convention is not evidence: set your own by the keys below, as in "
        "stress.aspn=[0.1,0.3]."
    )
    yield picture(
        figures.tornado,
        "Power from the worst value in each range to the best, with the values at the bar's ends. "
        f"A grey bar is within {CHANCE} Monte Carlo standard errors of the power as planned.",
    )
    yield Table(tables.ranking(stress), "n restores the target at the worst value (95% interval).")
    yield from notes
    yield picture(figures.ranges, "Power across each range. Bars are 95% Monte Carlo intervals.")
    yield Table(tables.details(stress), "Every point of every range", folded=True)


def _levels(stress: Stress) -> Iterator[Element]:
    if stress.levels is None:
        return
    worst = stress.levels.worst
    yield (
        f"The ends of each range, and the cautious corner, were simulated with n = "
        f"{worst.setting.n} where {null_in_words(worst)}. The highest of so many rates is too "
        "high by chance, so the most suspect scenario was simulated again with fresh trials."
    )
    if worst.is_inflated:
        yield Note("The test does not keep its level: see the warning in the answer above.")
    yield from narrative.level(stress)
    yield Table(tables.levels(stress), "The first simulation of each scenario", folded=True)


def _fit_command(stress: Stress) -> list[Element]:
    command = Statement.of(stress.planned).command
    return (
        ["With your own columns' names, this runs that analysis:", Code(command)] if command else []
    )


def _method(stress: Stress) -> list[str]:
    together = ", ".join(x.key for x in stress.options.together) or "none"
    return [
        "Each search for an n simulates until its answer lies within 5% of a simulated size. The "
        "intervals cover Monte Carlo error alone. A failed fit counts as not rejecting.",
        "The recommended n is the largest that any scenario needs. For each, it is the n at which "
        "large-sample power is a little above the target, if fresh trials there reach the target, "
        "and otherwise the top of a search's interval. The scenarios are each assumption alone at "
        "its worst value, and the cautious corner, where these are at their least favourable "
        f"together: {together}. Other assumptions that fail at the same time can cost more; "
        "stress.together adds them to the corner.",
        "Patterns keep the ATEs and ASPN at their stated averages. Models such as serial "
        "correlation move the averages too, and the table of every point gives their marginals.",
        f"The CSV files beside this report hold its numbers. The seed was {stress.seed}, and this "
        "command gives them again:",
    ]
