"""Turn a model into tables of probabilities, and those into the Markov chain that people follow.

The chain numbers its states: 2 + 2·arm + outcome at an available point, and the outcome alone at
any other. Shapes: M kinds of people, T points, L levels of the covariate, and S states.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers
from ..design.curves import Curves
from ..errors import InputError
from ..plugins.loading import ModelError, users_code
from .base import ChainModel, Model, Now, Previous
from .traits import HasTraits, Traits, gather_traits

FIRST_STATE = 2  # before t = 1: available, no treatment, no success
# This stands for the chance of Y > 0 until `ContinuousLaw` puts in the means, so that both signs
# count as reachable and no factor takes it past 1.
SOME_CHANCE = 1e-6


def encode_states(available: Integers, arm: Integers, outcome: Integers) -> Integers:
    return (2 * (available + arm) + outcome).astype(np.uint8)


def decode_states(states: Integers) -> tuple[Integers, Integers, Integers]:
    """Return the availability, the arm and the outcome of each state."""
    pair = states.astype(int) // 2
    return np.minimum(pair, 1), np.maximum(pair - 1, 0), states.astype(int) % 2


@dataclass(frozen=True, eq=False)
class Rules:
    """Probabilities by time and previous state, as the model states them: not yet checked."""

    curves: Curves
    available: Floats  # (T, S)
    success: Floats  # (T, S, K + 1)
    stages: tuple[tuple[ChainModel, Floats], ...]  # each chain model, and `success` after it
    traits: Traits
    source: dict[str, object]  # the model that each trait comes from

    @cached_property
    def is_independent(self) -> bool:
        """This is true if a person's points are independent, as they are under GM-0."""
        tables = (self.available, self.success)
        return not self.source and all((table == table[:, :1]).all() for table in tables)

    @cached_property
    def remembers_outcomes(self) -> bool:
        return any((x[:, ::2] != x[:, 1::2]).any() for x in (self.available, self.success))

    # The traits, with what stands for each where the model has none.

    @property
    def remaining(self) -> Floats:
        own = self.traits.remaining
        return np.ones(self.curves.decision_points) if own is None else own

    @property
    def by_level(self) -> Floats:
        own = self.traits.by_level
        return np.ones((1, self.curves.arms + 1)) if own is None else own

    @property
    def randomization(self) -> Floats:
        own = self.traits.randomization
        return self.curves.randomization[:, None].repeat(self.levels, 1) if own is None else own

    @property
    def missing(self) -> Floats:
        own = self.traits.missing
        return np.zeros((self.curves.arms + 1, 2)) if own is None else own

    @property
    def levels(self) -> int:
        """The covariate has L levels, and no covariate counts as one level."""
        return 1 if self.traits.by_level is None else len(self.traits.by_level)

    @property
    def edges(self) -> Floats:
        """A uniform's arm is the number of these that it reaches. Shape (T, L, K)."""
        return self.randomization.cumsum(axis=2)[..., :-1]


def rules_of(parts: Sequence[Model], curves: Curves) -> Rules:
    """Each chain model takes the probabilities of the last for the design's."""
    points, arms = curves.success.shape
    states = 2 * arms + 2
    previous = Previous(*decode_states(np.arange(states)[None, :, None]))
    t, arm = np.arange(1, points + 1)[:, None, None], np.arange(arms)[None, None, :]
    for array in (t, arm, *vars(previous).values()):
        array.flags.writeable = False  # `day -= 1` in one method must not reach the next
    available, success = curves.availability[:, None, None], curves.success[:, None, :]
    has_events, stages = curves.kind.has_events, []
    if not has_events:
        success = np.full((points, 1, arms), SOME_CHANCE)
    for part in (x for x in parts if isinstance(x, ChainModel)):
        now = Now(t, arm, available, success, curves)
        unassigned = Now(t, cast(Integers, None), available, cast(Floats, None), curves)
        with users_code(part), np.errstate(all="ignore"):
            available = _ask(part.availability, unassigned, previous, (points, states, 1))
            if has_events:
                success = _ask(part.success, now, previous, (points, states, arms))
        stages.append((part, success))
    available, success = (
        x if x.shape[1] == states else x.repeat(states, axis=1) for x in (available, success)
    )
    others = [cast(HasTraits, x) for x in parts if not isinstance(x, ChainModel)]
    return Rules(curves, available[..., 0], success, tuple(stages), *gather_traits(others, curves))


