"""The paper's comparator: GEE with a log link and the Poisson variance function.

The mean is μ_t = exp(g_tᵀα + Σ_k 1(A_t = k) f_tᵀβ_k). Weights and the numerator play no part.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Integers
from .emee import Rows, Solution, fit_standardized, plain_influence, starting_point
from .numerics import SINGULAR, FitFailure, meat, newton, sum_by_person


def fit_gee(rows: Rows, exchangeable: bool) -> Solution:
    """Fit under working independence or exchangeability. Both variances are the plain sandwich."""
    unweighted = replace(rows, weight=np.ones(len(rows.arm)))
    return fit_standardized(partial(_fit, exchangeable=exchangeable), unweighted)


def _fit(rows: Rows, exchangeable: bool) -> Solution:
    q = rows.controls.shape[1]
    design = rows.design(rows.arm_indicators())
    theta = newton(partial(_poisson_equation, design, rows.outcome), starting_point(rows))

    def equation(theta: Floats) -> tuple[Floats, Floats]:
        scores, bread = scores_and_bread(theta, design, rows, exchangeable)
        return scores.sum(axis=0), bread

    if exchangeable:
        theta = newton(equation, theta)
    influence = plain_influence(*scores_and_bread(theta, design, rows, exchangeable))
    variance = meat(influence[:, q:])
    return Solution(theta[:q], theta[q:], variance, variance)


def _poisson_equation(design: Floats, outcome: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Under independence, U = Xᵀ(Y − μ) and B = Xᵀ diag(μ) X."""
    mean = np.exp(design @ theta)
    return (outcome - mean) @ design, (design.T * mean) @ design


def scores_and_bread(
    theta: Floats, design: Floats, rows: Rows, exchangeable: bool
) -> tuple[Floats, Floats]:
    """Return `correlated_sums` for rows √μ_t x_t and the Pearson residuals."""
    root_mean = np.exp(design @ theta / 2)
    x, residual = design * root_mean[:, None], rows.outcome / root_mean - root_mean
    return correlated_sums(x, residual, rows.person, exchangeable)


def correlated_sums(
    x: Floats, residual: Floats, person: Integers, exchangeable: bool
) -> tuple[Floats, Floats]:
    """Return U_i = X_iᵀ R_i⁻¹ e_i, shape (n, d), and B = Σ_i X_iᵀ R_i⁻¹ X_i, shape (d, d).

    For a person with m_i rows, R_i⁻¹ is proportional to I − c_i 11ᵀ with
    c_i = ρ / (1 + (m_i − 1) ρ), so sums are all that is needed.
    """
    scores, bread = sum_by_person(x * residual[:, None], person), x.T @ x
    if not exchangeable:
        return scores, bread
    x_sums, residual_sums = sum_by_person(x, person), sum_by_person(residual, person)
    shrunk = _shrinkage(residual, residual_sums, person)[:, None] * x_sums
    return scores - shrunk * residual_sums[:, None], bread - shrunk.T @ x_sums


def _shrinkage(residual: Floats, residual_sums: Floats, person: Integers) -> Floats:
    """Return c_i, with geepack's ρ: the mean product within a person over the mean square."""
    sizes = sum_by_person(np.ones_like(residual), person)
    squares, pairs = residual @ residual, max(float(sizes @ (sizes - 1)), 1.0)
    rho = (residual_sums @ residual_sums - squares) / pairs / (squares / len(residual))
    spread = 1 + (sizes - 1) * rho
    if not (rho < 1 and spread.min() > 0):
        raise FitFailure(SINGULAR)
    return rho / spread
