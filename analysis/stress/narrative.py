"""A stress test in words: its answer, and its cautions."""

from collections.abc import Iterator

from simstudy import limits
from simstudy.design.cautions import unused_keys
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.missing import Missing
from simstudy.models.base import parts_of
from simstudy.stress.results import Levels, Sensitivity, Stress
from simstudy.stress.rounds import FEWEST

from .wording import changes, counted, has_other_truth, number, reaches, when


def as_planned(stress: Stress) -> list[str]:
    planned, rate, formula = stress.planned, stress.assumed.point.rate, stress.formula
    there = f"At your n = {stress.n}" if planned.given_n else "There"
    figures = (
        f"{there}, in {counted(rate.replicates, 'simulated trial')}{_under(stress)}, power is "
        f"{rate} and the type I error is {stress.level.rate}."
    )
    simulated = f"Simulated power {reaches(stress)}."
    if formula:
        return [f"The formula asks for n = {formula.n}. {figures}", simulated]
    return [f"No formula covers this analysis. {simulated}", figures]


def recommendation(stress: Stress) -> str:
    advice = stress.recommendation
    scenario = advice.driver.point.scenario
    driver = changes(scenario) if scenario else "the trial as planned"
    driver = f"the cautious corner, where {driver}" if len(scenario) > 1 else driver
    if advice.n is None:
        return (
            f"No n up to {limits.PEOPLE:,} covers these ranges: almost nothing is left to "
            f"detect with {driver}. Narrow the ranges, or plan a different test."
        )
    if advice.power is None:
        return (
            f"These ranges need about n = {advice.n}, an extrapolation that is too far from the "
            f"plan to simulate. That is driven by {driver}.{_excess(stress)}"
        )
    return (
        f"Recommended over these ranges: n = {advice.n}. It is driven by {driver}. In that "
        f"scenario, fresh trials of this size have power {advice.power}."
        f"{_excess(stress) or _one_at_a_time(stress)}"
    )


def level(stress: Stress) -> list[str]:
    """What the ranges do to the type I error, unless that is one of the cautions."""
    if stress.levels is None or (worst := stress.levels.worst).is_inflated:
        return []
    return [
        "Across the ranges, no type I error was found clearly above "
        f"{stress.planned.significance:g}. At n = {worst.setting.n}, the most suspect scenario "
        f"gave {worst.rate}."
    ]


def cautions(stress: Stress) -> list[str]:
    given = [x.text for x in stress.options.remarks if x.assumption.source != "convention"]
    return [*_on_the_level(stress), *_on_the_simulation(stress), *given]


def breaking_values(stress: Stress, sensitivity: Sensitivity) -> str:
    if stress.assumed.point.rate.value < stress.threshold:
        return "already"
    return (
        " and ".join(number(sensitivity.assumption.rounded(x)) for x in sensitivity.breaks)
        or "nowhere"
    )


def _on_the_level(stress: Stress) -> Iterator[str]:
    significance, advice = stress.planned.significance, stress.recommendation
    if stress.level.is_inflated:
        later = f" At n = {advice.n} it is {advice.type_one_error}." * bool(advice.type_one_error)
        yield f"At n = {stress.n} the type I error is above {significance:g}.{later}"
    if stress.levels and (worst := stress.levels.worst).is_inflated:
        yield (
            f"The test does not keep its level of {significance:g} over these ranges. At "
            f"n = {worst.setting.n}, its type I error is {worst.rate} {when(worst.scenario)}. "
            f"{_way_out(stress.levels)}"
        )


def _way_out(levels: Levels) -> str:
    if remedy := levels.remedy:
        return (
            f"analysis.numerator={remedy.numerator} mends it: the error is then "
            f"{remedy.type_one_error.value:.3f}, and power in the driving scenario "
            f"{remedy.power.value:.3f}. Run again with that key for its n."
        )
    if levels.is_bias:
        parts = parts_of(levels.worst.setting.model)
        advice = (
            "Outcomes must not go missing by both their value and the treatment."
            if any(isinstance(x, Missing) and x.missing_if_treated != 1 for x in parts)
            else "If the effects change over time, fit that: design.effect_shape=linear."
        )
        return (
            "The estimate is biased there, so more people make it worse, and no numerator mends "
            f"it. {advice}"
        )
    return "No numerator mends it. If events are few, more people or more even arms will."


def _on_the_simulation(stress: Stress) -> Iterator[str]:
    rate, error, needed = stress.assumed.point.rate, stress.level.rate, stress.assumed.needed
    yield from unused_keys(stress.planned.working)
    if rate.replicates < FEWEST:
        yield f"With under {FEWEST:,} replicates, much of this is noise. Use more to plan."
    if rate.failed or error.failed:
        yield (
            f"Of {counted(rate.replicates, 'fit')} at n = {stress.n}, {rate.failed:,} failed, and "
            f"{error.failed:,} under the null. They count as not rejecting."
        )
    if rate.value < stress.threshold and stress.sensitivities and needed.interval:
        yield (
            f"Power is already below {stress.threshold:.4g} as planned. To see how far each "
            f"assumption can then move, run again with n={needed.n}."
        )
    if not stress.assumed.point.marginals.exact:
        yield "The model's marginals and predicted powers are estimated by simulation."


def _excess(stress: Stress) -> str:
    if round(stress.excess_variance, 2) == 1:
        return ""
    return (
        f" The pilot's variance was {stress.excess_variance:.2f} times the formula's. Simulated "
        "trials do not show that, so n has been raised to allow for it."
    )


def _one_at_a_time(stress: Stress) -> str:
    alone = [
        x.needed
        for x in (stress.assumed, *(sensitivity.worst for sensitivity in stress.sensitivities))
    ]
    if len(stress.recommendation.driver.point.scenario) < 2 or not all(x.interval for x in alone):
        return ""
    n = max(x.interval[1] for x in alone if x.interval)
    n = min(n, stress.recommendation.n or n)
    return f" If no more than one assumption fails, n = {n} will do."


def _under(stress: Stress) -> str:
    planned = stress.planned
    given = [repr(planned.model)] * (type(planned.model) is not Independent)
    given += ["true curves that differ from those assumed"] * has_other_truth(planned)
    return f" under {' and '.join(given)}" if given else ""
