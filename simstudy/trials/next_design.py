"""Write the design file that a fitted trial suggests for the next one.

The file holds a design, estimated from the pilot, and under `pilot` what `sizing/pilot.py` reads:
how sure those estimates are, and the analysis on which their variance rests.
"""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from simstudy.analysis.trial.tables import confidence

from ..arrays import Floats, Integers
from ..design.calculator import asymptotic_variance
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError
from ..estimators.emee import Rows, Solution, residuals
from ..estimators.weights import among_possible
from ..formulas.syntax import Call, Node, Variable
from .checks import fit_or_explain
from .clustering import (
    Estimated,
    Residuals,
    jackknife,
    row_covariance,
    spread_and_correlation,
    spread_and_lag,
)
from .prepare import Prepared
from .roles import NO_TREATMENT

SHARED = 0.05  # people share a clock if this many of their steps go to its very next time
FILLED = 0.7  # whole numbers are counted in full if this many of them occur

_TEMPLATE = """\
# A design estimated from a trial of {people} people. These are estimates, not known values:
# try the ends of their intervals before settling on a sample size.

# {counted}
decision_points: {points}

# {origin}, in the order {arms}.
randomization:{randomization}

# The active arms keep the pilot's names. To give them others, edit this line and remove its #.
# names: {names}

{effects}

# Rows analysed over people times decision points: dropout counts as unavailable.
aa: {aa}

# What the pilot knows, for `size` and `stress`. Leave it as it is when you edit the design above.
# Its intervals are 95%, and null is what its data cannot tell.
pilot:
  people: {people}
  decision_points: {points}
  arms: {labels}
  {effect_key}: {effect}
  # The analysis on which the variance rests, and which the next trial is to use. In the controls,
  # time, outcome and arm stand for the columns in those roles; the next trial must record the rest.
  controls: {controls}
  numerator: {numerator}
  degrees_of_freedom: {df}
  # Of the {coefficients}: as estimated, with every row as its own cluster, and as the
  # formula expects for the pilot's design.
  covariance: {covariance}
  row_covariance: {row_covariance}
  formula_covariance: {formula_covariance}
  covariance_without_controls: {covariance_without_controls}
  row_covariance_without_controls: {row_covariance_without_controls}
  {baseline}
  aa_interval: {aa_interval}
  # Availability over the last quarter of the decision points.
  late_aa: {late_aa}
  # {spread_meaning}
  baseline_spread: {spread}
  baseline_spread_interval: {spread_interval}
  # {lag_meaning}, once that spread is allowed for.
  lag_effect: {lag}
  lag_effect_interval: {lag_interval}
  # The least and greatest probability of an arm assigned, if it depended on more than time.
  probability_range: {probability_range}
"""
_OF_SUCCESSES = """\
# Marginal relative risks against the first arm. Their {{level}} intervals: {{intervals}}.
ate: {{effect}}

# The success probability under the first arm, at available points.
aspn: {aspn}"""
_OF_MEANS = """\
outcome: continuous

# Marginal mean differences from the first arm, divided by the outcome's standard deviation under
# that arm, which is {sd:.5g}. Their {{level}} intervals: {{intervals}}.
effect: {{effect}}"""


class _Untreated(NamedTuple):
    """This is what a type of outcome adds to the file."""

    unit: float  # of the design's effects, in those of the outcome
    levels: dict[str, float]  # the design's fields for the outcome with no treatment
    effects: str  # the template of the design's lines on the outcome
    baseline: str  # the pilot's line on it
    spread: Estimated | None
    spread_meaning: str
    lag: Estimated | None
    lag_meaning: str
    residuals: Residuals  # of its estimating equation


class _Points(NamedTuple):
    of_row: Integers  # from 0
    total: int  # T
    origin: str  # how they were counted, as a sentence


class _Randomization(NamedTuple):
    probabilities: Floats  # (K + 1,), or (T, K + 1) for a schedule
    origin: str
    numerator: str | None  # the word for the marginal fit's, unless that is `probabilities`
    context_range: tuple[float, float] | None = None


def write_design(trial: Prepared, path: str | PathLike[str], significance: float) -> None:
    """Write a new design file that takes the trial as the pilot of the next."""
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
    if trial.outcome_type.kind.name not in _UNTREATED:
        raise InputError(
            "A design cannot be written from a count, which cannot be simulated. Fit it with "
            "--outcome-type continuous, or as a binary outcome such as count > 0."
        )
    if trial.window > 1:
        raise InputError(
            "A design describes the immediate effect, so it cannot be written from a fit with "
            f"window {trial.window}. Fit the one-step outcome with window 1."
        )


