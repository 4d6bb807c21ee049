"""The paragraph for a grant or a protocol: the trial, its hypothesis and its size, in words."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version

import numpy as np

from simstudy.design.calculator import average_effects
from simstudy.design.curves import Curves
from simstudy.design.design import Design
from simstudy.models.base import Model, parameters_of, parts_of
from simstudy.models.policy import sets_probabilities, withholds
from simstudy.phrases import counted
from simstudy.plugins.loading import BUILT_IN
from simstudy.settings.setting import Setting
from simstudy.sizing.sizing import Sizing

MOST_NAMED = 4  # secondary tests; of any more, the range of their powers is given
ADJUSTMENTS = {
    "none": "no adjustment for multiplicity",
    "holm": "Holm's adjustment",
    "bonferroni": "Bonferroni's adjustment",
}
_ESTIMATORS = {
    "emee": "the estimator of marginal excursion effects (Lin and Qian)",
    "emee_per_decision": "the estimator of marginal excursion effects with per-decision weights",
    "wcls": "weighted and centred least squares",
    "gee_independence": "generalized estimating equations with independence",
    "gee_exchangeable": "generalized estimating equations with exchangeable correlation",
}
_VARIABLES = {"outcome": "earlier outcomes", "arm": "earlier treatments"}


def protocol(sizing: Sizing) -> str | None:
    """Return the paragraph, or None if there is no n to write of."""
    if (n := sizing.planned_n) is None:
        return None
    setting = sizing.setting
    sentences = [
        f"We will enrol {n:,} participants, each followed for {_follow_up(setting.informed)}.",
        *_randomization(sizing.planned),
        _hypothesis(setting),
        _assumptions(setting),
        *_policy_outcome(sizing),
        *_power(sizing, n),
        *_secondary_tests(sizing),
        _check(sizing, n),
        *_pooling(sizing),
    ]
    return " ".join(sentences)


def percent(share: float, decimals: int = 0) -> str:
    """Write a share as people would, with another digit only where it is near 0 or 1."""
    if 0 < share < 0.1 or 0.99 < share < 0.9995:
        return f"{100 * share:.2g}%" if share < 0.1 else f"{100 * share:.1f}%"
    return f"{round(100 * share, decimals):g}%"


def power_percent(power: float) -> str:
    return "over 99%" if power > 0.99 else f"{100 * power:.0f}%"


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """Join phrases as a sentence would, with semicolons if they hold commas."""
    *first, last = items = list(items)
    if not first:
        return last
    if any(", " in item for item in items):
        return f"{'; '.join(first)}; {conjunction} {last}"
    comma = "," if any(" and " in item for item in items) else ""
    return f"{', '.join(first)}{comma} {conjunction} {last}"


def name_of_test(setting: Setting, test: str) -> str:
    """Return a test's name in words, also for `any` and `all`."""
    if test in ("any", "all"):
        return "at least one of the tests" if test == "any" else "all of the tests at once"
    return setting.plan.test_in_words(test)


def _arms(design: Design) -> list[str]:
    """Name every arm, no treatment first. A lone arm with no name needs no number."""
    labels = list(map(design.arm_label, range(design.arms + 1)))
    return [labels[0], "treatment"] if labels[1:] == ["arm 1"] else labels


def _follow_up(design: Design) -> str:
    daily = design.points_per_day
    days = counted(math.ceil(design.decision_points / daily), "day")
    return f"{days} with {'one decision point' if daily == 1 else f'{daily} decision points'} a day"


def _randomization(setting: Setting) -> Iterator[str]:
    design = setting.informed
    text = f"At each one, an available participant is randomized to {listed(_arms(design), 'or')}"
    if not sets_probabilities(setting.policy):
        yield f"{text} with {_chances(design)}."
    elif _starts_from_the_design(setting):
        yield f"{text}, at first with {_chances(design)}."
    else:
        yield f"{text}."
    if setting.policy_words:
        yield setting.policy_words


def _chances(design: Design) -> str:
    schedule = Curves.of(design).randomization
    chances = listed(f"{p:.2g}" for p in schedule.mean(axis=0))
    if np.ptp(schedule, axis=0).any():
        return f"a fixed schedule of probabilities, which average {chances}"
    return f"probabilities {chances}" if np.ptp(schedule) else "equal probabilities"


def _starts_from_the_design(setting: Setting) -> bool:
    marginals = setting.marginals
    first = marginals.shares[0] if marginals.share_range is None else marginals.share_range[:, 0]
    return np.allclose(first, setting.working_curves.randomization[0])


def _policy_outcome(sizing: Sizing) -> Iterator[str]:
    """Yield what a policy leaves of the availability, and how it shares out the arms."""
    setting = sizing.planned
    if withholds(setting.policy):
        left = percent(setting.marginals.aa)
        yield f"With all this and the policy, {left} of the decision points are available."
    if sets_probabilities(setting.policy):
        pairs = zip(setting.marginals.arm_shares.tolist(), _arms(setting.working), strict=True)
        shares = listed(f"{percent(share)} for {arm}" for share, arm in pairs)
        yield f"On average the policy's shares of the available points are {shares}."


