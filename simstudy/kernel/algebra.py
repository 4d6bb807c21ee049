"""Linear algebra on many tiny matrices at once, where LAPACK would cost more than the work.

The last axis runs over the problems, which are people or replicates. It is the innermost loop,
so the processor handles several at once, and no problem's result depends on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Booleans, Floats, Integers
from .compiling import INTEGER, array, entry_point, inlined, record
from .layout import Sparse

SMALLEST_PIVOT = 1e-6  # as a share of the largest entry of its matrix
SPARSE = record(Sparse, array(1, "intp"), array(2, "intp"), array(2))
_SERIES = tuple((1 / math.factorial(j), 1 / math.factorial(j + 1)) for j in range(12, -1, -2))


def product(matrix: Floats | Sparse, columns: Floats) -> Floats:
    """Return Σ_k matrix[j, k]·columns[k, …]. BLAS would round differently for different widths."""
    flat = np.ascontiguousarray(columns).reshape(len(columns), -1)
    if isinstance(matrix, Sparse):
        total = np.empty((len(matrix.starts) - 1, flat.shape[1]))
        fill_product(matrix, flat, total)
    else:
        total = np.zeros((len(matrix), flat.shape[1]))
        add_product(matrix, flat, total)
    return total.reshape(len(total), *columns.shape[1:])


def quadratic_form(matrix: Floats | Sparse, variances: Floats) -> Floats:
    """Return A V Aᵀ for each symmetric V in (k, k, problems)."""
    return product(matrix, product(matrix, variances).swapaxes(0, 1))


def solve(
    matrices: Floats, right: Floats, skyline: Integers | None = None
) -> tuple[Floats, Floats]:
    """Return A⁻¹b for each b in `right`, and A's smallest pivot. `matrices[k]` is A's column k."""
    systems = np.empty((len(matrices) + len(right), *matrices.shape[1:]))
    skyline = np.zeros(len(matrices), np.intp) if skyline is None else skyline
    pivots = np.empty(systems.shape[2])
    eliminate(np.concatenate([matrices, right], out=systems), skyline, pivots)
    return systems[len(matrices) :], pivots


def is_regular(matrices: Floats, pivots: Floats) -> Booleans:
    """Tell whether each matrix is far from singular, to judge by the smallest pivot of `solve`."""
    return pivots > SMALLEST_PIVOT * np.maximum(abs(matrices).max(axis=(0, 1)), SMALLEST_PIVOT)


@inlined
def one_if(condition: bool) -> float:
    """Return 1 or 0, so that a product can replace a choice that the processor must guess at."""
    return np.float64(np.int32(condition))


@inlined
def fill(values: Floats, value: float) -> None:
    """Do `values[:] = value`, which numba compiles to slower code."""
    for i in range(values.size):
        values.flat[i] = value


@entry_point(array(1))
def exponentiate(values: Floats) -> None:
    """Replace x by eˣ = 2ᵏ·eʳ, with eʳ by its series. Unlike libm, this takes several at once."""
    for i in range(len(values)):
        x = min(max(values[i], -700.0), 700.0)
        k = np.rint(x * (1 / np.log(2)))
        r = x - k * 0.693145751953125 - k * 1.4286068203094173e-06  # log 2, in two parts
        series = 0.0
        for even, odd in _SERIES:
            series = series * (r * r) + (even + odd * r)
        values[i] = series * np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)


@inlined
def term(factors: Floats, columns: Floats, k: int) -> tuple[float, Floats]:
    """Return factor k and what it multiplies. Past the end, the factor is 0."""
    return (factors[k], columns[k]) if k < len(factors) else (0.0, columns[0])


@entry_point(array(2, layout="A"), array(2), array(2))
def add_product(matrix: Floats, columns: Floats, total: Floats) -> None:
    """Add matrix · columns to `total`, four terms for each write."""
    for j in range(len(matrix)):
        factors = matrix[j]
        for k in range(0, len(factors), 4):
            (a, u), (b, v) = term(factors, columns, k), term(factors, columns, k + 1)
            (c, x), (d, y) = term(factors, columns, k + 2), term(factors, columns, k + 3)
            for i in range(total.shape[1]):
                total[j, i] = total[j, i] + a * u[i] + b * v[i] + c * x[i] + d * y[i]


@entry_point(SPARSE, array(2), array(2))
def fill_product(matrix: Sparse, columns: Floats, total: Floats) -> None:
    """Set `total` to matrix · columns."""
    for j in range(len(total)):
        if matrix.starts[j] == matrix.starts[j + 1]:
            fill(total[j], 0.0)
        for group in range(matrix.starts[j], matrix.starts[j + 1]):
            value, k, is_first = (
                matrix.values[group],
                matrix.places[group],
                group == matrix.starts[j],
            )
            a, b, c, d = value[0], value[1], value[2], value[3]
            u, v, x, y = columns[k[0]], columns[k[1]], columns[k[2]], columns[k[3]]
            for i in range(total.shape[1]):
                so_far = 0.0 if is_first else total[j, i]
                total[j, i] = so_far + a * u[i] + b * v[i] + c * x[i] + d * y[i]


@inlined
def subtract_products(systems: Floats, column: int, row: int, first: int, last: int) -> None:
    """Take Σ_k systems[k, row]·systems[column, k] off systems[column, row], first ≤ k < last."""
    entry, x, singles = systems[column, row], systems[column], last - (last - first) % 4
    for k in range(first, singles, 4):
        a, b, c, d = systems[k, row], systems[k + 1, row], systems[k + 2, row], systems[k + 3, row]
        t, u, v, w = x[k], x[k + 1], x[k + 2], x[k + 3]
        for i in range(len(entry)):
            entry[i] = entry[i] - a[i] * t[i] - b[i] * u[i] - c[i] * v[i] - d[i] * w[i]
    for k in range(singles, last):
        a, t = systems[k, row], x[k]
        for i in range(len(entry)):
            entry[i] -= a[i] * t[i]


@entry_point(array(3), array(1, "intp"), array(1))
def eliminate(systems: Floats, skyline: Integers, pivots: Floats) -> None:
    """Do Crout's elimination on [A | b …], indexed [column, row], leaving A⁻¹b in place of b.

    Rows are never swapped. Instead `pivots` gets the smallest pivot that was met. Row and
    column k of A have only zeros before the place `skyline[k]`, and those are passed over.
    """
    columns, size, count = systems.shape
    fill(pivots, np.inf)
    for column in range(columns):
        top = skyline[column] if column < size else 0
        for row in range(top, size):
            if skyline[row] > column:
                continue
            subtract_products(systems, column, row, max(top, skyline[row]), min(row, column))
            entry, reciprocal = systems[column, row], systems[row, row]
            if row < column:
                for i in range(count):
                    entry[i] *= reciprocal[i]
            elif row == column:
                for i in range(count):
                    pivots[i] = min(pivots[i], abs(entry[i]))
                    entry[i] = 1 / entry[i]
        for row in range(size - 2 if column >= size else -1, -1, -1):
            subtract_products(systems, column, row, row + 1, size)


@entry_point(array(2), INTEGER, array(2), INTEGER, INTEGER, array(2, layout="A"), is_sum=True)
def add_cross_products(
    left: Floats, start: int, right: Floats, first: int, size: int, total: Floats
) -> None:
    """Add Σ_i left[j, start + i]·right[k, first + i] to total[j, k], over `size` values of i."""
    last = len(right) - 1
    for k in range(0, len(right), 4):
        u, v = right[k, first:], right[min(k + 1, last), first:]
        x, y = right[min(k + 2, last), first:], right[min(k + 3, last), first:]
        for j in range(len(left)):
            factor = left[j, start:]
            a = b = c = d = 0.0
            for i in range(size):
                a += factor[i] * u[i]
                b += factor[i] * v[i]
                c += factor[i] * x[i]
                d += factor[i] * y[i]
            for offset, value in enumerate((a, b, c, d)):
                if k + offset <= last:
                    total[j, k + offset] += value


class Solutions(NamedTuple):
    """The fits of trials, which run along the last axis. A failed one's numbers mean nothing."""

    failure: Integers  # a code of `estimators.numerics`, or 0, (R,)
    beta: Floats  # (Kp, R)
    variances: Floats  # with and without the small-sample correction, (2, Kp, Kp, R)


def wald_statistics(contrast: Floats, beta: Floats, variance: Floats) -> Floats:
    """Return (L̃β)ᵀ (L̃ V L̃ᵀ)⁻¹ (L̃β) of each trial, from β (Kp, R) and V (Kp, Kp, R)."""
    gap = product(contrast, beta)
    middle = quadratic_form(contrast, variance)
    return np.asarray(sum(gap * solve(middle, gap[None])[0][0]))