def _design_text(trial: Prepared, significance: float) -> str:
    rows, points, outcome = trial.rows, _points(trial), trial.outcome_type
    kind, randomization = outcome.kind, _randomization(trial, points)
    marginal_rows = _marginal_rows(trial, points, randomization.probabilities)
    marginal = fit_or_explain(marginal_rows, [trial.controls], kind.fit, outcome.events)
    own = _UNTREATED[kind.name](trial, points, marginal.beta)

    def covariances(rows: Rows, found: Solution) -> tuple[Floats, Floats]:
        by_row = row_covariance(rows, found, own.residuals)
        return found.variance / own.unit**2, by_row / own.unit**2

    covariance, by_row = covariances(marginal_rows, marginal)
    controls, bare_covariance, bare_by_row = _controls(trial, points), None, None
    if controls is not None:
        bare_rows = replace(marginal_rows, controls=np.ones((len(rows.arm), 1)))
        bare = fit_or_explain(bare_rows, [], kind.fit, outcome.events)
        bare_covariance, bare_by_row = covariances(bare_rows, bare)
    df, beta = rows.people - len(marginal.alpha) - rows.arms, marginal.beta / own.unit
    margin = -special.stdtrit(df, significance / 2) * np.sqrt(covariance.diagonal())
    effects, ends = kind.to_user(beta), kind.to_user([beta - margin, beta + margin])
    level, intervals = confidence(significance), ", ".join(map("{:.3g} to {:.3g}".format, *ends))
    aa, aa_interval = _share(rows, np.ones(len(rows.arm)), np.full(rows.people, points.total))
    stated: dict[str, Any] = {"outcome": kind.name, kind.effect_key: effects, **own.levels}
    design = Design(points.total, randomization.probabilities, aa=aa, **stated)
    return _TEMPLATE.format(
        people=rows.people,
        counted=points.origin,
        points=points.total,
        origin=randomization.origin,
        arms=", ".join(map(_escaped, trial.arms.labels)),
        labels=_listed(trial.arms.labels),
        names=_listed(trial.arms.labels[1:]),
        randomization=_block(randomization.probabilities),
        effects=own.effects.format(level=level, intervals=intervals, effect=_typed(effects)),
        effect_key=kind.effect_key,
        effect=_typed(effects),
        coefficients=f"{kind.coefficient_words}s",
        aa=_typed(aa),
        controls=_quoted(controls),
        numerator=_quoted(randomization.numerator),
        df=df,
        covariance=_symmetric(covariance),
        row_covariance=_symmetric(by_row),
        formula_covariance=_symmetric(_formula_covariance(design) / rows.people),
        covariance_without_controls=_symmetric(bare_covariance),
        row_covariance_without_controls=_symmetric(bare_by_row),
        baseline=own.baseline,
        aa_interval=_typed(aa_interval, 3),
        late_aa=_typed(_late_availability(points, rows.people), 3),
        spread_meaning=own.spread_meaning,
        spread=_typed(own.spread and own.spread.value, 3),
        spread_interval=_typed(own.spread and own.spread[1:], 3),
        lag_meaning=own.lag_meaning,
        lag=_typed(own.lag and own.lag.value, 3),
        lag_interval=_typed(own.lag and own.lag[1:], 3),
        probability_range=_typed(randomization.context_range),
    )


def _of_successes(trial: Prepared, points: _Points, beta: Floats) -> _Untreated:
    rows = trial.rows
    if rows.outcome[rows.arm == 0].all():
        raise InputError(
            f"Every outcome under {trial.arms.labels[0]} is a success, so the pilot gives no "
            "baseline to plan from. Check the outcome's coding, or write the design by hand."
        )
    untreated = (rows.arm == 0) / trial.probability
    aspn, interval = _share(rows, untreated * rows.outcome, _by_person(rows, untreated))
    risk = np.exp(np.append(0, beta))[rows.arm]
    spread, lag = spread_and_lag(rows.person, points.of_row, rows.outcome, risk)
    return _Untreated(
        unit=1.0,
        levels={"aspn": aspn},
        effects=_OF_SUCCESSES.format(aspn=_typed(aspn)),
        baseline=f"aspn_interval: {_typed(interval, 3)}",
        spread=spread,
        spread_meaning="The coefficient of variation of people's success rates.",
        lag=lag,
        lag_meaning="The log relative risk of a success after a success",
        residuals=residuals,
    )


