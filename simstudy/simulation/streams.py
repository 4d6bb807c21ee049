"""Draw a setting's trials. Replicate r depends on the seed, the setting's stream and r alone."""

from collections.abc import Iterator
from itertools import groupby, islice

import numpy as np

from ..kernel.continuous import draw_continuous
from ..kernel.sampler import alias_table, draw_chain, draw_with_traits, words_a_trial
from ..models.base import ArrayModel, Trial, parts_of
from ..models.batch import ArrayBatch, Batch
from ..models.continuous import ContinuousLaw
from ..models.drawing import draw_trial
from ..models.exact import ExactLaw
from ..settings.memory import check_draw_fits
from ..settings.setting import Setting
from .batches import drawing_bytes

CELLS_FITTED_AT_ONCE = 3_000_000  # enough that Python's share of a fit is small
CELLS_WITH_COVARIATES = 500_000  # these take eight bytes each, and not one
REPLICATES_AT_ONCE = 1_000
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # the step of NumPy's PCG64.jumped


def drawn_batches(
    setting: Setting, seed: int, start: int, stop: int, every_arm: bool = False
) -> Iterator[Batch]:
    """Yield replicates `start` to `stop` − 1 of any model, many at a time.

    A fit needs only the probability of the arm given, so a policy may keep no other unless asked
    for `every_arm`.
    """
    check_draw_fits(setting.n, drawing_bytes(setting))
    law, replicates = setting.law, range(start, stop)
    if setting.has_policy:
        return _policy_batches(setting, seed, replicates, every_arm)
    if not isinstance(law, ExactLaw):
        return _own_batches(setting, seed, replicates)
    if isinstance(law, ContinuousLaw):
        return _continuous_batches(setting, law, seed, replicates)
    if law.has_traits:
        return _trait_batches(setting, law, seed, replicates)
    return _chain_batches(setting, law, seed, replicates)


def drawn_trials(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Trial]:
    """Yield the same replicates one by one."""
    for batch in drawn_batches(setting, seed, start, stop, every_arm=True):
        yield from map(batch.trial, range(len(batch)))


def _chain_batches(
    setting: Setting, law: ExactLaw, seed: int, replicates: range
) -> Iterator[Batch]:
    """The setting has one PCG64 stream, of which each replicate takes its own stretch."""
    table = alias_table(law.transition)
    words = words_a_trial(setting.n, len(table))
    stream = np.random.PCG64(seeds_of(setting, seed)).advance(replicates.start * words)
    for group in _groups(setting, replicates, CELLS_FITTED_AT_ONCE):
        yield draw_chain(table, setting.n, len(group), stream)


def _continuous_batches(
    setting: Setting, law: ContinuousLaw, seed: int, replicates: range
) -> Iterator[Batch]:
    """Each replicate takes its own stretch of one stream, as a chain's does."""
    words = law.words_a_trial(setting.n)
    stream = np.random.PCG64(seeds_of(setting, seed)).advance(replicates.start * words)
    for group in _groups(setting, replicates, CELLS_WITH_COVARIATES):
        yield draw_continuous(law, setting.n, len(group), stream)


def _trait_batches(
    setting: Setting, law: ExactLaw, seed: int, replicates: range
) -> Iterator[Batch]:
    cells = CELLS_WITH_COVARIATES if law.rules.traits.covariate else CELLS_FITTED_AT_ONCE
    for group in _groups(setting, replicates, cells):
        yield draw_with_traits(law, setting.n, len(group), _generators(setting, seed, group))


def _policy_batches(
    setting: Setting, seed: int, replicates: range, every_arm: bool
) -> Iterator[Batch]:
    law, n = setting.policy_law, setting.n
    columns = setting.truth.arms + 1 if every_arm or law.tables is None else 1
    for group in _groups(setting, replicates, CELLS_WITH_COVARIATES // columns):
        chances = (law.model.chances(n, rng) for rng in _generators(setting, seed, group))
        yield law.draw(chances, n, len(group), every_arm)


def _own_batches(setting: Setting, seed: int, replicates: range) -> Iterator[Batch]:
    model, curves = setting.model, setting.true_curves
    assert isinstance(model, ArrayModel)
    generators = _generators(setting, seed, replicates)
    trials = (draw_trial(model, curves, setting.n, rng) for rng in generators)
    for (_, shape, names), alike in groupby(trials, _optional_fields):
        columns = len(names) + (shape[2] if len(shape) == 3 else 0)
        size = _group_size(setting, CELLS_WITH_COVARIATES // max(1, columns))
        while group := list(islice(alike, size)):
            yield ArrayBatch.of(group)


def _optional_fields(trial: Trial) -> tuple[bool, tuple[int, ...], list[str]]:
    shape = () if trial.probability is None else trial.probability.shape
    return trial.missing is None, shape, list(trial.covariates)


def seeds_of(setting: Setting, seed: int, *replicate: int) -> np.random.SeedSequence:
    stream = 0 if setting.shared_draws else int(setting.stream, 16)
    return np.random.SeedSequence(seed, spawn_key=(stream, *replicate))


def _generators(setting: Setting, seed: int, replicates: range) -> Iterator[np.random.Generator]:
    """Yield a generator for each replicate, to be used before the next is asked for."""
    is_alone = len(parts_of(setting.model)) == 1 and not setting.has_policy
    if is_alone and setting.truth.kind.has_events:  # stored runs have these trials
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
