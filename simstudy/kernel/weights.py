"""Each cell's weight J, and its outcome over a window. `simulation/rows.py` is the plain version.

Every array has shape (replicates, T, n), and states are as in `estimator.py`.
"""

import numpy as np

from ..arrays import Booleans, Floats, Integers
from .algebra import fill
from .compiling import BOOLEAN, INTEGER, array, entry_point, inlined, load_kernel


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
    inverse = 1 / np.where((randomization > 0) & (probability is None), randomization, 1)
    tables = np.zeros((2, len(numerator), 2 + 2 * numerator.shape[1]))
    ratio, untreated = tables
    ratio[:, 2:] = (numerator * inverse).repeat(2, axis=1)
    untreated[:, :2], untreated[:, 2:4] = 1, inverse[:, :1]
    own = np.empty((0, 0, 0)) if probability is None else np.asarray(probability, float)
    weight, room = np.empty(states.shape), np.empty(states.shape[1:])
    fill_weights(states, own, ratio, untreated, window, per_decision, room, weight)
    return weight


@inlined
def look_up(table: Floats, states: Integers, own_probability: Floats, out: Floats) -> None:
    """The table's entry for each state, over the model's own probability if it has one."""
    for i in range(len(out)):
        out[i] = table[states[i]]
    for i in range(len(own_probability)):
        out[i] /= own_probability[i] if states[i] >= 2 else 1.0


@entry_point(array(3, "uint8"), array(3), array(2), array(2), INTEGER, BOOLEAN, array(2), array(3))
def fill_weights(
    trials: Integers,
    own_probability: Floats,
    ratio: Floats,
    untreated: Floats,
    window: int,
    per_decision: bool,
    factors: Floats,
    weights: Floats,
) -> None:
    """`ratio` and `untreated` go by time and state. `factors` is room for the latter by cell."""
    _, points, people = trials.shape
    for r in range(len(trials)):
        states = trials[r]
        for t in range(points - 1, -1, -1):
            own = own_probability[r, t] if len(own_probability) else ratio[0, :0]
            weight, product = weights[r, t], factors[t]
            look_up(ratio[t], states[t], own, weight)
            if window == 1:
                continue
            fill(product, 1.0)
            # From the window's far end, so that an event can discard the factors after it.
            for later in range(min(t + window, points) - 1, t, -1):
                before, factor = states[later - 1], factors[later]
                for i in range(people):
                    product[i] *= factor[i]
                for i in range(people if per_decision else 0):
                    product[i] = 1.0 if before[i] & 1 else product[i]
            for i in range(people):
                weight[i] *= product[i]
            look_up(untreated[t], states[t], own, factors[t])
