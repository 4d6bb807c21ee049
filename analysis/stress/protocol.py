"""Text for a protocol, with enough in it for a reviewer to repeat the calculation."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version

import numpy as np

from simstudy import limits
from simstudy.arrays import Floats
from simstudy.design.curves import Curves
from simstudy.design.design import Design
from simstudy.models.base import Model, parameters_of, parts_of
from simstudy.plugins.loading import BUILT_IN
from simstudy.sizing.formula import null_hypothesis
from simstudy.sizing.statement import METHODS, NUMERATORS, Statement
from simstudy.stress.options import Options
from simstudy.stress.results import Stress
from simstudy.stress.scenarios import Assumption, averages
from simstudy.values import show

from .wording import (
    counted,
    has_other_truth,
    in_a_sentence,
    listed,
    null_in_words,
    number,
    reaches,
    spelled_out,
    when,
)

_ORIGINS = {
    "given": "We chose {ranges} ourselves",
    "pilot's effects": "We set {ranges} so that the effect under test can move by its standard "
    "error in a pilot of {people} people",
    "pilot": "We took {ranges} from 95% confidence intervals in a pilot of {people} people, "
    "widened where needed to hold the assumed value",
    "convention": "We took {ranges} from the software's defaults, which are conventions and not "
    "evidence",
}
_ADJUSTMENTS = {"none": "no", "holm": "Holm's", "bonferroni": "Bonferroni's"}


def protocol(stress: Stress) -> list[str]:
    """Three paragraphs: the trial and its analysis, the ranges, and what they ask for."""
    paragraphs = (
        [*_the_trial(stress), *_the_analysis(stress), *_the_size(stress)],
        _the_ranges(stress.options),
        _the_conclusion(stress),
    )
    return [" ".join(sentences) for sentences in paragraphs]


def _the_trial(stress: Stress) -> Iterator[str]:
    planned, names = stress.planned, stress.options.names
    design = planned.informed
    yield (
        f"Each participant is followed for {_follow_up(design)} and, when available, is "
        f"randomized {_randomization(Curves.of(design).randomization, names)}."
    )
    yield f"We assume {_curves(design, names)}."
    if has_other_truth(planned):
        yield f"Simulated trials had instead {_curves(planned.truth, names)}."
    if features := [x for part in parts_of(planned.model) for x in _features(part)]:
        yield f"In the simulations, {listed(features)}."


def _follow_up(design: Design) -> str:
    points, daily = design.decision_points, design.points_per_day
    days = counted(-(-points // daily), "day")
    if daily == 1:
        return f"{days}, with one decision point{' a day' * (points > 1)},"
    return f"{days}, with {daily} decision points a day ({points:,} in all),"


def _randomization(p: Floats, names: Sequence[str]) -> str:
    levels = ["no treatment", *names]
    between = f"{'between' if len(names) == 1 else 'among'} {listed(levels)}"
    if not np.ptp(p, axis=0).any():
        return f"{between} with probabilities {listed(f'{x:.4g}' for x in p[0])}"

    def course(name: str, own: Floats) -> str:
        if not np.ptp(own):
            return f"{own[0]:.4g} for {name}"
        words = f"{own.min():.4g} to {own.max():.4g} for {name} (mean {own.mean():.4g}"
        return (
            f"{words})"
            if own.all()
            else f"{words}, and 0 at {counted(int((own == 0).sum()), 'point')})"
        )

    return f"{between} by a schedule, whose probabilities are {listed(map(course, levels, p.T))}"


def _curves(design: Design, names: Sequence[str]) -> str:
    ates, aspn, aa = averages(design)
    available = _course(design.aa, design.availability_shape, design.availability_theta)
    baseline = _course(design.aspn, design.baseline_shape, design.baseline_theta)
    effect = _course(design.ate[0], design.effect_shape, design.effect_theta, design.gap_theta)
    risks = listed(f"{number(ate)} for {name}" for ate, name in zip(ates, names, strict=True))
    return (
        f"an average availability of {100 * aa:.4g}% ({available}), an average success probability "
        f"of {number(aspn)} under no treatment ({baseline}), and an average relative risk, against "
        f"no treatment, of {risks} ({effect})"
    )


def _course(level: object, shape: str, theta: float, gap_theta: float | None = None) -> str:
    if isinstance(level, tuple):
        return "specified for each decision point"
    if shape == "constant":
        return "constant over time"
    gap = "" if gap_theta is None else f" and {gap_theta:g} for the gap between arms"
    return f"{shape} in time, with shape parameter {theta:g}{gap}"


def _features(part: Model) -> Iterator[str]:
    if not type(part).__module__.startswith(BUILT_IN):
        yield f"the data follow our own model {part!r}"
        return
    for name, value in parameters_of(part).items():
        words = in_a_sentence(part.labels.get(name, name))
        if value is not False:
            yield words if value is True else f"the {words} is {show(value)}"


def _the_analysis(stress: Stress) -> Iterator[str]:
    planned = stress.planned
    analysis, method = planned.analysis, planned.analysis.method_names[0]
    if analysis.window > 1:
        yield (
            f"Those figures describe one decision point; the outcome analysed is a success at any "
            f"of the next {analysis.window}."
        )
    estimator, statement = (
        METHODS.get(method, f"our own estimator, {method}"),
        Statement.of(planned),
    )
    if method.startswith("emee"):
        estimator += (
            " (Lin and Qian), using a small-sample corrected sandwich variance and an F reference "
            "distribution"
        )
    yield (
        f"The null hypothesis is that {null_hypothesis(planned.informed)}. It will be tested at "
        f"significance level {planned.significance:g} by a Wald test from {estimator}."
    )
    yield (
        f"In the analysis, {'the' if planned.truth.arms == 1 else 'each'} effect is "
        f"{statement.effect.words}, the baseline is {statement.baseline.words}, and the numerator "
        f"of the weights is {NUMERATORS[analysis.numerator]}."
    )
    if planned.tests:
        adjusted = _ADJUSTMENTS[analysis.multiplicity]
        yield (
            f"The trial is not sized for its secondary test{'s' * (len(planned.tests) > 1)} "
            f"({listed(x.replace('_', ' ') for x in planned.tests)}; {adjusted} adjustment)."
        )


def _the_size(stress: Stress) -> Iterator[str]:
    rate = stress.assumed.point.rate
    if stress.formula:
        power = f"{100 * stress.planned.power:.4g}%"
        yield f"Lin and Qian's formula gives {power} power with {stress.formula.n} participants."
    else:
        yield "No formula covers this analysis, so its sample size comes from simulation."
    yield (
        f"In {counted(rate.replicates, 'simulated trial')} of {stress.n} participants, power was "
        f"{rate}, and the type I error, when {null_in_words(stress.level)}, was "
        f"{stress.level.rate}. Simulated power {reaches(stress)}."
    )


def _the_ranges(options: Options) -> Iterator[str]:
    count = len(options.assumptions)
    if not count:
        yield "We varied none of these assumptions."
        return
    yield f"We then varied {counted(count, 'assumption')}{', one at a time' * (count > 1)}."
    for origin, sentence in _ORIGINS.items():
        if own := [_range(x) for x in options.assumptions if _origin(x) == origin]:
            ranges = "this range" if len(own) == 1 else "these ranges"
            people = options.pilot and options.pilot.people
            yield f"{sentence.format(ranges=ranges, people=people)}: {listed(own)}."
    if len(options.together) > 1:
        together = listed(f"the {spelled_out(x.label)}" for x in options.together)
        yield f"We also set these at their least favourable values at once: {together}."


def _origin(assumption: Assumption) -> str:
    is_effect = assumption.source == "pilot" and assumption.exponents
    return "pilot's effects" if is_effect else assumption.source


def _range(assumption: Assumption) -> str:
    return f"{spelled_out(assumption.label)}, {number(assumption.low)} to {number(assumption.high)}"


def _the_conclusion(stress: Stress) -> Iterator[str]:
    advice, scenario = stress.recommendation, stress.recommendation.driver.point.scenario
    if scenario:
        yield f"Most participants are needed {when(scenario)}."
    if advice.n is None:
        yield f"No trial of up to {limits.PEOPLE:,} participants then reaches the target power."
    elif advice.power is None:
        yield f"That takes about {advice.n} participants, a figure that we did not simulate."
    else:
        there = f"{advice.power} in that scenario and " * bool(scenario)
        yield (
            f"With {advice.n} participants, simulated power is {there}{advice.power_as_assumed} "
            f"if the assumptions hold, and the type I error is then {advice.type_one_error}."
        )
    if advice.n and round(stress.excess_variance, 2) > 1:
        yield (
            f"That number allows for a variance {stress.excess_variance:.2f} times the simulated "
            "one, as the pilot's was that many times the formula's."
        )
    if levels := stress.levels:
        worst = levels.worst
        verdict = "does not keep" if worst.is_inflated else "was not found to exceed"
        yield (
            f"Across the ranges the test {verdict} its level: with {worst.setting.n} participants, "
            f"the type I error was {worst.rate} in the most suspect scenario, "
            f"{when(worst.scenario)}."
        )
    if levels and (remedy := levels.remedy):
        yield (
            f"It was {remedy.type_one_error} if the numerator is instead "
            f"{NUMERATORS[remedy.numerator]}."
        )
    yield (
        f"The calculations used simstudy {version('simstudy')} (its stress test, with seed "
        f"{stress.seed} and {counted(stress.assumed.point.rate.replicates, 'replicate')}), whose "
        "manual defines each assumption."
    )
