"""The parts of a row's weight: the numerator p̃_t of p̃_t(A_t)/p_t(A_t), and a window's factors.

An arm that cannot be given at a point has no rows there to stand for it. So every numerator is 0
wherever the randomization is, or the weights would not average 1.

A window spans Δ points. Real and simulated trials lay out their rows differently, so each has
its own way to look ahead. `ahead(values, steps, beyond)` gives every row the same person's value
`steps` points later, `beyond` if that is past the end of follow-up, and NaN if it is unknown.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Booleans, Floats, Integers
from .numerics import newton, orthonormalizer

NUMERATORS = ("randomization", "average", "estimate")


def among_possible(numerator: Floats, possible: Booleans) -> Floats:
    """Share the numerator among the arms that can be given. The shape is (N, K + 1)."""
    kept = numerator * possible
    return kept / kept.sum(axis=1, keepdims=True)


def average_numerator(randomization: Floats) -> Floats:
    """Return at each point the mean over time of p_t(k), which has shape (T, K + 1)."""
    return among_possible(randomization.mean(axis=0), randomization > 0)


def estimated_numerator(moderators: Floats, arm: Integers, possible: Booleans) -> Floats:
    """Estimate p̃_t(k | S_t) by multinomial logistic regression, or raise `FitFailure`.

    `possible`, shape (N, K + 1), says which arms each row could have been given.
    """
    return fitted_numerator(moderators, np.eye(possible.shape[1])[arm], possible)


def fitted_numerator(moderators: Floats, counts: Floats, possible: Booleans) -> Floats:
    """Estimate the numerator from how often each row had each arm, shape (N, K + 1)."""
    if moderators.shape[1] == 1 and not np.ptp(moderators) and possible.all():
        return np.tile(counts.sum(axis=0) / counts.sum(), (len(counts), 1))
    x = moderators @ orthonormalizer(moderators)
    if np.linalg.norm(x.mean(axis=0)) < 1 - 1e-6:  # no intercept in their span
        x = np.column_stack([x, np.ones(len(x))])
    return _multinomial_fit(x, counts, possible)


def _multinomial_fit(x: Floats, counts: Floats, possible: Booleans) -> Floats:
    active, total = counts.shape[1] - 1, counts.sum(axis=1)

    def fitted(gamma: Floats) -> Floats:
        odds = np.column_stack([np.ones(len(x)), np.exp(x @ gamma.reshape(active, -1).T)])
        return among_possible(odds, possible)

    def equation(gamma: Floats) -> tuple[Floats, Floats]:
        p = fitted(gamma)[:, 1:]
        blocks = [
            [(x.T * (total * p[:, j] * ((j == k) - p[:, k]))) @ x for k in range(active)]
            for j in range(active)
        ]
        return ((counts[:, 1:] - total[:, None] * p).T @ x).ravel(), np.block(blocks)

    return fitted(newton(equation, np.zeros(active * x.shape[1])))


Ahead = Callable[[Floats, int, float], Floats]


def any_event(event: Floats, window: int, ahead: Ahead) -> Floats:
    """Return Y_t = max(R_t, …, R_{t+Δ−1}), and NaN if any of them is missing.

    Keeping a window whose other events show a success would keep more successes than failures.
    """
    outcome = event
    for steps in range(1, window):
        outcome = np.maximum(outcome, ahead(event, steps, 0.0))
    return outcome


def later_weight(untreated: Floats, window: int, ahead: Ahead, event: Floats | None) -> Floats:
    """Multiply `untreated`, 1(A_j = 0)/p_j(0) or 1 if unavailable, over the next Δ − 1 points.

    Given each point's `event`, these are per-decision weights: the product stops at the first
    event, after which no treatment can change the window's outcome.
    """
    weight = np.ones(untreated.shape)
    settled = np.zeros(untreated.shape, bool) if event is None else event == 1
    for steps in range(1, window):
        weight *= np.where(settled, 1.0, ahead(untreated, steps, 1.0))
        if event is not None:
            settled |= ahead(event, steps, 0.0) == 1
    return weight


def along_last_axis(values: Floats, steps: int, beyond: float) -> Floats:
    """Look `Ahead`, or back, in an array with a row a person and a column a decision point."""
    later = np.full(values.shape, beyond, float)
    if steps > 0:
        later[..., :-steps] = values[..., steps:]
    else:
        later[..., -steps:] = values[..., :steps]
    return later
