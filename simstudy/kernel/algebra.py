"""Linear algebra for tiny matrices, where calling LAPACK would cost more than the work.

Rows are never swapped: every matrix here is positive definite, or close to it.
"""

from ..arrays import Floats
from .compiling import step


@step
def smallest_pivot(matrix: Floats) -> float:
    """Below this, a pivot of the matrix is rounding error and the matrix is singular."""
    largest = 0.0
    for j in range(len(matrix)):
        largest = max(largest, abs(matrix[j, j]))
    return max(1e-11 * largest, 1e-16)


@step
def solve_side_by_side(systems: Floats, negligible: float) -> bool:
    """Gaussian elimination on each `systems[:, :, i]` = [A | b], leaving A⁻¹b in place of b."""
    size, columns, count = systems.shape
    regular = True
    for j in range(size):
        for i in range(count):
            regular &= abs(systems[j, j, i]) > negligible
            systems[j, j, i] = 1 / systems[j, j, i]
        for column in range(j + 1, columns):
            for i in range(count):
                systems[j, column, i] *= systems[j, j, i]
            for row in range(j + 1, size):
                for i in range(count):
                    systems[row, column, i] -= systems[row, j, i] * systems[j, column, i]
    for j in range(size - 1, 0, -1):
        for row in range(j):
            for i in range(count):
                systems[row, size, i] -= systems[row, j, i] * systems[j, size, i]
    return regular


@step
def invert(matrix: Floats, negligible: float) -> bool:
    """Invert in place by Gauss–Jordan elimination. False if the matrix is singular."""
    size = len(matrix)
    for j in range(size):
        if not abs(matrix[j, j]) > negligible:
            return False
        reciprocal, matrix[j, j] = 1 / matrix[j, j], 1.0
        for column in range(size):
            matrix[j, column] *= reciprocal
        for row in range(size):
            if row != j:
                factor, matrix[row, j] = matrix[row, j], 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[j, column]
    return True


@step
def sandwich(bread: Floats, meat: Floats, total: Floats) -> None:
    """total += bread · meat · breadᵀ."""
    rows, size = bread.shape
    for a in range(rows):
        for k in range(size):
            half = 0.0
            for j in range(size):
                half += bread[a, j] * meat[j, k]
            for b in range(rows):
                total[a, b] += half * bread[b, k]


@step
def add_outer_products(total: Floats, systems: Floats) -> None:
    """total += Σ_i v_i v_iᵀ, where v_i is the last column of `systems[:, :, i]`."""
    size, _, count = systems.shape
    for j in range(size):
        for k in range(j + 1):
            product = 0.0
            for i in range(count):
                product += systems[j, size, i] * systems[k, size, i]
            total[j, k] = total[k, j] = total[j, k] + product
