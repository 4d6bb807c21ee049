"""Simulate scenarios a round at a time, on random numbers that the whole round shares.

So a scenario's figures do not depend on which others are tried, and two scenarios that hardly
differ get figures that hardly differ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .. import limits
from ..settings.setting import Setting, digest
from ..simulation.in_memory import Job, rejection_rates
from ..simulation.rate import Rate
from ..sizing.fresh_trials import FreshTrials
from ..sizing.search import Search
from ..theory.prediction import predict
from .arm_order import in_standard_order
from .results import Point
from .scenarios import Scenario, departures, setting_of

FEWEST = 1000  # replicates that mean anything


@dataclass
class Rounds(FreshTrials):
    """Each call of `rates` is a round, with random numbers of its own."""

    done: int = 0

    def rates(self, wanted: Sequence[tuple[Setting, int]]) -> list[Rate]:
        self.done += 1
        jobs = [
            Job(replace(in_standard_order(setting), shared_draws=True), 0, replicates)
            for setting, replicates in wanted
        ]
        return rejection_rates(jobs, _seed_for(self.seed, self.done), self.workers, self.progress)


@dataclass(frozen=True)
class Simulator:
    planned: Setting  # with its n
    replicates: int  # for a headline figure
    reach: int  # no search simulates more people
    seed: int
    workers: int | None
    progress: Callable[[int], object]

    @property
    def few(self) -> int:
        """The replicates for a point along a range."""
        return max(self.replicates // 4, min(self.replicates, FEWEST))

    @property
    def largest(self) -> int:
        fits = limits.CELLS_IN_A_TRIAL // self.planned.truth.decision_points
        return min(self.reach, fits, limits.PEOPLE)

    def rounds(self, purpose: str) -> Rounds:
        """Trials that are independent of those for any other purpose."""
        return Rounds(_seed_for(self.seed, purpose), self.workers, self.progress)

    def rates(self, purpose: str, settings: Sequence[Setting], n: int) -> list[Rate]:
        wanted = [(replace(setting, given_n=n), self.replicates) for setting in settings]
        return self.rounds(purpose).rates(wanted)

    def points(
        self, scenarios: Sequence[Scenario], replicates: int, purpose: str = "points"
    ) -> list[Point]:
        settings = [setting_of(self.planned, x) for x in scenarios]
        rates = self.rounds(purpose).rates([(setting, replicates) for setting in settings])
        return list(map(_point, scenarios, settings, rates))

    def search_from(self, point: Point) -> Search:
        seen = {point.setting.n: point.rate}
        return Search(point.setting, point.noncentrality, self.largest, seen)

    def at(self, n: int) -> "Simulator":
        return replace(self, planned=replace(self.planned, given_n=n))


def _seed_for(seed: int, purpose: str | int) -> int:
    return int(digest([seed, purpose]), 16) >> 1


def _point(scenario: Scenario, setting: Setting, rate: Rate) -> Point:
    copy = replace(setting)  # its transition table can be large, and need not be kept
    predicted = predict(copy).noncentrality
    return Point(departures(scenario), setting, copy.law.marginals, predicted, rate)
