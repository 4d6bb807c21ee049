"""A stress test in words: its answer, its cautions, and a paragraph for a protocol."""

import math

import numpy as np

from simstudy import limits
from simstudy.engine.in_memory import Rate
from simstudy.generative_models.gm0 import Independent
from simstudy.planning.answer import null_hypothesis
from simstudy.planning.cautions import unused_keys
from simstudy.planning.curves import Curves
from simstudy.planning.design import Design
from simstudy.stress.procedure import FEWEST
from simstudy.stress.results import Finding, Restored, Stress
from simstudy.stress.scenarios import averages, displaces
from simstudy.stress.search import Needed

from ..plots.symbols import as_text

NULLS = {"equal_effects": "every arm has arm 1's effect", "no_effect": "no arm has an effect"}


def number(value: float) -> str:
    """Five significant digits, and no exponent."""
    return np.format_float_positional(value + 0.0, 5, fractional=False, trim="-")


def size(needed: Needed) -> str:
    if needed.n is None:
        return "none"
    if needed.interval is None:
        return f"about {needed.n}, not simulated"
    return "{} ({} to {})".format(needed.n, *needed.interval)


def breaking_values(stress: Stress, finding: Finding) -> str:
    assumed = [
        x for x in finding.points if x.value(finding.assumption) == finding.assumption.assumed
    ]
    if assumed and assumed[0].rate.value < stress.threshold:
        return "already"
    return " and ".join(number(finding.assumption.rounded(x)) for x in finding.breaks) or "nowhere"


def scenario(stress: Stress, sized: Restored) -> str:
    """Exactly what differs from the plan."""
    changes = sized.point.scenario
    if not changes:
        return "the trial as planned"
    listed = _listed(
        [f"{_in_a_sentence(x.label)} = {number(value)}" for x, value in changes.items()]
    )
    model = stress.planned.model
    if type(model) is not Independent and any(displaces(x, model) for x in changes):
        listed += f", in place of {model!r}"
    return f"the cautious corner, where {listed}" if len(changes) > 1 else listed


def as_planned(stress: Stress) -> list[str]:
    planned, rate = stress.planned, stress.assumed.point.rate
    there = "There" if planned.given_n is None else f"At your n = {planned.n}"
    return [
        f"The formula asks for n = {stress.formula.n}. {there}, in {rate.replicates:,} simulated "
        f"trials{_under(stress)}, power is {rate} and the type I error is {stress.type_one_error}.",
        f"Simulated power {_reaches(stress)}.",
    ]


def recommendation(stress: Stress) -> str:
    advice = stress.recommendation
    driver = scenario(stress, advice.driver)
    if advice.n is None:
        return (
            f"No n up to {limits.PEOPLE:,} covers these ranges: almost nothing is left to "
            f"detect with {driver}. Narrow the ranges, or plan a different test."
        )
    if advice.power is None:
        return (
            f"These ranges need about n = {advice.n}, an extrapolation that is too far from the "
            f"plan to simulate. That is driven by {driver}."
        )
    return (
        f"Recommended over these ranges: n = {advice.n}. It is driven by {driver}. In that "
        f"scenario, fresh trials of this size have power {advice.power}.{_one_at_a_time(stress)}"
    )


def cautions(stress: Stress) -> list[str]:
    planned, error, rate = stress.planned, stress.type_one_error, stress.assumed.point.rate
    notes = unused_keys(planned.working)
    if rate.replicates < FEWEST:
        notes.append(f"With under {FEWEST:,} replicates, much of this is noise. Use more to plan.")
    if _is_above(error, planned.significance):
        notes.append(f"At n = {planned.n} the type I error is above {planned.significance:g}.")
    if rate.failed or error.failed:
        notes.append(
            f"Of {rate.replicates:,} fits at n = {planned.n}, {rate.failed:,} failed, and "
            f"{error.failed:,} under the null. They count as not rejecting."
        )
    if rate.value < stress.threshold and stress.findings and stress.assumed.needed.interval:
        notes.append(
            f"Power is already below {stress.threshold:.4g} as planned. To see how far each "
            f"assumption can then move, run again with n={stress.assumed.needed.n}."
        )
    if not stress.assumed.point.marginals.exact:
        notes.append("The model's marginals and predicted powers are estimated by simulation.")
    return notes


