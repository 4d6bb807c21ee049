"""EMEE-catA when f and g depend on time alone. `estimation/emee.py` is the plain version.

A trial is a (T, n) array of states: 2 + 2·arm + outcome where available, and 0 or 1 where not.
With D̃ = (g_t, X), X = C(a) ⊗ f_t, b = exp(g_tᵀα) and w = exp(−Xᵀβ), an available point of
weight J adds

    J·D̃·(Y·w − b)              to U_i, and
    J·D̃·(b·g_t, Y·w·X)ᵀ        to B_i = −∂U_i/∂θᵀ.

`layout.py` explains periods, features, moments and loadings. Here many replicates are fitted side
by side, along the last axis of each array.

This vouches only for fits that are far from failing. Whether and why any other fails is for
`by_row` to say, which takes the plain estimator's own steps.
"""

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..estimation.failures import NO_SUCCESS
from ..estimation.numerics import LONGEST_STEP
from .algebra import exponentiate, is_regular, product, solve
from .compiling import load_kernel
from .layout import Layout
from .solutions import Solutions
from .sums import AtRoot, add_total_moments, add_variances, count_states, empty_block, padded

DOUBTFUL = -1  # in place of a failure code
MOST_STEPS = 15
LAST_STEP = 1e-5  # the error that a step of Newton's leaves is about its square


@np.errstate(all="ignore")
def fit_states(states: Integers, layout: Layout, weight: Floats | None = None) -> Solutions:
    """Fit each trial of a (replicates, T, n) array. J is `weight`, of that shape, or else 1."""
    load_kernel()
    weight = np.empty((0, 0, 0)) if weight is None else weight
    counts = _counts(states, weight, layout)
    theta = _newton(counts, layout)
    variances, is_sound = _variances(states, weight, counts, theta, layout)
    failure = np.where(is_sound, 0, DOUBTFUL).astype(np.int8)
    failure[~counts[:, 1].any(axis=0).all(axis=0)] = NO_SUCCESS
    return Solutions(failure, theta[layout.controls :], variances)


def _counts(states: Integers, weight: Floats, layout: Layout) -> Floats:
    """ΣJ [:, 0] and ΣJY [:, 1]. Shape (periods, 2, K + 1, replicates)."""
    periods, _, levels = layout.exponent.shape
    counts = np.empty((periods, 2, levels, len(states)))
    count_states(states, weight, layout.period, np.empty((periods, 2 * levels + 2)), counts)
    return counts


def _newton(counts: Floats, layout: Layout) -> Floats:
    """Solve Σ_i U_i = 0 by θ ← θ + B⁻¹U from the plain estimator's start. NaN if in doubt."""
    points, successes = counts.sum(axis=(0, 2))
    theta = np.zeros((layout.exponents.shape[1], len(points)))
    theta[0] = np.log(successes / points)
    roots, left = np.full_like(theta, np.nan), np.arange(len(points))
    for _ in range(MOST_STEPS):
        system = _total_system(counts, _factors(theta, layout), layout)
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


def _factors(theta: Floats, layout: Layout) -> Floats:
    """Every value that b or w takes. `layout.exponent` says which is which."""
    factors = product(layout.exponents, theta)
    exponentiate(factors.ravel())
    return factors


def _total_system(counts: Floats, factors: Floats, layout: Layout) -> Floats:
    """[B | U] of each whole trial, indexed [column, row]. Shape (d + 1, d, replicates)."""
    replicates, d = counts.shape[-1], layout.exponents.shape[1]
    moments = np.zeros((len(layout.features), *counts.shape[1:]))
    add_total_moments(counts, factors, layout.exponent, layout.features, moments)
    return product(layout.loadings, moments.reshape(-1, replicates)).reshape(d + 1, d, replicates)


def _variances(
    states: Integers, weight: Floats, counts: Floats, theta: Floats, layout: Layout
) -> tuple[Floats, Booleans]:
    """β̂'s corrected and plain variances (2, Kp, Kp, replicates), and which are beyond doubt."""
    (d, replicates), q = theta.shape, layout.controls
    factors = _factors(theta, layout)
    bread = _total_system(counts, factors, layout)[:-1]
    # Row k of B⁻¹ solves Bᵀx = e_k.
    inverse, pivots = solve(bread.swapaxes(0, 1), np.eye(d)[q:, :, None].repeat(replicates, axis=2))
    pivots[np.isnan(theta[0])] = 0
    at_root = AtRoot(factors, bread, inverse, pivots)
    block = empty_block(states.shape[2], layout)
    features = layout.features.take(layout.period, axis=1)
    variances = np.zeros((2, d - q, d - q, replicates))
    by_time = layout.period, layout.exponent, features, layout.loadings
    add_variances(padded(states, block), weight, *by_time, at_root, block, variances)
    is_sound = is_regular(bread, pivots)
    for variance in variances:
        is_sound &= is_regular(variance, solve(variance, variance[:0])[1])
    return variances, is_sound
