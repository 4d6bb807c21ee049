"""The one search for the n at which power reaches the target, for `size` and `stress` alike.

Theory proposes an n: the formula's, or else the large-sample one under the user's model. If
simulated trials bear it out, it stands. Otherwise each simulated power implies a noncentrality,
which carries it to sizes nearby, and the search simulates until its answer lies near a simulated
size. It then takes the top of that answer's interval, and confirms it in fresh trials.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

from .. import limits
from ..design.calculator import PowerFormula
from ..design.cautions import expected_events
from ..settings.setting import Setting
from ..simulation.batches import replicate_seconds
from ..simulation.rate import Rate
from .formula import is_doubtful
from .large_sample import (
    implied_noncentrality,
    least_n,
    n_reaching,
    nearest_noncentrality,
    power_at,
    rough_noncentrality,
)
from .simulator import FEWEST, OverBudget, Simulator, most_people

ERRORS = 2  # standard errors that set a figure apart from its target
TOLERANCE = 0.01  # a power is confirmed once a loss of this much is ruled out
MARGIN = 0.005  # theory aims this far above the target, as it flatters small trials a little
LONGEST_CHECK = 3.0  # estimated seconds; past this, an n that is not in doubt goes unchecked
LARGE_TRIAL, MANY_EVENTS = 300, 200  # people; and successes and failures, for each arm and term
FIRST_TRY, ROUGH_TRIALS = 100, 100  # people and trials, where a search must find its bearings
TRIES = 4  # figures at the proposed n, pooled until they confirm it or refute it
ROUNDS, CONFIRMATIONS = 16, 5
NEAR = 0.05  # a simulated size within this share of the answer confirms it
# Sizes are pooled within this share of each other. The formula's error goes as 1/n, so they
# must be close in that too.
POOLED, POOLED_INVERSE = 0.1, 0.003
Z_95 = 1.96

Basis = Literal["formula", "theory", "simulation"]


@dataclass(frozen=True)
class Found:
    """The n that reaches the target power in the setting's own trials."""

    n: int | None
    basis: Basis
    noncentrality: float = math.nan  # λ(n)/n in large samples, if theory can tell
    is_confirmed: bool = False  # whether simulated trials with n people bore it out
    by_n: Mapping[int, Rate] = field(default_factory=dict)  # the figures that are fit to show
    guess: int | None = None  # where the search pointed, if it confirmed no n
    ran_out: bool = False


def find_n(simulator: Simulator, setting: Setting, formula_n: int | None = None) -> Found:
    """Return the n for the tests in `simulator.size_for`. It is never below `formula_n`."""
    proposed = propose_n(setting, simulator.size_for, formula_n)
    seen: dict[int, Rate] = {}
    search = Search(setting, proposed.noncentrality, most_people(setting))
    try:
        n = _checked(simulator, search, proposed, seen, formula_n or 0)
    except OverBudget:
        at_proposed = search.seen.get(proposed.n or 0)
        if proposed.n and not (at_proposed and falls_short(at_proposed, setting.power)):
            return replace(proposed, by_n=seen, ran_out=True)
        return replace(proposed, n=None, by_n=seen, guess=search.guess(), ran_out=True)
    if n is None:
        return replace(proposed, n=None, by_n=seen, guess=search.guess())
    basis = proposed.basis if n == proposed.n else "simulation"
    return Found(n, basis, proposed.noncentrality, is_confirmed=True, by_n=seen)


def propose_n(setting: Setting, size_for: tuple[str, ...], formula_n: int | None) -> Found:
    """Return the formula's n if the model leaves it enough, and else the large-sample n."""
    if formula_n and size_for == ("primary",) and not is_doubtful(setting, formula_n):
        return Found(formula_n, "formula", PowerFormula.of(setting.working_curves).noncentrality)
    predicted = nearest_noncentrality(setting, size_for)
    if math.isnan(predicted):
        return Found(None, "theory")
    if formula_n and power_at(setting, formula_n, predicted) >= setting.power - MARGIN / 2:
        return Found(formula_n, "formula", predicted)
    aim = replace(setting, power=setting.power + min(MARGIN, (1 - setting.power) / 10))
    return Found(n_reaching(aim, lambda n: predicted), "theory", predicted)


def _checked(
    simulator: Simulator, search: "Search", proposed: Found, seen: dict[int, Rate], least: int
) -> int | None:
    """Return the proposed n if it holds, and otherwise what the search finds."""
    setting, target = search.setting, search.setting.power
    if (n := proposed.n) is None:
        if not math.isnan(search.predicted):
            return None  # by theory, no n within the limit would do
        rough = rough_noncentrality(setting, simulator.size_for)
        start = None if math.isnan(rough) else n_reaching(setting, lambda n: rough)
        n = least or max(setting.n, min(start or FIRST_TRY, search.largest))
        if not least:
            search.add(n, simulator.power(setting, n, _rough(simulator, setting, n)))
            return _searched(simulator, search, seen, least)
    is_trusted = _is_trusted(setting, n, proposed)
    is_slow = FEWEST * replicate_seconds(replace(setting, given_n=n)) > LONGEST_CHECK
    if is_trusted and is_slow and not simulator.effort.replicates:
        raise OverBudget
    for _ in range(TRIES):
        search.add(n, simulator.power(setting, n))
        seen[n] = power = search.seen[n]
        if falls_short(power, target):
            return _searched(simulator, search, seen, least=n + 1)
        if n > max(least, least_n(setting)) and _is_ample(power, target + 2 * TOLERANCE):
            return _searched(simulator, search, seen, least)
        if is_trusted or power.value - ERRORS * _error(target, power) >= target - TOLERANCE:
            return n
    return _searched(simulator, search, seen, least=n)


