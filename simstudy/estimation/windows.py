"""An outcome that spans Δ decision points, and the weight that it needs.

Real and simulated trials lay their rows out differently, so each says how to look ahead:
`ahead(values, steps, beyond)` gives every row the value of the same person `steps` points later,
`beyond` if that is past the end of follow-up, and NaN if it is unknown.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats

Ahead = Callable[[Floats, int, float], Floats]


def any_event(event: Floats, window: int, ahead: Ahead) -> Floats:
    """Y_t = max(R_t, …, R_{t+Δ−1}), and NaN if any of them is missing.

    Keeping a window whose other events show a success would keep more successes than failures.
    """
    outcome = event
    for steps in range(1, window):
        outcome = np.maximum(outcome, ahead(event, steps, 0.0))
    return outcome


def later_weight(untreated: Floats, window: int, ahead: Ahead, event: Floats | None) -> Floats:
    """The product over the next Δ − 1 points of `untreated`, 1(A_j = 0)/p_j(0) or 1 if unavailable.

    Given each point's `event`, these are per-decision weights: the product stops at the first
    event, after which no treatment can change the window's outcome.
    """
    weight = np.ones(untreated.shape)
    settled = np.zeros(untreated.shape, bool) if event is None else event == 1
    for steps in range(1, window):
        weight *= np.where(settled, 1.0, ahead(untreated, steps, 1.0))
        if event is not None:
            settled |= ahead(event, steps, 0.0) == 1
    return weight


def along_last_axis(values: Floats, steps: int, beyond: float) -> Floats:
    """`Ahead` for arrays with a row a person and a column a decision point. It can look back."""
    later = np.full(values.shape, beyond, float)
    if steps > 0:
        later[..., :-steps] = values[..., steps:]
    else:
        later[..., -steps:] = values[..., :steps]
    return later
