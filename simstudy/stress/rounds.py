"""Simulate scenarios a round at a time, so that every worker has something to do."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from .. import limits
from ..engine.in_memory import Job, Rate, rejection_rates
from ..engine.prediction import predict
from ..engine.setting import Setting
from .results import Point
from .scenarios import Scenario, setting_of
from .search import Search

ROUNDS = 16  # a search that has not settled by then is reported as not simulated
REACH = 10  # a search simulates up to this many times the formula's n, or 1,000 people


@dataclass
class Simulator:
    planned: Setting
    formula_n: int
    seed: int
    workers: int | None
    progress: Callable[[int], object]
    _used: Counter[str] = field(default_factory=Counter)

    def rates(self, wanted: Sequence[tuple[Setting, int]]) -> list[Rate]:
        """So many replicates of each setting, none of which an earlier call has seen."""
        jobs = []
        for setting, replicates in wanted:
            start = self._used[setting.content]
            self._used[setting.content] += replicates
            jobs.append(Job(replace(setting), start, start + replicates))
        return rejection_rates(jobs, self.seed, self.workers, self.progress)

    def points(self, scenarios: Sequence[Scenario], replicates: int) -> list[Point]:
        settings = [setting_of(self.planned, x) if x else self.planned for x in scenarios]
        rates = self.rates([(setting, replicates) for setting in settings])
        return list(map(_point, scenarios, settings, rates))

    def search_from(self, point: Point) -> Search:
        return Search(
            point.setting, point.noncentrality, self.largest, {self.planned.n: point.rate}
        )

    def settle(self, searches: Mapping[Search, int]) -> None:
        """Carry each search to its end, with its number of replicates a step."""
        for _ in range(ROUNDS):
            steps = [(x, n) for x, count in searches.items() if (n := x.next_size(count))]
            if not steps:
                return
            wanted = [(replace(x.setting, given_n=n), searches[x]) for x, n in steps]
            for (search, n), rate in zip(steps, self.rates(wanted), strict=True):
                search.add(n, rate)

    @property
    def largest(self) -> int:
        reach = max(REACH * self.formula_n, self.planned.n, 1000)
        fits = limits.CELLS_IN_A_TRIAL // self.planned.truth.decision_points
        return min(reach, fits, limits.PEOPLE)


def _point(scenario: Scenario, setting: Setting, rate: Rate) -> Point:
    copy = replace(setting)  # its transition table can be large, and need not be kept
    return Point(scenario, setting, copy.law.marginals, predict(copy).noncentrality, rate)
