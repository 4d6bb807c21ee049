"""Simulate trials for a sample size, a round at a time and within a budget.

The settings of one round share their random numbers. So a figure does not depend on which others
are tried, and two settings that hardly differ get figures that hardly differ. Every round has
numbers of its own, so no trial is used twice. Work is estimated and never timed, so an answer
repeats exactly.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .. import limits
from ..arrays import Array, Booleans
from ..settings.setting import Setting, digest
from ..simulation.batches import replicate_seconds
from ..simulation.rate import Rate
from .arm_order import in_standard_order, name_in_order, standard_order

BUDGET = 15.0  # estimated CPU seconds for the search for n; other purposes get a share of it
FIGURE = 1.0  # the estimated seconds behind one figure
FEWEST, MOST = 400, 20_000  # the trials behind one figure
OVERHEAD = 0.02  # the seconds that it takes to set up a simulation and to weigh its result


class OverBudget(Exception):
    """The next round would take too long, or its trials are too large to simulate."""


@dataclass(frozen=True)
class Effort:
    """How much to simulate, and from which seed."""

    seed: int
    workers: int | None = None
    replicates: int | None = None  # behind each figure, whatever they cost
    figure: float = FIGURE
    budget: float = BUDGET

    def trials(self, setting: Setting) -> int:
        """Return the number of trials behind one of the setting's figures."""
        affordable = int(self.figure / replicate_seconds(setting)) // 100 * 100
        return self.replicates or min(max(affordable, FEWEST), MOST)


@dataclass(frozen=True, eq=False)
class Rejections:
    """Each test's decisions, in arrays with a row a trial and a column a method."""

    by_test: Mapping[str, Booleans]
    failed: Booleans

    def rate(self, *tests: str, method: int = 0) -> Rate:
        """Return how often any of these tests rejected."""
        rejected = np.any([self.by_test[test][:, method] for test in tests], axis=0)
        return Rate(int(rejected.sum()), len(rejected), int(self.failed[:, method].sum()))

    def lowest(self, tests: Sequence[str]) -> Rate:
        """Return the rate of whichever of these tests rejected least often."""
        return min(map(self.rate, tests), key=lambda rate: rate.value)


@dataclass
class Simulator:
    """The trials for one purpose. `size_for` names the tests that must each reach the power."""

    effort: Effort
    size_for: tuple[str, ...] = ("primary",)
    progress: Callable[[int], object] = int  # hears of trials as they finish
    purpose: str = ""
    spent: dict[str, float] = field(default_factory=dict)  # by purpose, and shared among them
    rounds: int = 0

    def for_purpose(self, purpose: str, share: float = 1.0) -> "Simulator":
        """Return a simulator with its own budget, whose trials are independent of all others."""
        effort = replace(self.effort, budget=share * self.effort.budget)
        return replace(self, effort=effort, purpose=f"{self.purpose}/{purpose}", rounds=0)

    def power(self, setting: Setting, n: int, trials: int | None = None) -> Rate:
        """Return the lowest power among `size_for`, with n people."""
        setting = replace(setting, given_n=n)
        return self.powers([(setting, trials or self.effort.trials(setting))])[0]

    def powers(self, wanted: Sequence[tuple[Setting, int]]) -> list[Rate]:
        """Simulate a round, and return each setting's lowest power among `size_for`."""
        return [found.lowest(self.size_for) for found in self.rejections(wanted)]

    def rejections(self, wanted: Sequence[tuple[Setting, int]]) -> list[Rejections]:
        """Simulate a round of so many trials of each setting, or raise `OverBudget`."""
        self._charge(wanted)
        # This loads numba, which an answer from the formula never waits for.
        from ..simulation.in_memory import Job, run_jobs

        self.rounds += 1
        seed = int(digest([self.effort.seed, self.purpose, self.rounds]), 16) >> 1
        jobs = [Job(replace(in_standard_order(x), shared_draws=True), 0, n) for x, n in wanted]
        pieces: list[list[dict[str, Array]]] = [[] for _ in jobs]
        for index, piece in run_jobs(jobs, seed, self.effort.workers, _decisions):
            pieces[index].append(piece)
            self.progress(len(piece["failure"]) // len(jobs[index].setting.analysis.methods))
        return [_gathered(x, own) for (x, _), own in zip(wanted, pieces, strict=True)]

    def _charge(self, wanted: Sequence[tuple[Setting, int]]) -> None:
        if any(setting.n > most_people(setting) for setting, _ in wanted):
            raise OverBudget
        cost = sum(OVERHEAD + trials * replicate_seconds(setting) for setting, trials in wanted)
        total = self.spent.get(self.purpose, 0) + cost
        if total > (math.inf if self.effort.replicates else self.effort.budget):
            raise OverBudget
        self.spent[self.purpose] = total


def most_people(setting: Setting) -> int:
    """Return the largest n with which the setting can be simulated."""
    return min(limits.PEOPLE, limits.CELLS_IN_A_TRIAL // setting.truth.decision_points)


def _decisions(columns: Mapping[str, Array]) -> dict[str, Array]:
    kept = (name for name in columns if name in ("rejected", "failure") or name.startswith("test_"))
    return {name: columns[name].astype(bool) for name in kept}


def _gathered(setting: Setting, pieces: Sequence[Mapping[str, Array]]) -> Rejections:
    """Join the pieces, and give the tests the names that they had before the arms were sorted."""

    def column(name: str) -> Booleans:
        return np.concatenate([x[name] for x in pieces]).reshape(-1, len(setting.analysis.methods))

    order = standard_order(setting)
    by_test = {name: column(f"test_{name_in_order(name, order)}") for name in setting.test_names}
    return Rejections({"primary": column("rejected")} | by_test, column("failure"))
