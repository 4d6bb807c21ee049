"""From pilot to plan: the design file that a fitted trial suggests for the next one."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Floats, Integers
from ..design.calculator import asymptotic_variance
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError
from ..estimators.emee import Rows, Solution
from ..estimators.weights import among_possible
from .arms import NO_TREATMENT
from .checks import fit_or_explain
from .clustering import jackknife, spread_and_lag
from .display import level
from .pilot_points import Points, decision_points
from .prepare import Prepared

_TEMPLATE = """\
# A design estimated from a trial of {people} people. These are estimates, not known values:
# try the ends of their intervals before settling on a sample size.

# {counted}
decision_points: {points}

# {origin}, in the order {arms}.
randomization:{randomization}

# Marginal relative risks against the first arm. Their {level} intervals: {intervals}.
ate: {ate}

# The success probability under the first arm, at available points.
aspn: {aspn}

# Rows analysed over people times decision points: dropout counts as unavailable.
aa: {aa}

# What the pilot knows, for `size` and `stress`. Leave it as it is when you edit the design above.
# Its intervals are 95%, and null is what its data cannot tell.
pilot:
  people: {people}
  arms: {labels}
  ate: {ate}
  # Of the log relative risks: as estimated, and as the formula expects for the pilot's design.
  covariance: {covariance}
  formula_covariance: {formula_covariance}
  aspn_interval: {aspn_interval}
  aa_interval: {aa_interval}
  # The coefficient of variation of people's success rates.
  baseline_spread: {spread}
  baseline_spread_interval: {spread_interval}
  # The log relative risk of a success after a success, once that spread is allowed for.
  lag_effect: {lag}
  lag_effect_interval: {lag_interval}
  # The least and greatest probability of an arm assigned, if it depended on more than time.
  probability_range: {probability_range}
"""


class _Randomization(NamedTuple):
    probabilities: Floats  # (K + 1,), or (T, K + 1) for a schedule
    origin: str
    context_range: tuple[float, float] | None = None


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
    if trial.rows.outcome[trial.rows.arm == 0].all():
        raise InputError(
            f"Every outcome under {reference} is a success, so the pilot gives no baseline to plan "
            "from. Check the outcome's coding, or write the design by hand."
        )
    if trial.window > 1:
        raise InputError(
            "A design describes the immediate effect, so it cannot be written from a fit with "
            f"window {trial.window}. Fit the one-step outcome with window 1."
        )


def _design_text(trial: Prepared, significance: float) -> str:
    rows, points = trial.rows, _points(trial)
    randomization = _randomization(trial, points)
    marginal = _marginal_fit(trial, points, randomization.probabilities)
    df = rows.people - len(marginal.alpha) - rows.arms
    margin = -special.stdtrit(df, significance / 2) * np.sqrt(np.diagonal(marginal.variance))
    ate, ends = np.exp(marginal.beta), np.exp([marginal.beta - margin, marginal.beta + margin])
    untreated = (rows.arm == 0) / trial.probability
    aspn, aspn_interval = _share(rows, untreated * rows.outcome, _by_person(rows, untreated))
    aa, aa_interval = _share(rows, np.ones(len(rows.arm)), np.full(rows.people, points.total))
    design = Design(points.total, randomization.probabilities, ate=ate, aspn=aspn, aa=aa)
    risk = np.append(1, ate)[rows.arm]
    spread, lag = spread_and_lag(rows.person, points.of_row, rows.outcome, risk)
    return _TEMPLATE.format(
        people=rows.people,
        counted=points.origin,
        points=points.total,
        origin=randomization.origin,
        arms=trial.arms.listed(),
        labels=json.dumps(trial.arms.labels, ensure_ascii=False),
        randomization=_block(randomization.probabilities),
        level=level(significance),
        intervals=", ".join(map("{:.3g} to {:.3g}".format, *ends)),
        ate=_typed(ate),
        aspn=_typed(aspn),
        aa=_typed(aa),
        covariance=_typed((marginal.variance + marginal.variance.T) / 2),
        formula_covariance=_typed(_formula_covariance(design) / rows.people),
        aspn_interval=_typed(aspn_interval, 3),
        aa_interval=_typed(aa_interval, 3),
        spread=_typed(spread and spread.value, 3),
        spread_interval=_typed(spread and spread[1:], 3),
        lag=_typed(lag and lag.value, 3),
        lag_interval=_typed(lag and lag[1:], 3),
        probability_range=_typed(randomization.context_range),
    )


def _points(trial: Prepared) -> Points:
    """Counted on all of the file's rows, and indexed for those of the fit."""
    timeline = trial.timeline
    points = decision_points(timeline.person[timeline.order], timeline.time[timeline.order])
    index = np.zeros(len(timeline.person), int)
    index[timeline.order] = points.of_row
    return points._replace(of_row=index[trial.used])


