"""The estimating equation that EMEE-catA and GEE share, with its root and its sandwich.

With D = (g, X), b = exp(gᵀα) and w = Y·exp(−Xᵀβ), a row of weight J adds

    J·D·(w − b)              to U, and
    J·D·(b·g, w·X)ᵀ          to B = −∂U/∂θᵀ.

For EMEE-catA, X is the centred arm times f. Independence GEE is the case with every term in g.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...estimators.numerics import NO_SUCCESS, SINGULAR, has_full_rank
from ..algebra import Solutions, add_cross_products, exponentiate, fill
from ..compiling import INTEGER, REAL, array, entry_point, record, step
from .numerics import GOING, advance, dot, newton_room, total
from .stack import DISTINCT, Distinct, Stack

CHUNK = 192  # rows handled at a time, few enough to stay in the processor's cache


class Summands(NamedTuple):
    """One column for each kind of row."""

    design: Floats  # D, (d, M)
    weight: Floats  # ΣJ, (M,)
    spans: Integers  # as in `Distinct`


SUMMANDS = record(Summands, array(2), array(1), array(2, "intp"))


def terms_and_start(
    stack: Stack, weight: Floats, is_centred: bool
) -> tuple[Summands, Integers, Floats]:
    """Return the terms, each trial's failure code before Newton's method, and θ to start from."""
    rows, kinds, f, g = stack.rows, stack.distinct, stack.moderators, stack.controls
    d = len(g.columns) + rows.arms * len(f.columns)
    terms = Summands(np.empty((d, len(kinds.first))), np.zeros(len(kinds.first)), kinds.spans)
    successes, theta = np.zeros((stack.trials, rows.arms + 1)), np.zeros((stack.trials, d))
    coding = rows.arm, rows.numerator, np.eye(rows.arms + 1), 1.0 if is_centred else 0.0
    fill_terms(kinds, *coding, weight, f.columns, g.columns, terms)
    fill_start(kinds, rows.arm, g.columns, terms, successes, theta)
    failure = np.where(f.is_singular | g.is_singular, SINGULAR, 0).astype(np.int8)
    failure[~successes.all(axis=1)] = NO_SUCCESS
    return terms, failure, theta


def find_roots(terms: Summands, controls: int, failure: Integers, theta: Floats) -> None:
    """Move each trial's θ to its root, or give it a failure code. The first terms are g."""
    d = len(terms.design)
    newton(terms, controls, np.empty((d + 1, CHUNK)), newton_room(d), failure, theta)


@entry_point(
    DISTINCT,
    array(1, "intp"),
    array(2, layout="A", readonly=True),
    array(2),
    REAL,
    array(1),
    array(2),
    array(2),
    SUMMANDS,
)
def fill_terms(
    kinds: Distinct,
    arm: Integers,
    numerator: Floats,
    indicators: Floats,
    centring: float,
    weight: Floats,
    f: Floats,
    g: Floats,
    terms: Summands,
) -> None:
    """Fill in D = (g, x_1 f, …, x_K f), where x_k = 1(A = k) − centring·p̃(k)."""
    for row in range(len(weight)):
        terms.weight[kinds.kind[row]] += weight[row]
    for start in range(0, len(kinds.first), CHUNK):
        rows = kinds.first[start : start + CHUNK]
        for j in range(len(g)):
            column, source = terms.design[j, start:], g[j, start:]
            for i in range(len(rows)):
                column[i] = source[i]
        for k in range(1, numerator.shape[1]):
            own = terms.design[len(g) + (k - 1) * len(f) :]
            coding = own[0, start:]
            for i in range(len(rows)):
                coding[i] = (
                    indicators[k, np.uint64(arm[rows[i]])] - centring * numerator[rows[i], k]
                )
            for j in range(len(f) - 1, -1, -1):  # the coding's own place comes last
                column, source = own[j, start:], f[j, start:]
                for i in range(len(rows)):
                    column[i] = coding[i] * source[i]


@entry_point(DISTINCT, array(1, "intp"), array(2), SUMMANDS, array(2), array(2))
def fill_start(
    kinds: Distinct, arm: Integers, g: Floats, terms: Summands, successes: Floats, theta: Floats
) -> None:
    """Fill in the weight of each arm's successes, and `estimators.emee.starting_point`."""
    for r in range(len(theta)):
        first, middle, last = terms.spans[r]
        for kind in range(first, middle):
            successes[r, arm[kinds.first[kind]]] += terms.weight[kind]
        count = kinds.sizes[first:last]
        rows = total(count)
        log_rate = np.log(total(count[: middle - first]) / rows)
        for j in range(len(g)):
            theta[r, j] = log_rate * dot(count, g[j, first:last]) / rows


