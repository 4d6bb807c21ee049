"""EMEE-catA on rows, written to be read beside Section 3 of the paper.

Shapes: N available rows, n people, K active arms, p moderator terms f_t, q control terms g_t,
and d = q + Kp parameters θ = (α, β).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Integers
from .numerics import NO_SUCCESS, FitFailure, inverse, meat, newton, orthonormalizer, sum_by_person


@dataclass(frozen=True)
class Rows:
    """The available decision points of one trial, sorted by person."""

    person: Integers  # (N,) in 0 … n − 1
    people: int  # n, counting those who were never available
    arm: Integers  # (N,) A_t in 0 … K
    outcome: Floats  # (N,) Y_t
    weight: Floats  # (N,) J_t
    numerator: Floats  # (N, K + 1) p̃_t(k)
    moderators: Floats  # (N, p) f_t
    controls: Floats  # (N, q) g_t

    @property
    def arms(self) -> int:
        """There are K active arms."""
        return self.numerator.shape[1] - 1

    def arm_indicators(self) -> Floats:
        """Return 1(A_t = k) for k = 1 … K, in shape (N, K)."""
        return np.eye(self.arms + 1)[:, 1:].take(self.arm, axis=0)

    def design(self, treatment: Floats) -> Floats:
        """Return (g_t, x_1 f_t, …, x_K f_t), shape (N, d), for a coding x (N, K) of the arm."""
        return np.hstack([self.controls, *(x[:, None] * self.moderators for x in treatment.T)])

    def successes(self) -> Floats:
        """Count the successes that carry weight, at each level 0 … K."""
        return np.bincount(self.arm, self.outcome * (self.weight > 0), self.arms + 1).astype(float)


@dataclass(frozen=True)
class Solution:
    """β runs arm by arm. Its variances are blocks of the sandwich over all of θ."""

    alpha: Floats  # (q,)
    beta: Floats  # (Kp,)
    variance: Floats  # (Kp, Kp) with the small-sample correction
    variance_unadjusted: Floats  # (Kp, Kp)


def fit_emee(rows: Rows) -> Solution:
    """Solve the estimating equation and take its sandwich, or raise `FitFailure`."""
    return fit_standardized(_fit, rows)


def _fit(rows: Rows) -> Solution:
    q = rows.controls.shape[1]
    design = rows.design(rows.arm_indicators() - rows.numerator[:, 1:])  # D̃_t
    weighted = rows.weight[:, None] * design  # J_t D̃_t

    def equation(theta: Floats) -> tuple[Floats, Floats]:
        residual, gradient = residuals(theta, design, rows.outcome, q)
        return residual @ weighted, weighted.T @ gradient

    theta = newton(equation, starting_point(rows))
    return sandwich(rows, theta, weighted, *residuals(theta, design, rows.outcome, q))


def sandwich(
    rows: Rows, theta: Floats, weighted: Floats, residual: Floats, gradient: Floats
) -> Solution:
    """Take both variances at the root θ, from J_t D̃_t, r_t and −∂r_t/∂θᵀ."""
    q = rows.controls.shape[1]
    scores = person_scores(weighted, residual, rows.person)
    breads = person_breads(weighted, gradient, rows.person)
    return Solution(
        alpha=theta[:q],
        beta=theta[q:],
        variance=meat(corrected_influence(scores, breads)[:, q:]),
        variance_unadjusted=meat(plain_influence(scores, breads.sum(axis=0))[:, q:]),
    )


def residuals(theta: Floats, design: Floats, outcome: Floats, q: int) -> tuple[Floats, Floats]:
    """Return r_t = exp(−D_tᵀβ) Y_t − exp(g_tᵀα), shape (N,), and −∂r_t/∂θᵀ, shape (N, d).

    A row of `design` is D̃_t = (g_t, D_t), where D_t = (C_1(A_t) f_t, …, C_K(A_t) f_t).
    """
    controls, effects = design[:, :q], design[:, q:]
    baseline = np.exp(controls @ theta[:q])
    effect_removed = np.exp(-effects @ theta[q:]) * outcome
    gradient = np.hstack([baseline[:, None] * controls, effect_removed[:, None] * effects])
    return effect_removed - baseline, gradient


def person_scores(weighted: Floats, residual: Floats, person: Integers) -> Floats:
    """Return U_i = Σ_t J_t r_t D̃_t, shape (n, d). This is the paper's m(α, β) for person i."""
    return sum_by_person(weighted * residual[:, None], person)


def person_breads(weighted: Floats, gradient: Floats, person: Integers) -> Floats:
    """Return B_i = −∂U_i/∂θᵀ = Σ_t J_t D̃_t (−∂r_t/∂θᵀ), shape (n, d, d). It is not symmetric."""
    # A column at a time, so that no (N, d, d) array is needed.
    columns = [sum_by_person(weighted * column[:, None], person) for column in gradient.T]
    return np.stack(columns, axis=-1)


def plain_influence(scores: Floats, bread: Floats) -> Floats:
    """Return z_i = B⁻¹ U_i, shape (n, d), with B = Σ_i B_i. The sandwich is Σ_i z_i z_iᵀ."""
    return scores @ inverse(bread).T


def corrected_influence(scores: Floats, breads: Floats) -> Floats:
    """Return z_i = (B − B_i)⁻¹ U_i, shape (n, d), the correction of Mancl and DeRouen.

    By the Woodbury identity this equals their hat-matrix form, without its T × T inverse.
    """
    return np.einsum("ijk,ik->ij", inverse(breads.sum(axis=0) - breads), scores)


def starting_point(rows: Rows) -> Floats:
    """Start from no effect, and as near the overall success rate as the controls can come."""
    alpha = np.log(rows.outcome.mean()) * rows.controls.mean(axis=0)
    return np.concatenate([alpha, np.zeros(rows.arms * rows.moderators.shape[1])])


def fit_standardized(fit: Callable[[Rows], Solution], rows: Rows) -> Solution:
    """Fit a model with a log link, which needs a success under every arm."""
    if not rows.successes().all():
        raise FitFailure(NO_SUCCESS)
    return fit_orthonormal(fit, rows)


def fit_orthonormal(fit: Callable[[Rows], Solution], rows: Rows) -> Solution:
    """Fit with orthonormal f_t and g_t, and give the estimate in the original units."""
    for_f, for_g = orthonormalizer(rows.moderators), orthonormalizer(rows.controls)
    found = fit(replace(rows, moderators=rows.moderators @ for_f, controls=rows.controls @ for_g))
    back = np.kron(np.eye(rows.arms), for_f)
    return Solution(
        alpha=for_g @ found.alpha,
        beta=back @ found.beta,
        variance=back @ found.variance @ back.T,
        variance_unadjusted=back @ found.variance_unadjusted @ back.T,
    )
