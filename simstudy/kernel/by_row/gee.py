"""GEE with a log link and the Poisson variance function, on a stack of trials."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...estimators.numerics import SINGULAR
from ..algebra import Solutions, add_cross_products
from ..compiling import BOOLEAN, array, entry_point, record, step
from .equation import (
    CHUNK,
    SUMMANDS,
    Summands,
    fill_exponentials,
    fill_system,
    find_roots,
    plain_influences,
    solutions,
    terms_and_start,
)
from .numerics import FOUND, GOING, advance, dot, inner, newton_room
from .stack import Stack


class Workspace(NamedTuple):
    """x_i and e_i are a person's sums of √μ·D and of the Pearson residual."""

    root_mean: Floats  # √μ, (M,)
    residual: Floats  # (M,)
    sums: Floats  # x_i, then e_i, (d + 1, n)
    shrunk: Floats  # −c_i·x_i, and 0 under independence, (d, n)
    slopes: Floats  # for `fill_system`
    room: Floats  # for `advance`


def fit_gee_stack(stack: Stack, exchangeable: bool) -> Solutions:
    """Apply `estimators.gee.fit_gee` to each trial."""
    terms, failure, theta = terms_and_start(stack, np.ones(len(stack.rows.arm)), is_centred=False)
    (d, kinds), n = terms.design.shape, stack.people
    find_roots(terms, d, failure, theta)
    work = Workspace(
        root_mean=np.empty(kinds),
        residual=np.empty(kinds),
        sums=np.zeros((d + 1, n)),
        shrunk=np.zeros((d, n)),
        slopes=np.empty((d + 1, CHUNK)),
        room=newton_room(d),
    )
    scores, bread = np.zeros((stack.trials, d, n)), np.zeros((stack.trials, d, d))
    by_row = stack.starts, stack.distinct.kind
    finish(terms, *by_row, exchangeable, work, failure, theta, scores, bread)
    influence = plain_influences(scores, bread, failure)
    return solutions(stack, failure, theta, influence, influence)


@step
def sum_by_person(
    starts: Integers, kind: Integers, factor: Floats, columns: Floats, sums: Floats
) -> None:
    """Sum factor·column over each person's rows, from values that go by kind."""
    for person in range(sums.shape[1]):
        kinds = kind[starts[person] : starts[person + 1]]
        for j in range(len(columns)):
            so_far = 0.0
            for own in kinds:
                so_far += factor[own] * columns[j, own]
            sums[j, person] = so_far


@step
def shrink(starts: Integers, squares: float, work: Workspace) -> bool:
    """Fill in −c_i·x_i, c_i = ρ/(1 + (m_i − 1)ρ). Return whether ρ gives a correlation matrix."""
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
def add_correlation(
    terms: Summands, r: int, starts: Integers, kind: Integers, work: Workspace
) -> bool:
    """Take Σ_i c_i x_i (x_i, e_i)ᵀ off the [B | U] of independence."""
    (d, people), (first, _, last) = work.shrunk.shape, terms.spans[r]
    sum_by_person(starts, kind, work.root_mean, terms.design, work.sums)
    for person in range(people):
        so_far = 0.0
        for own in kind[starts[person] : starts[person + 1]]:
            so_far += work.residual[own]
        work.sums[d, person] = so_far
    residual = work.residual[first:last]
    if not shrink(starts, inner(terms.weight[first:last], residual, residual), work):
        return False
    add_cross_products(work.sums, 0, work.shrunk, 0, people, work.room)
    return True


@entry_point(
    SUMMANDS,
    array(1, "intp"),
    array(1, "uint32"),
    BOOLEAN,
    record(Workspace, *map(array, (1, 1, 2, 2, 2, 2))),
    array(1, "int8"),
    array(2),
    array(3),
    array(3),
)
def finish(
    terms: Summands,
    starts: Integers,
    kind: Integers,
    exchangeable: bool,
    work: Workspace,
    failure: Integers,
    theta: Floats,
    scores: Floats,
    bread: Floats,
) -> None:
    """Go from the root under independence to the one asked for, and give U_i and B there."""
    d, people = work.shrunk.shape
    for r in range(len(theta)):
        own_starts, (first, middle, last) = starts[r * people :], terms.spans[r]
        verdict, steps = failure[r] or (GOING if exchangeable else FOUND), 0
        while verdict in (GOING, FOUND):
            fill_system(theta[r], d, terms, r, work.slopes, work.room)
            fill_exponentials(theta[r], 0.5, terms.design, first, work.root_mean[first:last])
            for own in range(first, last):
                work.residual[own] = (own < middle) / work.root_mean[own] - work.root_mean[own]
            if exchangeable and not add_correlation(terms, r, own_starts, kind, work):
                verdict = SINGULAR
            if verdict != GOING:
                break
            verdict, steps = advance(theta[r], work.room, steps, False), steps + 1
        failure[r] = verdict
        if verdict == FOUND:  # U_i = Σ_t D·(Y − μ) − c_i x_i e_i
            for own in range(first, last):
                work.residual[own] *= work.root_mean[own]
            sum_by_person(own_starts, kind, work.residual, terms.design, scores[r])
            for j in range(d):
                for person in range(people):
                    scores[r, j, person] += work.shrunk[j, person] * work.sums[d, person]
                for k in range(d):
                    bread[r, j, k] = work.room[j, k]
