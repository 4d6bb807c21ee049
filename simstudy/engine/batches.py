"""Cut a plan into batches of equal estimated cost. One batch becomes one file.

The cuts depend on the plan, `replicates` and `shards` alone, never on workers or on what is
already stored. So processes that share a folder agree on them with no locks.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

SHORTEST_BATCH, LONGEST_BATCH = 0.1, 3.0  # estimated seconds
BATCHES_A_SHARD, MOST_BATCHES = 64, 4_000
LONGEST_PIECE = 50_000  # replicates held in memory at once


class Piece(NamedTuple):
    """Replicates `start` to `stop` − 1 of the setting at position `setting` in the plan."""

    setting: int
    start: int
    stop: int


def cut_batches(
    seconds: Sequence[float], replicates: int, shards: int = 1, fine: bool = False
) -> list[list[Piece]]:
    """Batch b belongs to shard b mod `shards`. `seconds` has each setting's cost a replicate.

    `fine` cuts small plans into more batches, for a user's model that may be slower than it looks.
    """
    ends = np.cumsum(seconds) * replicates
    if not len(ends) or not ends[-1]:
        return []
    count = shards * _batches_a_shard(
        ends[-1] / shards, shards, SHORTEST_BATCH / (20 if fine else 1)
    )
    size = ends[-1] / count
    batches: list[list[Piece]] = [[] for _ in range(count)]
    for setting, (cost, end) in enumerate(zip(seconds, ends.tolist(), strict=True)):
        begin, start = end - cost * replicates, 0
        while cost and start < replicates:
            batch = min(int((begin + (start + 0.5) * cost) / size), count - 1)
            fits = replicates if batch == count - 1 else round(((batch + 1) * size - begin) / cost)
            stop = min(max(fits, start + 1), start + LONGEST_PIECE, replicates)
            batches[batch].append(Piece(setting, start, stop))
            start = stop
    return batches


def without(piece: Piece, stored: Iterable[tuple[int, int]]) -> Iterator[Piece]:
    """What is left of a piece once the stored (start, stop) ranges are taken out."""
    start = piece.start
    for first, last in sorted(stored):
        if min(first, piece.stop) > start:
            yield Piece(piece.setting, start, min(first, piece.stop))
        start = max(start, last)
    if start < piece.stop:
        yield Piece(piece.setting, start, piece.stop)


def _batches_a_shard(seconds: float, shards: int, shortest: float) -> int:
    """Enough to keep many cores busy and to lose little to a crash, in few enough files."""
    wanted = max(min(seconds / shortest, BATCHES_A_SHARD), seconds / LONGEST_BATCH)
    return max(1, min(math.ceil(wanted), MOST_BATCHES // shards))
