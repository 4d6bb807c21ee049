"""EMEE-catA when f and g depend on time alone. `estimators/emee.py` is the plain version.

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
from ..estimators.numerics import LONGEST_STEP, NO_SUCCESS
from .algebra import exponentiate, is_regular, product, quadratic_form, solve
from .compiling import load_kernel
from .layout import Layout
from .people import person_sums
from .solutions import Solutions
from .totals import Cells, cells_of, total_counts, total_moments

DOUBTFUL = -1  # in place of a failure code
MOST_STEPS = 15
LAST_STEP = 3e-6  # the error that a step of Newton's leaves is about its square


@np.errstate(all="ignore")
def fit_states(states: Integers, layout: Layout, weight: Floats | None = None) -> Solutions:
    """Fit each trial of a (replicates, T, n) array. J is `weight`, of that shape, or else 1."""
    load_kernel()
    cells = cells_of(states, weight, layout)
    counts = total_counts(cells, layout)
    theta = _newton(counts, layout)
    variances, is_sound = _variances(cells, counts, theta, layout)
    failure = np.where(is_sound, 0, DOUBTFUL).astype(np.int8)
    failure[~counts[:, 1].any(axis=0).all(axis=0)] = NO_SUCCESS
    beta = theta[: layout.effects]
    if layout.to_beta:
        beta = product(layout.to_beta, beta)
        variances = np.array([quadratic_form(layout.to_beta, v) for v in variances])
    return Solutions(failure, beta, variances)


def _newton(counts: Floats, layout: Layout) -> Floats:
    """Solve Σ_i U_i = 0 by θ ← θ + B⁻¹U from the plain estimator's start. NaN if in doubt."""
    points, successes = counts.sum(axis=(0, 2))
    theta = np.zeros((layout.size, len(points)))
    theta[layout.effects] = np.log(successes / points)
    roots, left = np.full_like(theta, np.nan), np.arange(len(points))
    for _ in range(MOST_STEPS):
        system = _system(total_moments(counts, _factors(theta, layout), layout), layout)
        step = solve(system[:-1], system[-1:], layout.skyline)[0][0]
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


def _system(moments: Floats, layout: Layout) -> Floats:
    """[B | U] of each whole trial, indexed [column, row]. Shape (d + 1, d, replicates)."""
    return product(layout.loadings, moments).reshape(layout.size + 1, layout.size, -1)


def _variances(
    cells: Cells, counts: Floats, theta: Floats, layout: Layout
) -> tuple[Floats, Booleans]:
    """β̂'s corrected and plain variances (2, Kp, Kp, replicates), and which are beyond doubt."""
    factors, effects = _factors(theta, layout), layout.effects
    moments = total_moments(counts, factors, layout)
    people = person_sums(cells, np.flatnonzero(~np.isnan(theta[0])), factors, moments, layout)
    bread = _system(moments, layout)[:-1]
    half, pivots = solve(bread, people.meat.T, layout.skyline)
    plain = solve(bread, half[:, :effects].swapaxes(0, 1), layout.skyline)[0]  # B⁻¹ Σ U_i U_iᵀ B⁻ᵀ
    variances = np.array([people.corrected.T, plain[:, :effects]])
    is_sound = is_regular(bread, np.minimum(pivots, people.pivots))
    for variance in variances:
        is_sound &= is_regular(variance, solve(variance, variance[:0])[1])
    return variances, is_sound
