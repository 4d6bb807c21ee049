"""The rows of several trials, and the distinct ones among them.

Rows repeat unless a covariate is continuous. An estimating equation is a sum over rows, so
Newton's method needs only the M distinct rows and what each of them weighs in all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Booleans, Floats, Integers
from ...estimators.emee import Rows
from ..compiling import array, entry_point, inlined, record, step
from .numerics import orthonormalize

FEW_REPEATS = 0.02  # in the first tenth of a trial; the rest is then not worth searching
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing


class Distinct(NamedTuple):
    """A trial's rows that agree in arm, outcome, f, g and numerator are of one kind."""

    kind: Integers  # of each row, (N,) in 0 … M − 1
    first: Integers  # the first row of each kind, (M,)
    sizes: Floats  # the rows of each kind, (M,)
    spans: Integers  # where each trial's kinds start, where its successes end, and the rest, (R, 3)


DISTINCT = record(Distinct, array(1, "uint32"), array(1, "uint32"), array(1), array(2, "intp"))


class Orthonormal(NamedTuple):
    """A matrix's columns, made orthogonal with mean square 1 in each trial."""

    columns: Floats  # (k, M)
    scaling: Floats  # S of `estimators.numerics.orthonormalizer`, (R, k, k)
    is_singular: Booleans  # (R,)


@dataclass(frozen=True, eq=False)
class Stack:
    """R trials of n people each, as if they were one trial of R·n."""

    rows: Rows
    starts: Integers  # each person's first row, and then N, (R·n + 1,)
    people: int  # n

    @property
    def trials(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def bounds(self) -> Integers:
        """Trial r has the rows from bounds[r] up to bounds[r + 1]."""
        return self.starts[:: self.people].copy()

    @cached_property
    def distinct(self) -> Distinct:
        rows, size = self.rows, self.bounds[-1]
        kind, first = np.empty((2, size), np.uint32)
        found = Distinct(kind, first, np.zeros(size), np.zeros((self.trials, 3), np.intp))
        longest = int(np.diff(self.bounds).max())
        seen = np.empty(2 << min(longest.bit_length(), 16), np.uint32)
        room = np.empty(longest), np.empty(longest, np.uint32), seen
        numerator = rows.numerator[:, 1:] if rows.numerator.strides[0] else rows.numerator[:, :0]
        controls = rows.controls[:, :0] if rows.controls is rows.moderators else rows.controls
        f, g, p = (np.ascontiguousarray(x.T) for x in (rows.moderators, controls, numerator))
        find_kinds(rows.arm, rows.outcome, f, g, p, self.bounds, *room, found)
        kinds = found.spans[-1, 2]
        return found._replace(first=first[:kinds], sizes=found.sizes[:kinds])

    @cached_property
    def moderators(self) -> Orthonormal:
        return self._orthonormal(self.rows.moderators)

    @cached_property
    def controls(self) -> Orthonormal:
        return self._orthonormal(self.rows.controls)

    def _orthonormal(self, matrix: Floats) -> Orthonormal:
        _, first, count, spans = self.distinct
        width = matrix.shape[1]
        scaling = np.tile(np.eye(width), (self.trials, 1, 1))
        found = Orthonormal(np.empty((width, len(first))), scaling, np.zeros(self.trials, bool))
        orthonormalize(matrix, first, count, spans, *found)
        return found


@step
def share_repeated(
    arm: Integers,
    outcome: Floats,
    matrices: tuple[Floats, ...],
    start: int,
    keys: Floats,
    seen: Integers,
    like: Integers,
) -> float:
    """Point a trial's first rows to an earlier one with the same key, or else to themselves.

    A row's key is its values folded into one number, which other rows are unlikely to share.
    """
    for i in range(len(keys)):
        keys[i] = np.int32(arm[i]) + outcome[i] * (1 / np.pi)
    for matrix in matrices:
        for j in range(len(matrix)):
            column = matrix[j, start:]
            for i in range(len(keys)):
                keys[i] = keys[i] * np.e + column[i]
    for i in range(len(seen)):
        seen[i] = 0
    repeats = 0
    for i in range(len(keys)):
        scrambled = np.float64(keys[i]).view(np.uint64) * _SCRAMBLE >> np.uint64(32)
        slot = scrambled * np.uint64(len(seen)) >> np.uint64(32)
        if keys[seen[slot]] != keys[i]:
            seen[slot] = i
        like[i] = seen[slot]
        repeats += like[i] != i
    return repeats / max(len(keys), 1)


@inlined
def confirm(column: Floats | Integers, like: Integers) -> None:
    """A row that differs from the one it points to stands alone after all."""
    varies = False
    for i in range(len(like)):
        varies |= column[i] != column[0]
    if varies:  # an intercept does not, and this is the slower loop
        for i in range(len(like)):
            if column[i] != column[like[i]]:
                like[i] = i


@step
def number_kinds(like: Integers, outcome: Floats, start: int, r: int, found: Distinct) -> None:
    """Give each row that points to itself a kind, the successes first."""
    success = found.spans[r, 0] = found.spans[r - 1, 2] if r else 0
    failure, kind = success, found.kind[start:]
    for i in range(len(like)):
        failure += (like[i] == i) & (outcome[i] > 0)
    for i in range(len(like)):
        if like[i] == i:
            is_success = np.intp(outcome[i] > 0)
            own = np.uint32(failure + is_success * (success - failure))
            success, failure = success + is_success, failure + 1 - is_success
            found.first[own] = start + i
        else:
            own = kind[like[i]]
        kind[i] = own
        found.sizes[own] += 1
    found.spans[r, 1], found.spans[r, 2] = success, failure


@entry_point(
    array(1, "intp"),
    array(1),
    *[array(2, readonly=True)] * 3,
    array(1, "intp"),
    array(1),
    *[array(1, "uint32")] * 2,
    DISTINCT,
)
def find_kinds(
    arm: Integers,
    outcome: Floats,
    f: Floats,
    g: Floats,
    numerator: Floats,
    bounds: Integers,
    all_keys: Floats,
    all_like: Integers,
    seen: Integers,
    found: Distinct,
) -> None:
    """Fill in `found`. The matrices are indexed [column, row].

    `seen` is a hash table of rows. A repeat that it misses costs time and nothing else.
    """
    for r in range(len(bounds) - 1):
        start, stop = bounds[r], bounds[r + 1]
        keys, like = all_keys[: stop - start], all_like[: stop - start]
        arms, outcomes = arm[start:stop], outcome[start:stop]
        matrices = f, g, numerator
        sample = keys[: max(128, len(keys) // 10)]
        if share_repeated(arms, outcomes, matrices, start, sample, seen, like) > FEW_REPEATS:
            share_repeated(arms, outcomes, matrices, start, keys, seen, like)
            confirm(arms, like)
            confirm(outcomes, like)
            for matrix in matrices:
                for j in range(len(matrix)):
                    confirm(matrix[j, start:], like)
        else:
            for i in range(len(like)):
                like[i] = i
        number_kinds(like, outcomes, start, r, found)
