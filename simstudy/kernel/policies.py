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

    state: Integers  # each person's latest, (n,)
    arm: Integers
    is_missing: Booleans
    row: Integers  # their row in the table of probabilities
    today: Integers  # their treatments so far today
    free_from: Integers  # the point at which they may next be randomized
    recorded: Floats  # each arm's count [0] and sum [1] of outcomes, (learners, 2, K + 1)
    learned: Floats  # the same at the last update
    is_stale: Booleans  # whether the two differ, (learners,)
    probability: Floats  # what follows from what was learned, (learners, K + 1)
    offered: Integers  # room to list the arms on offer, (K + 1,)
    room: Floats  # to work in, (4, K + 1)
    edge: Floats  # room to add up each person's probabilities, (n,)
    tally: Integers  # room to count the people in each state, (S,)

    @staticmethod
    def empty(n: int, learners: int, arms: int) -> "Memory":
        return Memory(
            state=np.zeros(n, np.uint8),
            arm=np.zeros(n, np.uint8),
            is_missing=np.zeros(n, bool),
            row=np.zeros(n, np.uint32),
            today=np.zeros(n, np.int32),
            free_from=np.zeros(n, np.int32),
            recorded=np.zeros((learners, 2, arms)),
            learned=np.zeros((learners, 2, arms)),
            is_stale=np.zeros(learners, bool),
            probability=np.zeros((learners, arms)),
            offered=np.zeros(arms, np.uint8),
            room=np.zeros((4, arms)),
            edge=np.zeros(n),
            tally=np.zeros(2 * arms + 2, np.int64),
        )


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
    memory = Memory.empty(n, n if tables.period and not tables.is_pooled else 1, arms)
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
def second_is_best(policy: PolicyTables, learned: Floats, i: int, first: int, second: int) -> float:
    """This is the difference of two posterior means over its SD, with the fractions cleared."""
    prior = policy.prior_weight * policy.prior_mean
    a, b = policy.prior_weight + learned[i, 0, first], policy.prior_weight + learned[i, 0, second]
    lead = (prior + learned[i, 1, second]) * a - (prior + learned[i, 1, first]) * b
    return normal_below(lead / math.sqrt(policy.prior_variance * a * b * (a + b)))


@step
def learn(policy: PolicyTables, t: int, memory: Memory) -> None:
    """Bring Thompson's probabilities up to date, where the data or the arms on offer changed."""
    recorded, learned, is_stale = memory.recorded, memory.learned, memory.is_stale
    probability, offered, room = memory.probability, memory.offered, memory.room
    is_new_offer, count = t == policy.period, 0
    for arm in range(len(offered)):
        is_new_offer |= policy.possible[t, arm] != policy.possible[t - 1, arm]
        offered[count] = arm
        count += policy.possible[t, arm]
    is_update = t % policy.period == 0
    if is_update:
        new, old = recorded.reshape(-1), learned.reshape(-1)
        for j in range(len(new)):
            old[j] = new[j]
    elif not is_new_offer:
        return
    if is_new_offer:
        fill(probability, 0.0)
    floor, above_floor = policy.floor, 1 - count * policy.floor
    for i in range(np.uint64(len(learned))):
        if not (is_stale[i] | is_new_offer):
            continue
        is_stale[i] &= not is_update
        if count == 2:
            first, second = offered[0], offered[1]
            chance = second_is_best(policy, learned, i, first, second)
            probability[i, first] = floor + above_floor * (1 - chance)
            probability[i, second] = floor + above_floor * chance
            continue
        for j in range(count):
            share = 1 / (policy.prior_weight + learned[i, 0, offered[j]])
            room[0, j] = (
                policy.prior_weight * policy.prior_mean + learned[i, 1, offered[j]]
            ) * share
            room[1, j] = policy.prior_variance * share
        if count == 3:
            best_of_three(room[0], room[1], room[2])
        else:
            best_of_many(count, room)
        for j in range(count):
            probability[i, offered[j]] = floor + above_floor * room[2, j]


@inlined
def pick_arms(table: Floats, last: int, uniform: Floats, memory: Memory) -> None:
    """Pick each person's arm, up to the `last`, by their row of the table."""
    arm, row, edge = memory.arm, memory.row, memory.edge
    people, shared_edge = np.uint64(len(arm)), 0.0
    for i in range(people):
        arm[i] = 0
    for k in range(last):
        shared_edge += table[0, k]
        if len(table) == 1:
            for i in range(people):
                arm[i] += uniform[i] >= shared_edge
        else:
            for i in range(people):
                edge[i] = edge[i] * (k > 0) + table[row[i], k]
                arm[i] += uniform[i] >= edge[i]


