"""What a stress test finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..engine.in_memory import Rate
from ..engine.setting import Setting
from ..models.marginals import Marginals
from ..planning.answer import Answer
from .options import Options
from .scenarios import Assumption, Scenario
from .search import Needed, power_at, size_for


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


@dataclass(frozen=True, eq=False)
class Finding:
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
class Stress:
    formula: Answer
    options: Options
    seed: int
    assumed: Restored
    null: str  # the hypothesis under which the type I error was simulated
    type_one_error: Rate
    findings: tuple[Finding, ...]  # the most dangerous first
    corner: Restored | None
    recommendation: Recommendation

    @property
    def planned(self) -> Setting:
        return self.assumed.point.setting

    @property
    def threshold(self) -> float:
        return self.planned.power - self.options.margin
