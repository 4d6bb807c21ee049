"""The rows of several trials, and the distinct ones among them.

Rows repeat unless a covariate is continuous. An estimating equation is a sum over rows, so
Newton's method needs only the M distinct rows and what each of them weighs in all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Booleans, Floats, Integers
from ...estimation.emee import Rows
from ..compiling import array, entry_point, inlined, load_kernel, record
from .numerics import orthonormalize

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing


class Distinct(NamedTuple):
    """Rows that agree in arm, f, g and numerator are of one kind, if they are in one trial."""

    kind: Integers  # of each row, (N,) in 0 … M − 1
    first: Integers  # the first row of each kind, (M,)
    count: Floats  # the rows of each kind, (M,)
    bounds: Integers  # trial r has the kinds from bounds[r] up to bounds[r + 1]


class Orthonormal(NamedTuple):
    """A matrix's columns, made orthogonal with mean square 1 in each trial."""

    columns: Floats  # (k, M)
    scaling: Floats  # S of `estimation.numerics.orthonormalizer`, (R, k, k)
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
        load_kernel()
        rows, size = self.rows, self.bounds[-1]
        kind, first = np.empty((2, size), np.uint32)
        found = Distinct(kind, first, np.zeros(size), np.zeros_like(self.bounds))
        seen = np.empty(4 << min(int(np.diff(self.bounds).max()).bit_length(), 16), np.uint32)
        matrices = rows.moderators, rows.controls, rows.numerator
        find_kinds(rows.arm, *matrices, self.bounds, seen, found)
        return found._replace(
            first=first[: found.bounds[-1]], count=found.count[: found.bounds[-1]]
        )

    @cached_property
    def arm(self) -> Integers:
        """Of each kind, (M,)."""
        return self.rows.arm.take(self.distinct.first)

    @cached_property
    def moderators(self) -> Orthonormal:
        return self._orthonormal(self.rows.moderators)

    @cached_property
    def controls(self) -> Orthonormal:
        return self._orthonormal(self.rows.controls)

    def _orthonormal(self, matrix: Floats) -> Orthonormal:
        _, first, count, bounds = self.distinct
        width = matrix.shape[1]
        scaling = np.tile(np.eye(width), (self.trials, 1, 1))
        found = Orthonormal(np.empty((width, len(first))), scaling, np.zeros(self.trials, bool))
        orthonormalize(matrix, first, count, bounds, *found)
        return found


@inlined
def digest(matrix: Floats, row: int, so_far: float) -> float:
    """Fold a row into one number, which other rows are unlikely to share."""
    for j in range(matrix.shape[1]):
        so_far = so_far * np.e + matrix[row, j]
    return so_far


@inlined
def agree(matrix: Floats, row: int, other: int) -> bool:
    same = True
    for j in range(matrix.shape[1]):
        same &= matrix[row, j] == matrix[other, j]
    return same


@entry_point(
    array(1, "intp"),
    *[array(2, layout="A", readonly=True)] * 3,
    array(1, "intp"),
    array(1, "uint32"),
    record(Distinct, array(1, "uint32"), array(1, "uint32"), array(1), array(1, "intp")),
)
def find_kinds(
    arm: Integers,
    f: Floats,
    g: Floats,
    numerator: Floats,
    bounds: Integers,
    seen: Integers,
    found: Distinct,
) -> None:
    """`seen` holds the last row to have each hash. A repeat that is missed only costs time."""
    kinds = 0
    for r in range(len(bounds) - 1):
        for slot in range(len(seen)):
            seen[slot] = bounds[r]
        hopeless = kinds + (bounds[r + 1] - bounds[r]) // 3  # by then, too few rows repeat
        for row in range(np.uint64(bounds[r]), np.uint64(bounds[r + 1])):
            other, is_repeat = row, False
            if kinds < hopeless:
                bits = np.float64(digest(g, row, digest(f, row, arm[row] + np.pi))).view(np.uint64)
                place = (bits * _SCRAMBLE >> np.uint64(32)) & np.uint64(len(seen) - 1)
                other, seen[place] = np.uint64(seen[place]), row
                is_repeat = (other != row) & (arm[row] == arm[other]) & agree(f, row, other)
                is_repeat &= agree(g, row, other) & agree(numerator, row, other)
            if is_repeat:
                found.kind[row] = found.kind[other]
            else:
                found.kind[row], found.first[kinds] = kinds, row
                kinds += 1
            found.count[found.kind[row]] += 1
        found.bounds[r + 1] = kinds
