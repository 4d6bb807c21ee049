"""Linear algebra on many tiny matrices at once, where LAPACK would cost more than the work.

The last axis runs over the problems, which are people or replicates. It is the innermost loop,
so the processor handles several at once, and no problem's result depends on its neighbours.
"""

import math

import numpy as np

from ..arrays import Booleans, Floats
from .compiling import array, entry_point, step, summing_step

SMALLEST_PIVOT = 1e-6  # as a share of the largest entry of its matrix
_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


def product(matrix: Floats, columns: Floats) -> Floats:
    """Σ_k matrix[j, k]·columns[k, …]. BLAS would round differently for different widths."""
    total = np.zeros((len(matrix), columns[0].size))
    flat = np.ascontiguousarray(columns).reshape(len(columns), -1)
    add_product(matrix, flat, total)
    return total.reshape(len(matrix), *columns.shape[1:])


def solve(matrices: Floats, right: Floats) -> tuple[Floats, Floats]:
    """A⁻¹b for each b in `right`, and A's smallest pivot. `matrices[k]` is column k of A."""
    systems = np.ascontiguousarray(np.concatenate([matrices, right]))
    pivots = np.full(systems.shape[2], np.inf)
    eliminate(systems, pivots)
    return systems[len(matrices) :], pivots


def is_regular(matrices: Floats, pivots: Floats) -> Booleans:
    """Whether each matrix is far from singular, to judge by the smallest pivot of `solve`."""
    return pivots > SMALLEST_PIVOT * np.maximum(abs(matrices).max(axis=(0, 1)), SMALLEST_PIVOT)


@step
def fill(values: Floats, value: float) -> None:
    """`values[:] = value`, which numba compiles to slower code."""
    for i in range(values.size):
        values.flat[i] = value


@entry_point(array(1))
def exponentiate(values: Floats) -> None:
    """eˣ = 2ᵏ·eʳ in place, with eʳ by its series. Unlike libm's, this takes several x at once."""
    for i in range(len(values)):
        x = min(max(values[i], -700.0), 700.0)
        k = np.rint(x * (1 / np.log(2)))
        r = x - k * 0.693145751953125 - k * 1.4286068203094173e-06  # log 2, in two parts
        series = 0.0
        for coefficient in _SERIES:
            series = series * r + coefficient
        values[i] = series * np.int64((np.int32(k) + 1023) << 52).view(np.float64)


@step
def term(factors: Floats, columns: Floats, k: int) -> tuple[float, Floats]:
    """Factor k and what it multiplies. Past the end, the factor is 0."""
    return (factors[k], columns[k]) if k < len(factors) else (0.0, columns[0])


@entry_point(array(2, layout="A"), array(2), array(2))
def add_product(matrix: Floats, columns: Floats, total: Floats) -> None:
    """total += matrix · columns, skipping zeros, and adding four terms for each write."""
    for j in range(len(matrix)):
        factors, done = matrix[j], 0
        for k in range(len(factors)):
            if factors[k] == 0 or k < done:
                continue
            (a, u), (b, v) = term(factors, columns, k), term(factors, columns, k + 1)
            (c, x), (d, y) = term(factors, columns, k + 2), term(factors, columns, k + 3)
            for i in range(total.shape[1]):
                total[j, i] = total[j, i] + a * u[i] + b * v[i] + c * x[i] + d * y[i]
            done = k + 4


@entry_point(array(3), array(1))
def eliminate(systems: Floats, pivots: Floats) -> None:
    """Gaussian elimination on [A | b …], indexed [column, row], leaving A⁻¹b in place of b.

    Rows are never swapped. Instead `pivots` is lowered to the smallest pivot that was met.
    """
    columns, size, count = systems.shape
    for j in range(size):
        for i in range(count):
            pivots[i] = min(pivots[i], abs(systems[j, j, i]))
            systems[j, j, i] = 1 / systems[j, j, i]
        for column in range(j + 1, columns):
            for i in range(count):
                systems[column, j, i] *= systems[j, j, i]
            for row in range(j + 1, size):
                for i in range(count):
                    systems[column, row, i] -= systems[j, row, i] * systems[column, j, i]
    for column in range(size, columns):
        for j in range(size - 1, 0, -1):
            for row in range(j):
                for i in range(count):
                    systems[column, row, i] -= systems[j, row, i] * systems[column, j, i]


@summing_step
def add_outer_products(vectors: Floats, total: Floats) -> None:
    """total += Σ_i v_i v_iᵀ, where v_i is `vectors[:, i]`."""
    for j in range(len(vectors)):
        for k in range(j + 1):
            inner = 0.0
            for i in range(vectors.shape[1]):
                inner += vectors[j, i] * vectors[k, i]
            total[j, k] = total[k, j] = total[j, k] + inner
