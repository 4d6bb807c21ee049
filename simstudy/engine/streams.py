"""Draw a setting's trials. Replicate r depends on the seed, the setting's stream and r alone."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Integers
from ..kernel.sampler import alias_table, walk
from ..models.base import ArrayModel, Trial
from ..models.chain import Chain, decode_states, encode_states
from ..models.drawing import draw_trial
from .setting import Setting

CELLS_DRAWN_AT_ONCE = 60_000  # few enough that the uniforms stay in the processor's cache
CELLS_FITTED_AT_ONCE = 3_000_000  # enough that Python's share of a fit is small
REPLICATES_AT_ONCE = 1_000


def chain_states(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Integers]:
    """Replicates `start` to `stop` − 1 of a chain model, in arrays of (replicates, T, n) states.

    The setting has one PCG64 stream, of which each replicate takes its own stretch. Each
    64-bit word serves as two uniforms.
    """
    assert isinstance(setting.law, Chain)
    table = alias_table(setting.law.transition)
    points, n = len(table), setting.n
    words = (points * n + 1) // 2
    stream = np.random.PCG64(seeds_of(setting, seed)).advance(start * words)
    for group in _groups(setting, range(start, stop), CELLS_FITTED_AT_ONCE):
        states = np.empty((len(group), points, n), np.uint8)
        for part in _groups(setting, states, CELLS_DRAWN_AT_ONCE):
            walk(table, stream.random_raw((len(part), words)).view(np.uint32), part)
        yield states


def drawn_trials(setting: Setting, seed: int, start: int, stop: int) -> Iterator[list[Trial]]:
    """Replicates `start` to `stop` − 1 of any model, a few at a time."""
    model = setting.model
    if not isinstance(model, ArrayModel):
        for group in chain_states(setting, seed, start, stop):
            for part in _groups(setting, group, CELLS_DRAWN_AT_ONCE):
                yield [as_trial(states) for states in part]
        return
    for replicates in _groups(setting, range(start, stop), CELLS_DRAWN_AT_ONCE):
        generators = (np.random.default_rng(seeds_of(setting, seed, r)) for r in replicates)
        yield [draw_trial(model, setting.true_curves, setting.n, rng) for rng in generators]


def as_trial(states: Integers) -> Trial:
    return Trial(*decode_states(states.T))


def as_states(setting: Setting, trials: Iterator[Trial]) -> Iterator[Integers]:
    """Trials in arrays like those of `chain_states`."""
    encoded = (encode_states(x.available, x.arm, x.outcome).T for x in trials)
    while group := list(islice(encoded, _group_size(setting, CELLS_FITTED_AT_ONCE))):
        yield np.ascontiguousarray(group)


def seeds_of(setting: Setting, seed: int, *replicate: int) -> np.random.SeedSequence:
    stream = 0 if setting.shared_draws else int(setting.stream, 16)
    return np.random.SeedSequence(seed, spawn_key=(stream, *replicate))


def _groups(setting: Setting, replicates: Any, cells: int) -> Iterator[Any]:
    size = _group_size(setting, cells)
    return (replicates[first : first + size] for first in range(0, len(replicates), size))


def _group_size(setting: Setting, cells: int) -> int:
    return min(max(1, cells // (setting.n * setting.truth.decision_points)), REPLICATES_AT_ONCE)