def _is_trusted(setting: Setting, n: int, proposed: Found) -> bool:
    """Say whether theory can be taken at its word, so that trials need only not contradict it."""
    if proposed.basis == "formula" and not is_doubtful(setting, n):
        return True
    if n < LARGE_TRIAL or math.isnan(proposed.noncentrality):
        return False
    if not setting.truth.kind.has_events:
        return True
    return bool(n * expected_events(setting.true_curves).min() >= MANY_EVENTS * len(setting.terms))


def _searched(
    simulator: Simulator, search: "Search", seen: dict[int, Rate], least: int
) -> int | None:
    """Approach the answer with a few trials at a time, then settle it and confirm it."""
    setting, target = search.setting, search.setting.power
    for _ in range(ROUNDS):
        if (n := search.next_size(ROUGH_TRIALS)) is None:
            break
        search.add(n, simulator.power(setting, n, _rough(simulator, setting, n)))
    near = min(search.guess() or max(search.seen), search.largest)
    trials = simulator.effort.trials(replace(setting, given_n=near))
    settle(simulator, {search: max(trials // 2, min(trials, FEWEST))})
    if (confirmed := confirm(simulator, search, trials, least)) is None:
        return None
    n, power = confirmed
    # Where events are few, power rises faster than the search expects, and it overshoots.
    with suppress(OverBudget):
        while _is_ample(power, target + TOLERANCE):
            if (fewer := n - 1 - n // 50) < max(least, least_n(setting)):
                break
            if not _is_ample(tried := simulator.power(setting, fewer), target):
                break
            n, power = fewer, tried
    seen[n] = power
    return n


def settle(simulator: Simulator, searches: Mapping["Search", int]) -> None:
    """Carry each search to its end, side by side, with its number of trials a step."""
    for _ in range(ROUNDS):
        steps = [(x, n) for x, trials in searches.items() if (n := x.next_size(trials))]
        if not steps:
            return
        wanted = [(replace(x.setting, given_n=n), searches[x]) for x, n in steps]
        for (search, n), rate in zip(steps, simulator.powers(wanted), strict=True):
            search.add(n, rate)


def confirm(
    simulator: Simulator, search: "Search", trials: int, least: int = 0
) -> tuple[int, Rate] | None:
    """Return an n that is safe to advise with its power in fresh trials, or None if there is none.

    It is the top of a settled search's interval, raised whenever the trials there fall short.
    """
    for _ in range(CONFIRMATIONS):
        if (interval := search.result().interval) is None:
            break
        n = min(max(interval[1], least), search.largest)
        power = simulator.power(search.setting, n, trials)
        if power.value >= search.setting.power:
            return n, power
        search.add(n, power)
        settle(simulator, {search: trials})
        least = n + 1
    return None


def falls_short(power: Rate, target: float) -> bool:
    """Say whether a simulated power is further below the target than chance would put it."""
    return power.value + ERRORS * _error(target, power) < target


def _is_ample(power: Rate, target: float) -> bool:
    return power.value - ERRORS * power.mcse >= target


def _error(expected: float, rate: Rate) -> float:
    return math.sqrt(expected * (1 - expected) / rate.replicates)


def _rough(simulator: Simulator, setting: Setting, n: int) -> int:
    return max(ROUGH_TRIALS, simulator.effort.trials(replace(setting, given_n=n)) // 10)


@dataclass(frozen=True)
class Needed:
    """A search's estimate of n. None stands for more people than the limit, if any would do."""

    n: int | None
    interval: tuple[int, int] | None  # 95%, of Monte Carlo error; None if n is only predicted


@dataclass(eq=False)
class Search:
    """The powers that have been simulated for one setting, and where they point."""

    setting: Setting
    predicted: float  # the large-sample λ(n)/n, or NaN
    largest: int  # the most people that it may simulate
    seen: dict[int, Rate] = field(default_factory=dict)

    def add(self, n: int, rate: Rate) -> None:
        self.seen[n] = self.seen.get(n, Rate()) + rate

    def next_size(self, replicates: int) -> int | None:
        """Return where to simulate, until this many replicates stand behind the answer."""
        if len(self.seen) == 1 and not math.isnan(self.predicted):
            aim = n_reaching(self.setting, lambda n: self.predicted)
            if aim is None or aim > self.largest:
                return None
            if not self._near(aim):
                return aim
        n = min(self._estimate() or limits.PEOPLE, 4 * max(self.seen), self.largest)
        wanted = (n, max(n - 1, least_n(self.setting)))
        return next((m for m in wanted if self._replicates(self._near(m)) < replicates), None)

    def result(self) -> Needed:
        n = self._estimate()
        if n is not None and self._near(n):
            low, high = self._estimate(Z_95), self._estimate(-Z_95)
            return Needed(n, (low or n, high or limits.PEOPLE))
        if len(self.seen) > 1 or math.isnan(self.predicted):
            return Needed(n, None)
        return Needed(n_reaching(self.setting, lambda n: self.predicted), None)

    def guess(self) -> int | None:
        return self.result().n if self.seen else None

    def _estimate(self, errors: float = 0) -> int | None:
        """Return the answer if every simulated power were this many standard errors higher."""

        def noncentrality(n: int) -> float:
            sizes = self._pooled(n)
            total, target = self._replicates(sizes), self.setting.power
            shift = errors * math.sqrt(target * (1 - target) / total)
            return sum(self._implied(m, shift) * self.seen[m].replicates for m in sizes) / total

        return n_reaching(self.setting, noncentrality)

    def _implied(self, n: int, shift: float) -> float:
        rate = self.seen[n]
        power = min(rate.value + shift, 1 - 0.5 / (rate.replicates + 1))
        return implied_noncentrality(self.setting, n, power)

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