def _randomization(trial: Prepared, points: Points) -> _Randomization:
    arm, probability = trial.rows.arm, trial.probability
    shares = np.bincount(arm) / len(arm)
    if (schedule := _schedule(points, arm, probability, shares)) is None:
        origin = "Observed shares (the probabilities depended on context)"
        return _Randomization(shares, origin, (probability.min(), probability.max()))
    if np.ptp(schedule, axis=0).max() < 1e-7:
        return _Randomization(schedule[0], "Probabilities")
    return _Randomization(schedule, "Probabilities at each decision point")


def _schedule(points: Points, arm: Integers, probability: Floats, shares: Floats) -> Floats | None:
    """p_t(k), shape (T, K + 1), if the probabilities depend on time alone."""
    for index in (np.zeros_like(points.of_row), points.of_row):  # first as if they were constant
        table = np.full((index.max() + 1, len(shares)), np.nan)
        table[index, arm] = probability
        unseen, left = np.isnan(table), 1 - np.nansum(table, axis=1, keepdims=True)
        slack = 0.005 * len(shares) + 1e-9  # for probabilities given to two decimals
        adds_up = (left > -slack).all() and (left[~unseen.any(axis=1)] < slack).all()
        if abs(table[index, arm] - probability).max() < 1e-7 and adds_up:
            break
    else:
        return None
    # Arms that nobody drew at some point share what is left there.
    weights = unseen * shares
    table[unseen] = (left.clip(min=0) * weights / (weights.sum(1, keepdims=True) + 1e-300))[unseen]
    table = table.round(12)
    if not table[:, 0].all():
        return None
    seen = np.flatnonzero(~unseen.all(axis=1))  # a point with no row takes after the one before
    table = table[seen[(np.searchsorted(seen, np.arange(points.total), "right") - 1).clip(min=0)]]
    return table / table.sum(axis=1, keepdims=True)


def _marginal_fit(trial: Prepared, points: Points, randomization: Floats) -> Solution:
    """The same controls with no moderator, which needs a constant numerator."""
    rows, schedule = trial.rows, np.broadcast_to(randomization, (points.total, trial.rows.arms + 1))
    is_constant = np.ptp(rows.numerator, axis=0).max() < 1e-12
    level = rows.numerator[0] if is_constant else schedule.mean(axis=0)
    numerator = among_possible(level, schedule[points.of_row] > 0)
    marginal = replace(
        rows,
        moderators=np.ones((len(rows.arm), 1)),
        numerator=numerator,
        weight=numerator[np.arange(len(rows.arm)), rows.arm] / trial.probability,
    )
    return fit_or_explain(marginal, [trial.controls])


def _formula_covariance(design: Design) -> Floats:
    """For one person. Estimates can put an arm's success probability just above 1."""
    curves = Curves.of(design)
    variance = asymptotic_variance(
        replace(curves, effect=np.minimum(curves.effect, -np.log(curves.baseline)[:, None]))
    )
    return (variance + variance.T) / 2


def _share(rows: Rows, by_row: Floats, whole: Floats) -> tuple[float, ArrayLike | None]:
    """A probability as a ratio of sums, with its interval. `whole` has a value a person."""
    part = _by_person(rows, by_row)
    found = jackknife(lambda x: np.log(x[0] / x[1]), np.column_stack([part, whole]))
    return part.sum() / whole.sum(), found and np.exp(found[1:]).clip(max=1)


def _by_person(rows: Rows, by_row: Floats) -> Floats:
    return np.bincount(rows.person, by_row, rows.people).astype(float)


def _block(probabilities: Floats) -> str:
    if probabilities.ndim == 1:
        return f" {_typed(probabilities)}"
    return "".join(f"\n  - {_typed(row)}" for row in probabilities)


def _typed(value: ArrayLike | None, digits: int = 8) -> str:
    """As YAML, with no exponents, which its older readers take for text."""
    if value is None:
        return "null"
    array = np.asarray(value, float)
    if array.ndim:
        return f"[{', '.join(_typed(each, digits) for each in array)}]"
    return np.format_float_positional(float(array), precision=digits, fractional=False, trim="0")
