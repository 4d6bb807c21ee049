"""Simulate settings with no config and no files: for notebooks, `size` and the stress test."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..kernel.warm_up import warm_up
from .batches import cut_batches
from .cost import replicate_seconds
from .keywords import SEED as SEED
from .keywords import default_model as default_model
from .replicates import Columns, simulate_replicates
from .setting import Setting
from .workers import Death, map_batches, workers_for

Kept = TypeVar("Kept")


class Job(NamedTuple):
    """Replicates `start` to `stop` − 1 of a setting."""

    setting: Setting
    start: int
    stop: int


@dataclass(frozen=True)
class Rate:
    """How often the test rejected. A failed fit counts as not rejecting."""

    rejected: int = 0
    replicates: int = 0
    failed: int = 0

    @staticmethod
    def of(columns: Columns) -> "Rate":
        """The first method's rate, on the design's own test."""
        first = columns["method"] == 0
        rejected, failed = columns["rejected"][first], columns["failure"][first].astype(bool)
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


def rejection_rates(
    jobs: Sequence[Job],
    seed: int,
    workers: int | None = None,
    progress: Callable[[int], object] = int,
) -> list[Rate]:
    """Each job's rate. `progress` hears of replicates as they finish."""
    rates = [Rate()] * len(jobs)
    for index, rate in _run(jobs, seed, workers, Rate.of):
        rates[index] += rate
        progress(rate.replicates)
    return rates


def all_replicates(job: Job, seed: int, workers: int | None = None) -> Columns:
    pieces = (piece for _, piece in _run([job], seed, workers, lambda columns: columns))
    ordered = sorted(pieces, key=lambda piece: piece["replicate"][0])
    return {name: np.concatenate([piece[name] for piece in ordered]) for name in ordered[0]}


def _run(
    jobs: Sequence[Job], seed: int, workers: int | None, keep: Callable[[Columns], Kept]
) -> Iterator[tuple[int, Kept]]:
    """What is kept of the jobs' pieces as they finish, each with its job's position."""
    seconds = sum(replicate_seconds(job.setting) * (job.stop - job.start) for job in jobs)
    workers = workers_for(seconds, workers)
    batches = [
        [(index, Job(job.setting, job.start + piece.start, job.start + piece.stop))]
        for index, job in enumerate(jobs)
        for batch in cut_batches([replicate_seconds(job.setting)], job.stop - job.start)
        for piece in batch
    ]

    def work(batch: Iterable[tuple[int, Job]]) -> list[tuple[int, Kept]]:
        return [
            (index, keep(simulate_replicates(job.setting, seed, job.start, job.stop)))
            for index, job in batch
        ]

    warm_up()
    for result in map_batches(work, batches, workers if workers > 1 else 0):
        if not isinstance(result, Death):
            yield from result
        elif result.again:
            setting = result.job[1].setting
            parts = " and ".join(map(repr, (setting.model, *setting.analysis.own_methods)))
            raise InputError(f"A worker died twice under {parts}. Check its code, and memory.")
