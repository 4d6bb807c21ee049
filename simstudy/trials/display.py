"""A fit in words and rounded numbers, for the terminal, a notebook and LaTeX."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simstudy.analysis.notebook import blocks_html
from simstudy.analysis.pages.blocks import Code, Table

from ..arrays import Floats
from .inference import JointTest
from .prepare import Prepared

Titled = tuple[str, pd.DataFrame | list[str]]  # a title over a table of text, or over lines


def overview(trial: Prepared) -> Titled:
    """What was fitted, so that a slip in the arguments shows."""
    rows, labels = trial.rows, trial.arms.labels
    counts = np.bincount(rows.arm)
    successes = np.bincount(rows.arm, rows.outcome).astype(int)
    numerator = trial.numerator_origin
    if np.ptp(rows.numerator, axis=0).max() < 1e-12:
        numerator += f" ({_by_arm(labels, rows.numerator[0])})"
    randomization = trial.randomization
    facts = {
        "Successes": ", ".join(map("{}: {:,}/{:,}".format, labels, successes, counts)),
        "Probability": "varies" if randomization is None else _by_arm(labels, randomization),
        "Numerator": numerator,
        "Controls": ", ".join(trial.controls.names),
    }
    if trial.window > 1 and trial.window_outcome == "any":
        facts["Window"] = f"an event at any of {trial.window} points, with per-decision weights"
    title = (
        f"EMEE-catA: effect of {trial.arms.column} on {trial.outcome}, window {trial.window}; "
        f"{rows.people:,} people, {len(rows.arm):,} available rows"
    )
    lines = [*facts.items(), *(("Note", note) for note in trial.notes)]
    return title, [f"{name:<13}{text}" for name, text in lines]


def readable(table: pd.DataFrame, significance: float) -> pd.DataFrame:
    """A table of estimates as text, with more decimals in a row whose SE needs them."""
    interval = f"{level(significance)} CI"
    header = ["Arm", "Term", "Estimate", "SE", interval, "p", "RR", f"RR {interval}"]
    return pd.DataFrame([_readable_row(row) for _, row in table.iterrows()], columns=header)


def tests(by_name: Mapping[str, JointTest]) -> pd.DataFrame:
    rows = [
        (
            name.replace("_", " "),
            f"{test.statistic:.3f}",
            f"{test.f:.3f}",
            "{}, {}".format(*test.df),
            _p(test.p_value),
        )
        for name, test in by_name.items()
    ]
    return pd.DataFrame(rows, columns=["Contrast", "Wald", "F", "df", "p"])


def level(significance: float) -> str:
    return f"{100 * (1 - significance):g}%"


def coefficient_names(table: pd.DataFrame) -> list[str]:
    return [f"{arm}:{term}" for arm, term in zip(table["arm"], table["term"], strict=True)]


def weighted_sum(weights: Floats, table: pd.DataFrame) -> str:
    """A linear combination in words, as in `[2:day] - 0.5 [1:day]`."""
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}[{name}]"
        for weight, name in zip(weights, coefficient_names(table), strict=True)
        if weight
    ]
    return " ".join(sorted(parts, key=lambda part: part[0])).removeprefix("+ ")


def as_text(sections: list[Titled]) -> str:
    return "\n\n".join(
        "\n  ".join([title, *(body if isinstance(body, list) else _aligned(body))])
        for title, body in sections
    )


def as_html(sections: list[Titled]) -> str:
    blocks = (
        [title, Code("\n".join(body))] if isinstance(body, list) else [Table(body, title)]
        for title, body in sections
    )
    return blocks_html(*(block for some in blocks for block in some))


def _aligned(table: pd.DataFrame) -> list[str]:
    columns = []
    for name in table:
        cells = [name, *table[name]]
        pad = str.ljust if name in ("Arm", "Term", "Contrast") else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return ["  ".join(row) for row in zip(*columns, strict=True)]


def _readable_row(row: pd.Series) -> list[str]:
    decimals = 3 if not 0 < row.se < 0.005 else 1 - int(np.floor(np.log10(row.se)))

    def show(value: float) -> str:
        return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.2e}"

    return [
        str(row.arm),
        row.term,
        show(row.estimate),
        show(row.se),
        f"({show(row.lower)}, {show(row.upper)})",
        _p(row.p_value),
        show(row.relative_risk),
        f"({show(row.relative_risk_lower)}, {show(row.relative_risk_upper)})",
    ]


def _p(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _by_arm(labels: list[str], values: Floats) -> str:
    return ", ".join(map("{}: {:.4g}".format, labels, values))
