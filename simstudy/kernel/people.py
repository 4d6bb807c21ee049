"""The second pass over a trial's cells: each person's share of the variance.

People are handled side by side, in blocks that stay in the processor's cache. A block holds one
*group*, which is a share of a large trial's people, or several groups that are small trials.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import SPARSE, add_cross_products, add_product, eliminate, fill, fill_product, one_if
from .compiling import array, entry_point, inlined, record, step
from .layout import Layout, Sparse
from .totals import CELLS, POINTS, Cells

MOST_PEOPLE, MOST_NUMBERS = 128, 32_000  # in a block, and in its systems


class PersonSums(NamedTuple):
    """With a row a replicate."""

    meat: Floats  # Σ_i U_i U_iᵀ, (replicates, d, d)
    corrected: Floats  # β's block of Σ_i z_i z_iᵀ for z_i = (B − B_i)⁻¹U_i, (replicates, Kp, Kp)
    pivots: Floats  # the smallest of any B − B_i, and 0 for a replicate that was skipped


class Scratch(NamedTuple):
    """Room to work in. People run along the last axis."""

    weighted: Floats  # (POINTS, 2, K + 1, group)
    own: Floats  # a group's moments, (r, 2, K + 1, group)
    moments: Floats  # everyone's, less those of their trial, (2(K + 1)r, block)
    systems: Floats  # [B_i − B | U_i], indexed [column, row], (d + 1, d, block)
    pivots: Floats  # (block,)


def person_sums(
    cells: Cells, which: Integers, factors: Floats, moments: Floats, layout: Layout
) -> PersonSums:
    """For the replicates `which`, from b and w and the trials' own moments at θ̂."""
    replicates, d, effects = len(cells.states), layout.size, layout.effects
    shapes = (replicates, d, d), (replicates, effects, effects), (replicates,)
    sums = PersonSums(*map(np.zeros, shapes))
    sums.pivots[which] = np.inf
    by_time = layout.exponent[layout.period], layout.features.take(layout.period, axis=1)
    block = _empty_block(cells.states.shape[2], layout)
    algebra = layout.loadings, layout.skyline
    add_people(cells, which, factors.T.copy(), moments, *by_time, *algebra, block, sums)
    return sums


def _empty_block(people: int, layout: Layout) -> Scratch:
    d, by_arm, features = layout.size, layout.exponent.shape[1:], len(layout.features)
    most = min(MOST_PEOPLE, max(32, MOST_NUMBERS // (d * (d + 1))))
    group = 4 * math.ceil(people / math.ceil(people / most) / 4)
    width = 8 * math.ceil(max(1, most // group) * group / 8)
    return Scratch(
        _aligned(POINTS, *by_arm, group),
        _aligned(features, *by_arm, group),
        _aligned(math.prod(by_arm) * features, width),
        _aligned(d + 1, d, width),
        _aligned(width),
    )


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip - 8].reshape(shape)


@inlined
def weigh(states: Integers, exponent: Integers, factors: Floats, weighted: Floats) -> None:
    """One decision point: b for the people in each arm [0], and w for its successes [1]."""
    for arm in range(exponent.shape[1]):
        success, b, w = np.uint8(3 + 2 * arm), factors[exponent[0, arm]], factors[exponent[1, arm]]
        for i in range(len(states)):
            weighted[0, arm, i] = b * one_if(np.uint8(states[i] | 1) == success)
            weighted[1, arm, i] = w * one_if(states[i] == success)


@step
def fill_own_moments(
    cells: Cells,
    r: int,
    first: int,
    factors: Floats,
    exponent: Integers,
    features: Floats,
    block: Scratch,
) -> None:
    """Σ_t feature·J·(b or w) for the group of trial r that starts with the person `first`."""
    own, last = block.own, min(first + block.own.shape[3], cells.states.shape[2])
    if len(cells.tallies):
        for arm in range(own.shape[2]):
            b, w = factors[exponent[0, 0, arm]], factors[exponent[0, 1, arm]]
            failures = cells.tallies[r, 2 * arm, first:last]
            successes = cells.tallies[r, 2 * arm + 1, first:last]
            for i in range(last - first):
                own[0, 0, arm, i] = features[0, 0] * b * np.int32(failures[i] + successes[i])
                own[0, 1, arm, i] = features[0, 0] * w * np.int32(successes[i])
        return
    fill(own, 0.0)
    weighted, moments = block.weighted.reshape(POINTS, -1), own.reshape(len(own), -1)
    for start in range(0, len(exponent), POINTS):
        for t in range(start, min(start + POINTS, len(exponent))):
            now = block.weighted[t - start]
            weigh(cells.states[r, t, first:last], exponent[t], factors, now)
            if len(cells.weight):
                weight = cells.weight[r, t, first:last]
                for row in now.reshape(-1, own.shape[3]):
                    for i in range(len(weight)):
                        row[i] *= weight[i]
        add_product(features[:, start : start + POINTS], weighted, moments)


@inlined
def place_moments(trials: Floats, r: int, place: int, block: Scratch) -> None:
    """Move a group into the block. Less their trial's, moments give B_i − B, and U_i − 0."""
    features, group = len(block.own), block.own.shape[3]
    own = block.own.reshape(features, -1, group)
    for j in range(own.shape[1]):
        for k in range(features):
            row, total = block.moments[j * features + k, place:], trials[j * features + k, r]
            for i in range(group):
                row[i] = own[k, j, i] - total


@entry_point(
    CELLS,
    array(1, "intp"),
    array(2),
    array(2),
    array(3, "intp"),
    array(2),
    SPARSE,
    array(1, "intp"),
    record(Scratch, *map(array, (4, 4, 2, 3, 1))),
    record(PersonSums, *map(array, (3, 3, 1))),
)
def add_people(
    cells: Cells,
    which: Integers,
    factors: Floats,
    moments: Floats,
    exponent: Integers,
    features: Floats,
    loadings: Sparse,
    skyline: Integers,
    block: Scratch,
    sums: PersonSums,
) -> None:
    """The sign of B − B_i cancels in z_i z_iᵀ."""
    people, group, width = cells.states.shape[2], block.own.shape[3], len(block.pivots)
    solved = block.systems[-1]
    influence = solved[: sums.corrected.shape[1]]
    for start in range(0, len(which), width // group):
        trials = which[start : start + width // group]
        for first in range(0, people, group):
            size = min(group, people - first)
            for j, r in enumerate(trials):
                fill_own_moments(cells, r, first, factors[r], exponent, features, block)
                place_moments(moments, r, j * group, block)
            fill_product(loadings, block.moments, block.systems.reshape(-1, width))
            for j, r in enumerate(trials):
                add_cross_products(solved, j * group, solved, j * group, size, sums.meat[r])
            eliminate(block.systems, skyline, block.pivots)
            for j, r in enumerate(trials):
                place = j * group
                add_cross_products(influence, place, influence, place, size, sums.corrected[r])
                smallest = sums.pivots[r]
                for pivot in block.pivots[place : place + size]:
                    smallest = min(smallest, pivot)
                sums.pivots[r] = smallest
