"""The n at which simulated power reaches the target.

A simulated power at some n implies a noncentrality for each person. The power formula carries
that to sizes nearby, and the search simulates until its answer lies near a simulated size.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

from scipy.optimize import brentq

from .. import limits
from ..design.calculator import SMALLEST_N
from ..estimators.wald import ScaledF
from ..settings.setting import Setting
from ..simulation.rate import Rate

NEAR = 0.05  # a simulated size within this share of the answer confirms it
# Sizes are pooled within this share of each other. The formula's error goes as 1/n, so they
# must be close in that too.
POOLED, POOLED_INVERSE = 0.1, 0.003
Z_95 = 1.96


@dataclass(frozen=True)
class Needed:
    """None stands for more people than the limit, if any number would do."""

    n: int | None
    interval: tuple[int, int] | None  # 95%, of Monte Carlo error; None if n is only predicted


@dataclass(eq=False)
class Search:
    setting: Setting
    predicted: float  # the large-sample λ(n)/n, or NaN
    largest: int  # the most people that it may simulate
    seen: dict[int, Rate] = field(default_factory=dict)

    def add(self, n: int, rate: Rate) -> None:
        self.seen[n] = self.seen.get(n, Rate()) + rate

    def next_size(self, replicates: int) -> int | None:
        """Where to simulate, until this many replicates stand behind the answer."""
        if len(self.seen) == 1 and not math.isnan(self.predicted):
            aim = size_for(self.setting, lambda n: self.predicted)
            if aim is None or aim > self.largest:
                return None
            if not self._near(aim):
                return aim
        n = self._step()
        wanted = (n, max(n - 1, least_n(self.setting)))
        return next((m for m in wanted if self._replicates(self._near(m)) < replicates), None)

    def result(self) -> Needed:
        n = self._estimate()
        if n is not None and self._near(n):
            low, high = self._estimate(Z_95), self._estimate(-Z_95)
            return Needed(n, (low or n, high or limits.PEOPLE))
        if len(self.seen) > 1 or math.isnan(self.predicted):
            return Needed(n, None)
        return Needed(size_for(self.setting, lambda n: self.predicted), None)

    def _estimate(self, errors: float = 0) -> int | None:
        """The answer if every simulated power were this many standard errors higher."""

        def noncentrality(n: int) -> float:
            sizes = self._pooled(n)
            total, target = self._replicates(sizes), self.setting.power
            shift = errors * math.sqrt(target * (1 - target) / total)
            return sum(self._implied(m, shift) * self.seen[m].replicates for m in sizes) / total

        return size_for(self.setting, noncentrality)

    def _implied(self, n: int, shift: float) -> float:
        rate, test = self.seen[n], replace(self.setting.test, people=n)
        power = min(rate.value + shift, 1 - 0.5 / (rate.replicates + 1))
        return noncentrality_for(test, power, self.setting.significance) / n

    def _step(self) -> int:
        return min(self._estimate() or limits.PEOPLE, 4 * max(self.seen), self.largest)

    def _near(self, n: int) -> list[int]:
        return [m for m in self.seen if abs(math.log(m / n)) < NEAR]

    def _pooled(self, n: int) -> list[int]:
        distance = {m: abs(math.log(m / n)) for m in self.seen}
        alike = [
            m for m, x in distance.items() if x < POOLED and abs(1 / m - 1 / n) < POOLED_INVERSE
        ]
        return alike or [min(distance, key=distance.__getitem__)]

    def _replicates(self, sizes: list[int]) -> int:
        return sum(self.seen[m].replicates for m in sizes)


def size_for(setting: Setting, noncentrality: Callable[[int], float]) -> int | None:
    """The smallest n with the setting's target power, given λ(n)/n."""

    def enough(n: int) -> bool:
        return power_at(setting, n, noncentrality(n)) >= setting.power

    n = bisect_left(range(limits.PEOPLE + 1), True, lo=least_n(setting), key=enough)
    return n if n <= limits.PEOPLE else None


def power_at(setting: Setting, n: int, noncentrality: float) -> float:
    return replace(setting.test, people=n).power(n * noncentrality, setting.significance)


def least_n(setting: Setting) -> int:
    return max(SMALLEST_N, setting.test.controls + setting.test.rank + 1)


@lru_cache(maxsize=4096)
def noncentrality_for(test: ScaledF, power: float, significance: float) -> float:
    """The λ at which the test has this power."""
    if power <= significance:
        return 0.0
    high = 16.0
    while test.power(high, significance) < power:
        high *= 4
    return brentq(lambda x: test.power(x, significance) - power, 0, high)
