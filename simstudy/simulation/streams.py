"""Draw a setting's trials. Replicate r depends on the seed, the setting's stream and r alone.

Cut a batch of trials into parts, and lay a part out as one trial.
"""

from collections.abc import Iterator
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..kernel.sampler import alias_table, walk, walker
from ..models.base import ArrayModel, Trial, parts_of
from ..models.drawing import draw_trial
from ..models.exact import ExactLaw
from ..models.rules import decode_states, encode_states
from ..settings.setting import Setting

CELLS_DRAWN_AT_ONCE = 60_000  # few enough that the uniforms stay in the processor's cache
CELLS_FITTED_AT_ONCE = 3_000_000  # enough that Python's share of a fit is small
CELLS_WITH_COVARIATES = 500_000  # these take eight bytes each, and not one
REPLICATES_AT_ONCE = 1_000
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # the step of NumPy's PCG64.jumped


class Batch(NamedTuple):
    """Consecutive replicates, in arrays of shape (replicates, T, n)."""

    states: Integers
    missing: Booleans | None
    probability: Floats | None
    covariates: dict[str, Array]

    def trial(self, r: int) -> Trial:
        missing, probability = (None if x is None else x[r].T for x in self[1:3])
        covariates = {name: x[r].T for name, x in self.covariates.items()}
        return Trial(*decode_states(self.states[r].T), probability, covariates, missing)


def drawn_batches(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Batch]:
    """Replicates `start` to `stop` − 1 of any model."""
    law, replicates = setting.law, range(start, stop)
    if not isinstance(law, ExactLaw):
        return _own_batches(setting, seed, replicates)
    if law.has_traits:
        return _trait_batches(setting, law, seed, replicates)
    return (Batch(states, None, None, {}) for states in chain_states(setting, seed, start, stop))


def drawn_trials(setting: Setting, seed: int, start: int, stop: int) -> Iterator[list[Trial]]:
    """The same replicates as separate trials, a few at a time."""
    for batch in drawn_batches(setting, seed, start, stop):
        for part in _groups(setting, range(len(batch.states)), CELLS_DRAWN_AT_ONCE):
            yield [batch.trial(r) for r in part]


def chain_states(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Integers]:
    """The states of a chain with no traits.

    The setting has one PCG64 stream, of which each replicate takes its own stretch. Each
    64-bit word serves as two uniforms.
    """
    assert isinstance(setting.law, ExactLaw)
    assert not setting.law.has_traits
    table = alias_table(setting.law.transition)
    points, n = len(table), setting.n
    words = (points * n + 1) // 2
    stream = np.random.PCG64(seeds_of(setting, seed)).advance(start * words)
    for group in _groups(setting, range(start, stop), CELLS_FITTED_AT_ONCE):
        states = np.empty((len(group), points, n), np.uint8)
        for part in _groups(setting, range(len(group)), CELLS_DRAWN_AT_ONCE):
            uniforms = stream.random_raw((len(part), words)).view(np.uint32)
            walk(table, uniforms, states[part.start : part.stop])
        yield states


def _trait_batches(
    setting: Setting, law: ExactLaw, seed: int, replicates: range
) -> Iterator[Batch]:
    traits, walk_trial = law.rules.traits, walker(law.rules)
    points, n = setting.truth.decision_points, setting.n
    cells = CELLS_WITH_COVARIATES if traits.covariate else CELLS_FITTED_AT_ONCE
    for group in _groups(setting, replicates, cells):
        shape = (len(group), points, n)
        states = np.empty(shape, np.uint8)
        missing, probability, level = (
            np.empty((len(group), 0, 0) if trait is None else size, dtype)
            for trait, size, dtype in (
                (traits.missing, shape, bool),
                (traits.randomization, shape, float),
                (traits.covariate, (len(group), n, points), np.int64),
            )
        )
        for r, rng in enumerate(_generators(setting, seed, group)):
            chances = law.chances(n, rng)
            walk_trial(*chances, states[r], missing[r], probability[r])
            if traits.covariate:
                level[r] = chances.level
        yield Batch(
            states,
            missing if missing.size else None,
            probability if probability.size else None,
            {traits.covariate: level.swapaxes(1, 2)} if traits.covariate else {},
        )


