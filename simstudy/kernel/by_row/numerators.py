"""The numerator p̃_t(k | S_t) by multinomial logistic regression, on a stack of trials."""

import numpy as np

from ...arrays import Booleans, Floats, Integers
from ..algebra import fill
from ..compiling import array, entry_point, step
from .numerics import FOUND, GOING, advance, dot, newton_room, total
from .stack import DISTINCT, Distinct, Stack


def estimate_numerators(stack: Stack) -> tuple[Floats, Booleans]:
    """Return each trial's `estimators.weights.estimated_numerator`, and whether it was found.

    The stack's own numerator says which arms are possible. This leaves to the plain version any
    trial whose regression fails, or whose moderators span no intercept.
    """
    rows, kinds, x = stack.rows, stack.distinct, stack.moderators
    possible = np.ascontiguousarray(rows.numerator[kinds.first] > 0)
    gamma, is_found = np.zeros((stack.trials, rows.arms * len(x.columns))), ~x.is_singular
    fitted, room = np.zeros(possible.shape), newton_room(gamma.shape[1])
    regress(kinds, rows.arm.take(kinds.first), x.columns, possible, room, gamma, fitted, is_found)
    return fitted.take(kinds.kind, axis=0), is_found


@step
def fill_probabilities(gamma: Floats, x: Floats, own: int, possible: Booleans, p: Floats) -> None:
    """Fill in each arm's probability for the kind `own`."""
    p[0] = odds = 1.0 * possible[0]
    for arm in range(1, len(p)):
        log_odds = 0.0
        for j in range(len(x)):
            log_odds += gamma[(arm - 1) * len(x) + j] * x[j, own]
        p[arm] = np.exp(log_odds) * possible[arm]
        odds += p[arm]
    for arm in range(len(p)):
        p[arm] /= odds


@step
def add_kind(count: float, chosen: int, x: Floats, own: int, p: Floats, system: Floats) -> None:
    """U gains (1(A = a) − p_a)·x, and B gains p_a(1(a = b) − p_b)·x xᵀ."""
    terms, d = len(x), system.shape[1]
    for a in range(1, len(p)):
        for j in range(terms):
            row, value = (a - 1) * terms + j, count * x[j, own]
            system[d, row] += value * ((chosen == a) - p[a])
            for b in range(1, len(p)):
                for k in range(terms):
                    system[row, (b - 1) * terms + k] += value * p[a] * ((a == b) - p[b]) * x[k, own]


@entry_point(
    DISTINCT,
    array(1, "intp"),
    array(2),
    array(2, "boolean"),
    array(2),
    array(2),
    array(2),
    array(1, "boolean"),
)
def regress(
    kinds: Distinct,
    arm: Integers,
    x: Floats,
    possible: Booleans,
    room: Floats,
    gamma: Floats,
    fitted: Floats,
    is_found: Booleans,
) -> None:
    for r in range(len(gamma)):
        first, _, last = kinds.spans[r]
        count, spanned = kinds.sizes[first:last], 0.0  # the share of a constant in the span of x
        for j in range(len(x)):
            spanned += (dot(count, x[j, first:last]) / total(count)) ** 2
        verdict, steps = GOING, 0
        while is_found[r] and spanned > 1 - 1e-9 and verdict == GOING:
            fill(room, 0.0)
            for own in range(first, last):
                fill_probabilities(gamma[r], x, own, possible[own], fitted[own])
                add_kind(kinds.sizes[own], arm[own], x, own, fitted[own], room)
            verdict, steps = advance(gamma[r], room, steps, True), steps + 1
        is_found[r] = verdict == FOUND
        for own in range(first, last):
            fill_probabilities(gamma[r], x, own, possible[own], fitted[own])
