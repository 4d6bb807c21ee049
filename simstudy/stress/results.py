"""These records hold what a stress test finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..design.design import Design
from ..models.base import Marginals
from ..settings.setting import Setting
from ..simulation.rate import Rate
from ..sizing.large_sample import n_reaching, power_at
from ..sizing.level import HeldLevel, Level
from ..sizing.search import Needed
from ..sizing.sizing import Sizing
from .options import Options
from .scenarios import Assumption, Scenario

CHANCE = 3  # standard errors: a test holds dozens of rates, and 2 would flag some in most


@dataclass(frozen=True, eq=False)
class Point:
    """A point is one scenario, simulated at one n."""

    scenario: Scenario
    setting: Setting  # its n is the one that is stressed, over `excess_variance`
    marginals: Marginals  # the model's, before any policy acts
    noncentrality: float  # the predicted λ(n)/n, or NaN
    rate: Rate
    excess_variance: float  # the factor in a pilot's variance that these trials lack

    def value(self, assumption: Assumption) -> float:
        return self.scenario.get(assumption, assumption.assumed)

    def differs_from(self, other: "Point") -> bool:
        """Say whether their simulated powers are further apart than chance would put them."""
        error = math.hypot(self.rate.mcse, other.rate.mcse)
        return abs(self.rate.value - other.rate.value) > CHANCE * error

    def is_clearly_below(self, other: "Point") -> bool:
        return self.rate.value < other.rate.value and self.differs_from(other)

    def predicted_power(self, n: int | None = None) -> float:
        return power_at(self.setting, n or self.setting.n, self.noncentrality)

    @property
    def predicted_n(self) -> int | None:
        if math.isnan(self.noncentrality):
            return None
        return n_reaching(self.setting, lambda n: self.noncentrality)

    def to_enrol(self, simulated: int) -> int:
        """Return the real people who tell as much as this many simulated ones."""
        return math.ceil(round(simulated * self.excess_variance, 9))


@dataclass(frozen=True, eq=False)
class Searched:
    """A search has found the n at which this point's simulated power reaches the target."""

    point: Point
    needed: Needed
    by_n: Mapping[int, Rate]

    def is_clearly_worse(self, other: "Searched") -> bool:
        """Compare the sizes that they need too, since powers near 0 or 1 cannot be told apart."""
        if self.point.is_clearly_below(other.point):
            return True
        if other.needed.interval is None:
            return False
        least = self.needed.interval[0] if self.needed.interval else self.needed.n
        most = other.point.to_enrol(other.needed.interval[1])
        return least is None or self.point.to_enrol(least) > most


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """This is what one assumption does over its range."""

    assumption: Assumption
    points: tuple[Point, ...]  # from its low end to its high end
    breaks: tuple[float, ...]  # where power first falls past the margin, on either side
    worst: Searched


@dataclass(frozen=True, eq=False)
class Restored:
    """With n people enrolled, this scenario has the target power."""

    searched: Searched
    n: int | None  # None if no n will do
    is_simulated: bool  # False if n is so large that it was only predicted

    @property
    def scenario(self) -> Scenario:
        return self.searched.point.scenario

    @property
    def size(self) -> float:
        return self.n or math.inf


@dataclass(frozen=True, eq=False)
class Levels:
    """These are the type I errors across the ranges, each the highest at the nulls nearby."""

    screened: tuple[tuple[Scenario, Level], ...]
    suspect: Scenario  # the one whose level is most in doubt
    held: HeldLevel  # its level in fresh trials, and what mends that
    mended_power: Rate | None  # with a numerator that does, in the scenario that needs most people

    @property
    def worst(self) -> Level:
        return self.held.first

    @property
    def mending_numerator(self) -> str | None:
        remedy = self.held.remedy
        return remedy.value if remedy and remedy.key == "analysis.numerator" else None


class Recommended(NamedTuple):
    """Fresh trials of the recommended size gave these rates."""

    power: Rate  # in the scenario that needs most people
    power_as_planned: Rate
    level: Level


class Secondary(NamedTuple):
    """This is the power, as planned, of a further method or test."""

    method: str
    test: str
    n: int
    rate: Rate


@dataclass(frozen=True, eq=False)
class Stress:
    """This is all that one stress test found."""

    sizing: Sizing  # what `size` says of the same trial
    options: Options
    replicates: int
    n: int  # the size that was stressed
    power: Rate  # as planned, in trials of exactly n people
    level: Level  # as planned
    assumed: Searched
    sensitivities: tuple[Sensitivity, ...]  # the most dangerous first
    corners: tuple[Searched, ...]  # the cautious corner, then any lesser ones
    scenarios: tuple[Restored, ...]  # the plan, the worst single assumptions, then a corner
    driver: Restored  # the scenario that needs most people, whose n is the recommended one
    recommended: Recommended | None  # None if that n is too large to simulate
    levels: Levels | None
    secondary: tuple[Secondary, ...]

    @property
    def planned(self) -> Setting:
        """The trial is as it was given, so its `given_n` may be None."""
        return self.sizing.setting

    @property
    def advised_n(self) -> int | None:
        return self.sizing.advice.advised_n

    @property
    def design(self) -> Design:
        return self.planned.working

    @property
    def names(self) -> list[str]:
        """The active arms are called this in a sentence."""
        return [self.design.arm_label(arm) for arm in range(1, self.design.arms + 1)]

    @property
    def is_bought(self) -> bool:
        """This is true if n is as many people as a budget buys."""
        costs = self.sizing.advice.question.costs
        return costs is not None and costs.budget is not None

    @property
    def threshold(self) -> float:
        return self.planned.power - self.options.margin

    @property
    def harmful(self) -> list[Sensitivity]:
        """These assumptions clearly cost power, or are among the opening scenarios."""
        opening = [x.searched for x in self.scenarios[1:]]
        return [
            x
            for x in self.sensitivities
            if x.worst in opening or x.worst.is_clearly_worse(self.assumed)
        ]
