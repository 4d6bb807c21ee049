"""The type I error at the nulls near a plan, and what holds it if it is inflated."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..estimators.method import EMEES
from ..estimators.wald import ScaledF
from ..estimators.weights import NUMERATORS
from ..settings.setting import Setting
from ..simulation.rate import Rate
from .large_sample import is_adjusted, noncentralities
from .nulls import Null, hypotheses_of, nulls_near, nulls_of_family
from .simulator import OverBudget, Simulator

INFLATED, BIASED = 1.15, 1.05  # times the significance level, in simulation and in theory
MENDED = 1.1  # times the significance level, which more people must bring the error below
ERRORS = 2.5  # standard errors by which a simulated rate must pass the level to be believed
MOST_TIMES = 16  # the n that the power needs, in search of one that holds the level
HALVINGS = 2  # of the step between an n that does not hold it and one that does


@dataclass(frozen=True, eq=False)
class Level:
    """The chance of a false rejection at one null, with n people."""

    null: Null
    n: int
    rate: Rate | None  # None if it was not simulated
    predicted: float  # in large samples, or NaN

    @property
    def significance(self) -> float:
        return self.null.setting.significance

    @property
    def value(self) -> float:
        return self.rate.value if self.rate else self.predicted

    @property
    def is_biased(self) -> bool:
        """Whether the estimator misses the null however many people there are."""
        return self.predicted > BIASED * self.significance

    @property
    def is_inflated(self) -> bool:
        if self.value <= INFLATED * self.significance or math.isnan(self.value):
            return False
        return self.is_biased or self.value > self.significance + ERRORS * self._error

    @property
    def holds(self) -> bool:
        """Whether inflation is ruled out, and not merely unproven."""
        limit = INFLATED * self.significance
        is_clear = self.value + self._error <= limit + 0.05 * self.significance
        return self.value <= limit and is_clear and not self.is_biased

    @property
    def _error(self) -> float:
        level = self.significance
        return math.sqrt(level * (1 - level) / self.rate.replicates) if self.rate else 0.0


@dataclass(frozen=True, eq=False)
class Remedy:
    """Another value of one key, with which the level holds at the same n."""

    key: str
    value: str
    level: Level


@dataclass(frozen=True, eq=False)
class HeldLevel:
    """The type I error at the n that the power needs, and what mends it."""

    first: Level
    mended: Level | None = None  # with more people, if they mend it
    remedy: Remedy | None = None
    by_n: Mapping[int, Level] = field(default_factory=dict)

    @property
    def final(self) -> Level:
        """The level at the n to advise."""
        return self.mended or self.first

    @property
    def grows(self) -> bool:
        """Whether it is higher the more people there are, which is the mark of a bias."""
        first, last = self.first, self.by_n[max(self.by_n)]
        if first.is_biased or first.rate is None or last.rate is None:
            return first.is_biased
        return last.value - first.value > ERRORS * math.hypot(first.rate.mcse, last.rate.mcse)


def nulls_for(setting: Setting, size_for: Sequence[str]) -> list[Null]:
    """Return the nulls of the tests that a trial is sized for, and of a family that is adjusted."""
    family = setting.plan.family
    names = [x for test in size_for for x in (family if test in ("any", "all") else [test])]
    nulls = [null for name in dict.fromkeys(names) for null in nulls_near(setting, name)]
    if any(is_adjusted(setting, name) for name in names):
        alone = [null for null in nulls if not is_adjusted(setting, null.true_tests[0])]
        return [*alone, *nulls_of_family(setting, family)]
    return nulls


def highest_level(
    simulator: Simulator | None, nulls: Sequence[Null], n: int, trials: int | None = None
) -> Level:
    """Return the highest type I error over the nulls. Past the budget it comes from theory."""
    levels = [Level(null, n, None, _predicted(null, n)) for null in nulls]
    with suppress(OverBudget):
        if simulator:
            levels = _simulated(simulator, levels, trials)
            unclear = [x for x in levels if not x.holds and not x.is_inflated]
            if unclear and not any(x.is_inflated for x in levels):
                clear = [x for x in levels if x not in unclear]
                levels = clear + _simulated(simulator, unclear, trials, times=3)
    return max(levels, key=lambda x: (x.is_inflated, np.nan_to_num(x.value)))


def hold_level(simulator: Simulator | None, nulls: Sequence[Null], n: int) -> HeldLevel:
    """Find the level with n people. If it is inflated, try more people and other analyses."""
    first = highest_level(simulator, nulls, n)
    by_n = {n: first}
    if not first.is_inflated:
        return HeldLevel(first, by_n=by_n)
    remedy = find_remedy(simulator and simulator.for_purpose("remedy", 0.5), nulls, first)
    if simulator is None or first.is_biased:
        return HeldLevel(first, None, remedy, by_n)
    mended = _with_more_people(simulator.for_purpose("more people", 1.5), nulls, by_n)
    return HeldLevel(first, mended, remedy, by_n)


def find_remedy(
    simulator: Simulator | None, nulls: Sequence[Null], inflated: Level
) -> Remedy | None:
    """Return the first change to the plan with which the level holds at the same n."""
    changed = [list(_alternatives(null.setting)) for null in nulls]
    for options in zip(*changed, strict=True):
        (key, value, _), *_ = options
        others = [Null(x, null.true_tests) for (_, _, x), null in zip(options, nulls, strict=True)]
        with suppress(InputError):
            level = highest_level(simulator, others, inflated.n)
            if level.holds and (level.rate or inflated.is_biased):
                return Remedy(key, value, level)
    return None


def _with_more_people(
    simulator: Simulator, nulls: Sequence[Null], by_n: dict[int, Level]
) -> Level | None:
    """Double n until the level is mended, then step back toward the last n at which it was not.

    If it never comes that near to the significance level, the first n at which it holds will do.
    """

    def is_mended(n: int) -> bool:
        by_n[n] = level = highest_level(simulator, nulls, n)
        return bool(level.rate) and level.holds and level.value <= MENDED * level.significance

    start = low = min(by_n)
    while not is_mended(high := 2 * low):
        if by_n[high].rate is None:
            del by_n[high]
        if high not in by_n or by_n[high].is_biased or high >= MOST_TIMES * start:
            return next((level for level in by_n.values() if level.holds), None)
        low = high
    for _ in range(HALVINGS):
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if is_mended(middle) else (middle, high)
    return by_n[high]


def _simulated(
    simulator: Simulator, levels: Sequence[Level], trials: int | None, times: int = 1
) -> list[Level]:
    """Return the levels with a round of trials added to any that they have."""
    settings = [replace(x.null.setting, given_n=x.n) for x in levels]
    # Many nulls share the trials that three would have.
    share = min(1, 3 / len(levels)) if simulator.effort.replicates is None else 1
    effort = replace(simulator.effort, figure=share * simulator.effort.figure)
    found = simulator.rejections([(x, times * (trials or effort.trials(x))) for x in settings])
    return [
        replace(level, rate=(level.rate or Rate()) + rejections.rate(*level.null.true_tests))
        for level, rejections in zip(levels, found, strict=True)
    ]


def _predicted(null: Null, n: int) -> float:
    """Return the large-sample chance that the likeliest of the true tests rejects."""
    setting = replace(null.setting, given_n=n)
    each, contrasts = noncentralities(setting), hypotheses_of(setting)

    def chance(test: str) -> float:
        among = len(setting.plan.family) if is_adjusted(setting, test) else 1
        reference = ScaledF(n, setting.controls, len(contrasts[test]))
        return reference.power(n * each[test], setting.significance / among)

    return math.nan if math.isnan(each["primary"]) else max(map(chance, null.true_tests))


def _alternatives(setting: Setting) -> Iterator[tuple[str, str, Setting]]:
    """Yield the changes that might mend a level, each as its key, its value and the setting."""
    analysis, schedule = setting.analysis, setting.working_curves.randomization
    if analysis.methods[0] not in EMEES:
        plain = replace(analysis, methods=("emee",))
        yield "analysis.methods", f"[{setting.truth.kind.method}]", replace(setting, analysis=plain)
    if np.ptp(schedule, axis=0).any():
        for numerator in (x for x in NUMERATORS if x != analysis.numerator):
            other = replace(analysis, numerator=numerator)
            yield "analysis.numerator", numerator, replace(setting, analysis=other)
    elif schedule.max() > 1.5 * schedule.min():
        even = (1,) * schedule.shape[1]
        truth, working = (replace(x, randomization=even) for x in (setting.truth, setting.working))
        typed = f"[{','.join(map(str, even))}]"
        yield "design.randomization", typed, replace(setting, truth=truth, working=working)