def _of_means(trial: Prepared, points: _Points, beta: Floats) -> _Untreated:
    rows, is_untreated = trial.rows, trial.rows.arm == 0
    if not np.ptp(untreated := rows.outcome[is_untreated]):
        raise InputError(
            f"Every outcome under {trial.arms.labels[0]} is {untreated[0]:g}, so the pilot gives "
            "no standard deviation to plan from. Check the outcome, or write the design by hand."
        )
    sd = float(np.sqrt(np.cov(untreated, aweights=1 / trial.probability[is_untreated])))
    without_effects = (rows.outcome - np.append(0, beta)[rows.arm] - untreated.mean()) / sd
    spread, lag = spread_and_correlation(rows.person, points.of_row, without_effects)
    return _Untreated(
        unit=sd,
        levels={},
        effects=_OF_MEANS.format(sd=sd),
        baseline=f"standard_deviation: {_typed(sd)}",
        spread=spread,
        spread_meaning="The standard deviation of people's means, over that of the outcome.",
        lag=lag,
        lag_meaning="The correlation of consecutive outcomes",
        residuals=lambda theta, design, outcome, _: (outcome - design @ theta, design),
    )


_UNTREATED = {"binary": _of_successes, "continuous": _of_means}


def _points(trial: Prepared) -> _Points:
    """Count the decision points on all of the file's rows, and give those of the fit's rows."""
    timeline = trial.timeline
    counted, origin = _count_points(timeline.person[timeline.order], timeline.time[timeline.order])
    index = np.zeros(len(timeline.person), int)
    index[timeline.order] = counted
    return _Points(index[trial.used], int(counted.max()) + 1, origin)


def _count_points(person: Integers, time: Floats) -> tuple[Integers, str]:
    """Number rows that are sorted by person, then time, though the file may lack some of them."""
    is_first = np.append(True, np.diff(person) != 0)
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]  # the row with which each began
    times, tick = np.unique(time, return_inverse=True)
    steps = np.diff(tick)[~is_first[1:]]
    if not len(steps) or np.mean(steps == 1) < SHARED:
        origin = "The most rows that anyone has. Raise it if the file lacks the unavailable ones."
        return np.arange(len(person)) - first, origin
    origin = "The longest follow-up."
    if steps.max() > 1:
        origin += " Absent rows count as unavailable."
        if (times == times.round()).all() and len(times) > FILLED * np.ptp(times):
            tick = (time - times[0]).astype(int)  # counting any time at which nobody was available
    # People entered together, unless their starts differ by more than absent rows explain.
    own = tick - tick[first]
    entered_together = tick.max() - own.max() < steps.max()
    return (tick if entered_together else own), origin


def _randomization(trial: Prepared, points: _Points) -> _Randomization:
    arm, probability = trial.rows.arm, trial.probability
    shares = np.bincount(arm) / len(arm)
    if (schedule := _schedule(points, arm, probability, shares)) is None:
        origin = "Observed shares (the probabilities depended on context)"
        return _Randomization(shares, origin, "estimate", (probability.min(), probability.max()))
    if np.ptp(schedule, axis=0).max() < 1e-7:
        return _Randomization(schedule[0], "Probabilities", None)
    return _Randomization(schedule, "Probabilities at each decision point", "average")


def _schedule(points: _Points, arm: Integers, probability: Floats, shares: Floats) -> Floats | None:
    """Find p_t(k), shape (T, K + 1), if the probabilities depend on time alone."""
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


def _marginal_rows(trial: Prepared, points: _Points, randomization: Floats) -> Rows:
    """Keep the controls and drop the moderators, which calls for a constant numerator."""
    rows, schedule = trial.rows, np.broadcast_to(randomization, (points.total, trial.rows.arms + 1))
    is_constant = np.ptp(rows.numerator, axis=0).max() < 1e-12
    level = rows.numerator[0] if is_constant else schedule.mean(axis=0)
    numerator = among_possible(level, schedule[points.of_row] > 0)
    return replace(
        rows,
        moderators=np.ones((len(rows.arm), 1)),
        numerator=numerator,
        weight=numerator[np.arange(len(rows.arm)), rows.arm] / trial.probability,
    )


