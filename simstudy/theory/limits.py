"""Where the estimator converges under a model, and what it is meant to estimate.

Arrays run over situations first, as in `expected_rows`.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..estimators.emee import residuals
from ..estimators.numerics import newton
from .expected_rows import ExpectedRows


@dataclass(frozen=True, eq=False)
class Limit:
    beta: Floats  # (Kp,)
    # A row's part of β̂ − β for one person, by situation, arm and outcome, were its weight the
    # numerator alone. Shape (T, S, L, K + 1, 2, Kp).
    influence: Floats


def large_sample_limit(rows: ExpectedRows, f: Floats, g: Floats, numerator: Floats) -> Limit:
    """Solve the expected estimating equation. May raise `FitFailure`."""
    shape, q = rows.weight.shape, g.shape[-1]
    centred = np.eye(shape[3])[:, 1:] - numerator[..., None, 1:]
    terms = np.empty((*shape, q + (shape[3] - 1) * f.shape[-1]))
    terms[..., :q] = g[..., None, :]
    effects = centred[..., None] * f[..., None, None, :]
    terms[..., q:] = effects.reshape(*effects.shape[:4], -1)
    terms, scale = _scaled(terms.reshape(-1, terms.shape[-1]))
    mean, weighted = rows.mean.ravel(), terms * (rows.weight * numerator).reshape(-1, 1)

    def equation(theta: Floats) -> tuple[Floats, Floats]:
        residual, gradient = residuals(theta, terms, mean, q)
        return residual @ weighted, weighted.T @ gradient

    start = np.linalg.lstsq(terms[mean > 0], np.log(mean[mean > 0]))[0]
    theta = newton(equation, start.astype(float))
    direction = terms @ np.linalg.inv(equation(theta)[1])[q:].T / scale[q:]
    baseline, removed = np.exp(terms[:, :q] @ theta[:q]), np.exp(-terms[:, q:] @ theta[q:])
    by_outcome = (np.outer(removed, [0, 1]) - baseline[:, None])[..., None] * direction[:, None]
    influence = by_outcome.reshape(*shape, 2, -1) * numerator[..., None, None]
    return Limit(_tidy(theta[q:]) / scale[q:], influence)


def projected_effects(rows: ExpectedRows, f: Floats, shares: Floats) -> Floats:
    """The β at which, for each arm k, Σ u·f·(exp(−fᵀβ_k)·μ_k − μ_0) = 0 over the available points
    where it can be given. Here μ is the outcome's mean, and u = exp(Σ_k shares_k·fᵀβ_k).

    This is the estimator's own equation if its numerator is always `shares` (K,). With f = 1 it
    gives the log ATEs. May raise `FitFailure`.
    """
    arms = len(shares)
    x, scale = _scaled(
        np.broadcast_to(f, (*rows.weight.shape[:3], f.shape[-1])).reshape(-1, f.shape[-1])
    )
    weight, mean = (array.reshape(len(x), -1) for array in (rows.weight, rows.mean))

    def equation(beta: Floats) -> tuple[Floats, Floats]:
        effect = x @ beta.reshape(arms, -1).T
        u = weight[:, 1:] * np.exp(effect @ shares)[:, None]
        removed = u * np.exp(-effect) * mean[:, 1:]
        residual = removed - u * mean[:, :1]
        own, common = (np.einsum("ik,ia,ib->kab", w, x, x) for w in (removed, residual))
        slope = np.einsum("kj,kab->kajb", np.eye(arms), own) - np.einsum(
            "j,kab->kajb", shares, common
        )
        return (residual.T @ x).ravel(), slope.reshape(len(beta), -1)

    return _tidy(newton(equation, np.zeros(arms * len(scale)))) / np.tile(scale, arms)


def _scaled(columns: Floats) -> tuple[Floats, Floats]:
    """Columns that reach 1, as Newton's method expects, and what each was divided by."""
    scale = np.maximum(abs(columns).max(axis=0), 1e-300)
    return columns / scale, scale


def _tidy(beta: Floats) -> Floats:
    """No effect is exactly 0, or a bias relative to it would be rounding error, magnified."""
    return np.where(abs(beta) < 1e-11, 0.0, beta)
