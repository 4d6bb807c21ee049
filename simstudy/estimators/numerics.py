"""Newton's method and the guarded linear algebra that the estimators share.

Each way for a fit to fail has a code, which is its index in `REASONS`.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Booleans, Floats, Integers

NO_SUCCESS, NO_CONVERGENCE, SINGULAR = 1, 2, 3
REASONS = (None, "an arm has no success", "no convergence", "singular variance")


class FitFailure(ArithmeticError):
    """These data give no estimate, or none with a variance."""

    def __init__(self, code: int) -> None:
        super().__init__(REASONS[code])
        self.code = code


# All four apply to columns made orthonormal, so none depends on the units of the data.
TOLERANCE = 1e-9
LONGEST_STEP = 1.0
MOST_STEPS = 100
WORST_CONDITION = 1e10


def orthonormalizer(columns: Floats) -> Floats:
    """Return the matrix S (k, k) that makes `columns @ S` orthogonal with mean square 1.

    Coefficients c of the new columns are S c of the old. Fitting the new ones gives the same
    answer, and stays accurate when a column is a calendar year or its square.
    """
    count, width = columns.shape
    triangle = np.linalg.qr(columns, mode="r")
    own_part = np.abs(np.diagonal(triangle))
    if count < width or np.any(own_part * WORST_CONDITION <= np.linalg.norm(triangle, axis=0)):
        raise FitFailure(SINGULAR)
    return np.linalg.inv(triangle) * np.sqrt(count)


def newton(equation: Callable[[Floats], tuple[Floats, Floats]], start: Floats) -> Floats:
    """Find the root of U(θ), where `equation(θ)` gives U (d,) and −∂U/∂θᵀ (d, d).

    Convergence is judged by the step, not by U: on the way to a root at infinity U vanishes,
    but the steps do not shrink.
    """
    theta = start
    for _ in range(MOST_STEPS):
        with np.errstate(all="ignore"):
            value, slope = equation(theta)
        try:
            step = inverse(slope) @ value
        except FitFailure:
            raise FitFailure(SINGULAR if theta is start else NO_CONVERGENCE) from None
        length = np.abs(step).max()
        if length < TOLERANCE:
            return theta + step
        theta = theta + step * min(1.0, LONGEST_STEP / length)
    raise FitFailure(NO_CONVERGENCE)


def inverse(matrices: Floats) -> Floats:
    """Invert each matrix in (..., d, d). One that is nearly singular fails the fit."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        raise FitFailure(SINGULAR) from None
    if not np.abs(inverses).max() * np.abs(matrices).max() < WORST_CONDITION:
        raise FitFailure(SINGULAR)
    return inverses.astype(float, copy=False)


def sum_by_person(values: Floats, person: Integers) -> Floats:
    """Sum the rows of `values` (N, ...) for each person present in sorted `person`."""
    first_rows = np.flatnonzero(np.diff(person, prepend=-1))
    return np.add.reduceat(values, first_rows, axis=0)


def meat(influence: Floats) -> Floats:
    """Return Σ_i z_i z_iᵀ (k, k), from z (people, k). It fails the fit unless it has full rank."""
    variance: Floats = influence.T @ influence
    if not has_full_rank(variance):
        raise FitFailure(SINGULAR)
    return variance


def has_full_rank(variances: Floats) -> Booleans:
    """Tell whether each variance matrix in (..., k, k) has full rank."""
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(variances, posinf=0, neginf=0))
    largest = np.maximum(eigenvalues[..., -1], 1 / WORST_CONDITION)
    return np.asarray(eigenvalues[..., 0] * WORST_CONDITION > largest)
