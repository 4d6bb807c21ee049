"""GEE with a log link and the Poisson variance function, on a stack of trials."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...estimation.failures import SINGULAR
from ..algebra import fill
from ..compiling import BOOLEAN, array, entry_point, record, step
from ..solutions import Solutions
from .equation import (
    CHUNK,
    TERMS,
    Terms,
    add_cross_products,
    add_system,
    dot,
    fill_exponentials,
    roots,
    terms_of,
)
from .numerics import FOUND, GOING, advance, newton_room
from .sandwich import plain_influences, solutions
from .stack import Stack


class Clusters(NamedTuple):
    """Whose each row is, and which of the terms."""

    starts: Integers  # (R·n + 1,)
    kind: Integers  # (N,)
    outcome: Floats  # (N,)
    bounds: Integers  # of each trial's kinds, (R + 1,)


class Workspace(NamedTuple):
    """For one trial. x_i and e_i are a person's sums of √μ·D and of the Pearson residual."""

    root_mean: Floats  # √μ, (M,)
    sums: Floats  # x_i, then e_i, (d + 1, n)
    shrunk: Floats  # −c_i·x_i, (d, n)
    slopes: Floats  # for `add_system`
    room: Floats  # for `advance`


def fit_gee_stack(stack: Stack, exchangeable: bool) -> Solutions:
    """`estimation.gee.fit_gee` of each trial."""
    rows, n = stack.rows, stack.people
    chosen = stack.arm == np.arange(1, rows.arms + 1)[:, None]
    terms = terms_of(stack, np.ones(len(rows.arm)), chosen)
    d, kinds = terms.design.shape
    failure, theta = roots(stack, terms, controls=d)
    clusters = Clusters(stack.starts, stack.distinct.kind, rows.outcome, stack.distinct.bounds)
    shapes = (kinds,), (d + 1, n), (d, n), (d + 1, CHUNK)
    work = Workspace(*map(np.zeros, shapes), newton_room(d))
    scores, bread = np.zeros((stack.trials, d, n)), np.zeros((stack.trials, d, d))
    finish(terms, clusters, exchangeable, work, failure, theta, scores, bread)
    influence = plain_influences(scores.swapaxes(0, 1), bread.T, failure)
    return solutions(stack, failure, theta, influence, influence)


@step
def fill_sums(terms: Terms, clusters: Clusters, r: int, work: Workspace) -> float:
    """x_i and e_i of each person in trial r. Gives the sum of the squared residuals."""
    d, people = work.shrunk.shape
    squares = 0.0
    for person in range(people):
        first, last = clusters.starts[r * people + person : r * people + person + 2]
        kinds, outcomes, total = clusters.kind[first:last], clusters.outcome[first:last], 0.0
        for i in range(len(kinds)):
            residual = outcomes[i] / work.root_mean[kinds[i]] - work.root_mean[kinds[i]]
            total, squares = total + residual, squares + residual**2
        work.sums[d, person] = total
        for j in range(d):
            total = 0.0
            for kind in kinds:
                total += work.root_mean[kind] * terms.design[j, kind]
            work.sums[j, person] = total
    return squares


@step
def shrink(starts: Integers, squares: float, work: Workspace) -> bool:
    """−c_i·x_i with c_i = ρ/(1 + (m_i − 1)ρ). False if ρ gives no correlation matrix."""
    d, people = work.shrunk.shape
    rows, pairs = starts[people] - starts[0], 0.0
    for person in range(people):
        size = starts[person + 1] - starts[person]
        pairs += size * (size - 1)
    rho = (dot(work.sums[d], work.sums[d]) - squares) / max(pairs, 1.0) / (squares / rows)
    for person in range(people):
        spread = 1 + (starts[person + 1] - starts[person] - 1) * rho
        if not (rho < 1 and spread > 0):
            return False
        for j in range(d):
            work.shrunk[j, person] = -rho / spread * work.sums[j, person]
    return True


@step
def fill_equation(
    theta: Floats, terms: Terms, clusters: Clusters, r: int, exchangeable: bool, work: Workspace
) -> bool:
    """[B | U] of trial r: that under independence, less Σ_i c_i x_i (x_i, e_i)ᵀ."""
    first, last = clusters.bounds[r], clusters.bounds[r + 1]
    d, people = work.shrunk.shape
    fill(work.room, 0.0)
    add_system(theta, d, terms, first, last, work.slopes, work.room)
    fill_exponentials(theta, 0.5, terms.design, first, work.root_mean[first:last])
    if not exchangeable:
        return True
    if not shrink(clusters.starts[r * people :], fill_sums(terms, clusters, r, work), work):
        return False
    add_cross_products(work.sums, work.shrunk, first - first, people, work.room)
    return True


@step
def fill_scores(terms: Terms, clusters: Clusters, r: int, work: Workspace, scores: Floats) -> None:
    """U_i = Σ_t D·(Y − μ) − c_i x_i e_i. Shape (d, n)."""
    d, people = scores.shape
    for person in range(people):
        first, last = clusters.starts[r * people + person : r * people + person + 2]
        kinds, outcomes = clusters.kind[first:last], clusters.outcome[first:last]
        for j in range(d):
            total = work.shrunk[j, person] * work.sums[d, person]
            for i in range(len(kinds)):
                total += terms.design[j, kinds[i]] * (outcomes[i] - work.root_mean[kinds[i]] ** 2)
            scores[j, person] = total


@entry_point(
    TERMS,
    record(Clusters, array(1, "intp"), array(1, "uint32"), array(1), array(1, "intp")),
    BOOLEAN,
    record(Workspace, array(1), array(2), array(2), array(2), array(2)),
    array(1, "int8"),
    array(2),
    array(3),
    array(3),
)
def finish(
    terms: Terms,
    clusters: Clusters,
    exchangeable: bool,
    work: Workspace,
    failure: Integers,
    theta: Floats,
    scores: Floats,
    bread: Floats,
) -> None:
    """Go from the root under independence to the one asked for, and give U_i and B there."""
    for r in range(len(theta)):
        verdict, steps = failure[r] or (GOING if exchangeable else FOUND), 0
        while verdict in (GOING, FOUND):
            if not fill_equation(theta[r], terms, clusters, r, exchangeable, work):
                verdict = SINGULAR
            elif verdict == GOING:
                verdict, steps = advance(theta[r], work.room, steps, False), steps + 1
            else:
                fill_scores(terms, clusters, r, work, scores[r])
                for j in range(bread[r].size):
                    bread[r].flat[j] = work.room.flat[j]
                break
        failure[r] = verdict
