"""Trials as the kernel holds them, with a byte for each person and decision point.

A *state* is 2 + 2·arm + outcome at an available point, and the outcome alone at any other. Arrays
have shape (replicates, T, n), so that loops run along people. Nothing outside the kernel sees
this form: it sees a `Batch`.

Here too are each cell's outcome over a window and its weight J. `estimators/rows.py` is their
plain version.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..models.batch import Batch
from .algebra import fill
from .compiling import BOOLEAN, INTEGER, array, entry_point, inlined


@dataclass(eq=False)
class PackedBatch(Batch):
    """The kernel's draws, which are unpacked only as far as they are read."""

    states: Integers
    unrecorded: Booleans | None = None
    assigned: Floats | None = None  # p_t(A_t), if it is not the design's
    covariate: str | None = None
    level: Integers = field(default_factory=lambda: np.empty((0, 0, 0), int))  # (replicates, n, T)
    by_level: Floats | None = None  # the randomization that gave `assigned`, (T, L, K + 1)
    every: Floats | None = None  # or every arm's probability, (replicates, T, n, K + 1)
    values: Floats | None = None  # a continuous outcome, of which a state has only the sign

    def __post_init__(self) -> None:
        self.n = self.states.shape[2]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.states), self.n, self.states.shape[1]

    def some(self, trials: slice | Integers) -> "PackedBatch":
        return replace(
            self,
            states=self.states[trials],
            unrecorded=None if self.unrecorded is None else self.unrecorded[trials],
            assigned=None if self.assigned is None else self.assigned[trials],
            level=self.level[trials] if self.covariate else self.level,
            every=None if self.every is None else self.every[trials],
            values=None if self.values is None else self.values[trials],
        )

    @cached_property
    def _states_by_person(self) -> Integers:
        return _by_person(self.states)

    @cached_property
    def available(self) -> Array:
        return (self._states_by_person >= 2).view(np.uint8)

    @cached_property
    def arm(self) -> Integers:
        return np.asarray((self._states_by_person >> 1) - self.available)

    @cached_property
    def outcome(self) -> Array:
        return self._states_by_person & 1 if self.values is None else _by_person(self.values)

    @cached_property
    def missing(self) -> Booleans | None:
        return None if self.unrecorded is None else _by_person(self.unrecorded)

    @cached_property
    def covariates(self) -> dict[str, Array]:
        if not self.covariate:
            return {}
        return {self.covariate: self.level.reshape(-1, self.level.shape[2])}

    @cached_property
    def probability(self) -> Floats | None:
        if self.every is not None:
            return _by_person(self.every)
        if self.by_level is None:
            return None
        points = len(self.by_level)
        return self.by_level[np.arange(points), self.level.reshape(-1, points)]

    @cached_property
    def assigned_probability(self) -> Floats | None:
        return None if self.assigned is None else _by_person(self.assigned)


def pack(batch: Batch) -> PackedBatch:
    """Pack what a fit by time needs of a batch whose outcome is binary."""
    if isinstance(batch, PackedBatch):
        return batch

    def by_time(values: Array) -> Array:
        return np.ascontiguousarray(values.reshape(batch.shape).swapaxes(1, 2))

    states = (2 * (batch.available + batch.arm) + batch.outcome).astype(np.uint8, copy=False)
    missing, assigned = batch.missing, batch.assigned_probability
    return PackedBatch(
        by_time(states),
        None if missing is None else by_time(missing),
        None if assigned is None else by_time(assigned),
    )


def _by_person(values: Array) -> Array:
    return np.ascontiguousarray(values.swapaxes(1, 2)).reshape(
        -1, values.shape[1], *values.shape[3:]
    )


def state_counts(states: Integers, kinds: int) -> Integers:
    """Count each of so many states in each trial, into shape (replicates, kinds)."""
    counts = np.empty((len(states), kinds), np.int64)
    fill_state_counts(np.ascontiguousarray(states).reshape(len(states), -1), counts)
    return counts


@entry_point(array(2, "uint8"), array(2, "int64"))
def fill_state_counts(trials: Integers, counts: Integers) -> None:
    for r in range(len(trials)):
        for state in range(counts.shape[1]):
            count, wanted = np.int32(0), np.uint8(state)
            for cell in range(trials.shape[1]):
                count = np.int32(count + (trials[r, cell] == wanted))
            counts[r, state] = count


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
    """Return J = p̃_t(A_t)/p_t(A_t) × the window's factors. `probability` overrides the design."""
    inverse = np.ones(randomization.shape)
    if probability is None:
        np.divide(1, randomization, out=inverse, where=randomization > 0)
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
    """Copy the table's entry for each state, over the model's own probability if it has one."""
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
