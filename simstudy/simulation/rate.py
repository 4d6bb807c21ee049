"""A simulated rejection rate, with its Monte Carlo error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..arrays import Array


@dataclass(frozen=True)
class Rate:
    """How often the test rejected. A failed fit counts as not rejecting."""

    rejected: int = 0
    replicates: int = 0
    failed: int = 0

    @staticmethod
    def of(columns: Mapping[str, Array], method: int = 0, decision: str = "rejected") -> "Rate":
        """Count the rejections, by default of the design's own test by the first method."""
        own = columns["method"] == method
        rejected, failed = columns[decision][own], columns["failure"][own].astype(bool)
        return Rate(int(rejected.sum()), len(rejected), int(failed.sum()))

    @property
    def value(self) -> float:
        return self.rejected / self.replicates

    @property
    def mcse(self) -> float:
        return math.sqrt(self.value * (1 - self.value) / self.replicates)

    def __add__(self, other: "Rate") -> "Rate":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Rate(*map(sum, pairs))

    def __str__(self) -> str:
        return f"{self.value:.3f} (Monte Carlo SE {self.mcse:.4f})"