@inlined
def respond(model: ModelTables, chances: Chances, t: int, memory: Memory, drawn: Drawn) -> None:
    """Draw availability and outcomes, and take the arm away from anyone who is unavailable."""
    remaining, tau, means = model.remaining[t], model.available[t], model.success[t]
    for_presence, for_outcome = chances.uniforms[0, :, t], chances.uniforms[2, :, t]
    levels, factors, now = chances.level[:, t], chances.factors, drawn.states[t]
    for i in range(np.uint64(len(now))):
        state, z = memory.state[i], np.uint64(levels[i])
        is_free = (memory.free_from[i] <= t) & (chances.patience[i] < remaining)
        here = np.uint64(is_free & (for_presence[i] < tau[state]))
        arm = memory.arm[i] * here
        if len(drawn.values):
            mean = means[state, arm] + model.by_level[z, arm] + factors[i, arm]
            drawn.values[t, i] = for_outcome[i] + mean
            is_success = drawn.values[t, i] > 0
        else:
            is_success = (
                for_outcome[i] < means[state, arm] * model.by_level[z, arm] * factors[i, arm]
            )
        memory.arm[i] = arm
        memory.state[i] = now[i] = np.uint64(2) * (here + arm) + np.uint64(is_success)
    for i in range(np.uint64(drawn.missing.shape[1])):
        is_missing = chances.uniforms[3, i, t] < model.unrecorded[now[i]]
        memory.is_missing[i] = drawn.missing[t, i] = is_missing


@inlined
def count_treatments(policy: PolicyTables, t: int, memory: Memory) -> None:
    """Work out when each person who has just been treated is free again."""
    is_same_day, cap = t % policy.points_per_day > 0, policy.per_day or policy.points_per_day
    rested = t + 1 + policy.rest
    capped = max(rested, (t // policy.points_per_day + 1) * policy.points_per_day)
    for i in range(np.uint64(len(memory.arm))):
        is_treated = memory.arm[i] > 0
        memory.today[i] = memory.today[i] * is_same_day + is_treated
        free_from = capped if memory.today[i] >= cap else rested
        memory.free_from[i] = max(memory.free_from[i], free_from * is_treated)


@inlined
def record_outcomes(t: int, memory: Memory, drawn: Drawn) -> None:
    recorded, own = memory.recorded, np.uint64(len(memory.recorded) > 1)
    for i in range(np.uint64(len(memory.arm))):
        is_recorded = (memory.state[i] >= 2) & (not memory.is_missing[i])
        outcome = drawn.values[t, i] if len(drawn.values) else np.float64(memory.state[i] & 1)
        recorded[own * i, 0, memory.arm[i]] += is_recorded
        recorded[own * i, 1, memory.arm[i]] += is_recorded * outcome
        memory.is_stale[own * i] |= is_recorded


@inlined
def record_pooled_events(memory: Memory) -> None:
    """Do as `record_outcomes` does, but faster. A missing outcome is counted as if unavailable."""
    tally = memory.tally
    for i in range(np.uint64(len(memory.state))):
        tally[np.uint8(memory.state[i] * (not memory.is_missing[i]))] += 1
    for state in range(2, len(tally)):
        memory.recorded[0, 0, state // 2 - 1] += tally[state]
        memory.recorded[0, 1, state // 2 - 1] += tally[state] * (state % 2)
        tally[state] = 0
    memory.is_stale[0] = True


@entry_point(
    record(ModelTables, *map(array, (1, 2, 3, 2, 1))),
    record(PolicyTables, array(4), array(2, "boolean"), *[INTEGER] * 4, BOOLEAN, *[REAL] * 4),
    record(Chances, array(1), array(2), array(2, "int64"), array(3)),
    record(
        Memory,
        *(array(1, x) for x in ("uint8", "uint8", "boolean", "uint32", "int32", "int32")),
        *(array(3), array(3), array(1, "boolean"), array(2), array(1, "uint8"), array(2)),
        *(array(1), array(1, "int64")),
    ),
    record(Drawn, array(2, "uint8"), array(2, "boolean"), *map(array, (2, 2, 3))),
)
def walk_under_policy(
    model: ModelTables, policy: PolicyTables, chances: Chances, memory: Memory, drawn: Drawn
) -> None:
    """Fill in one trial."""
    (points, people), (_, situations, levels, arms) = drawn.states.shape, policy.start.shape
    row, everyone = memory.row, np.uint64(people)
    fill(memory.recorded, 0.0)
    for i in range(everyone):
        memory.state[i], memory.is_missing[i], memory.free_from[i], row[i] = (
            FIRST_STATE,
            False,
            0,
            0,
        )
    for t in range(points):
        table = policy.start[t].reshape(situations * levels, arms)
        if 0 < policy.period <= t:
            learn(policy, t, memory)
            table = memory.probability
            for i in range(everyone if t == policy.period else np.uint64(0)):
                row[i] = i if len(table) > 1 else 0
        elif situations > 1:
            for i in range(everyone):
                before = memory.state[i] + memory.is_missing[i] * (situations // 2)
                row[i] = before * levels + chances.level[i, t]
        last = arms - 1
        while not policy.possible[t, last]:
            last -= 1
        pick_arms(table, last, chances.uniforms[1, :, t], memory)
        respond(model, chances, t, memory, drawn)
        if policy.per_day or policy.rest:
            count_treatments(policy, t, memory)
        if policy.is_pooled and not len(drawn.values):
            record_pooled_events(memory)
        elif policy.period:
            record_outcomes(t, memory, drawn)
        for i in range(np.uint64(drawn.assigned.shape[1])):
            drawn.assigned[t, i] = table[row[i], memory.arm[i]]
        for i in range(drawn.every.shape[1]):
            for arm in range(arms):
                drawn.every[t, i, arm] = table[row[i], arm]
