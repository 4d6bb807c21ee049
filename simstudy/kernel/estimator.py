"""EMEE-catA when f and g depend on time alone. `estimation/emee.py` is the plain version.

A trial is a (T, n) array of states: 2 + 2·arm + outcome where available, and 0 or 1 where not.
With D̃ = (g_t, X), X = C(a) ⊗ f_t, b = exp(g_tᵀα) and w = exp(−Xᵀβ), an available point adds

    D̃·(Y·w − b)              to U_i, and
    D̃·(b·g_t, Y·w·X)ᵀ        to B_i = −∂U_i/∂θᵀ.

`layout.py` explains periods, features, moments and loadings. Innermost loops run over people,
so that the processor handles several at once.
"""

import numpy as np

from ..arrays import Floats, Integers
from ..estimation.failures import NO_CONVERGENCE, NO_SUCCESS, SINGULAR
from .algebra import add_outer_products, invert, sandwich, smallest_pivot, solve_side_by_side
from .compiling import entry_point, step
from .layout import Layout

BLOCK = 128  # people handled together, few enough to stay in the processor's cache
MOST_STEPS = 60


@entry_point
def fit_trials(trials: Integers, layout: Layout) -> tuple[Integers, Floats, Floats, Floats]:
    """Fit and test each trial of a (replicates, T, n) array.

    Returns failure codes, β̂, standard errors and Wald statistics; the last two have the
    corrected version in column 0 and the plain one in column 1.
    """
    replicates, q, d = len(trials), layout.controls, len(layout.start)
    failure = np.zeros(replicates, np.int8)
    beta, se = np.empty((replicates, d - q)), np.empty((replicates, 2, d - q))
    statistic = np.empty((replicates, 2))
    for r in range(replicates):
        theta, variances = layout.start.copy(), np.zeros((2, d, d))
        failure[r] = fit_trial(trials[r], layout, theta, variances)
        for kind in range(2):
            statistic[r, kind] = wald(layout.contrast, theta, variances[kind])
            if failure[r] == 0 and not statistic[r, kind] >= 0:
                failure[r] = SINGULAR
            for k in range(q, d):
                beta[r, k - q], se[r, kind, k - q] = theta[k], np.sqrt(variances[kind, k, k])
    return failure, beta, se, statistic


@step
def fit_trial(states: Integers, layout: Layout, theta: Floats, variances: Floats) -> int:
    """Move `theta` to θ̂ and fill in its corrected and plain variances, or say why not."""
    counts = count_points(states, layout)
    for arm in range(counts.shape[2]):
        if counts[1, :, arm].sum() == 0:
            return NO_SUCCESS
    weights, bread = np.empty(counts.shape), np.empty(variances[0].shape)
    if not newton(counts, layout, theta, weights, bread):
        return NO_CONVERGENCE
    return 0 if fill_variances(states, layout, weights, bread, variances) else SINGULAR


@step
def count_points(states: Integers, layout: Layout) -> Floats:
    """Available points [0] and successes [1] by period and arm: all that θ̂ depends on."""
    periods, levels, _ = layout.terms.shape
    counts = np.zeros((2, periods, levels))
    for t in range(len(states)):
        for arm in range(levels):
            success, points, successes = np.uint8(3 + 2 * arm), np.int32(0), np.int32(0)
            for i in range(states.shape[1]):
                points = np.int32(points + (np.uint8(states[t, i] | 1) == success))
                successes = np.int32(successes + (states[t, i] == success))
            counts[0, layout.period[t], arm] += points
            counts[1, layout.period[t], arm] += successes
    return counts


@step
def newton(counts: Floats, layout: Layout, theta: Floats, weights: Floats, bread: Floats) -> bool:
    """Solve Σ_i U_i = 0 by θ ← θ + B⁻¹U, leaving b, w and B at the solution."""
    d = len(theta)
    system, inverse, change = np.empty((d, d + 1)), np.empty((d, d)), np.empty(d)
    for _ in range(MOST_STEPS):
        fill_weights(layout, theta, weights)
        fill_total_system(counts, layout, weights, system)
        for j in range(d):
            for k in range(d):
                bread[j, k] = inverse[j, k] = system[j, k]
        if not invert(inverse, smallest_pivot(bread)):
            return False
        largest = 0.0
        for j in range(d):
            change[j] = 0.0
            for k in range(d):
                change[j] += inverse[j, k] * system[k, d]
            largest = max(largest, abs(change[j]))
        if largest < 1e-9:
            return True
        for j in range(d):
            theta[j] += change[j] / max(largest, 1.0)
    return False


