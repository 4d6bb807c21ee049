"""A model as tables: the probabilities of its chain, and the traits laid over them.

A state is 2 + 2·arm + outcome at an available point, and the outcome alone at any other.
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


def encode_states(available: Integers, arm: Integers, outcome: Integers) -> Integers:
    return (2 * (available + arm) + outcome).astype(np.uint8)


def decode_states(states: Integers) -> tuple[Integers, Integers, Integers]:
    """Availability, arm and outcome."""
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
        """Whether a person's points are independent, as they are under GM-0."""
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
        """L. No covariate is a covariate with one level."""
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
    stages = []
    for part in (x for x in parts if isinstance(x, ChainModel)):
        now = Now(t, arm, available, success, curves)
        unassigned = Now(t, cast(Integers, None), available, cast(Floats, None), curves)
        with users_code(part), np.errstate(all="ignore"):
            available = _ask(part.availability, unassigned, previous, (points, states, 1))
            success = _ask(part.success, now, previous, (points, states, arms))
        stages.append((part, success))
    if not stages:
        available, success = (x.repeat(states, axis=1) for x in (available, success))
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
