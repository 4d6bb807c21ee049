"""A chain model's transition table, checked wherever a trial can reach it.

A state is 2 + 2·arm + outcome at an available point, and the outcome alone at any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..planning.curves import ROUNDING, Curves
from .base import ChainModel, Now, Previous, parts_of
from .marginals import Marginals
from .plugins import ModelError, users_code

FIRST_STATE = 2  # before t = 1: available, no treatment, no success


@dataclass(frozen=True, eq=False)
class Chain:
    transition: Floats  # P(state at t | state before), (T, S, S)
    occupancy: Floats  # P(state at t), (T, S)
    marginals: Marginals


def encode_states(available: Any, arm: Any, outcome: Any) -> Integers:
    return (2 * (available + arm) + outcome).astype(np.uint8)


def decode_states(states: Integers) -> tuple[Integers, Integers, Integers]:
    """Availability, arm and outcome."""
    pair = states.astype(int) // 2
    return np.minimum(pair, 1), np.maximum(pair - 1, 0), states.astype(int) % 2


def build_chain(model: ChainModel, curves: Curves) -> Chain:
    """The chain of this model under these curves, or an error naming an impossible probability."""
    available, success = _probabilities(model, curves)
    usable = np.nan_to_num(available).clip(0, 1), np.nan_to_num(success).clip(0, 1)
    transition = _transition(*usable, curves.randomization)
    occupancy = np.zeros((len(transition) + 1, transition.shape[1]))
    occupancy[0, FIRST_STATE] = 1
    for t, table in enumerate(transition):
        occupancy[t + 1] = occupancy[t] @ table
    before = occupancy[:-1, :, None]
    _check_range("The probability of being available", available, before > 0)
    untreated = np.arange(curves.arms + 1) == 0
    _check_range("The success probability", success, (before > 0) & ((available > 0) | untreated))
    return Chain(transition, occupancy[1:], _marginals(before, *usable))


def _probabilities(model: ChainModel, curves: Curves) -> tuple[Floats, Floats]:
    """Availability (T, S, 1) and success (T, S, K + 1), by time, previous state and arm."""
    points, levels = curves.success.shape
    states = 2 * levels + 2
    previous = Previous(*decode_states(np.arange(states)[None, :, None]))
    t, arm = np.arange(1, points + 1)[:, None, None], np.arange(levels)[None, None, :]
    for array in (t, arm, *vars(previous).values()):
        array.flags.writeable = False  # `day -= 1` in one method must not reach the next
    available, success = curves.availability[:, None, None], curves.success[:, None, :]
    for part in parts_of(model):
        now = Now(t, arm, available, success, curves)
        unassigned = replace(now, arm=None, success=None)
        with users_code(part), np.errstate(all="ignore"):
            available = _ask(part.availability, unassigned, previous, (points, states, 1))
            success = _ask(part.success, now, previous, (points, states, levels))
    return available, success


def _ask(
    method: Callable[..., Any], now: Now, previous: Previous, shape: tuple[int, ...]
) -> Floats:
    def at_one_point(t: int, arm: int, tau: float, success: float, *state: int) -> Any:
        return method(Now(t, arm, tau, success, now.curves), Previous(*state))

    try:
        answer = method(now, previous)
    except InputError:
        raise
    except (TypeError, ValueError):
        # Code with `if` or math.exp cannot take arrays, so it is asked point by point.
        inputs = (now.t, now.arm, now.availability, now.success, *vars(previous).values())
        answer = np.frompyfunc(at_one_point, len(inputs), 1)(*inputs)
    name = method.__qualname__
    if answer is None or (np.asarray(answer).dtype == object and None in np.asarray(answer)):
        raise ModelError(f"{name} returned nothing. End it with `return`.")
    if np.ndim(answer) not in (0, 3) or any(
        size not in (1, full) for size, full in zip(np.shape(answer), shape, strict=False)
    ):
        raise ModelError(
            f"{name} returned an array of shape {np.shape(answer)}. "
            "Compute the result from the fields of `now` and `previous`."
        )
    return np.broadcast_to(np.asarray(answer, dtype=float), shape)


def _transition(available: Floats, success: Floats, randomization: Floats) -> Floats:
    reached = np.concatenate([1 - available, available * randomization[:, None]], axis=2)
    success = np.concatenate([success[..., :1], success], axis=2)
    table = np.stack([reached * (1 - success), reached * success], axis=3)
    return table.reshape(*reached.shape[:2], -1)


def _marginals(before: Floats, available: Floats, success: Floats) -> Marginals:
    tau = (before * available).sum(axis=1, keepdims=True)
    # Where nobody is available, success is what it would be if everybody were.
    weight = before * np.where(tau > 0, available, 1)
    return Marginals(tau.ravel().clip(0, 1), (weight * success).sum(axis=1) / weight.sum(axis=1))


def _check_range(what: str, probability: Floats, reachable: Any) -> None:
    outside = reachable & ~(abs(probability - 0.5) <= 0.5 + ROUNDING)
    if outside.any():
        t, state, arm = np.argwhere(outside)[0]
        _, last_arm, last_outcome = decode_states(state)
        what += f" of arm {arm}" if probability.shape[2] > 1 else ""
        after = f", after arm {last_arm} and outcome {last_outcome}"
        after = after if np.ptp(probability[t, :, arm]) else ""
        raise InputError(
            f"{what} is {probability[t, state, arm]:.4g} at decision point {t + 1}{after}, "
            "outside 0 to 1. Change the true values or the model's parameters."
        )
