"""What still stands between the advised n and a trial that works.

A doubt about the formula that the simulation has settled is no warning, and neither is anything
that the user declared to be part of the trial.
"""

from collections.abc import Iterator

import numpy as np

from simstudy import limits
from simstudy.design.calculator import average_effects
from simstudy.design.cautions import doubts, slips
from simstudy.models.base import parameters_of, parts_of
from simstudy.sizing.advice import why_no_n
from simstudy.sizing.large_sample import is_adjusted, least_n
from simstudy.sizing.level import HeldLevel, Level
from simstudy.sizing.search import falls_short
from simstudy.sizing.simulator import most_people
from simstudy.sizing.sizing import Sizing

from .protocol import listed, name_of_test

NOTICEABLE = 0.01  # a loss of power, or a share of failed fits
LITTLE_POWER = 0.5


def warnings_of(sizing: Sizing) -> list[str]:
    """Return every warning as a sentence or two, the gravest first."""
    return [
        *_of_the_level(sizing),
        *_of_the_power(sizing),
        *_of_the_tests(sizing),
        *_of_the_pilot(sizing),
        *slips(sizing.setting.working),
    ]


def null_in_words(level: Level) -> str:
    """Describe the trial in which a type I error was measured, to follow "when"."""
    setting = level.null.setting
    curves, design = setting.true_curves, setting.working
    effects = [f"{x:z.3g}" for x in np.round(average_effects(setting.truth), 9)]
    if not curves.effect.round(9).any():
        return "no arm has an effect"
    if design.arms > 1 and not np.ptp(curves.effect, axis=1).round(9).any():
        return f"every arm has a {design.kind.effect_words} of {effects[0]}"
    each = (f"{effect} for {design.arm_label(arm)}" for arm, effect in enumerate(effects, 1))
    return f"the {design.kind.effect_words} is {listed(each)}"


def _of_the_level(sizing: Sizing) -> Iterator[str]:
    held, n = sizing.advice.level, sizing.planned_n
    if n is None:
        return
    level = sizing.levels[n]
    if held and held.final.is_inflated and not level.is_inflated:
        level = held.final
    if level.is_inflated:
        what = "family-wise" if len(level.null.true_tests) > 1 else "type I"
        yield (
            f"The {what} error is inflated: with n = {level.n:,} it is {level.value:.3f} and not "
            f"{level.significance:g}, when {null_in_words(level)}. {way_out(level, held)}"
        )
    elif level.rate is None and sizing.advice.found.is_confirmed:
        yield "The budget ran out before the type I error was simulated. replicates=1000 lifts it."


def way_out(level: Level, held: HeldLevel | None) -> str:
    """Say what would mend an inflated level."""
    if held and not held.final.is_inflated and held.final.n > level.n:
        return f"The advised n = {held.final.n:,} holds it."
    is_bias = level.is_biased or bool(held and held.grows)
    if is_bias:
        cause = "The analysis is biased there, so more people make it worse."
    elif held and max(held.by_n) > level.n:
        cause = f"Up to {max(held.by_n):,} people do not mend it."
    else:
        cause = "More people may mend it, and replicates=1000 lifts the budget to find out."
    if held and (remedy := held.remedy):
        return (
            f"{cause} Size the trial with {remedy.key}={remedy.value}, "
            f"which gives {remedy.level.value:.3f}."
        )
    if is_bias and not level.null.setting.law.is_complete:
        return f"{cause} Only collecting the missing outcomes, or modelling them, would mend it."
    if is_bias:
        return f"{cause} Choose another method, or moderators that fit the effects' shape."
    return f"{cause} Only a lower significance level, or another design, would."


def _of_the_power(sizing: Sizing) -> Iterator[str]:
    advice, setting = sizing.advice, sizing.setting
    found, effort = advice.found, advice.question.effort
    if advice.advised_n is None:
        reason = why_no_n(advice)
        yield reason[0].upper() + reason[1:]
    elif not found.is_confirmed and found.n:
        if effort:
            yield f"This n was not checked by simulation. {_way_to_check(sizing, found.n)}"
        if advice.formula:
            yield from doubts(setting.informed, found.n)
    if advice.advised_n == least_n(setting) and setting.given_n is None:
        yield f"No fewer than {advice.advised_n} people are ever advised, though they might do."
    if (least := sizing.detectable_power) and falls_short(least, setting.power - NOTICEABLE):
        yield f"At that smallest detectable effect, simulated power is only {least}."
    rate = sizing.planned_powers.get("primary")
    if rate and rate.failed > NOTICEABLE * rate.replicates:
        yield (
            f"With n = {sizing.planned_n:,}, the analysis fails in "
            f"{rate.failed / rate.replicates:.1%} of trials. They count as finding no effect."
        )


def _way_to_check(sizing: Sizing, n: int) -> str:
    if n > most_people(sizing.setting):
        return f"n × T is above the limit of {limits.CELLS_IN_A_TRIAL:,} for a simulated trial."
    return "That would pass the budget, which replicates=1000 lifts."


def _of_the_tests(sizing: Sizing) -> Iterator[str]:
    setting, size_for = sizing.setting, sizing.advice.question.size_for
    others = [x for x in ("primary", *setting.tests) if x not in size_for]
    powers = {x: sizing.planned_powers[x].value for x in others if x in sizing.planned_powers}
    if weak := [name for name, power in powers.items() if power < LITTLE_POWER]:
        each = listed(f"{name_of_test(setting, x)} ({powers[x]:.2f})" for x in weak[:4])
        more = f", and for {len(weak) - 4} more" if len(weak) > 4 else ""
        yield (
            f"The trial has little power for {each}{more}. To size it for that too, add "
            f"size_for=[{','.join([*size_for, weak[0]])}]."
        )
    is_averaged = "average_effect" in setting.plan.hypotheses.values()
    if sizing.with_equal_chances and is_averaged and np.ptp(setting.working.randomization[1:]):
        yield (
            "average_effect weights the arms by their shares, so these probabilities also choose "
            "which average is tested."
        )
    is_held = all(is_adjusted(setting, test) for test in sizing.family_tests)
    if sizing.family and sizing.family.is_inflated and len(size_for) > 1 and not is_held:
        yield (
            f"The chance of at least one false rejection is {sizing.family.value:.3f}. To hold it, "
            "list every test in analysis.tests and set analysis.multiplicity=holm."
        )


def _of_the_pilot(sizing: Sizing) -> Iterator[str]:
    pilot, variance = sizing.advice.question.pilot, sizing.advice.variance
    if pilot is None or variance is None:
        return
    yield from variance.remarks
    if pilot.probability_range:
        low, high = pilot.probability_range
        yield (
            f"The pilot's probabilities depended on context, from {low:.3g} to {high:.3g}, and the "
            "design holds only their averages. The advised n allows for that through its variance."
        )
    spreads = (parameters_of(x).get("effect_spread") for x in parts_of(sizing.setting.model))
    if any(spreads) and sizing.advice.pilot_factor > 1:
        yield (
            "The pilot's variance already holds any difference between people's effects, so with "
            "model.effect_spread the advised n counts it twice."
        )