def _ask(
    method: Callable[[Now, Previous], ArrayLike],
    now: Now,
    previous: Previous,
    shape: tuple[int, ...],
) -> Floats:
    def at_one_point(
        t: Integers, arm: Integers, tau: Floats, success: Floats, *state: Integers
    ) -> ArrayLike:
        return method(Now(t, arm, tau, success, now.curves), Previous(*state))

    try:
        answer = np.asarray(method(now, previous))
    except InputError:
        raise
    except (TypeError, ValueError):
        # Code with `if` or math.exp cannot take arrays, so it is asked point by point.
        inputs = (now.t, now.arm, now.availability, now.success, *vars(previous).values())
        answer = np.frompyfunc(at_one_point, len(inputs), 1)(*inputs)
    name = method.__qualname__
    if answer.dtype == object and None in answer:
        raise ModelError(f"{name} returned nothing. End it with `return`.")
    if answer.ndim not in (0, 3) or any(
        size not in (1, full) for size, full in zip(answer.shape, shape, strict=False)
    ):
        raise ModelError(
            f"{name} returned an array of shape {answer.shape}. "
            "Compute the result from the fields of `now` and `previous`."
        )
    table = np.full(shape, answer, dtype=float)
    table.flags.writeable = False
    return table


@dataclass(frozen=True, eq=False)
class Chain:
    """Where people leave, two more states, at the end, hold those who have gone."""

    states: Integers  # each state as a trial records it, (S,)
    available: Floats  # by time and previous state, (T, S)
    success: Floats  # by time, previous state, level and arm, (M, T, S, L, K + 1)
    step: Floats  # P(level and state at t | state before), (M, T, S, L, S)
    before: Floats  # P(kind, and state before t), (M, T, S)


def build_chain(rules: Rules, factors: Floats | None = None, shares: Floats | None = None) -> Chain:
    """Build the chains of kinds with `factors` (M, K + 1) and `shares` (M,), or the average one."""
    available, success = as_probability(rules.available), as_probability(rules.success)
    states = np.arange(available.shape[1])
    success = success[None, :, :, None]
    if rules.traits.by_level is not None:
        success = np.minimum(success * rules.by_level, 1)
    if factors is not None:
        success = np.minimum(success * factors[:, None, None, None], 1)
    arms = list(range(success.shape[-1]))
    absent = [1 - available]
    if rules.traits.remaining is not None:
        states = np.append(states, [0, 1])
        stays = np.outer(_staying(rules.traits.remaining), np.arange(len(states)) < len(states) - 2)
        available, success = stays * available[:, states], success[:, :, states]
        absent = [stays - available, 1 - stays]

    # Pairs of states, which differ in the outcome alone: unavailable, each arm, and perhaps gone.
    reached = np.empty((*success.shape[1:4], len(states) // 2))
    reached[..., 1 : len(arms) + 1] = available[..., None, None] * rules.randomization[:, None]
    for pair, chance in zip((0, -1), absent, strict=False):
        reached[..., pair] = chance[..., None]
    reached /= rules.levels
    by_pair = success[..., [0, *arms, 0][: len(states) // 2]]
    step = np.empty((*by_pair.shape[:-1], len(states)))
    step[..., ::2], step[..., 1::2] = reached * (1 - by_pair), reached * by_pair
    return Chain(states, available, success, step, _forward(over_levels(step), shares))


def over_levels(step: Floats) -> Floats:
    """Return the transition table (M, T, S, S), whatever the covariate's level."""
    return step[:, :, :, 0] if step.shape[3] == 1 else np.einsum("mtszx->mtsx", step)


def as_probability(stated: Floats) -> Floats:
    """Clip to 0 and 1. Wherever a trial can reach, `check_bounds` has seen to that already."""
    return np.fmin(np.fmax(stated, 0), 1)


def _staying(remaining: Floats) -> Floats:
    """Return the chance of being in the trial at t, for those who were at the point before."""
    earlier = np.append(1, remaining[:-1])
    return np.divide(remaining, earlier, out=np.zeros(len(earlier)), where=earlier > 0)


def _forward(transition: Floats, shares: Floats | None) -> Floats:
    kinds, points, states, _ = transition.shape
    before = np.zeros((points, kinds, 1, states))
    before[0, :, 0, FIRST_STATE] = 1 if shares is None else shares
    for last, table, now in zip(before, transition.swapaxes(0, 1), before[1:], strict=False):
        np.matmul(last, table, now)
    return before[:, :, 0].swapaxes(0, 1)
