"""EMEE-catA when f and g depend on time alone. `estimators/emee.py` is the plain version.

A trial is a (T, n) array of the states of `packed.py`.
With D̃ = (g_t, X), X = C(a) ⊗ f_t, b = exp(g_tᵀα) and w = exp(−Xᵀβ), an available point of
weight J adds

    J·D̃·(Y·w − b)              to U_i, and
    J·D̃·(b·g_t, Y·w·X)ᵀ        to B_i = −∂U_i/∂θᵀ.

`layout.py` explains periods, features, moments and loadings. Here many replicates are fitted side
by side, along the last axis of each array.

This vouches only for fits that are far from failing. Whether and why any other fails is for
`by_row` to say, which takes the plain estimator's own steps.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..estimators.numerics import LONGEST_STEP, NO_SUCCESS
from ..estimators.rows import counts_as_person
from ..models.batch import Batch
from .algebra import (
    SPARSE,
    Solutions,
    add_cross_products,
    add_product,
    eliminate,
    exponentiate,
    fill,
    fill_product,
    is_regular,
    one_if,
    product,
    quadratic_form,
    solve,
)
from .compiling import array, entry_point, inlined, record, step
from .layout import Layout, Sparse
from .packed import analysed_states, cell_weights, pack

DOUBTFUL = -1  # in place of a failure code
MOST_STEPS = 15
LAST_STEP = 3e-6  # the error that a step of Newton's leaves is about its square
POINTS = 4  # decision points that `add_product` takes in one pass
MOST_PEOPLE, MOST_NUMBERS = 512, 32_000  # in a block, and in its systems
LARGEST_GROUP = 256  # people
RUN = 248  # states counted in one pass, few enough that a byte can hold each count
CELLS_WEIGHTED_AT_ONCE = 600_000  # few enough to stay in the processor's cache


class Weighting(NamedTuple):
    """What the weights J follow from, besides a trial's own probabilities."""

    randomization: Floats  # the design's, (T, K + 1)
    numerator: Floats  # (T, K + 1)
    window: int
    per_decision: bool
    is_trivial: bool  # whether J is 1 throughout under the design's randomization


class Cells(NamedTuple):
    """A batch of trials. An array that does not apply is empty."""

    states: Integers  # (replicates, T, n)
    weight: Floats  # J, unless it is 1 throughout, (replicates, T, n)
    tallies: Integers  # if time plays no part, each person's count of each available state


CELLS = record(Cells, array(3, "uint8"), array(3), array(3, "uint16"))


def fit_by_time(
    batch: Batch, layout: Layout, weighting: Weighting
) -> Iterator[tuple[Batch, Solutions, Integers]]:
    """Yield consecutive parts of the batch, each with its solutions and each trial's n."""
    packed = pack(batch)
    randomization, numerator, window, per_decision, is_trivial = weighting
    is_weighted = packed.assigned is not None or not is_trivial
    cells = CELLS_WEIGHTED_AT_ONCE if is_weighted else packed.states.size
    for first, part in batch.parts(cells):
        own, weight = packed.some(slice(first, first + len(part))), None
        if is_weighted:
            schedules = randomization, numerator
            weight = cell_weights(own.states, own.assigned, *schedules, window, per_decision)
        states = analysed_states(own.states, own.unrecorded, window)
        people = np.full(len(part), batch.n)
        if own.unrecorded is not None:
            is_counted = counts_as_person(states.max(axis=1) >= 2, own.states.max(axis=1) >= 2)
            people = is_counted.sum(axis=1)
        yield part, fit_states(states, layout, weight), people


@np.errstate(all="ignore")
def fit_states(states: Integers, layout: Layout, weight: Floats | None = None) -> Solutions:
    """Fit each trial of a (replicates, T, n) array. J is `weight`, of that shape, or else 1."""
    cells = cells_of(states, weight, layout)
    counts = total_counts(cells, layout)
    theta = _newton(counts, layout)
    variances, is_sound = _variances(cells, counts, theta, layout)
    failure = np.where(is_sound, 0, DOUBTFUL).astype(np.int8)
    failure[~counts[:, 1].any(axis=0).all(axis=0)] = NO_SUCCESS
    beta = theta[: layout.effects]
    if layout.to_beta:
        beta = product(layout.to_beta, beta)
        variances = np.array([quadratic_form(layout.to_beta, v) for v in variances])
    return Solutions(failure, beta, variances)


def _newton(counts: Floats, layout: Layout) -> Floats:
    """Solve Σ_i U_i = 0 by θ ← θ + B⁻¹U from the plain estimator's start. NaN if in doubt."""
    points, successes = counts.sum(axis=(0, 2))
    theta = np.zeros((layout.size, len(points)))
    theta[layout.effects] = np.log(successes / points)
    roots, left = np.full_like(theta, np.nan), np.arange(len(points))
    for _ in range(MOST_STEPS):
        system = _system(total_moments(counts, _factors(theta, layout), layout), layout)
        step = solve(system[:-1], system[-1:], layout.skyline)[0][0]
        length = abs(step).max(axis=0)
        theta += step * np.minimum(1, LONGEST_STEP / length)
        found, going = length < LAST_STEP, length >= LAST_STEP
        roots[:, left[found]] = theta[:, found]
        if not going.any():
            break
        if not going.all():
            left, theta, counts = (x.compress(going, axis=-1) for x in (left, theta, counts))
    return roots


def _factors(theta: Floats, layout: Layout) -> Floats:
    """Return every value that b or w takes. `layout.exponent` says which is which."""
    factors = product(layout.exponents, theta)
    exponentiate(factors.ravel())
    return factors


def _system(moments: Floats, layout: Layout) -> Floats:
    """Return [B | U] of each whole trial, by [column, row]. The shape is (d + 1, d, replicates)."""
    return product(layout.loadings, moments).reshape(layout.size + 1, layout.size, -1)


