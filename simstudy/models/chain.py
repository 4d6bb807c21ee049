"""The Markov chain that people follow, given their own factors on success.

Shapes: M kinds of people, T points, L levels of the covariate, S states.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from .rules import FIRST_STATE, Rules


@dataclass(frozen=True, eq=False)
class Chain:
    """Where people leave, two more states, at the end, hold those who have gone."""

    states: Integers  # each state as a trial records it, (S,)
    available: Floats  # by time and previous state, (T, S)
    success: Floats  # by time, previous state, level and arm, (M, T, S, L, K + 1)
    step: Floats  # P(level and state at t | state before), (M, T, S, L, S)
    before: Floats  # P(kind, and state before t), (M, T, S)


def build_chain(rules: Rules, factors: Floats | None = None, shares: Floats | None = None) -> Chain:
    """For kinds with these `factors` (M, K + 1) and `shares` (M,), or for the average person."""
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
    """The transition table (M, T, S, S), whatever the covariate's level."""
    return step[:, :, :, 0] if step.shape[3] == 1 else np.einsum("mtszx->mtsx", step)


def as_probability(stated: Floats) -> Floats:
    """Within 0 and 1. Wherever a trial can reach, `check_bounds` has seen to that already."""
    return np.fmin(np.fmax(stated, 0), 1)


def _staying(remaining: Floats) -> Floats:
    """The chance of being in the trial at t, for those who were at the point before."""
    earlier = np.append(1, remaining[:-1])
    return np.divide(remaining, earlier, out=np.zeros(len(earlier)), where=earlier > 0)


def _forward(transition: Floats, shares: Floats | None) -> Floats:
    kinds, points, states, _ = transition.shape
    before = np.zeros((points, kinds, 1, states))
    before[0, :, 0, FIRST_STATE] = 1 if shares is None else shares
    for last, table, now in zip(before, transition.swapaxes(0, 1), before[1:], strict=False):
        np.matmul(last, table, now)
    return before[:, :, 0].swapaxes(0, 1)