def _pooling(sizing: Sizing) -> Iterator[str]:
    """Yield the caveat for a policy that learns across people."""
    if sizing.planned.pools_people:
        level = sizing.levels.get(sizing.planned_n or 0)
        checked = "was checked" if level and level.rate else "should be checked"
        yield (
            "The standard errors treat participants as independent, though the policy links them, "
            f"so the level {checked} by simulation."
        )


def _hypothesis(setting: Setting) -> str:
    analysis, real = setting.analysis, setting.plan.real
    name = analysis.method_names[0]
    details = []
    if analysis.window > 1:
        details.append(f"counting any success within {analysis.window} decision points")
    if moderators := _variables_in(real.moderators, real.columns):
        details.append(f"letting effects vary with {moderators}")
    if controls := _variables_in(real.controls, real.columns):
        details.append(f"adjusting for {controls}")
    if analysis.numerator != "randomization":
        source = "the average" if analysis.numerator == "average" else "estimated"
        details.append(f"weighting to {source} randomization probabilities")
    elif sets_probabilities(setting.policy):
        details.append(f"weighting to {_chances(setting.informed)}")
    return (
        f"The primary hypothesis, that {setting.plan.hypothesis_in_words('primary')}, will be "
        f"tested at the {percent(setting.significance, 1)} level with "
        f"{_ESTIMATORS.get(name, f'our own estimator ({name})')}"
        f"{f', {listed(details)}' if details else ''}."
    )


