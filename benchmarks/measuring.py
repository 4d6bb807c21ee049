"""The floor, timings beside it, and Markdown tables for docs/performance.md.

Import this before NumPy, so that BLAS keeps to one thread.
"""

import os
import time
import tracemalloc
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

Work = Callable[[], object]


class Timing(NamedTuple):
    seconds: float  # of CPU
    floors: float  # the same in floors


def seconds(work: Work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def floor() -> float:
    """Return the seconds that NumPy takes to put one random number in a cached buffer."""
    rng, buffer = np.random.default_rng(0), np.zeros(20_000)
    return seconds(lambda: [rng.random(out=buffer) for _ in range(100)]) / (100 * 20_000)


def timed(work: Work, repeats: int = 5) -> Timing:
    """Return medians. The floor is taken anew each time, since a machine's speed drifts."""
    pairs = [(floor(), seconds(work)) for _ in range(repeats)]
    return Timing(median(taken for _, taken in pairs), median(t / unit for unit, t in pairs))


def peak_bytes(work: Work) -> int:
    """Compiled code allocates nothing, so Python sees all the memory that is taken."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def head(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: str | float | None) -> None:
    print("|", " | ".join(map(text_of, cells)), "|", flush=True)


def text_of(cell: str | float | None) -> str:
    if cell is None:
        return ""
    return cell if isinstance(cell, str) else figure(cell)


def figure(value: float) -> str:
    """Give as many digits as a timing can bear."""
    return f"{value:.2f}" if value < 1 else f"{value:.1f}" if value < 10 else f"{value:,.0f}"
