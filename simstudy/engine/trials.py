"""Draw a setting's trials. Replicate r depends on the seed, the setting's content and r alone."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Integers
from ..kernel.sampler import alias_table, walk
from ..models.base import ArrayModel, Trial
from ..models.chain import FIRST_STATE, Chain, decode_states
from ..models.drawing import draw_trial
from .setting import Setting

CELLS_AT_ONCE = 60_000  # few enough that the uniforms stay in the processor's cache


def chain_states(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Integers]:
    """Replicates `start` to `stop` − 1 of a chain model, in arrays of (replicates, T, n) states.

    The setting has one PCG64 stream, of which each replicate takes its own stretch. Each
    64-bit word serves as two uniforms.
    """
    assert isinstance(setting.law, Chain)
    table = alias_table(setting.law.transition)
    points, n = len(table), setting.n
    words = (points * n + 1) // 2
    stream = np.random.PCG64(_seeds(setting, seed)).advance(start * words)
    for count in _groups(setting, stop - start):
        states = np.empty((count, points, n), np.uint8)
        walk(table, FIRST_STATE, stream.random_raw((count, words)).view(np.uint32), states)
        yield states


def drawn_trials(setting: Setting, seed: int, start: int, stop: int) -> Iterator[list[Trial]]:
    """Replicates `start` to `stop` − 1 of any model, a few at a time."""
    model = setting.model
    if not isinstance(model, ArrayModel):
        for group in chain_states(setting, seed, start, stop):
            yield [Trial(*decode_states(states.T)) for states in group]
        return
    generators = (np.random.default_rng(_seeds(setting, seed, r)) for r in range(start, stop))
    for count in _groups(setting, stop - start):
        yield [
            draw_trial(model, setting.true_curves, setting.n, next(generators))
            for _ in range(count)
        ]


def _seeds(setting: Setting, seed: int, *replicate: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(setting.content, 16), *replicate))


def _groups(setting: Setting, replicates: int) -> list[int]:
    size = max(1, CELLS_AT_ONCE // (setting.n * setting.truth.decision_points))
    return [min(size, replicates - first) for first in range(0, replicates, size)]