def _own_batches(setting: Setting, seed: int, replicates: range) -> Iterator[Batch]:
    model, curves = setting.model, setting.true_curves
    assert isinstance(model, ArrayModel)
    generators = _generators(setting, seed, replicates)
    trials = (draw_trial(model, curves, setting.n, rng) for rng in generators)
    for (_, _, names), alike in groupby(trials, _optional_fields):
        size = _group_size(setting, CELLS_WITH_COVARIATES // max(1, len(names)))
        while group := list(islice(alike, size)):
            yield Batch(
                np.array([encode_states(x.available, x.arm, x.outcome).T for x in group]),
                _stacked([x.missing for x in group]),
                _stacked([x.probability for x in group]),
                {name: np.array([x.covariates[name].T for x in group]) for name in names},
            )


def _optional_fields(trial: Trial) -> tuple[bool, bool, list[str]]:
    return trial.missing is None, trial.probability is None, list(trial.covariates)


def _stacked(arrays: list[Array | None]) -> Array | None:
    given = [x.T for x in arrays if x is not None]
    return np.array(given) if given else None


def seeds_of(setting: Setting, seed: int, *replicate: int) -> np.random.SeedSequence:
    stream = 0 if setting.shared_draws else int(setting.stream, 16)
    return np.random.SeedSequence(seed, spawn_key=(stream, *replicate))


def _generators(setting: Setting, seed: int, replicates: range) -> Iterator[np.random.Generator]:
    """One for each replicate, to be used before the next is asked for."""
    if len(parts_of(setting.model)) == 1:  # stored runs have these trials
        yield from (np.random.default_rng(seeds_of(setting, seed, r)) for r in replicates)
        return
    # Jumping along one stream is ten times as fast as seeding another.
    stream = np.random.PCG64(seeds_of(setting, seed))
    rng, beginning = np.random.Generator(stream), stream.state
    for r in replicates:
        stream.state = beginning
        stream.advance(r * _JUMP)
        yield rng


def _groups(setting: Setting, replicates: range, cells: int) -> Iterator[range]:
    size = _group_size(setting, cells)
    return (replicates[first : first + size] for first in range(0, len(replicates), size))


def _group_size(setting: Setting, cells: int) -> int:
    return min(max(1, cells // (setting.n * setting.truth.decision_points)), REPLICATES_AT_ONCE)


def some(batch: Batch, which: slice | Integers) -> Batch:
    missing = None if batch.missing is None else batch.missing[which]
    probability = None if batch.probability is None else batch.probability[which]
    covariates = {name: x[which] for name, x in batch.covariates.items()}
    return Batch(batch.states[which], missing, probability, covariates)


def parts(batch: Batch, cells: int) -> Iterator[tuple[int, Batch]]:
    """Runs of trials with at most that many cells, or else one trial, each with its position."""
    size = max(1, cells // batch.states[0].size)
    return ((r, some(batch, slice(r, r + size))) for r in range(0, len(batch.states), size))


def stacked(batch: Batch) -> Trial:
    """The people of all the trials, each trial's after the last's."""
    states = _by_person(batch.states)
    available = (states >= 2).view(np.uint8)
    missing, probability = (None if x is None else _by_person(x) for x in batch[1:3])
    covariates = {name: _by_person(x) for name, x in batch.covariates.items()}
    return Trial(available, (states >> 1) - available, states & 1, probability, covariates, missing)


def _by_person(array: Array) -> Array:
    return np.ascontiguousarray(array.swapaxes(1, 2)).reshape(-1, array.shape[1])