@step
def fill_weights(layout: Layout, theta: Floats, weights: Floats) -> None:
    """b [0] and w [1] by period and arm."""
    terms, q = layout.terms, layout.controls
    for period in range(len(terms)):
        log_b = 0.0
        for j in range(q):
            log_b += terms[period, 0, j] * theta[j]
        b = np.exp(log_b)
        for arm in range(terms.shape[1]):
            log_w = 0.0
            for j in range(q, len(theta)):
                log_w -= terms[period, arm, j] * theta[j]
            weights[0, period, arm], weights[1, period, arm] = b, np.exp(log_w)


@step
def fill_total_system(counts: Floats, layout: Layout, weights: Floats, system: Floats) -> None:
    """[B | U] of the whole trial, from its counts."""
    features, loadings = layout.features, layout.loadings
    moments, m = np.zeros(loadings.shape[2]), 0
    for kind in range(2):
        for arm in range(counts.shape[2]):
            for feature in range(features.shape[1]):
                total = 0.0
                for period in range(len(features)):
                    weight = counts[kind, period, arm] * weights[kind, period, arm]
                    total += weight * features[period, feature]
                moments[m], m = total, m + 1
    for j in range(system.shape[0]):
        for k in range(system.shape[1]):
            total = 0.0
            for m in range(len(moments)):
                total += loadings[j, k, m] * moments[m]
            system[j, k] = total


@step
def fill_variances(
    states: Integers, layout: Layout, weights: Floats, bread: Floats, variances: Floats
) -> bool:
    """Σ_i z_i z_iᵀ with z_i = (B − B_i)⁻¹U_i [0], and with z_i = B⁻¹U_i [1]."""
    people, meat = states.shape[1], np.zeros(bread.shape)
    for first in range(0, people, BLOCK):
        moments = person_moments(states, first, min(first + BLOCK, people), layout, weights)
        systems = leave_one_out_systems(moments, layout, bread)
        add_outer_products(meat, systems)
        if not solve_side_by_side(systems, smallest_pivot(bread)):
            return False
        add_outer_products(variances[0], systems)
    invert(bread, 0.0)
    sandwich(bread, meat, variances[1])
    return True


@step
def person_moments(
    states: Integers, first: int, last: int, layout: Layout, weights: Floats
) -> Floats:
    """Σ_t b·feature over a person's points in each arm, then Σ_t w·feature over successes.

    The people are padded to a multiple of 16 with ones who are never available.
    """
    features, levels = layout.features, weights.shape[2]
    now = np.zeros((last - first + 15) // 16 * 16, np.uint8)
    moments = np.zeros((2, levels, features.shape[1], len(now)))
    for t in range(len(states)):
        period, given = layout.period[t], states[t, first:last]
        for i in range(len(given)):
            now[i] = given[i]
        for arm in range(levels):
            success = np.uint8(3 + 2 * arm)
            for feature in range(features.shape[1]):
                b = weights[0, period, arm] * features[period, feature]
                w = weights[1, period, arm] * features[period, feature]
                for i in range(len(now)):
                    moments[0, arm, feature, i] += b * (np.uint8(now[i] | 1) == success)
                    moments[1, arm, feature, i] += w * (now[i] == success)
    return moments.reshape(-1, len(now))


@step
def leave_one_out_systems(moments: Floats, layout: Layout, bread: Floats) -> Floats:
    """[B − B_i | −U_i] for each person. The sign of U_i cancels in z_i z_iᵀ."""
    d, people = len(bread), moments.shape[1]
    systems = np.empty((d, d + 1, people))
    for j in range(d):
        for k in range(d + 1):
            total = bread[j, k] if k < d else 0.0
            for i in range(people):
                systems[j, k, i] = total
            for m in range(len(moments)):
                loading = layout.loadings[j, k, m]
                if loading != 0:
                    for i in range(people):
                        systems[j, k, i] -= loading * moments[m, i]
    return systems


@step
def wald(contrast: Floats, theta: Floats, variance: Floats) -> float:
    """(L̃θ)ᵀ (L̃ V L̃ᵀ)⁻¹ (L̃θ), or NaN if that variance is singular."""
    rank = len(contrast)
    middle, gap, result = np.zeros((rank, rank)), np.zeros((1, rank)), np.zeros((1, 1))
    sandwich(contrast, variance, middle)
    if not invert(middle, smallest_pivot(variance)):
        return np.nan
    for j in range(rank):
        for k in range(len(theta)):
            gap[0, j] += contrast[j, k] * theta[k]
    sandwich(gap, middle, result)
    return result[0, 0]
