"""A stress test's HTML report."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from simstudy.stress.results import Stress

from ..pages.page import Block, Code, Note, Picture, Section, Table, write_page
from ..plots import style
from . import figures, tables, text

FIGURES: dict[str, Callable[[Stress], Figure]] = {
    "tornado": figures.tornado,
    "ranges": figures.ranges,
    "power_against_n": figures.power_against_n,
    "assumed_curves": figures.assumed_curves,
}


def write_report(stress: Stress, folder: Path, command: str, inputs: pd.DataFrame) -> Path:
    def picture(name: str, caption: str) -> Picture:
        return Picture(style.save(FIGURES[name](stress), folder / "figures", name), caption)

    answer: list[Block] = [
        " ".join(text.as_planned(stress)),
        Note(text.recommendation(stress)),
        *map(Note, text.cautions(stress)),
        Table(tables.headlines(stress), "The simulations behind the answer.", decimals=4),
    ]
    sizes = "Predicted power is large-sample theory under each scenario. Bars are 95% intervals."
    assumed: list[Block] = [
        picture("assumed_curves", "The curves that the formula and the analysis assume."),
        Table(inputs, "Every input of the formula."),
    ]
    sections = [
        Section("The answer", answer),
        Section("Which guess could sink the trial", _assumptions(stress, picture)),
        Section("Power against n", [picture("power_against_n", sizes)]),
        Section("For the protocol", [text.protocol(stress)]),
        Section("What was assumed", assumed),
        Section("How this was worked out", [*_method(stress), Code(command)]),
    ]
    return write_page(folder / "report.html", f"Stress test of n = {stress.planned.n}", sections)


def _assumptions(stress: Stress, picture: Callable[[str, str], Picture]) -> Sequence[Block]:
    notes = [Table(pd.DataFrame({"Notes on the ranges": stress.options.notes}))]
    notes *= bool(stress.options.notes)
    if not stress.findings:
        return ["No assumption was varied.", *notes]
    error = max(x.worst.point.rate.mcse for x in stress.findings)
    return [
        "Each assumption is made wrong in turn, while n and the analysis stay as planned. The "
        f"margin is {stress.options.margin:g}, so power below {stress.threshold:.4g} counts as "
        "lost. Default ranges are conventions, not evidence: set your own by the keys below, as "
        "in stress.aspn=[0.1,0.3].",
        picture(
            "tornado",
            "Power from the worst value in each range to the best, with the values at the bar's "
            f"ends. Monte Carlo SEs are up to {error:.3f}, so very short bars are noise.",
        ),
        Table(tables.ranking(stress), "n restores the target at the worst value (95% interval)."),
        *notes,
        picture("ranges", "Power across each range. Bars are 95% Monte Carlo intervals."),
        Table(tables.details(stress), "Every point of every range", folded=True),
    ]


def _method(stress: Stress) -> list[str]:
    together = ", ".join(x.key for x in stress.options.together) or "none"
    return [
        "Large-sample power under each scenario aims each search, and simulation corrects it "
        "until the answer lies within 5% of a simulated n. The intervals cover Monte Carlo error "
        "alone. A failed fit counts as not rejecting.",
        "The recommended n is the top of the interval of the scenario that needs most people, "
        "raised if fresh trials there fall short of the target. The scenarios are each assumption "
        "alone at its worst value, and the cautious corner, where these are at their least "
        f"favourable together: {together}. Other assumptions that fail at the same time can cost "
        "more; stress.together adds them to the corner.",
        "Patterns keep the ATEs and ASPN at their stated averages. Models such as serial "
        "correlation move the averages too, and the table of every point gives their marginals.",
        f"The CSV files beside this report hold its numbers. The seed was {stress.seed}, and this "
        "command gives them again:",
    ]
