"""The two passes over a trial's cells: counts for θ̂, then each person's share of its variance.

An empty array of weights means that every cell weighs 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import add_outer_products, add_product, eliminate, fill
from .compiling import array, entry_point, record, step
from .layout import Layout

BLOCK = 128  # people handled side by side, few enough to stay in the processor's cache
POINTS = 4  # decision points that `add_product` takes in one pass


class AtRoot(NamedTuple):
    """What holds at θ̂. Replicates run along the last axis."""

    factors: Floats  # the values of b and w, (rows of `Layout.exponents`, replicates)
    bread: Floats  # B, indexed [column, row], (d, d, replicates)
    inverse: Floats  # the rows of B⁻¹ that belong to β, (Kp, d, replicates)
    pivots: Floats  # the smallest met so far, and 0 where there is no root, (replicates,)


class Scratch(NamedTuple):
    """Room for a block of people, who run along the last axis."""

    weighted: Floats  # (POINTS, 2, K + 1, block)
    moments: Floats  # (r, 2, K + 1, block)
    systems: Floats  # [B_i − B | U_i], indexed [column, row], (d + 1, d, block)
    plain: Floats  # the part of B⁻¹U_i that belongs to β, (Kp, block)
    pivots: Floats  # (block,)


def empty_block(people: int, layout: Layout) -> Scratch:
    """Room for an even share of the people, in whole vectors of 8."""
    width = 8 * math.ceil(people / math.ceil(people / BLOCK) / 8)
    d, by_arm = layout.exponents.shape[1], layout.exponent.shape[1:]
    shapes = (POINTS, *by_arm), (len(layout.features), *by_arm), (d + 1, d), (d - layout.controls,)
    return Scratch(*(_aligned(*shape, width) for shape in shapes), np.empty(width))


def padded(trials: Integers, block: Scratch) -> Integers:
    """The trials in whole blocks, filled up with people who are never available."""
    replicates, points, people = trials.shape
    whole = np.zeros((replicates, points, people + -people % len(block.pivots)), np.uint8)
    whole[..., :people] = trials
    return whole


def _aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip - 8].reshape(shape)


@entry_point(array(3, "uint8"), array(3), array(1, "intp"), array(2), array(4))
def count_states(
    trials: Integers, weight: Floats, period: Integers, tally: Floats, counts: Floats
) -> None:
    """Fill `counts` (periods, 2, K + 1, replicates). `tally` is room for one trial's states."""
    for r in range(len(trials)):
        fill(tally, 0.0)
        for t in range(len(period)):
            by_state = tally[period[t]]
            for i in range(trials.shape[2]):
                by_state[trials[r, t, i]] += weight[r, t, i] if len(weight) else 1.0
        for j in range(len(counts)):
            for arm in range(counts.shape[2]):
                failures, successes = tally[j, 2 + 2 * arm], tally[j, 3 + 2 * arm]
                counts[j, 0, arm, r], counts[j, 1, arm, r] = failures + successes, successes


@entry_point(array(4), array(2), array(3, "intp"), array(2), array(4))
def add_total_moments(
    counts: Floats, factors: Floats, exponent: Integers, features: Floats, moments: Floats
) -> None:
    """Σ feature·count·factor over the periods. Shape (r, 2, K + 1, replicates)."""
    for side in range(2):
        for arm in range(counts.shape[2]):
            for j in range(len(counts)):
                count, factor = counts[j, side, arm], factors[exponent[j, side, arm]]
                for k in range(len(features)):
                    feature, total = features[k, j], moments[k, side, arm]
                    for r in range(len(total)):
                        total[r] += feature * count[r] * factor[r]


@step
def weigh(states: Integers, exponent: Integers, factors: Floats, weighted: Floats) -> None:
    """One decision point: b for the people in each arm [0], and w for its successes [1]."""
    for arm in range(exponent.shape[1]):
        success, b, w = np.uint8(3 + 2 * arm), factors[exponent[0, arm]], factors[exponent[1, arm]]
        for i in range(len(states)):
            weighted[0, arm, i] = b if np.uint8(states[i] | 1) == success else 0.0
            weighted[1, arm, i] = w if states[i] == success else 0.0


@step
def scale(weight: Floats, weighted: Floats) -> None:
    for row in weighted:
        for i in range(len(weight)):
            row[i] *= weight[i]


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
    array(3),
    array(1, "intp"),
    array(3, "intp"),
    array(2),
    array(2),
    record(AtRoot, *map(array, (2, 3, 3, 1))),
    record(Scratch, *map(array, (4, 4, 3, 2, 1))),
    array(4),
)
def add_variances(
    trials: Integers,
    weight: Floats,
    period: Integers,
    exponent: Integers,
    features: Floats,
    loadings: Floats,
    root: AtRoot,
    block: Scratch,
    variances: Floats,
) -> None:
    """Σ_i z_i z_iᵀ for β, with z_i = (B − B_i)⁻¹U_i in [0] and z_i = B⁻¹U_i in [1]."""
    (effects, width), points = block.plain.shape, len(period)
    weighted, moments = block.weighted.reshape(POINTS, -1), block.moments.reshape(len(features), -1)
    for r in range(len(trials)):
        fill(block.pivots, root.pivots[r])
        for first in range(0, trials.shape[2] if root.pivots[r] > 0 else 0, width):
            fill(moments, 0.0)
            for start in range(0, points, POINTS):
                for t in range(start, min(start + POINTS, points)):
                    states, now = trials[r, t, first : first + width], block.weighted[t - start]
                    weigh(states, exponent[period[t]], root.factors[:, r], now)
                    if len(weight):
                        scale(weight[r, t, first : first + width], now.reshape(-1, width))
                add_product(features[:, start : start + POINTS], weighted, moments)
            fill_systems(loadings, root.bread[:, :, r], block)
            fill(block.plain, 0.0)
            add_product(root.inverse[:, :, r], block.systems[-1], block.plain)
            eliminate(block.systems, block.pivots)
            add_outer_products(block.systems[-1, -effects:], variances[0, :, :, r])
            add_outer_products(block.plain, variances[1, :, :, r])
        for pivot in block.pivots:
            root.pivots[r] = min(root.pivots[r], pivot)
