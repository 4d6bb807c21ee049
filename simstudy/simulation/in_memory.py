"""Simulate settings with no config and no files: for notebooks, `size` and the stress test."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..settings.memory import workers_that_fit
from ..settings.setting import Setting
from .batches import cut_batches, replicate_bytes, replicate_seconds
from .replicates import Columns, simulate_replicates
from .workers import Death, map_batches, workers_for

Kept = TypeVar("Kept")


class Job(NamedTuple):
    """Replicates `start` to `stop` − 1 of a setting."""

    setting: Setting
    start: int
    stop: int


def all_replicates(job: Job, seed: int, workers: int | None = None) -> Columns:
    pieces = (piece for _, piece in run_jobs([job], seed, workers, lambda columns: columns))
    ordered = sorted(pieces, key=lambda piece: piece["replicate"][0])
    return {name: np.concatenate([piece[name] for piece in ordered]) for name in ordered[0]}


def run_jobs(
    jobs: Sequence[Job], seed: int, workers: int | None, keep: Callable[[Columns], Kept]
) -> Iterator[tuple[int, Kept]]:
    """Yield what is kept of each piece of a job as it finishes, with the job's position."""
    seconds = sum(replicate_seconds(job.setting) * (job.stop - job.start) for job in jobs)
    largest = max((replicate_bytes(job.setting) for job in jobs), default=0)
    workers = workers_that_fit(workers_for(seconds, workers), largest)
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

    for result in map_batches(work, batches, workers if workers > 1 else 0):
        if not isinstance(result, Death):
            yield from result
        elif result.again:
            setting = result.job[1].setting
            parts = " and ".join(map(repr, (setting.model, *setting.analysis.own_methods)))
            raise InputError(f"A worker died twice under {parts}. Check its code, and memory.")