@entry_point(array(1), REAL, array(2), INTEGER, array(1))
def fill_exponentials(theta: Floats, sign: float, design: Floats, first: int, out: Floats) -> None:
    """Fill in exp(sign·Dᵀθ) for the rows from `first` on."""
    fill(out, 0.0)
    for j in range(len(theta)):
        factor, column = sign * theta[j], design[j, first:]
        for i in range(len(out)):
            out[i] += factor * column[i]
    exponentiate(out)


@entry_point(array(2), INTEGER, INTEGER, INTEGER, array(2))
def fill_slopes(design: Floats, first: int, size: int, q: int, slopes: Floats) -> None:
    """Fill in J·(b·g, w·X, w − b) of some rows, from J·b in `slopes[0]` and J·w in `slopes[-1]`."""
    b, w = slopes[0], slopes[-1]
    for j in range(1, len(design)):
        factor, column, slope = b if j < q else w, design[j, first:], slopes[j]
        for i in range(size):
            slope[i] = factor[i] * column[i]
    column = design[0, first:]
    for i in range(size):
        w[i] -= b[i]
        b[i] *= column[i]


@step
def fill_system(
    theta: Floats, q: int, terms: Summands, r: int, slopes: Floats, system: Floats
) -> None:
    """Fill in trial r's [B | U], by [column, row]. Its failures have w = 0, so they add less."""
    d, (begin, middle, last) = len(theta), terms.spans[r]
    fill(system, 0.0)
    while begin < last:
        is_success = begin < middle
        size = min(CHUNK, (middle if is_success else last) - begin)
        b, w, weight = slopes[0, :size], slopes[d, :size], terms.weight[begin:]
        fill_exponentials(theta[:q], 1.0, terms.design[:q], begin, b)
        if is_success:
            fill_exponentials(theta[q:], -1.0, terms.design[q:], begin, w)
        for i in range(size):
            b[i] *= weight[i]
            w[i] = w[i] * weight[i] if is_success else 0.0
        width = d if is_success else q
        fill_slopes(terms.design[:width], begin, size, q, slopes)
        add_cross_products(slopes[:width], 0, terms.design, begin, size, system)
        add_cross_products(slopes[d:], 0, terms.design, begin, size, system[d:])
        begin += size


@entry_point(SUMMANDS, INTEGER, array(2), array(2), array(1, "int8"), array(2))
def newton(
    terms: Summands, q: int, slopes: Floats, room: Floats, failure: Integers, theta: Floats
) -> None:
    for r in range(len(theta)):
        verdict, steps = failure[r] or GOING, 0
        while verdict == GOING:
            fill_system(theta[r], q, terms, r, slopes, room)
            verdict, steps = advance(theta[r], room, steps, True), steps + 1
        failure[r] = verdict


def plain_influences(scores: Floats, bread: Floats, failure: Integers) -> Floats:
    """Return z_i = B⁻¹U_i (R, d, n), from U_i (R, d, n) and B (R, d, d), indexed [column, row]."""
    usable = np.where(failure[:, None, None], np.eye(bread.shape[1]), bread.swapaxes(1, 2))
    return np.linalg.inv(usable) @ scores


@np.errstate(all="ignore")
def solutions(
    stack: Stack, failure: Integers, theta: Floats, corrected: Floats, plain: Floats
) -> Solutions:
    """Return β̂ and Σ_i z_i z_iᵀ for both kinds of influence z (R, d, n)."""
    q, arms = stack.rows.controls.shape[1], stack.rows.arms
    influence = np.array([corrected[:, q:], plain[:, q:]])
    variances = influence @ influence.swapaxes(2, 3)
    failure = np.where((failure == 0) & ~has_full_rank(variances).all(axis=0), SINGULAR, failure)
    back = np.kron(np.eye(arms), stack.moderators.scaling)
    beta, variances = back @ theta[:, q:, None], back @ variances @ back.swapaxes(1, 2)
    return Solutions(failure, beta[..., 0].T, np.moveaxis(variances, 1, -1))
