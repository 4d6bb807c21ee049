"""Draw trials from a Markov chain, with or without traits laid over it.

A chain alone takes one uniform a decision point, by Walker's alias method.
Stored runs are replayed from their seeds, so which state a uniform gives must never change.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..models.exact import ExactLaw
from ..models.rules import FIRST_STATE, Rules, decode_states
from .compiling import array, entry_point
from .packed import PackedBatch

CELLS_DRAWN_AT_ONCE = 60_000  # few enough that the uniforms stay in the processor's cache
_BITS, _SLOT, _FILLED = np.uint64(32), 2**32, -(2**62)


def draw_chain(table: Integers, n: int, trials: int, stream: np.random.BitGenerator) -> PackedBatch:
    """Draw from an `alias_table`. Each trial takes `words_a_trial` of the stream."""
    points = len(table)
    states = np.empty((trials, points, n), np.uint8)
    at_once = max(1, CELLS_DRAWN_AT_ONCE // (points * n))
    for first in range(0, trials, at_once):
        part = states[first : first + at_once]
        walk(table, stream.random_raw((len(part), words_a_trial(n, points))).view(np.uint32), part)
    return PackedBatch(states)


def words_a_trial(n: int, points: int) -> int:
    """Return how many 64-bit words a chain's trial takes. Each serves as two uniforms."""
    return (n * points + 1) // 2


def alias_table(transition: Floats) -> Integers:
    """Cut each row of the (T, S, S) transition table into S slots of probability 1/S.

    Slot j gives state j up to a threshold, and one other state, its alias, beyond it. Each
    slot is packed as threshold·2³² + alias, with the threshold in units of 2⁻³². Working in
    whole numbers keeps a machine's last digit of exp from deciding a tie between states.
    """
    states = transition.shape[2]
    masses = np.rint(transition * (states * _SLOT)).astype(np.int64, order="C")
    table = np.empty(transition.shape, np.uint64)
    fill_slots(masses.reshape(-1, states), table.reshape(-1, states))
    return table


@entry_point(array(2, "int64"), array(2, "uint64"))
def fill_slots(masses: Integers, table: Integers) -> None:
    """The state with least mass left takes its own slot, and the one with most tops it up."""
    for row in range(len(masses)):
        left = masses[row]
        for _ in range(len(left)):
            least = most = -1
            for j in range(len(left)):
                if left[j] != _FILLED:
                    least = j if least < 0 or left[j] < left[least] else least
                    most = j if most < 0 or left[j] > left[most] else most
            threshold = min(left[least], _SLOT - 1)
            table[row, least] = np.uint64(threshold) << _BITS | np.uint64(most)
            left[most] -= _SLOT - left[least]
            left[least] = _FILLED


@entry_point(array(3, "uint64"), array(2, "uint32"), array(3, "uint8"))
def walk(table: Integers, uniforms: Integers, states: Integers) -> None:
    """Fill `states` (replicates, T, n) from 32-bit `uniforms` (replicates, at least T·n)."""
    replicates, points, people = states.shape
    slots = np.uint64(table.shape[2])
    for r in range(replicates):
        for t in range(points):
            previous, now = states[r, t - 1], states[r, t]
            rows, uniform = table[t], uniforms[r, t * people : (t + 1) * people]
            for i in range(people):
                scaled = np.uint64(uniform[i]) * slots
                slot = scaled >> _BITS
                entry = rows[previous[i] if t else np.uint8(FIRST_STATE), slot]
                keep = np.uint32(scaled) < np.uint32(entry >> _BITS)
                now[i] = np.uint8(slot) if keep else np.uint8(entry)


def draw_with_traits(
    law: ExactLaw, n: int, trials: int, generators: Iterable[np.random.Generator]
) -> PackedBatch:
    """Draw the trial of `ExactLaw.draw` from each of so many generators."""
    traits, walk_trial = law.rules.traits, _walker(law.rules)
    points = law.rules.curves.decision_points
    shape, unused = (trials, points, n), (trials, 0, 0)
    states = np.empty(shape, np.uint8)
    missing = np.empty(unused if traits.missing is None else shape, bool)
    assigned = np.empty(unused if traits.randomization is None else shape)
    level = np.empty((trials, n, points) if traits.covariate else unused, np.int64)
    for r, rng in enumerate(generators):
        chances = law.chances(n, rng)
        walk_trial(*chances, states[r], missing[r], assigned[r])
        if traits.covariate:
            level[r] = chances.level
    return PackedBatch(
        states,
        unrecorded=missing if missing.size else None,
        assigned=assigned if assigned.size else None,
        covariate=traits.covariate,
        level=level,
        by_level=traits.randomization,
    )


def _walker(rules: Rules) -> Callable[..., None]:
    """Return `walk_people` with a model's tables filled in."""
    _, arm, outcome = decode_states(np.arange(rules.available.shape[1]))
    chain = (rules.remaining, rules.available, rules.edges, rules.success, rules.by_level)
    by_state = (rules.missing[arm, outcome], rules.randomization[..., arm])
    compiled: Callable[..., None] = walk_people
    return partial(compiled, *(np.array(x, order="C") for x in (*chain, *by_state)))


@entry_point(
    *(array(1), array(2), array(3), array(3), array(2), array(1), array(3)),
    *(array(1), array(2), array(2, "int64"), array(3)),
    *(array(2, "uint8"), array(2, "boolean"), array(2)),
)
def walk_people(
    remaining: Floats,
    available: Floats,
    edges: Floats,
    success: Floats,
    by_level: Floats,
    unrecorded: Floats,
    assigned: Floats,
    patience: Floats,  # this and the next three are a trial's `Chances`
    factors: Floats,
    level: Integers,
    uniforms: Floats,
    states: Integers,
    missing: Booleans,
    probability: Floats,
) -> None:
    """Fill the last three, each (T, n) or else empty, with the trial of `ExactLaw.draw`."""
    points, people = states.shape
    for t in range(points):
        # Slices taken once a point save a third of the time.
        previous, now, levels = states[t - 1], states[t], level[:, t]
        for_presence, for_arm, for_success = uniforms[0, :, t], uniforms[1, :, t], uniforms[2, :, t]
        staying, tau, cuts, chance = remaining[t], available[t], edges[t], success[t]
        for i in range(people):
            state, z = previous[i] if t else np.uint8(FIRST_STATE), np.uint64(levels[i])
            here = np.uint64((patience[i] < staying) & (for_presence[i] < tau[state]))
            arm = np.uint64(0)
            for k in range(cuts.shape[1]):
                arm += np.uint64(for_arm[i] >= cuts[z, k])
            arm *= here
            outcome = for_success[i] < chance[state, arm] * by_level[z, arm] * factors[i, arm]
            now[i] = np.uint64(2) * (here + arm) + np.uint64(outcome)
        for i in range(missing.shape[1]):
            missing[t, i] = uniforms[3, i, t] < unrecorded[now[i]]
        for i in range(probability.shape[1]):
            probability[t, i] = assigned[t, np.uint64(levels[i]), now[i]]