def _variables_in(formula: str, curves: Iterable[str]) -> str | None:
    """Name what a formula depends on. A curve that is given point by point is one of time."""
    bare = re.sub(r"\"[^\"]*\"|'[^']*'|[\w.]+\s*(\(|=(?!=))|%\w+%|\b(TRUE|FALSE)\b", " ", formula)
    names = (a or b for a, b in re.findall(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)", bare))
    words = ("time" if name in curves else _VARIABLES.get(name, name) for name in names)
    distinct = list(dict.fromkeys(word.replace("_", " ") for word in words))
    return listed(distinct) if distinct else None


def _assumptions(setting: Setting) -> str:
    """Describe the trials that were simulated, which are those of `truth` if it differs."""
    design, kind = setting.truth, setting.truth.kind
    curves = Curves.of(design)
    pairs = zip(average_effects(design), _arms(setting.working)[1:], strict=True)
    effects = listed(f"{_effect(effect, kind.no_effect)} for {arm}" for effect, arm in pairs)
    name = f"a {kind.effect_words}" if design.arms == 1 else f"{kind.effect_words}s"
    unit = "" if kind.is_ratio else " (in standard deviations)"
    steepest = curves.effect[:, np.ptp(curves.effect, axis=0).argmax()]
    assumed = [
        f"{name}{unit} of {effects}{_course(abs(steepest), ('strengthening', 'waning'))}",
        f"{percent(float(curves.availability.mean()))} availability{_course(curves.availability)}",
    ]
    if kind.has_events:
        chance = percent(float(np.average(curves.baseline, weights=curves.availability)), 1)
        assumed.insert(
            0, f"a {chance} chance of success with no treatment{_course(curves.baseline)}"
        )
    meanings = _FEATURES | (_FACTORS if kind.is_ratio else _SHIFTS)
    features = [x for part in parts_of(setting.model) for x in _features(part, meanings)]
    more = f" We also assume that {listed(features)}." if features else ""
    return f"We assume {listed(assumed)}.{more}"


def _effect(effect: float, no_effect: float) -> str:
    return f"{effect:.3g}" if abs(effect - no_effect) > 0.05 else f"{effect:.4g}"


def _course(curve: np.ndarray, directions: tuple[str, str] = ("rising", "falling")) -> str:
    steps = np.diff(curve)
    if np.ptp(curve) < 1e-9:
        return ""
    if (steps >= 0).all() or (steps <= 0).all():
        return f" on average ({directions[0] if steps.sum() > 0 else directions[1]} over time)"
    return " on average (varying over time)"


def _times(log_factor: float) -> str:
    return f"{math.exp(log_factor):.3g}"


def _points(change: float) -> str:
    return listed(f"{100 * x:+.3g}" for x in np.atleast_1d(change))


# What each parameter of a built-in model says, where it is not at the value that says nothing.
Meanings = dict[str, Callable[[float], str]]
_FEATURES: Meanings = {
    "dropout": lambda x: f"{percent(x)} of participants drop out by the end",
    "missing": lambda x: f"{percent(x)} of outcomes are missing",
    "missing_if_treated": lambda x: f"a treated outcome is {x:.3g} times as likely to be missing",
    "carry_over": lambda x: f"{percent(x)} of an effect carries over to the next decision point",
    "after_arm": lambda x: f"treatment changes availability by {_points(x)} percentage points",
    "adaptive": lambda x: "that covariate changes the randomization probabilities",
}
# The rest multiply a chance of success, or shift a mean.
_FACTORS: Meanings = {
    "missing_if_success": lambda x: f"a success is {x:.3g} times as likely to be missing",
    "lag_effect": lambda x: f"a success multiplies the chance of the next by {_times(x)}",
    "weekend_effect": lambda x: f"the chance of success is multiplied by {_times(x)} at weekends",
    "after_success": lambda x: f"a success changes availability by {_points(x)} percentage points",
    "baseline_spread": lambda x: f"success rates vary between people by {percent(x)} of their mean",
    "effect_spread": lambda x: f"relative risks vary between people by {percent(x)} of their mean",
    "moderation": lambda x: f"each unit of a covariate multiplies the effects by {_times(x)}",
}
_SHIFTS: Meanings = {
    "missing_if_success": lambda x: f"a high outcome is {x:.3g} times as likely to be missing",
    "lag_effect": lambda x: f"successive outcomes have a correlation of {x:.3g}",
    "weekend_effect": lambda x: f"the outcome shifts by {x:+.3g} at weekends",
    "after_success": lambda x: f"a high outcome changes availability by {_points(x)} points",
    "baseline_spread": lambda x: f"{percent(x**2)} of the outcome's variance lies between people",
    "effect_spread": lambda x: f"effects vary between people with a standard deviation of {x:.3g}",
    "moderation": lambda x: f"each unit of a covariate adds {x:.3g} to the effects",
}


def _features(part: Model, meanings: Meanings) -> Iterator[str]:
    if not type(part).__module__.startswith(BUILT_IN):
        yield f"outcomes follow our own model ({type(part).__name__})"
        return
    for name in parameters_of(part):
        value, neutral = getattr(part, name), 1 if name.startswith("missing_if") else 0
        if name == "dropout" and value and (days := getattr(part, "dropout_days", None)):
            yield f"{percent(value)} of participants drop out every {days:g} days"
        elif name in meanings and np.any(np.not_equal(value, neutral)):
            yield meanings[name](value)


def _power(sizing: Sizing, n: int) -> Iterator[str]:
    advice, setting = sizing.advice, sizing.setting
    size_for, power = advice.question.size_for, sizing.planned_power
    if math.isnan(power):
        return
    is_just_enough = n == advice.n_for_power and power < setting.power + 0.03
    amount = power_percent(setting.power if is_just_enough else power)
    subject = "" if size_for == ("primary",) else " for " + _tests_in_words(setting, size_for)
    yield f"The trial then has {amount} power{subject}{_for_the_pilot(sizing)}."
    if n == advice.advised_n != advice.n_for_power:
        yield "Fewer participants would give the power, but would inflate the type I error."


def _tests_in_words(setting: Setting, tests: tuple[str, ...]) -> str:
    names = listed(name_of_test(setting, test) for test in tests)
    return f"each of {names}" if len(tests) > 1 else names


def _for_the_pilot(sizing: Sizing) -> str:
    pilot, variance = sizing.advice.question.pilot, sizing.advice.variance
    if pilot is None or variance is None or variance.cautious < 1.005:
        return ""
    return (
        f", allowing for a variance {variance.cautious:.2f} times the model's (the upper 80% limit "
        f"from a pilot of {pilot.people:,} people)"
    )


def _secondary_tests(sizing: Sizing) -> Iterator[str]:
    setting, size_for = sizing.setting, sizing.advice.question.size_for
    if not setting.tests:
        return
    adjustment = ADJUSTMENTS[setting.analysis.multiplicity]
    if "primary" in setting.plan.family:
        adjustment += " over all the tests"
    others = [x for x in ("primary", *setting.tests) if x not in size_for]
    powers = {x: sizing.planned_powers[x].value for x in others if x in sizing.planned_powers}
    if len(powers) > MOST_NAMED:
        span = f"{power_percent(min(powers.values()))} to {power_percent(max(powers.values()))}"
        yield f"The {len(powers)} secondary tests, with {adjustment}, have power from {span}."
    elif powers:
        each = (
            f"{power_percent(x)} for {name_of_test(setting, name)}" for name, x in powers.items()
        )
        yield f"With {adjustment}, the other tests have power of {listed(each)}."
    else:
        yield f"The tests will be made with {adjustment}."


def _check(sizing: Sizing, n: int) -> str:
    software, level = f"simstudy {version('simstudy')}", sizing.levels[n]
    rate = sizing.sized_powers.get(sizing.advice.as_simulated(n))
    if rate is None:
        theory = "the formula" if sizing.advice.found.basis == "formula" else "large-sample theory"
        text = f"These figures come from {theory} ({software}) and were not checked by simulation"
    else:
        text = f"These figures come from {rate.replicates:,} simulated trials ({software})"
    if level.is_inflated:
        return f"{text}; the type I error is inflated, at {_error_rate(level.value)}."
    if level.rate is None:
        return f"{text}."
    text += f", in which the type I error was {_error_rate(level.value)}"
    if sizing.family and sizing.family.rate:
        text += f" and the family-wise error {_error_rate(sizing.family.value)}"
    return f"{text}."


def _error_rate(rate: float) -> str:
    """Round as the lines above the paragraph do, so that 15 in 400 is not both 0.037 and 3.8%."""
    return percent(round(rate, 3), 1)
