"""Newton's method and the guarded linear algebra, for one trial at a time."""

import numpy as np

from ...arrays import Booleans, Floats, Integers
from ...estimators.numerics import (
    LONGEST_STEP,
    MOST_STEPS,
    NO_CONVERGENCE,
    SINGULAR,
    TOLERANCE,
    WORST_CONDITION,
)
from ..compiling import BOOLEAN, INTEGER, array, entry_point, step, summing_step

FOUND, GOING = 0, -1  # what `advance` says, if it does not give a failure's code


def newton_room(d: int) -> Floats:
    """Make room for [B | U] in rows 0 … d, indexed [column, row], and after them for B⁻¹."""
    return np.empty((2 * d + 1, d))


@step
def invert(matrix: Floats, inverse: Floats) -> float:
    """Invert by Gauss–Jordan elimination, which uses up `matrix`, and return its condition."""
    size, scale = len(matrix), largest(matrix)
    for j in range(size):
        for k in range(size):
            inverse[j, k] = j == k
    for j in range(size):
        best = j
        for row in range(j + 1, size):
            best = row if abs(matrix[row, j]) > abs(matrix[best, j]) else best
        share = 1 / matrix[best, j]
        for k in range(size):
            matrix[best, k], matrix[j, k] = matrix[j, k], matrix[best, k] * share
            inverse[best, k], inverse[j, k] = inverse[j, k], inverse[best, k] * share
        for row in range(size):
            factor = matrix[row, j]
            if row != j:
                for k in range(size):
                    matrix[row, k] -= factor * matrix[j, k]
                    inverse[row, k] -= factor * inverse[j, k]
    return scale * largest(inverse)


@step
def largest(matrix: Floats) -> float:
    """Return the largest absolute entry, or infinity if one is NaN."""
    most = 0.0
    for value in matrix.flat:
        most = np.inf if np.isnan(value) else max(most, abs(value))
    return most


@entry_point(array(1), array(2), INTEGER, BOOLEAN)
def advance(theta: Floats, room: Floats, steps_taken: int, is_exact: bool) -> int:
    """Take one step of Newton's method, θ ← θ + B⁻¹U, and say how things stand.

    If B is the exact slope of U, the next step would be about the square of this one, which
    saves taking it.
    """
    d = len(theta)
    inverse, change = room[d + 1 :], room[0]
    condition = invert(room[:d], inverse)
    if not condition < WORST_CONDITION:
        return NO_CONVERGENCE if steps_taken else SINGULAR
    length = np.float64(0)
    for j in range(d):
        change[j] = 0.0
        for k in range(d):
            change[j] += inverse[k, j] * room[d, k]
        length = max(length, abs(change[j]))
    for j in range(d):
        theta[j] += change[j] * min(1.0, LONGEST_STEP / length)
    if length < TOLERANCE or (is_exact and length**2 * condition < TOLERANCE):
        return FOUND
    return GOING if steps_taken + 1 < MOST_STEPS else NO_CONVERGENCE


@summing_step
def total(x: Floats) -> float:
    so_far = np.float64(0)
    for i in range(len(x)):
        so_far += x[i]
    return so_far


@summing_step
def dot(x: Floats, y: Floats) -> float:
    so_far = np.float64(0)
    for i in range(len(x)):
        so_far += x[i] * y[i]
    return so_far


@summing_step
def inner(count: Floats, x: Floats, y: Floats) -> float:
    so_far = np.float64(0)
    for i in range(len(count)):
        so_far += count[i] * x[i] * y[i]
    return so_far


@step
def gram_schmidt(columns: Floats, start: int, count: Floats, scaling: Floats) -> bool:
    """Make one trial's columns orthonormal, and do the same to the columns of `scaling`.

    Return False if one of them is all but a combination of those before it.
    """
    stop, rows = start + len(count), total(count)
    for j in range(len(columns)):
        column = columns[j, start:stop]
        removed = 0.0  # from its sum of squares
        for k in range(j):
            earlier = columns[k, start:stop]
            overlap = inner(count, column, earlier) / rows
            removed += overlap**2 * rows
            for i in range(len(column)):
                column[i] -= overlap * earlier[i]
            for i in range(j):
                scaling[i, j] -= overlap * scaling[i, k]
        own = inner(count, column, column)
        if not own * WORST_CONDITION**2 > own + removed:
            return False
        stretch = np.sqrt(rows / own)
        for i in range(len(column)):
            column[i] *= stretch
        for i in range(j + 1):
            scaling[i, j] *= stretch
    return True


@entry_point(
    array(2, layout="A", readonly=True),
    array(1, "uint32"),
    array(1),
    array(2, "intp"),
    array(2),
    array(3),
    array(1, "boolean"),
)
def orthonormalize(
    matrix: Floats,
    first: Integers,
    count: Floats,
    spans: Integers,
    columns: Floats,
    scaling: Floats,
    is_singular: Booleans,
) -> None:
    """Fill `columns` (k, M) from the `first` rows of `matrix` (N, k), trial by trial."""
    for r in range(len(spans)):
        start, stop = spans[r, 0], spans[r, 2]
        for j in range(len(columns)):
            column, rows = columns[j, start:stop], first[start:stop]
            for i in range(len(rows)):
                column[i] = matrix[rows[i], j]
        is_singular[r] = not gram_schmidt(columns, start, count[start:stop], scaling[r])