def _variances(
    cells: Cells, counts: Floats, theta: Floats, layout: Layout
) -> tuple[Floats, Booleans]:
    """Return β̂'s corrected and plain variances (2, Kp, Kp, replicates), and which are sound."""
    factors, effects = _factors(theta, layout), layout.effects
    moments = total_moments(counts, factors, layout)
    people = person_sums(cells, np.flatnonzero(~np.isnan(theta[0])), factors, moments, layout)
    bread = _system(moments, layout)[:-1]
    half, pivots = solve(bread, people.meat.T, layout.skyline)
    plain = solve(bread, half[:, :effects].swapaxes(0, 1), layout.skyline)[0]  # B⁻¹ Σ U_i U_iᵀ B⁻ᵀ
    variances = np.array([people.corrected.T, plain[:, :effects]])
    is_sound = is_regular(bread, np.minimum(pivots, people.pivots))
    for variance in variances:
        is_sound &= is_regular(variance, solve(variance, variance[:0])[1])
    return variances, is_sound


# The first pass over the cells gives the counts that θ̂ depends on.


def cells_of(states: Integers, weight: Floats | None, layout: Layout) -> Cells:
    (replicates, points, people), (periods, _, levels) = states.shape, layout.exponent.shape
    is_timeless = periods == 1 and weight is None and points > levels
    tallies = np.zeros((replicates if is_timeless else 0, 2 * levels, people), np.uint16)
    add_tallies(states, np.empty(people, np.uint64), tallies)
    return Cells(states, np.empty((0, 0, 0)) if weight is None else weight, tallies)


def total_counts(cells: Cells, layout: Layout) -> Floats:
    """Return ΣJ [:, 0] and ΣJY [:, 1], in shape (periods, 2, K + 1, replicates)."""
    periods, _, levels = layout.exponent.shape
    counts = np.empty((periods, 2, levels, len(cells.states)))
    fill_counts(cells, layout.period, np.empty((periods, 2 * levels + 2)), counts)
    return counts


def total_moments(counts: Floats, factors: Floats, layout: Layout) -> Floats:
    """Sum feature·count·(b or w) over the periods, into shape (2(K + 1)r, replicates)."""
    _, _, levels, replicates = counts.shape
    moments = np.zeros((2, levels, len(layout.features), replicates))
    room = np.empty((POINTS, replicates))
    add_moments(counts, factors, layout.exponent, layout.features, room, moments)
    return moments.reshape(-1, replicates)


@inlined
def one_in_its_byte(state: int, word: int) -> np.uint64:
    """Return what a state adds to a word whose bytes count the eight states from 8·word on."""
    return np.uint64(state >> 3 == word) << np.uint64(8 * (state & 7))


@entry_point(array(3, "uint8"), array(1, "uint64"), array(3, "uint16"))
def add_tallies(states: Integers, packed: Integers, tallies: Integers) -> None:
    """Count each person's available states, eight at once. `packed` has room for a word each."""
    trials, available_states, people = tallies.shape
    for r in range(trials):
        for first in range(0, states.shape[1], RUN):
            for word in range((2 + available_states + 7) // 8):
                for i in range(people):
                    packed[i] = 0
                for now in states[r, first : first + RUN]:
                    for i in range(people):
                        packed[i] += one_in_its_byte(now[i], word)
                for state in range(max(2, 8 * word), min(2 + available_states, 8 * word + 8)):
                    tally, shift = tallies[r, state - 2], np.uint64(8 * (state & 7))
                    for i in range(people):
                        tally[i] += np.uint8(packed[i] >> shift)


@inlined
def add_states(states: Integers, counts: Floats) -> None:
    """Count the states of one decision point, eight at once."""
    for first in range(0, len(states), RUN):
        run = states[first : first + RUN]
        for word in range((len(counts) + 7) // 8):
            packed = np.uint64(0)
            for i in range(len(run)):
                packed += one_in_its_byte(run[i], word)
            for j in range(min(8, len(counts) - 8 * word)):
                counts[8 * word + j] += np.uint8(packed >> np.uint64(8 * j))


@entry_point(CELLS, array(1, "intp"), array(2), array(4))
def fill_counts(cells: Cells, period: Integers, by_state: Floats, counts: Floats) -> None:
    """`by_state` is room for one trial's count of each period and state."""
    states, weight, tallies = cells
    for r in range(len(states)):
        fill(by_state, 0.0)
        for j in range(tallies.shape[1] if len(tallies) else 0):
            count = np.int64(0)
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


# The second pass gives each person's share of the variance. People are handled side by side, in
# blocks that stay in the processor's cache. A block holds one *group*, which is a share of a large
# trial's people, or several groups that are small trials.


class PersonSums(NamedTuple):
    """Sums over each trial's people, with a row a replicate."""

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
    """Sum over the people of the replicates `which`, from b, w and the trials' moments at θ̂."""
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
    groups = math.ceil(people / min(most, LARGEST_GROUP))
    group = 4 * math.ceil(people / groups / 4)
    width = 8 * math.ceil(max(1, most // group) * group / 8)
    return Scratch(
        _aligned(POINTS, *by_arm, group),
        _aligned(features, *by_arm, group),
        _aligned(math.prod(by_arm) * features, width),
        _aligned(d + 1, d, width),
        _aligned(width),
    )


def _aligned(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip - 8].reshape(shape)


@inlined
def weigh(states: Integers, exponent: Integers, factors: Floats, weighted: Floats) -> None:
    """At one decision point, give b to the people in each arm [0], and w to its successes [1]."""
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
    """Fill in Σ_t feature·J·(b or w) for the group of trial r that starts at person `first`."""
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
