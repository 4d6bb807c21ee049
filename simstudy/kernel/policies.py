"""Draw trials under the built-in policies. `models/walk.py` is the plain version.

The policies' own plain versions are their files in `generative_models`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simstudy.generative_models.thompson import NODES, REACH, STRIDE, WEIGHTS

from ..arrays import Booleans, Floats, Integers
from ..models.exact import Chances
from ..models.policy_tables import PolicyTables
from ..models.rules import FIRST_STATE, Rules, decode_states
from .algebra import fill
from .compiling import BOOLEAN, INTEGER, REAL, array, entry_point, inlined, record, step
from .packed import PackedBatch


class ModelTables(NamedTuple):
    remaining: Floats  # (T,)
    available: Floats  # (T, S)
    success: Floats  # (T, S, K + 1)
    by_level: Floats  # (L, K + 1)
    unrecorded: Floats  # the chance that each state's outcome is missing, (S,)


class Drawn(NamedTuple):
    """One trial, or with another axis in front many. An array that does not apply is empty."""

    states: Integers  # (T, n)
    missing: Booleans  # (T, n)
    values: Floats  # a continuous outcome, (T, n)
    assigned: Floats  # p_t(A_t), unless it is the design's, (T, n)
    every: Floats  # every arm's probability, if it is asked for, (T, n, K + 1)


class Memory(NamedTuple):
    """What is carried from point to point. A *learner* is a person, or everyone if pooled."""

    before: Integers  # each person's state, plus S if its outcome is missing, (n,)
    today: Integers  # their treatments so far today, (n,)
    free_from: Integers  # the point at which their rest is over, (n,)
    recorded: Floats  # each arm's count [0] and sum [1] of outcomes, (learners, 2, K + 1)
    learned: Floats  # the same at the last update
    probability: Floats  # what follows from that, (learners, K + 1)
    room: Floats  # to work in, (4, K + 1)


def draw_with_policy(
    rules: Rules,
    tables: PolicyTables,
    chances: Iterable[Chances],
    n: int,
    trials: int,
    every_arm: bool,
) -> PackedBatch:
    """Draw the trial of `walk` from each of so many people's chances."""
    (points, states), arms, traits = rules.available.shape, rules.curves.arms + 1, rules.traits
    _, arm, outcome = decode_states(np.arange(states))
    stated = rules.remaining, rules.available, rules.success, rules.by_level
    model = ModelTables(*(np.array(x, order="C") for x in (*stated, rules.missing[arm, outcome])))
    shape, unused = (trials, points, n), (trials, 0, 0)
    varies = every_arm or tables.period or tables.start.shape[1] > 1
    drawn = Drawn(
        np.empty(shape, np.uint8),
        np.empty(unused if traits.missing is None else shape, bool),
        np.empty(unused if rules.curves.kind.has_events else shape),
        np.empty(shape if varies else unused),
        np.empty((*(shape if every_arm else unused), arms)),
    )
    level = np.empty((trials, n, points) if traits.covariate else unused, np.int64)
    learners = 1 if tables.is_pooled or not tables.period else n
    memory = Memory(
        *np.empty((3, n), np.int64),
        *np.empty((2, learners, 2, arms)),
        np.empty((learners, arms)),
        np.empty((4, arms)),
    )
    for r, own in enumerate(chances):
        walk_under_policy(model, tables, own, memory, Drawn(*(x[r] for x in drawn)))
        if traits.covariate:
            level[r] = own.level
    return PackedBatch(
        drawn.states,
        unrecorded=drawn.missing if drawn.missing.size else None,
        assigned=drawn.assigned if varies else None,
        covariate=traits.covariate,
        level=level,
        every=drawn.every if every_arm else None,
        values=drawn.values if drawn.values.size else None,
    )


@inlined
def normal_below(z: float) -> float:
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


@step
def best_of_three(mean: Floats, variance: Floats, best: Floats) -> None:
    widest = 0
    for a in range(1, 3):
        widest = a if variance[a] > variance[widest] else widest
    rest = 0.0
    for place in range(1, 3):
        a = (widest + place) % 3
        b, c = (a + 1) % 3, (a + 2) % 3
        to_b, to_c = math.sqrt(variance[a] + variance[b]), math.sqrt(variance[a] + variance[c])
        h, k = (mean[a] - mean[b]) / to_b, (mean[a] - mean[c]) / to_c
        correlation, integral = variance[a] / (to_b * to_c), 0.0
        for j in range(len(NODES)):
            r = NODES[j] * correlation
            inverse = 1 / (1 - r * r)
            density = math.exp((r * h * k - (h * h + k * k) / 2) * inverse) * math.sqrt(inverse)
            integral += WEIGHTS[j] * density
        best[a] = normal_below(h) * normal_below(k) + correlation * integral / (2 * math.pi)
        rest += best[a]
    best[widest] = max(1 - rest, 0.0)


@step
def best_of_many(arms: int, room: Floats) -> None:
    """`room` has the means and the variances in its first rows, and gets the result in the next."""
    mean, sd, best, density = room[0], room[1], room[2], room[3]
    start, total = -math.inf, 0.0
    for a in range(arms):
        sd[a], best[a] = math.sqrt(sd[a]), 0.0
        start = max(start, mean[a] - REACH * sd[a])
    while True:
        width = math.inf
        for a in range(arms):
            if mean[a] + REACH * sd[a] - start > sd[a] / 1000:
                width = min(width, STRIDE * sd[a])
        if width == math.inf:
            break
        for j in range(len(NODES)):
            all_below = width * WEIGHTS[j]
            for a in range(arms):
                z = (start + NODES[j] * width - mean[a]) / sd[a]
                below = normal_below(z)
                density[a] = math.exp(-z * z / 2) / (sd[a] * below)
                all_below *= below
            for a in range(arms):
                best[a] += density[a] * all_below
                total += density[a] * all_below
        start += width
    for a in range(arms):
        best[a] /= total


