"""What a stress test finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..models.base import Marginals
from ..settings.setting import Setting
from ..simulation.rate import Rate
from ..sizing.formula import Answer
from ..sizing.measured import is_inflated
from ..sizing.search import Needed, Search, power_at, size_for
from .options import Options
from .scenarios import Assumption, Scenario

CHANCE = 3  # standard errors: a test holds dozens of rates, and 2 would flag some in most


@dataclass(frozen=True, eq=False)
class Point:
    """One scenario at the planned n."""

    scenario: Scenario
    setting: Setting
    marginals: Marginals
    noncentrality: float  # the predicted λ(n)/n, or NaN
    rate: Rate

    def value(self, assumption: Assumption) -> float:
        return self.scenario.get(assumption, assumption.assumed)

    def differs_from(self, other: "Point") -> bool:
        """Whether their simulated powers are further apart than chance would put them."""
        error = math.hypot(self.rate.mcse, other.rate.mcse)
        return abs(self.rate.value - other.rate.value) > CHANCE * error

    def predicted_power(self, n: int | None = None) -> float:
        return power_at(self.setting, n or self.setting.n, self.noncentrality)

    @property
    def predicted_n(self) -> int | None:
        is_known = not math.isnan(self.noncentrality)
        return size_for(self.setting, lambda n: self.noncentrality) if is_known else None


@dataclass(frozen=True, eq=False)
class Restored:
    """A scenario with the n at which its simulated power reaches the target."""

    point: Point
    needed: Needed
    by_n: Mapping[int, Rate]

    @staticmethod
    def of(point: Point, search: Search) -> "Restored":
        return Restored(point, search.result(), dict(sorted(search.seen.items())))


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What one assumption does over its range."""

    assumption: Assumption
    points: tuple[Point, ...]  # from its low end to its high end
    breaks: tuple[float, ...]  # where power first falls past the margin, on either side
    worst: Restored


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The rates are fresh simulations at n, absent if n is too large to simulate."""

    n: int | None
    driver: Restored
    power: Rate | None = None  # in the driving scenario
    power_as_assumed: Rate | None = None
    type_one_error: Rate | None = None


@dataclass(frozen=True, eq=False)
class Level:
    """The type I error in one scenario, once its effects are made to satisfy the null."""

    scenario: Scenario
    setting: Setting
    rate: Rate

    @property
    def is_inflated(self) -> bool:
        return is_inflated(self.rate, self.setting.significance)


class Remedy(NamedTuple):
    """Another numerator, with which the worst level is not inflated."""

    numerator: str
    type_one_error: Rate
    power: Rate  # in the driving scenario, at the same n


@dataclass(frozen=True, eq=False)
class Levels:
    """The type I error across the ranges."""

    screened: tuple[Level, ...]
    worst: Level  # the most suspect of those, in fresh trials
    remedy: Remedy | None
    is_bias: bool  # whether large-sample theory, too, finds the worst one inflated


class Secondary(NamedTuple):
    """The power as planned of a method or test that the trial is not sized for."""

    method: str
    test: str
    n: int
    rate: Rate


@dataclass(frozen=True, eq=False)
class Stress:
    planned: Setting  # as it was given, so its `given_n` may be None
    formula: Answer | None  # None if it does not cover the analysis
    options: Options
    seed: int
    assumed: Restored
    level: Level  # as planned
    sensitivities: tuple[Sensitivity, ...]  # the most dangerous first
    corners: tuple[Restored, ...]  # the cautious corner, then any lesser ones
    recommendation: Recommendation
    levels: Levels | None
    secondary: tuple[Secondary, ...]
    excess_variance: float  # the pilot's over the formula's, or 1 if that is more

    @property
    def n(self) -> int:
        """The size that was stressed."""
        return self.assumed.point.setting.n

    @property
    def threshold(self) -> float:
        return self.planned.power - self.options.margin
