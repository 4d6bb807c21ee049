"""Estimate what a replicate costs, and cut a plan into batches of equal cost, a file each.

The times are nanoseconds, fitted to timings on a core whose floor is 2.7 ns. They are good to a
factor of about two, as `benchmarks/engine.py` shows. A user's own code is only guessed at.

The cuts depend on the plan, `replicates` and `shards` alone, never on workers or on what is
already stored. So processes that share a folder agree on them with no locks.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..design.cautions import expected_events
from ..estimators.method import METHODS
from ..models.continuous import ContinuousLaw
from ..models.drawing import ReferenceSample
from ..models.policy import acting_parts, sets_probabilities
from ..settings.memory import numbers_in_rows
from ..settings.setting import Setting

SHORTEST_BATCH, LONGEST_BATCH = 0.1, 3.0  # estimated seconds
BATCHES_A_SHARD, MOST_BATCHES = 64, 4_000
LONGEST_PIECE = 50_000  # replicates held in memory at once
SETTING_SECONDS = 0.002  # to plan a setting, and again to set it up and store it
# Each method's cost on rows, beside that of EMEE-catA.
_ON_ROWS = {"emee": 1.0, "emee_per_decision": 1.0, "gee_independence": 0.4, "gee_exchangeable": 1.2}
_ON_ROWS |= {"wcls": 1.0}


def replicate_seconds(setting: Setting) -> float:
    """Estimate the CPU time of one replicate."""
    by_time = setting.methods_by_time
    cost = _under_policy(setting) if setting.has_policy else _drawing(setting)
    if by_time:
        second_try = _rows(setting) + _on_rows(setting, "emee")
        cost += len(by_time) * (_by_time(setting) + _share_near_failing(setting) * second_try)
    if rest := [method for method in setting.analysis.method_names if method not in by_time]:
        cost += _rows(setting) + sum(_on_rows(setting, method) for method in rest)
    return 1e-9 * cost


def _cells(setting: Setting) -> int:
    return setting.n * setting.truth.decision_points


def _drawing(setting: Setting) -> float:
    law, cells = setting.law, _cells(setting)
    if isinstance(law, ReferenceSample):
        return 1e5 + 40 * cells
    if isinstance(law, ContinuousLaw):
        return cells * (12 + 5 * (law.rules.levels > 1))
    if not law.has_traits:
        return 3 * cells
    return 3e4 + 4e4 * (law.spread is not None) + cells * (12 + 15 * (law.rules.levels > 1))


def _under_policy(setting: Setting) -> float:
    law, tables, cells = setting.policy_law.model, setting.policy_law.tables, _cells(setting)
    points, arms = setting.truth.decision_points, setting.truth.arms + 1
    chances = 1.5e4 + 4e4 * (law.spread is not None) + cells * (8 + 10 * (law.rules.levels > 1))
    if isinstance(law, ContinuousLaw):
        chances += 15 * cells
    if tables is None:  # such a policy is likely to read the whole past at each point
        parts = len(acting_parts(setting.policy))
        return chances + parts * (8e4 * points + cells * (150 + 2 * points))
    if not tables.period:
        return chances + 12 * cells
    updates = (1 if tables.is_pooled else setting.n) * points / tables.period
    return chances + 15 * cells + updates * {2: 25, 3: 150}.get(arms, 600 * arms)


def _is_weighted(setting: Setting) -> bool:
    return setting.is_weighted or sets_probabilities(setting.policy)


def _by_time(setting: Setting) -> float:
    n, cells, d = setting.n, _cells(setting), setting.coefficients
    levels, features = setting.truth.arms + 1, 2 * max(setting.controls, len(setting.terms)) - 1
    algebra = 1_000 + 60 * d**2 + n * (10 + 1.2 * d**2)
    weights = cells * (5 + 0.3 * setting.analysis.window) if _is_weighted(setting) else 0
    if not setting.truth.kind.has_events:
        return algebra + 2 * weights + cells * (1 + d + 0.1 * d**2)
    if features == 1 and not weights:
        return algebra + 0.2 * levels * cells
    newton = 5 * setting.truth.decision_points * levels * features
    return algebra + weights + newton + cells * (2 + 0.15 * levels * features)


def _rows(setting: Setting) -> float:
    analysis, formulas = setting.analysis, [*filter(None, setting.formulas)]
    a_cell = 22 + 8 * len(formulas) + 25 * (analysis.numerator == "estimate")
    a_cell += (12 + 5 * analysis.window) * (analysis.window > 1)
    one_by_one = sum(formula.pools_people for formula in formulas)
    return 1e4 + 3e5 * one_by_one + a_cell * _cells(setting)


def _on_rows(setting: Setting, method: str) -> float:
    if method not in _ON_ROWS or setting.truth.kind.estimator(method) is not METHODS[method]:
        return 1e6 + 100 * _cells(setting)
    d = setting.coefficients
    fit = 1e4 + _cells(setting) * (15 + 2 * d + 0.25 * d**2) + 0.3 * setting.n * d**3
    lost = _share_near_failing(setting) * setting.truth.decision_points * 120 * d**2
    return _ON_ROWS[method] * fit + lost  # a lost fit takes up to 100 of Newton's steps


def _share_near_failing(setting: Setting) -> float:
    """Estimate it from the successes that the poorest arm has for each of its terms."""
    if not setting.truth.kind.has_events:
        return 0.0
    successes = setting.n * expected_events(setting.true_curves)[0].min() / len(setting.terms)
    return math.exp(-successes / 2)


def replicate_bytes(setting: Setting) -> int:
    """Return roughly the most memory that one replicate takes."""
    a_person = drawing_bytes(setting)
    is_by_time = len(setting.methods_by_time) == len(setting.analysis.methods)
    if not is_by_time or _share_near_failing(setting) > 1e-6:
        numbers = numbers_in_rows(setting.truth.decision_points, setting.coefficients)
        a_person = max(a_person, numbers * limits.BYTES_A_NUMBER)
    return setting.n * a_person


def drawing_bytes(setting: Setting) -> int:
    """Return the bytes that a person takes while a trial is drawn, or while it is weighted."""
    law = setting.law
    if setting.has_policy:
        every_arm = 8 * (setting.truth.arms + 1)
        drawing, kept = 60 + every_arm, 20 + every_arm
    elif isinstance(law, ReferenceSample):
        drawing, kept = 32, 4
    elif not law.has_traits:
        drawing, kept = 4, 1
    else:
        traits = law.rules.traits
        drawing = 32 if traits.missing is None else 40
        kept = 2 + sum(8 for table in (traits.by_level, traits.randomization) if table is not None)
    weighting = 18 if _is_weighted(setting) else 0
    if not setting.truth.kind.has_events:  # each outcome takes eight bytes, and so does its weight
        kept, weighting = kept + 10, weighting + 20
    # The last trial is still held while the next is drawn.
    return setting.truth.decision_points * (max(drawing, weighting) + 2 * kept)


class Piece(NamedTuple):
    """Replicates `start` to `stop` − 1 of the setting at position `setting` in the plan."""

    setting: int
    start: int
    stop: int


def cut_batches(
    seconds: Sequence[float], replicates: int, shards: int = 1, fine: bool = False
) -> list[list[Piece]]:
    """Batch b belongs to shard b mod `shards`. `seconds` has each setting's cost a replicate.

    `fine` cuts small plans into more batches, for a user's model that may be slower than it looks.
    """
    ends = np.cumsum(seconds) * replicates
    if not len(ends) or not ends[-1]:
        return []
    count = shards * _batches_a_shard(
        ends[-1] / shards, shards, SHORTEST_BATCH / (20 if fine else 1)
    )
    size = ends[-1] / count
    batches: list[list[Piece]] = [[] for _ in range(count)]
    for setting, (cost, end) in enumerate(zip(seconds, ends.tolist(), strict=True)):
        begin, start = end - cost * replicates, 0
        while cost and start < replicates:
            batch = min(int((begin + (start + 0.5) * cost) / size), count - 1)
            fits = replicates if batch == count - 1 else round(((batch + 1) * size - begin) / cost)
            stop = min(max(fits, start + 1), start + LONGEST_PIECE, replicates)
            batches[batch].append(Piece(setting, start, stop))
            start = stop
    return batches


def without(piece: Piece, stored: Iterable[tuple[int, int]]) -> Iterator[Piece]:
    """Yield what is left of a piece once the stored (start, stop) ranges are taken out."""
    start = piece.start
    for first, last in sorted(stored):
        if min(first, piece.stop) > start:
            yield Piece(piece.setting, start, min(first, piece.stop))
        start = max(start, last)
    if start < piece.stop:
        yield Piece(piece.setting, start, piece.stop)


def _batches_a_shard(seconds: float, shards: int, shortest: float) -> int:
    """Choose enough to keep many cores busy and lose little to a crash, in few enough files."""
    wanted = max(min(seconds / shortest, BATCHES_A_SHARD), seconds / LONGEST_BATCH)
    return max(1, min(math.ceil(wanted), MOST_BATCHES // shards))
