"""From pilot to plan: the design file that a fitted trial suggests for the next one."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy import special

from ..arrays import Floats
from ..errors import InputError
from ..estimation.emee import Solution
from .arms import NO_TREATMENT
from .checks import fit_or_explain
from .display import level
from .prepare import Prepared

_TEMPLATE = """\
# A design estimated from a trial of {people} people. These are estimates, not known values:
# try the ends of their intervals before settling on a sample size.

# The most decision points that anyone had.
decision_points: {points}

# {origin}, in the order {arms}.
randomization: {randomization}

# Marginal relative risks against the first arm. Their {level} intervals: {intervals}.
ate: {ate}

# The success probability under the first arm, at available points.
aspn: {aspn}

# Rows analysed over people times decision points: dropout counts as unavailable.
aa: {aa}
"""


def write_design(trial: Prepared, path: str | PathLike[str], significance: float) -> None:
    _check_is_pilot(trial)
    text = _design_text(trial, significance)
    try:
        with Path(path).expanduser().open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists. Choose another name, or delete it.") from None


def _check_is_pilot(trial: Prepared) -> None:
    reference, *others = trial.arms.labels
    untreated = [label for label in others if label.casefold() in NO_TREATMENT]
    if untreated and reference.casefold() not in NO_TREATMENT:
        raise InputError(
            f"A design compares each arm with no treatment, and the reference here is {reference}. "
            f"Fit with reference {untreated[0]}."
        )
    if trial.window > 1:
        raise InputError(
            "A design describes the immediate effect, so it cannot be written from a fit with "
            f"window {trial.window}. Fit the one-step outcome with window 1."
        )


def _design_text(trial: Prepared, significance: float) -> str:
    rows, constant = trial.rows, trial.randomization
    shares = np.bincount(rows.arm) if constant is None else constant
    randomization = shares / shares.sum()
    marginal = _marginal_fit(trial, randomization)
    df = rows.people - len(marginal.alpha) - rows.arms
    margin = -special.stdtrit(df, significance / 2) * np.sqrt(np.diagonal(marginal.variance))
    ends = np.exp([marginal.beta - margin, marginal.beta + margin])
    untreated = rows.arm == 0
    return _TEMPLATE.format(
        people=rows.people,
        points=trial.decision_points,
        origin="Observed shares (the probabilities varied)"
        if constant is None
        else "Probabilities",
        arms=trial.arms.listed(),
        randomization=_listed(randomization),
        level=level(significance),
        intervals=", ".join(map("{:.3g} to {:.3g}".format, *ends)),
        ate=_listed(np.exp(marginal.beta)),
        aspn=_number(np.average(rows.outcome[untreated], weights=1 / trial.probability[untreated])),
        aa=_number(len(rows.arm) / (rows.people * trial.decision_points)),
    )


def _marginal_fit(trial: Prepared, randomization: Floats) -> Solution:
    """The same controls with no moderator, which needs a constant numerator."""
    rows = trial.rows
    constant = np.ptp(rows.numerator, axis=0).max() < 1e-12
    numerator = rows.numerator[0] if constant else randomization
    marginal = replace(
        rows,
        moderators=np.ones((len(rows.arm), 1)),
        numerator=np.tile(numerator, (len(rows.arm), 1)),
        weight=numerator[rows.arm] / trial.probability,
    )
    return fit_or_explain(marginal, [trial.controls])


def _listed(values: Floats) -> str:
    return f"[{', '.join(map(_number, values))}]"


def _number(value: float) -> str:
    return np.format_float_positional(value, precision=8, fractional=False, trim="0")
