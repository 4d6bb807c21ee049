"""EMEE-catA when f and g depend on time alone. `estimation/emee.py` is the plain version.

A trial is a (T, n) array of states: 2 + 2·arm + outcome where available, and 0 or 1 where not.
With D̃ = (g_t, X), X = C(a) ⊗ f_t, b = exp(g_tᵀα) and w = exp(−Xᵀβ), an available point adds

    D̃·(Y·w − b)              to U_i, and
    D̃·(b·g_t, Y·w·X)ᵀ        to B_i = −∂U_i/∂θᵀ.

`layout.py` explains periods, features, moments and loadings. Here many replicates are fitted side
by side, along the last axis of each array.

The kernel vouches only for fits that are far from failing. Whether and why any other fails is
for the plain estimator to say, so the two cannot disagree about a borderline case.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..estimation.failures import NO_SUCCESS
from ..estimation.numerics import LONGEST_STEP
from .algebra import product, solve
from .compiling import load_kernel
from .layout import Layout
from .sums import AtRoot, add_variances, count_states, empty_block, padded

DOUBTFUL = -1  # in place of a failure code
MOST_STEPS = 15
LAST_STEP = 1e-6  # the error that a step of Newton's leaves is about its square
SMALLEST_PIVOT = 1e-6  # as a share of the largest entry of its matrix


def fit_trials(trials: Integers, layout: Layout) -> tuple[Integers, Floats, Floats, Floats]:
    """Fit and test each trial of a (replicates, T, n) array.

    Returns failure codes, β̂, standard errors and Wald statistics, a row a replicate. The last
    two have the corrected version in column 0 and the plain one in column 1.
    """
    load_kernel()
    counts = _counts(trials, layout)
    with np.errstate(all="ignore"):
        theta = _newton(counts, layout)
        beta = theta[layout.controls :]
        variances = _variances(trials, counts, theta, layout)
        statistic = np.array([_wald(layout.contrast, beta, v) for v in variances])
        se = np.sqrt(variances.diagonal(axis1=1, axis2=2))
    failure = np.where(np.isfinite(statistic).all(axis=0), 0, DOUBTFUL).astype(np.int8)
    failure[~counts[:, 1].any(axis=0).all(axis=0)] = NO_SUCCESS
    return failure, beta.T, se.swapaxes(0, 1), statistic.T


def _counts(trials: Integers, layout: Layout) -> Floats:
    """Available points [:, 0] and successes [:, 1]. Shape (periods, 2, K + 1, replicates)."""
    periods, _, levels = layout.exponent.shape
    by_state = np.zeros((len(trials), periods, 2 * levels + 2), np.int32)
    count_states(trials, layout.period, by_state)
    by_arm = by_state.reshape(len(trials), periods, -1, 2)[:, :, 1:]
    counts = by_arm.transpose(1, 3, 2, 0).astype(float, order="C")
    counts[:, 0] += counts[:, 1]
    return counts


def _newton(counts: Floats, layout: Layout) -> Floats:
    """Solve Σ_i U_i = 0 by θ ← θ + B⁻¹U from the plain estimator's start. NaN if in doubt."""
    points, successes = counts.sum(axis=(0, 2))
    theta = np.zeros((layout.exponents.shape[1], len(points)))
    theta[0] = np.log(successes / points)
    roots, left = np.full_like(theta, np.nan), np.arange(len(points))
    for _ in range(MOST_STEPS):
        system = _total_system(counts, _weights(theta, layout), layout)
        step = solve(system[:-1], system[-1:])[0][0]
        length = abs(step).max(axis=0)
        theta += step * np.minimum(1, LONGEST_STEP / length)
        found, going = length < LAST_STEP, length >= LAST_STEP
        roots[:, left[found]] = theta[:, found]
        if not going.any():
            break
        if not going.all():
            left, theta, counts = (x.compress(going, axis=-1) for x in (left, theta, counts))
    return roots


def _weights(theta: Floats, layout: Layout) -> Floats:
    """b [:, 0] and w [:, 1], in the shape of the counts."""
    return np.exp(product(layout.exponents, theta))[layout.exponent]


def _total_system(counts: Floats, weights: Floats, layout: Layout) -> Floats:
    """[B | U] of each whole trial, indexed [column, row]. Shape (d + 1, d, replicates)."""
    replicates, d = counts.shape[-1], layout.exponents.shape[1]
    moments = product(layout.features, counts * weights).reshape(-1, replicates)
    return product(layout.loadings, moments).reshape(d + 1, d, replicates)


def _variances(trials: Integers, counts: Floats, theta: Floats, layout: Layout) -> Floats:
    """β̂'s corrected and plain variances, NaN if in doubt. Shape (2, Kp, Kp, replicates)."""
    (d, replicates), q = theta.shape, layout.controls
    weights = _weights(theta, layout)
    bread = _total_system(counts, weights, layout)[:-1]
    inverse, pivot = solve(bread, np.eye(d)[..., None].repeat(replicates, axis=2))
    block = empty_block(trials.shape[2], len(layout.features), counts.shape[2], d, q)
    pivots = np.broadcast_to(pivot, (block.plain.shape[1], replicates))
    at_root = (weights, bread, inverse[:, q:].swapaxes(0, 1), pivots)
    solutions = AtRoot(*(np.moveaxis(x, -1, 0).copy() for x in at_root))
    features = layout.features.take(layout.period, axis=1)
    variances = np.zeros((replicates, 2, d - q, d - q))
    trials = padded(trials, block)
    add_variances(trials, layout.period, features, layout.loadings, solutions, block, variances)
    variances[~_is_regular(bread, solutions.pivots.min(axis=1))] = np.nan
    return np.moveaxis(variances, 0, -1).copy()


def _wald(contrast: Floats, beta: Floats, variance: Floats) -> Floats:
    """(L̃β)ᵀ (L̃ V L̃ᵀ)⁻¹ (L̃β), or NaN if V is close to singular."""
    gap = product(contrast, beta)
    middle = product(contrast, product(contrast, variance).swapaxes(0, 1))
    statistic = sum(gap * solve(middle, gap[None])[0][0])
    return np.where(_is_regular(variance, solve(variance, variance[:0])[1]), statistic, np.nan)


def _is_regular(matrices: Floats, pivots: Floats) -> NDArray[np.bool_]:
    return pivots > SMALLEST_PIVOT * np.maximum(abs(matrices).max(axis=(0, 1)), SMALLEST_PIVOT)