@inlined
def learn(policy: PolicyTables, t: int, is_update: bool, memory: Memory) -> None:
    """Bring Thompson's probabilities up to date, where the data or the arms on offer changed."""
    possible, room, arms = policy.possible[t], memory.room, policy.possible.shape[1]
    recorded, learned, weight = memory.recorded, memory.learned, policy.prior_weight
    is_new_offer = t == policy.period
    for arm in range(arms):
        is_new_offer |= possible[arm] != policy.possible[t - 1, arm]
    for i in range(len(learned) if is_update or is_new_offer else 0):
        is_stale, offered = is_new_offer, 0
        for arm in range(arms if is_update else 0):
            is_stale |= learned[i, 0, arm] != recorded[i, 0, arm]
            learned[i, 0, arm], learned[i, 1, arm] = recorded[i, 0, arm], recorded[i, 1, arm]
        if not is_stale:
            continue
        for arm in range(arms):
            share = 1 / (weight + learned[i, 0, arm])
            room[0, offered] = (weight * policy.prior_mean + learned[i, 1, arm]) * share
            room[1, offered] = policy.prior_variance * share
            offered += possible[arm]
        if offered == 2:
            room[2, 1] = normal_below(
                (room[0, 1] - room[0, 0]) / math.sqrt(room[1, 0] + room[1, 1])
            )
            room[2, 0] = 1 - room[2, 1]
        elif offered == 3:
            best_of_three(room[0], room[1], room[2])
        else:
            best_of_many(offered, room)
        above_floor, place = 1 - offered * policy.floor, 0
        for arm in range(arms):
            chance = policy.floor + above_floor * room[2, place]
            memory.probability[i, arm] = chance if possible[arm] else 0.0
            place += possible[arm]


@entry_point(
    record(ModelTables, *map(array, (1, 2, 3, 2, 1))),
    record(PolicyTables, array(4), array(2, "boolean"), *[INTEGER] * 4, BOOLEAN, *[REAL] * 4),
    record(Chances, array(1), array(2), array(2, "int64"), array(3)),
    record(Memory, *[array(1, "int64")] * 3, *map(array, (3, 3, 2, 2))),
    record(Drawn, array(2, "uint8"), array(2, "boolean"), *map(array, (2, 2, 3))),
)
def walk_under_policy(
    model: ModelTables, policy: PolicyTables, chances: Chances, memory: Memory, drawn: Drawn
) -> None:
    """Fill in one trial."""
    (points, people), (_, situations, levels, arms) = drawn.states.shape, policy.start.shape
    uniforms, factors, recorded = chances.uniforms, chances.factors, memory.recorded
    states, is_continuous = np.uint64(len(model.unrecorded)), len(drawn.values) > 0
    own = np.uint64(len(recorded) > 1)  # a person's step along the learners
    cap, zero = policy.per_day if policy.per_day else points, np.uint64(0)
    fill(recorded, 0.0)
    fill(memory.learned, 0.0)
    for i in range(people):
        memory.before[i], memory.free_from[i] = FIRST_STATE, 0
    for t in range(points):
        for i in range(people if t % policy.points_per_day == 0 else 0):
            memory.today[i] = 0
        # A person's probabilities are the row of `table` that these three steps lead to.
        table, by_person = policy.start[t].reshape(situations * levels, arms), zero
        by_state, by_level = np.uint64(levels * (situations > 1)), np.uint64(levels > 1)
        if 0 < policy.period <= t:
            learn(policy, t, t % policy.period == 0, memory)
            table, by_person, by_state, by_level = memory.probability, own, zero, zero
        last = arms - 1
        while not policy.possible[t, last]:
            last -= 1
        now, remaining, tau, means = (
            drawn.states[t],
            model.remaining[t],
            model.available[t],
            model.success[t],
        )
        for i in range(np.uint64(people)):
            before, z = np.uint64(memory.before[i]), np.uint64(chances.level[i, t])
            state, row = (
                before - states * (before >= states),
                by_person * i + by_state * before + by_level * z,
            )
            is_free = (memory.today[i] < cap) & (memory.free_from[i] <= t)
            here = is_free & (chances.patience[i] < remaining) & (uniforms[0, i, t] < tau[state])
            arm, edge = zero, 0.0
            for k in range(last):
                edge += table[row, k]
                arm += np.uint64(uniforms[1, i, t] >= edge)
            arm *= np.uint64(here)
            if is_continuous:
                outcome = uniforms[2, i, t] + (
                    means[state, arm] + model.by_level[z, arm] + factors[i, arm]
                )
                drawn.values[t, i] = outcome
            else:
                chance = means[state, arm] * model.by_level[z, arm] * factors[i, arm]
                outcome = np.float64(uniforms[2, i, t] < chance)
            state = np.uint64(2) * (np.uint64(here) + arm) + np.uint64(outcome > 0)
            now[i], is_missing = state, False
            if len(drawn.missing):
                is_missing = drawn.missing[t, i] = uniforms[3, i, t] < model.unrecorded[state]
            memory.before[i] = state + states * np.uint64(is_missing)
            memory.today[i] += arm > 0
            memory.free_from[i] = t + 1 + policy.rest if arm > 0 else memory.free_from[i]
            if policy.period:
                counts = np.float64(here & (not is_missing))
                recorded[own * i, 0, arm] += counts
                recorded[own * i, 1, arm] += counts * outcome
            if len(drawn.assigned):
                drawn.assigned[t, i] = table[row, arm]
            for k in range(arms if len(drawn.every) else 0):
                drawn.every[t, i, k] = table[row, k]