def _controls(trial: Prepared, points: _Points) -> str | None:
    """Spell the controls as a plan does, or return None if they are an intercept alone."""
    names = _names_in_a_plan(trial, points)
    terms = trial.controls.formula.terms
    spelled = [":".join(_as_term(_renamed(x, names)) for x in term) for term in terms if term]
    if not spelled:
        return None
    return " + ".join(spelled if () in terms else ["0", *spelled])


def _names_in_a_plan(trial: Prepared, points: _Points) -> dict[str, str]:
    """Map the pilot's columns to time, outcome and arm. A plan's time counts the points from 1."""
    # A column that has a role's name, but not that role, must not be taken for it.
    names = {role: f"pilot_{role}" for role in ("time", "outcome", "arm")}
    for name, column in trial.controls.inputs.items():
        counts_points = np.array_equal(column.values, points.of_row + 1)
        is_time = np.array_equal(column.values, trial.timeline.time[trial.used])
        if counts_points or (is_time and name == "time"):
            names[name] = "time"
    return names | {trial.outcome: "outcome", trial.arms.column: "arm"}


def _renamed(node: Node, names: dict[str, str]) -> Node:
    """Rename an expression's columns, so that its label is also text that can be parsed."""
    if isinstance(node, Variable):
        name = names.get(node.label, node.label)
        return Variable(name if name.isidentifier() else f"`{name}`")
    if not isinstance(node, Call):
        return node
    arguments = tuple(_renamed(argument, names) for argument in node.arguments)
    if node.function == "[":  # as in scale(age)[, 1]
        whole, column, *_ = arguments
        return replace(node, arguments=arguments, typed=f"{whole.label}[, {column.label}]")
    return replace(node, arguments=arguments, typed="")


def _as_term(node: Node) -> str:
    """Shield a bare condition, which would swallow the terms beside it."""
    is_operator = isinstance(node, Call) and not node.keywords
    return f"I({node.label})" if is_operator else node.label


def _formula_covariance(design: Design) -> Floats:
    """Find the formula's covariance for one person."""
    curves = Curves.of(design)
    if curves.kind.has_events:  # estimates can put an arm's success probability just above 1
        possible = np.minimum(curves.effect, -np.log(curves.baseline)[:, None])
        curves = replace(curves, effect=possible)
    return asymptotic_variance(curves)


def _late_availability(points: _Points, people: int) -> float:
    first = 3 * points.total // 4
    return np.count_nonzero(points.of_row >= first) / (people * (points.total - first))


def _share(rows: Rows, by_row: Floats, whole: Floats) -> tuple[float, ArrayLike | None]:
    """Estimate a probability as a ratio of sums, with its interval. `whole` is by person."""
    part = _by_person(rows, by_row)
    found = jackknife(lambda x: np.log(x[0] / x[1]), np.column_stack([part, whole]))
    return part.sum() / whole.sum(), found and np.exp(found[1:]).clip(max=1)


def _by_person(rows: Rows, by_row: Floats) -> Floats:
    return np.bincount(rows.person, by_row, rows.people).astype(float)


def _block(probabilities: Floats) -> str:
    if probabilities.ndim == 1:
        return f" {_typed(probabilities)}"
    return "".join(f"\n  - {_typed(row)}" for row in probabilities)


def _symmetric(covariance: Floats | None) -> str:
    return _typed(None if covariance is None else (covariance + covariance.T) / 2)


def _typed(value: ArrayLike | None, digits: int = 8) -> str:
    """Write numbers as YAML, with no exponents, which its older readers take for text."""
    if value is None:
        return "null"
    array = np.asarray(value, float)
    if array.ndim:
        return f"[{', '.join(_typed(each, digits) for each in array)}]"
    return np.format_float_positional(float(array), precision=digits, fractional=False, trim="0")


def _listed(texts: list[str]) -> str:
    return f"[{', '.join(map(_quoted, texts))}]"


def _quoted(text: str | None) -> str:
    """Write a user's text as YAML that reads back as that very text."""
    if text is None:
        return "null"
    return '"' + _escaped(re.sub(r'["\\]', r"\\\g<0>", text)) + '"'


def _escaped(text: str) -> str:
    """Escape what YAML forbids, and the curly quotation marks that our reader straightens."""
    return "".join(x if x.isprintable() and x not in "“”" else f"\\U{ord(x):08x}" for x in text)
