"""Draw trials from a Markov chain by Walker's alias method: one uniform a decision point."""

import numpy as np

from ..arrays import Floats, Integers
from .compiling import entry_point

_BITS = np.uint64(32)


@entry_point
def alias_table(transition: Floats) -> Integers:
    """Cut each row of the (T, S, S) transition table into S slots of probability 1/S.

    Slot j gives state j up to a threshold, and one other state, its alias, beyond it. Each
    slot is packed as threshold·2³² + alias, with the threshold in units of 2⁻³².
    """
    points, states, _ = transition.shape
    table = np.empty(transition.shape, np.uint64)
    left, unfilled = np.empty(states), np.empty(states, np.bool_)
    for t in range(points):
        for previous in range(states):
            for j in range(states):
                left[j], unfilled[j] = transition[t, previous, j] * states, True
            for _ in range(states):
                least = most = -1
                for j in range(states):
                    if unfilled[j] and (least < 0 or left[j] < left[least]):
                        least = j
                    if unfilled[j] and (most < 0 or left[j] > left[most]):
                        most = j
                threshold = np.uint64(min(max(left[least], 0.0) * 2.0**32, 2.0**32 - 1))
                table[t, previous, least] = threshold << _BITS | np.uint64(most)
                left[most] -= 1 - left[least]
                unfilled[least] = False
    return table


@entry_point
def walk(table: Integers, first: int, uniforms: Integers, states: Integers) -> None:
    """Fill `states` (replicates, T, n) from 32-bit `uniforms` (replicates, at least T·n)."""
    replicates, points, people = states.shape
    slots = np.uint64(table.shape[2])
    start = np.full(people, first, np.uint8)
    for r in range(replicates):
        for t in range(points):
            previous, now = states[r, t - 1] if t else start, states[r, t]
            rows, uniform = table[t], uniforms[r, t * people : (t + 1) * people]
            for i in range(people):
                scaled = np.uint64(uniform[i]) * slots
                slot = scaled >> _BITS
                entry = rows[previous[i], slot]
                keep = np.uint32(scaled) < np.uint32(entry >> _BITS)
                now[i] = np.uint8(slot) if keep else np.uint8(entry)
