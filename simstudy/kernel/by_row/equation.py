"""The estimating equation that EMEE-catA and GEE share, and its root.

With D = (g, X), b = exp(gᵀα) and w = exp(−Xᵀβ), rows of weight J and outcome Y add

    D·(ΣJY·w − ΣJ·b)              to U, and
    D·(ΣJ·b·g, ΣJY·w·X)ᵀ          to B = −∂U/∂θᵀ.

For EMEE-catA, X is the centred arm times f. Independence GEE is the case with every term in g.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...estimation.failures import NO_SUCCESS, SINGULAR
from ..algebra import exponentiate, fill
from ..compiling import INTEGER, array, entry_point, record, step, summing_step
from .numerics import GOING, advance, newton_room
from .stack import Stack

CHUNK = 192  # rows handled at a time, few enough to stay in the processor's cache


class Terms(NamedTuple):
    """Rows that stand for any number of their kind."""

    design: Floats  # D, (d, M)
    points: Floats  # ΣJ, (M,)
    successes: Floats  # ΣJY, (M,)


TERMS = record(Terms, array(2), array(1), array(1))


def terms_of(stack: Stack, weight: Floats, coding: Floats) -> Terms:
    """With D = (g, x_1 f, …, x_K f), for a coding x (K, M) of the arm."""
    f, g = stack.moderators.columns, stack.controls.columns
    design = np.empty((len(g) + len(coding) * len(f), len(stack.arm)))
    design[: len(g)] = g
    np.multiply(coding[:, None], f, out=design[len(g) :].reshape(len(coding), *f.shape))
    terms = Terms(design, *np.zeros((2, len(stack.arm))))
    tally(stack.distinct.kind, weight, stack.rows.outcome, terms)
    return terms


def roots(stack: Stack, terms: Terms, controls: int) -> tuple[Integers, Floats]:
    """Each trial's failure code and θ̂ (R, d), when the first `controls` terms are g."""
    d, q = len(terms.design), len(stack.controls.columns)
    _, _, count, bounds = stack.distinct
    successes = np.zeros((stack.trials, stack.rows.arms + 1))
    theta = np.zeros((stack.trials, d))
    start(stack.rows.outcome, stack.bounds, stack.arm, count, bounds, terms, q, successes, theta)
    failure = np.int8(SINGULAR) * (stack.moderators.is_singular | stack.controls.is_singular)
    failure[~successes.all(axis=1)] = NO_SUCCESS
    newton(terms, bounds, controls, np.empty((d + 1, CHUNK)), newton_room(d), failure, theta)
    return failure, theta


@entry_point(array(1, "uint32"), array(1), array(1), TERMS)
def tally(kind: Integers, weight: Floats, outcome: Floats, terms: Terms) -> None:
    for row in range(len(kind)):
        terms.points[kind[row]] += weight[row]
        terms.successes[kind[row]] += weight[row] * outcome[row]


@summing_step
def dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@entry_point(
    array(1),
    array(1, "intp"),
    array(1, "intp"),
    array(1),
    array(1, "intp"),
    TERMS,
    INTEGER,
    array(2),
    array(2),
)
def start(
    outcome: Floats,
    row_bounds: Integers,
    arm: Integers,
    count: Floats,
    bounds: Integers,
    terms: Terms,
    q: int,
    successes: Floats,
    theta: Floats,
) -> None:
    """Each arm's successes, and `estimation.emee.starting_point`."""
    for r in range(len(theta)):
        events, first, last = outcome[row_bounds[r] : row_bounds[r + 1]], bounds[r], bounds[r + 1]
        for kind in range(first, last):
            successes[r, arm[kind]] += terms.successes[kind]
        log_rate = np.log(dot(events, events) / len(events))
        for j in range(q):
            theta[r, j] = log_rate * dot(count[first:last], terms.design[j, first:last])
            theta[r, j] /= len(events)


@step
def fill_exponentials(theta: Floats, sign: float, design: Floats, first: int, out: Floats) -> None:
    """exp(sign·Dᵀθ) for the rows from `first` on."""
    fill(out, 0.0)
    for j in range(len(theta)):
        factor, column = sign * theta[j], design[j, first:]
        for i in range(len(out)):
            out[i] += factor * column[i]
    exponentiate(out)


@summing_step
def add_cross_products(left: Floats, right: Floats, first: int, size: int, total: Floats) -> None:
    """total[j, k] += Σ_i left[j, i]·right[k, first + i] over `size` rows, four k at a time."""
    last = len(right) - 1
    for k in range(0, len(right), 4):
        u, v = right[k, first:], right[min(k + 1, last), first:]
        x, y = right[min(k + 2, last), first:], right[min(k + 3, last), first:]
        for j in range(len(left)):
            a = b = c = d = 0.0
            for i in range(size):
                a += left[j, i] * u[i]
                b += left[j, i] * v[i]
                c += left[j, i] * x[i]
                d += left[j, i] * y[i]
            for offset, value in enumerate((a, b, c, d)):
                if k + offset <= last:
                    total[j, k + offset] += value


@step
def add_system(
    theta: Floats, q: int, terms: Terms, first: int, last: int, slopes: Floats, system: Floats
) -> None:
    """Add [B | U] of the rows from `first` up to `last` to `system`, indexed [column, row]."""
    d = len(theta)
    for begin in range(first, last, CHUNK):
        size = min(CHUNK, last - begin)
        b, w = slopes[0, :size], slopes[d, :size]
        fill_exponentials(theta[:q], 1.0, terms.design[:q], begin, b)
        fill_exponentials(theta[q:], -1.0, terms.design[q:], begin, w)
        points, successes = terms.points[begin:], terms.successes[begin:]
        for i in range(size):
            b[i] *= points[i]
            w[i] *= successes[i]
        for j in range(1, d):
            factor, column = b if j < q else w, terms.design[j, begin:]
            for i in range(size):
                slopes[j, i] = factor[i] * column[i]
        column = terms.design[0, begin:]
        for i in range(size):
            slopes[d, i] -= slopes[0, i]
            slopes[0, i] *= column[i]
        add_cross_products(slopes, terms.design, begin, size, system)


@entry_point(TERMS, array(1, "intp"), INTEGER, array(2), array(2), array(1, "int8"), array(2))
def newton(
    terms: Terms,
    bounds: Integers,
    q: int,
    slopes: Floats,
    room: Floats,
    failure: Integers,
    theta: Floats,
) -> None:
    """Move each trial's θ to its root, unless it has failed already."""
    for r in range(len(theta)):
        verdict, steps = failure[r] or GOING, 0
        while verdict == GOING:
            fill(room, 0.0)
            add_system(theta[r], q, terms, bounds[r], bounds[r + 1], slopes, room)
            verdict, steps = advance(theta[r], room, steps, True), steps + 1
        failure[r] = verdict
