"""Simulate for a search, never using a trial twice, so that each figure is independent."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..settings.setting import Setting
from ..simulation.in_memory import Job, rejection_rates
from ..simulation.rate import Rate
from .search import Search

ROUNDS = 16  # a search that has not settled by then is reported as not simulated
CONFIRMATIONS = 5


@dataclass
class FreshTrials:
    seed: int
    workers: int | None = None
    progress: Callable[[int], object] = int
    _used: Counter[str] = field(default_factory=Counter, init=False)

    def rates(self, wanted: Sequence[tuple[Setting, int]]) -> list[Rate]:
        """So many replicates of each setting, none of which an earlier call has seen."""
        return rejection_rates(
            [self.job(*each) for each in wanted], self.seed, self.workers, self.progress
        )

    def job(self, setting: Setting, replicates: int) -> Job:
        start = self._used[setting.stream]
        self._used[setting.stream] += replicates
        return Job(replace(setting), start, start + replicates)

    def settle(self, searches: Mapping[Search, int]) -> None:
        """Carry each search to its end, with its number of replicates a step."""
        for _ in range(ROUNDS):
            steps = [(x, n) for x, count in searches.items() if (n := x.next_size(count))]
            if not steps:
                return
            wanted = [(replace(x.setting, given_n=n), searches[x]) for x, n in steps]
            for (search, n), rate in zip(steps, self.rates(wanted), strict=True):
                search.add(n, rate)

    def confirm(self, search: Search, replicates: int, least: int = 0) -> tuple[int, Rate] | None:
        """An n that is safe to advise, with its power in fresh trials. None if there is none.

        It is the top of a settled search's interval, raised whenever the trials there fall short.
        """
        for _ in range(CONFIRMATIONS):
            if (interval := search.result().interval) is None:
                break
            n = min(max(interval[1], least), search.largest)
            [power] = self.rates([(replace(search.setting, given_n=n), replicates)])
            if power.value >= search.setting.power:
                return n, power
            search.add(n, power)
            self.settle({search: replicates})
            least = n + 1
        return None
