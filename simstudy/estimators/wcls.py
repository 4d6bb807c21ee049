"""Weighted and centred least squares (Boruvka et al.) for several arms, and the linear GEE.

The shapes and the sandwich are those of `emee`. Only the residual differs, Y_t − D̃_tᵀθ, and since
it is linear in θ the equation is solved in one step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats
from .emee import Rows, Solution, fit_orthonormal, plain_influence, sandwich
from .gee import correlated_sums
from .numerics import SINGULAR, FitFailure, inverse, meat, newton


def fit_wcls(rows: Rows) -> Solution:
    """Regress Y on (g, C_1 f, …, C_K f) and take the sandwich, or raise `FitFailure`."""
    return _in_standard_units(_wcls, rows)


def _wcls(rows: Rows) -> Solution:
    design = rows.design(rows.arm_indicators() - rows.numerator[:, 1:])  # D̃_t
    weighted = rows.weight[:, None] * design  # J_t D̃_t
    theta = inverse(weighted.T @ design) @ (rows.outcome @ weighted)
    return sandwich(rows, theta, weighted, rows.outcome - design @ theta, gradient=design)


def fit_linear_gee(rows: Rows, exchangeable: bool) -> Solution:
    """Fit the GEE of `gee` with an identity link and a constant variance."""
    unweighted = replace(rows, weight=np.ones(len(rows.arm)))
    return _in_standard_units(partial(_linear_gee, exchangeable=exchangeable), unweighted)


def _linear_gee(rows: Rows, exchangeable: bool) -> Solution:
    q, design = rows.controls.shape[1], rows.design(rows.arm_indicators())

    def sums(theta: Floats) -> tuple[Floats, Floats]:
        return correlated_sums(design, rows.outcome - design @ theta, rows.person, exchangeable)

    def equation(theta: Floats) -> tuple[Floats, Floats]:
        scores, bread = sums(theta)
        return scores.sum(axis=0), bread

    theta = inverse(design.T @ design) @ (rows.outcome @ design)
    if exchangeable:
        theta = newton(equation, theta)
    variance = meat(plain_influence(*sums(theta))[:, q:])
    return Solution(theta[:q], theta[q:], variance, variance)


def _in_standard_units(fit: Callable[[Rows], Solution], rows: Rows) -> Solution:
    """Fit an outcome with standard deviation 1, so that no tolerance depends on its units."""
    if not np.bincount(rows.arm, rows.weight, rows.arms + 1).all() or not np.ptp(rows.outcome):
        raise FitFailure(SINGULAR)
    unit = rows.outcome.std()
    found = fit_orthonormal(fit, replace(rows, outcome=rows.outcome / unit))
    return Solution(
        alpha=unit * found.alpha,
        beta=unit * found.beta,
        variance=unit**2 * found.variance,
        variance_unadjusted=unit**2 * found.variance_unadjusted,
    )
