"""Cut a batch of trials into parts, and lay a part out as one trial."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Integers
from ..models.base import Trial
from .streams import Batch


def some(batch: Batch, which: slice | Integers) -> Batch:
    missing = None if batch.missing is None else batch.missing[which]
    probability = None if batch.probability is None else batch.probability[which]
    covariates = {name: x[which] for name, x in batch.covariates.items()}
    return Batch(batch.states[which], missing, probability, covariates)


def parts(batch: Batch, cells: int) -> Iterator[tuple[int, Batch]]:
    """Runs of trials with at most that many cells, or else one trial, each with its position."""
    size = max(1, cells // batch.states[0].size)
    return ((r, some(batch, slice(r, r + size))) for r in range(0, len(batch.states), size))


def stacked(batch: Batch) -> Trial:
    """The people of all the trials, each trial's after the last's."""
    states = _by_person(batch.states)
    available = (states >= 2).view(np.uint8)
    missing, probability = (None if x is None else _by_person(x) for x in batch[1:3])
    covariates = {name: _by_person(x) for name, x in batch.covariates.items()}
    return Trial(available, (states >> 1) - available, states & 1, probability, covariates, missing)


def _by_person(array: Array) -> Array:
    return np.ascontiguousarray(array.swapaxes(1, 2)).reshape(-1, array.shape[1])
