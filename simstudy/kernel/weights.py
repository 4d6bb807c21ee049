"""Each cell's weight J, and its outcome over a window. `engine/rows.py` is the plain version.

Every array has shape (replicates, T, n), and states are as in `estimator.py`.
"""

import numpy as np

from ..arrays import Booleans, Floats, Integers
from .compiling import BOOLEAN, INTEGER, array, entry_point, load_kernel


def analysed_states(states: Integers, missing: Booleans | None, window: int) -> Integers:
    """A success at any point of the window counts. A window with a gap is as if unavailable."""
    if missing is None and window == 1:
        return states
    analysed = states.copy()
    for steps in range(1, window):
        analysed[:, :-steps] |= states[:, steps:] & 1
    if missing is not None:
        seen = ~missing
        for steps in range(window):
            analysed[:, : -steps or None] *= seen[:, steps:].view(np.uint8)
    return analysed


def cell_weights(
    states: Integers,
    probability: Floats | None,
    randomization: Floats,
    numerator: Floats,
    window: int,
    per_decision: bool,
) -> Floats:
    """J = p̃_t(A_t)/p_t(A_t) × the window's factors. `probability` overrides the (T, K + 1) p."""
    load_kernel()
    by_state = np.ones((2, len(numerator), 2 + 2 * numerator.shape[1]))
    by_state[:, :, 2:] = np.repeat([numerator, randomization], 2, axis=2)
    weight, own = (
        np.empty(states.shape),
        np.empty((0, 0, 0)) if probability is None else np.asarray(probability, float),
    )
    fill_weights(states, own, *by_state, window, per_decision, np.empty(states.shape[1:]), weight)
    return weight


@entry_point(array(3, "uint8"), array(3), array(2), array(2), INTEGER, BOOLEAN, array(2), array(3))
def fill_weights(
    trials: Integers,
    own_probability: Floats,
    numerator: Floats,
    randomization: Floats,
    window: int,
    per_decision: bool,
    untreated: Floats,
    weights: Floats,
) -> None:
    """`numerator` and `randomization` go by time and state. `untreated` is room for one trial."""
    _, points, people = trials.shape
    for r in range(len(trials)):
        states, weight = trials[r], weights[r]
        for t in range(points - 1, -1, -1):
            for i in range(people):
                weight[t, i] = 1.0
            # From the window's far end, so that an event can discard the factors after it.
            for later in range(min(t + window, points) - 1, t, -1):
                for i in range(people):
                    is_settled = per_decision & (states[later - 1, i] & 1 == 1)
                    weight[t, i] = 1.0 if is_settled else weight[t, i] * untreated[later, i]
            for i in range(people):
                state = states[t, i]
                p = own_probability[r, t, i] if len(own_probability) else randomization[t, state]
                inverse = 1 / (p if state >= 2 else 1.0)
                untreated[t, i] = inverse * (state < 4)
                weight[t, i] *= inverse * numerator[t, state]
