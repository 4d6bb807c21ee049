"""How much `size` simulates. Work is estimated and never timed, so an answer repeats exactly."""

import math
from dataclasses import dataclass, replace

BUDGET, SWEEP_BUDGET = 20.0, 60.0  # estimated CPU seconds, at most
FIGURE = 1.0  # the estimated seconds behind one figure
LONGEST_FIGURE = 3.0  # past this, a formula that is not in doubt goes unchecked
FEWEST, MOST = 400, 20_000  # the trials behind one figure
ROWS_IN_FULL = 10  # a sweep with more doubtful rows shares this many rows' effort among them


@dataclass(frozen=True)
class Effort:
    seed: int
    workers: int | None = None
    replicates: int | None = None  # behind each figure, whatever they cost
    figure: float = FIGURE
    budget: float = BUDGET

    @property
    def limit(self) -> float:
        return math.inf if self.replicates else self.budget

    def trials(self, seconds_each: float) -> int:
        affordable = int(self.figure / seconds_each) // 100 * 100
        return self.replicates or min(max(affordable, FEWEST), MOST)

    def is_quick(self, seconds_each: float) -> bool:
        return bool(self.replicates) or FEWEST * seconds_each <= LONGEST_FIGURE

    def for_row(self, rows: int, spent: float) -> "Effort":
        """For one of a sweep's doubtful rows, once earlier ones have spent so much."""
        figure = self.figure * min(1, ROWS_IN_FULL / rows)
        return replace(self, figure=figure, budget=min(self.budget, SWEEP_BUDGET - spent))