def protocol(stress: Stress) -> str:
    planned, rate = stress.planned, stress.assumed.point.rate
    return " ".join(
        [
            _assumptions(planned.informed),
            f"The null hypothesis is that {null_hypothesis(planned.informed)} at every decision "
            "point. It will be tested with the Wald statistic of the EMEE-catA estimator (Lin and "
            "Qian), using a small-sample corrected sandwich variance and an F reference "
            f"distribution, at significance level {planned.significance:g}.",
            f"The analysis models each arm's effect with {_terms(planned.working_curves.f)} and "
            f"the baseline with {_terms(planned.working_curves.g)}.",
            f"The sample size formula gives {_percent(planned.power)} power with "
            f"{stress.formula.n} participants. In {rate.replicates:,} simulated trials of "
            f"{planned.n} participants{_under(stress)}, power was {rate} and the type I error "
            f"was {stress.type_one_error}; simulated power {_reaches(stress)}.",
            _conclusion(stress),
        ]
    )


def _one_at_a_time(stress: Stress) -> str:
    alone = [x.needed for x in (stress.assumed, *(finding.worst for finding in stress.findings))]
    if len(stress.recommendation.driver.point.scenario) < 2 or not all(x.interval for x in alone):
        return ""
    n = max(x.interval[1] for x in alone if x.interval)
    n = min(n, stress.recommendation.n or n)
    return f" If no more than one assumption fails, n = {n} will do."


def _in_a_sentence(label: str) -> str:
    words = as_text(label)
    return words[0].lower() + words[1:] if words[1:2].islower() else words


def _assumptions(design: Design) -> str:
    *ates, aspn, aa = averages(design).values()
    p = Curves.of(design).randomization
    varies = ", on average over a schedule that changes with time" * bool(np.ptp(p, axis=0).any())
    arms = "the treatment" if design.arms == 1 else f"{design.arms} active arms"
    effect = _course(design.ate[0], design.effect_shape, design.effect_theta, design.gap_theta)
    return (
        f"Each participant has {design.decision_points} decision points and, when available, is "
        f"randomized between no treatment and {arms} with probabilities "
        f"{_listed([f'{x:.3g}' for x in p.mean(axis=0)])}{varies}. "
        f"We assume an average availability of {_percent(aa)} "
        f"({_course(design.aa, design.availability_shape, design.availability_theta)}), an "
        f"average success probability of {number(aspn)} under no treatment "
        f"({_course(design.aspn, design.baseline_shape, design.baseline_theta)}), and "
        f"{'an average relative risk' if design.arms == 1 else 'average relative risks'} of "
        f"{_listed(list(map(number, ates)))} ({effect})."
    )


def _terms(basis: np.ndarray) -> str:
    more = basis.shape[1] - 1
    return f"an intercept and {more} term{'s' * (more > 1)} in time" if more else "an intercept"


def _course(level: object, shape: str, theta: float, gap_theta: float | None = None) -> str:
    if isinstance(level, tuple):
        return "specified for each decision point"
    if shape == "constant":
        return "constant over time"
    gap = "" if gap_theta is None else f" and {gap_theta:g} for the gap between arms"
    return f"{shape} in time, with shape parameter {theta:g}{gap}"


def _conclusion(stress: Stress) -> str:
    advice = stress.recommendation
    varied = f"We varied {len(stress.findings)} assumptions over plausible ranges"
    if advice.power is None:
        return f"{varied}. {recommendation(stress)}"
    return (
        f"{varied}; the most demanding scenario examined was {scenario(stress, advice.driver)}. "
        f"With {advice.n} participants, simulated power is {advice.power} in that scenario and "
        f"{advice.power_as_assumed} if the assumptions hold, and the type I error is "
        f"{advice.type_one_error}."
    )


def _reaches(stress: Stress) -> str:
    needed, target = stress.assumed.needed, f"{stress.planned.power:g}"
    if needed.n is None:
        return f"does not reach {target} at any n up to {limits.PEOPLE:,}"
    if needed.interval is None:
        return f"should reach {target} at about n = {needed.n}, which is too large to simulate"
    interval = "95% Monte Carlo interval {} to {}".format(*needed.interval)
    return f"reaches {target} at n = {needed.n} ({interval})"


def _under(stress: Stress) -> str:
    planned = stress.planned
    given = [repr(planned.model)] * (type(planned.model) is not Independent)
    given += ["true curves that differ from those assumed"] * (planned.truth != planned.working)
    return f" under {' and '.join(given)}" if given else ""


def _is_above(rate: Rate, level: float) -> bool:
    return rate.value > level + 3 * math.sqrt(level * (1 - level) / rate.replicates)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _listed(items: list[str]) -> str:
    separator = "; " if any("," in item for item in items) else ", "
    return " and ".join(filter(None, [separator.join(items[:-1]), items[-1]]))
