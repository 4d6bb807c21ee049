"""Say what a policy gave the people in each trial: the arms' shares, and the mean outcome."""

import numpy as np

from ..arrays import Floats
from ..kernel.packed import PackedBatch, state_counts
from ..models.batch import Batch


def share_columns(batch: Batch, arms: int) -> dict[str, Floats]:
    """Return each trial's averages over its available points, whether recorded or not."""
    trials, n, points = batch.shape
    if isinstance(batch, PackedBatch) and batch.values is None:
        by_state = state_counts(batch.states, 2 * arms + 4)[:, 2:]
        given, outcomes = by_state[:, ::2] + by_state[:, 1::2], by_state[:, 1::2].sum(axis=1)
    else:
        here, arm, outcome = (
            x.reshape(trials, -1) for x in (batch.available, batch.arm, batch.outcome)
        )
        given = np.column_stack([(here & (arm == k)).sum(axis=1) for k in range(arms + 1)])
        outcomes = (here * outcome).sum(axis=1)
    available = given.sum(axis=1)
    with np.errstate(invalid="ignore"):
        columns = {f"share_{arm}": count / available for arm, count in enumerate(given.T)}
        columns["mean_outcome"] = outcomes / available
    return columns | {"available_share": available / (n * points)}
