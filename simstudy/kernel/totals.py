"""The first pass over a trial's cells: the counts that θ̂ depends on."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import add_product, fill
from .compiling import array, entry_point, inlined, record
from .layout import Layout

POINTS = 4  # decision points that `add_product` takes in one pass


class Cells(NamedTuple):
    """A batch of trials. An array that does not apply is empty."""

    states: Integers  # (replicates, T, n)
    weight: Floats  # J, unless it is 1 throughout, (replicates, T, n)
    tallies: Integers  # if time plays no part, each person's count of each available state


CELLS = record(Cells, array(3, "uint8"), array(3), array(3, "uint16"))


def cells_of(states: Integers, weight: Floats | None, layout: Layout) -> Cells:
    (replicates, points, people), (periods, _, levels) = states.shape, layout.exponent.shape
    is_timeless = periods == 1 and weight is None and points > levels
    tallies = np.zeros((replicates * is_timeless, 2 * levels, people), np.uint16)
    add_tallies(states, tallies)
    return Cells(states, np.empty((0, 0, 0)) if weight is None else weight, tallies)


def total_counts(cells: Cells, layout: Layout) -> Floats:
    """ΣJ [:, 0] and ΣJY [:, 1]. Shape (periods, 2, K + 1, replicates)."""
    periods, _, levels = layout.exponent.shape
    counts = np.empty((periods, 2, levels, len(cells.states)))
    fill_counts(cells, layout.period, np.empty((periods, 2 * levels + 2)), counts)
    return counts


def total_moments(counts: Floats, factors: Floats, layout: Layout) -> Floats:
    """Σ feature·count·(b or w) over the periods. Shape (2(K + 1)r, replicates)."""
    _, _, levels, replicates = counts.shape
    moments = np.zeros((2, levels, len(layout.features), replicates))
    room = np.empty((POINTS, replicates))
    add_moments(counts, factors, layout.exponent, layout.features, room, moments)
    return moments.reshape(-1, replicates)


@entry_point(array(3, "uint8"), array(3, "uint16"))
def add_tallies(states: Integers, tallies: Integers) -> None:
    for r in range(len(tallies)):
        for j in range(tallies.shape[1]):
            tally, state = tallies[r, j], np.uint8(2 + j)
            for now in states[r]:
                for i in range(len(tally)):
                    tally[i] += now[i] == state


@inlined
def add_states(states: Integers, counts: Floats) -> None:
    """Count eight states at once, one in each byte of a word, in runs that a byte can hold."""
    for first in range(0, len(states), 248):
        run = states[first : first + 248]
        for word in range((len(counts) + 7) // 8):
            packed = np.uint64(0)
            for i in range(len(run)):
                packed += np.uint64(run[i] >> 3 == word) << np.uint64(8 * (run[i] & 7))
            for j in range(min(8, len(counts) - 8 * word)):
                counts[8 * word + j] += np.uint8(packed >> np.uint64(8 * j))


@entry_point(CELLS, array(1, "intp"), array(2), array(4))
def fill_counts(cells: Cells, period: Integers, by_state: Floats, counts: Floats) -> None:
    """`by_state` is room for one trial's count of each period and state."""
    states, weight, tallies = cells
    for r in range(len(states)):
        fill(by_state, 0.0)
        for j in range(tallies.shape[1] if len(tallies) else 0):
            count = 0
            for i in range(tallies.shape[2]):
                count += tallies[r, j, i]
            by_state[0, 2 + j] = count
        for t in range(0 if len(tallies) else len(period)):
            now = by_state[period[t]]
            if len(weight):
                for i in range(states.shape[2]):
                    now[states[r, t, i]] += weight[r, t, i]
            else:
                add_states(states[r, t], now)
        for j in range(len(counts)):
            for arm in range(counts.shape[2]):
                failures, successes = by_state[j, 2 + 2 * arm], by_state[j, 3 + 2 * arm]
                counts[j, 0, arm, r], counts[j, 1, arm, r] = failures + successes, successes


@entry_point(array(4), array(2), array(3, "intp"), array(2), array(2), array(4))
def add_moments(
    counts: Floats,
    factors: Floats,
    exponent: Integers,
    features: Floats,
    weighted: Floats,
    moments: Floats,
) -> None:
    periods, sides, levels, replicates = counts.shape
    for side in range(sides):
        for arm in range(levels):
            for start in range(0, periods, POINTS):
                for j in range(start, min(start + POINTS, periods)):
                    count, factor = counts[j, side, arm], factors[exponent[j, side, arm]]
                    row = weighted[j - start]
                    for r in range(replicates):
                        row[r] = count[r] * factor[r]
                add_product(features[:, start : start + POINTS], weighted, moments[side, arm])
