"""The two passes over a trial's cells: counts for θ̂, then each person's share of its variance."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import add_outer_products, add_product, eliminate, fill
from .compiling import array, entry_point, record, step

BLOCK = 128  # people handled side by side, few enough to stay in the processor's cache
POINTS = 4  # decision points that `add_product` takes in one pass


class AtRoot(NamedTuple):
    """What holds at θ̂, with a row a replicate."""

    weights: Floats  # b [:, :, 0] and w [:, :, 1], (replicates, periods, 2, K + 1)
    bread: Floats  # B, indexed [column, row], (replicates, d, d)
    inverse: Floats  # the rows of B⁻¹ that belong to β, (replicates, Kp, d)
    pivots: Floats  # the smallest met by each place in a block, (replicates, block)


class Scratch(NamedTuple):
    """Room for a block of people, who run along the last axis."""

    weighted: Floats  # (POINTS, 2, K + 1, block)
    moments: Floats  # (r, 2, K + 1, block)
    systems: Floats  # [B_i − B | U_i], indexed [column, row], (d + 1, d, block)
    plain: Floats  # the part of B⁻¹U_i that belongs to β, (Kp, block)


def empty_block(people: int, features: int, levels: int, d: int, q: int) -> Scratch:
    """Room for an even share of the people, in whole vectors of 8."""
    width = 8 * math.ceil(people / math.ceil(people / BLOCK) / 8)
    shapes = (POINTS, 2, levels), (features, 2, levels), (d + 1, d), (d - q,)
    return Scratch(*(_aligned(*shape, width) for shape in shapes))


def padded(trials: Integers, block: Scratch) -> Integers:
    """The trials in whole blocks, filled up with people who are never available."""
    replicates, points, people = trials.shape
    whole = np.zeros((replicates, points, people + -people % block.plain.shape[1]), np.uint8)
    whole[..., :people] = trials
    return whole


def _aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip - 8].reshape(shape)


@entry_point(array(3, "uint8"), array(1, "intp"), array(3, "int32"))
def count_states(trials: Integers, period: Integers, counts: Integers) -> None:
    """Add the cells of (replicates, T, n) `trials` to `counts` (replicates, periods, states)."""
    for r in range(len(trials)):
        for t in range(len(period)):
            tally = counts[r, period[t]]
            for i in range(trials.shape[2]):
                tally[trials[r, t, i]] += 1


@step
def weigh(states: Integers, weights: Floats, weighted: Floats) -> None:
    """One decision point: b for the people in each arm [0], and w for its successes [1]."""
    for arm in range(weights.shape[1]):
        success, b, w = np.uint8(3 + 2 * arm), weights[0, arm], weights[1, arm]
        for i in range(len(states)):
            weighted[0, arm, i] = b if np.uint8(states[i] | 1) == success else 0.0
            weighted[1, arm, i] = w if states[i] == success else 0.0


@step
def fill_moments(
    states: Integers,
    first: int,
    period: Integers,
    features: Floats,
    weights: Floats,
    block: Scratch,
) -> None:
    """Σ_t feature·weight for the block of people that starts at `first`."""
    last = first + block.moments.shape[3]
    weighted, moments = block.weighted.reshape(POINTS, -1), block.moments.reshape(len(features), -1)
    fill(moments, 0.0)
    for start in range(0, len(states), POINTS):
        for t in range(start, min(start + POINTS, len(states))):
            weigh(states[t, first:last], weights[period[t]], block.weighted[t - start])
        add_product(features[:, start : start + POINTS], weighted, moments)


@step
def fill_systems(loadings: Floats, bread: Floats, block: Scratch) -> None:
    """[B_i − B | U_i] for each person. The sign of B − B_i cancels in z_i z_iᵀ."""
    _, d, width = block.systems.shape
    for column in range(d + 1):
        for row in range(d):
            fill(block.systems[column, row], -bread[column, row] if column < d else 0.0)
    add_product(loadings, block.moments.reshape(-1, width), block.systems.reshape(-1, width))


@entry_point(
    array(3, "uint8"),
    array(1, "intp"),
    array(2),
    array(2),
    record(AtRoot, 4, 3, 3, 2),
    record(Scratch, 4, 4, 3, 2),
    array(4),
)
def add_variances(
    trials: Integers,
    period: Integers,
    features: Floats,
    loadings: Floats,
    solutions: AtRoot,
    block: Scratch,
    variances: Floats,
) -> None:
    """Σ_i z_i z_iᵀ for β, with z_i = (B − B_i)⁻¹U_i in [:, 0] and z_i = B⁻¹U_i in [:, 1]."""
    effects, width = block.plain.shape
    for r in range(len(trials)):
        for first in range(0, trials.shape[2], width):
            fill_moments(trials[r], first, period, features, solutions.weights[r], block)
            fill_systems(loadings, solutions.bread[r], block)
            fill(block.plain, 0.0)
            add_product(solutions.inverse[r], block.systems[-1], block.plain)
            eliminate(block.systems, solutions.pivots[r])
            add_outer_products(block.systems[-1, -effects:], variances[r, 0])
            add_outer_products(block.plain, variances[r, 1])
