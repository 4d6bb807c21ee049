"""EMEE-catA on a stack of trials."""

import numpy as np

from ...arrays import Floats, Integers
from ...estimation.emee import corrected_influence
from ...estimation.failures import FitFailure
from ..algebra import add_cross_products, eliminate, is_regular
from ..compiling import INTEGER, array, entry_point
from ..solutions import Solutions
from .equation import (
    CHUNK,
    SUMMANDS,
    Summands,
    fill_exponentials,
    fill_slopes,
    find_roots,
    terms_and_start,
)
from .sandwich import plain_influences, solutions
from .stack import Stack


@np.errstate(all="ignore")
def fit_emee_stack(stack: Stack, weight: Floats) -> Solutions:
    """`estimation.emee.fit_emee` of each trial, with these weights J."""
    terms, failure, theta = terms_and_start(stack, weight, is_centred=True)
    find_roots(terms, stack.rows.controls.shape[1], failure, theta)
    systems = _person_systems(stack, weight, terms, failure, theta)
    bread = systems[:, :-1].sum(axis=3)
    plain = plain_influences(systems[:, -1], bread, failure)
    return solutions(stack, failure, theta, _corrected_influences(systems, bread, failure), plain)


def _person_systems(
    stack: Stack, weight: Floats, terms: Summands, failure: Integers, theta: Floats
) -> Floats:
    """[B_i | U_i], indexed [column, row], and 0 in a trial that failed. Shape (R, d + 1, d, n)."""
    (d, kinds), q = terms.design.shape, stack.rows.controls.shape[1]
    factors = np.zeros((2, kinds))
    fill_factors(terms, q, theta, factors)
    systems, room = np.zeros((stack.trials, d + 1, d, stack.people)), np.empty((2 * d + 1, CHUNK))
    by_row = stack.starts, stack.distinct.kind, weight
    add_person_systems(*by_row, terms.design, factors, q, failure, room[:d], room[d:], systems)
    return systems


def _corrected_influences(systems: Floats, bread: Floats, failure: Integers) -> Floats:
    """z_i = (B − B_i)⁻¹U_i, shape (R, d, n). A trial with a singular B − B_i gets its code."""
    trials, _, d, people = systems.shape
    influence, pivots = np.zeros((trials, d, people)), np.zeros((trials, people))
    room = np.empty(systems.shape[1:]), np.zeros(d, np.intp)
    leave_out(systems, bread, failure, *room, influence, pivots)
    # Elimination with no row swaps cannot tell a singular matrix from an unlucky one.
    for r in np.flatnonzero((failure == 0) & ~is_regular(bread.T, pivots.min(axis=1))):
        try:
            influence[r] = corrected_influence(systems[r, -1].T, systems[r, :-1].T).T
        except FitFailure as error:
            failure[r] = error.code
    return influence


@entry_point(SUMMANDS, INTEGER, array(2), array(2))
def fill_factors(terms: Summands, q: int, theta: Floats, factors: Floats) -> None:
    """b [0] and w [1] of each kind."""
    for r in range(len(theta)):
        first, middle, last = terms.spans[r]
        fill_exponentials(theta[r, :q], 1.0, terms.design[:q], first, factors[0, first:last])
        fill_exponentials(theta[r, q:], -1.0, terms.design[q:], first, factors[1, first:middle])


@entry_point(
    array(1, "intp"),
    array(1, "uint32"),
    array(1),
    array(2),
    array(2),
    INTEGER,
    array(1, "int8"),
    array(2),
    array(2),
    array(4),
)
def add_person_systems(
    starts: Integers,
    kind: Integers,
    weight: Floats,
    design: Floats,
    factors: Floats,
    q: int,
    failure: Integers,
    gathered: Floats,
    slopes: Floats,
    systems: Floats,
) -> None:
    """Gather the rows' own D and slopes, a chunk at a time, and add them up person by person."""
    trials, _, d, people = systems.shape
    for r in range(trials):
        own_starts, person = starts[r * people :], 0
        for begin in range(own_starts[0], 0 if failure[r] else own_starts[people], CHUNK):
            end = min(begin + CHUNK, int(own_starts[people]))
            kinds, weights = kind[begin:end], weight[begin:end]
            for i in range(len(kinds)):
                slopes[0, i] = weights[i] * factors[0, kinds[i]]
                slopes[d, i] = weights[i] * factors[1, kinds[i]]
            for j in range(d):
                column, source = gathered[j], design[j]
                for i in range(len(kinds)):
                    column[i] = source[kinds[i]]
            fill_slopes(gathered, 0, len(kinds), q, slopes)
            first = 0
            while first < len(kinds):
                last = min(int(own_starts[person + 1]), end) - begin
                system = systems[r, :, :, person]
                add_cross_products(slopes, first, gathered, first, last - first, system)
                first, person = last, person + (own_starts[person + 1] <= end)


@entry_point(array(4), array(3), array(1, "int8"), array(3), array(1, "intp"), array(3), array(2))
def leave_out(
    systems: Floats,
    bread: Floats,
    failure: Integers,
    room: Floats,
    skyline: Integers,
    influence: Floats,
    pivots: Floats,
) -> None:
    """Solve (B − B_i)·z_i = U_i for all of a trial's people side by side."""
    trials, _, d, people = systems.shape
    for r in range(trials):
        if failure[r]:
            continue
        for column in range(d + 1):
            for row in range(d):
                whole, sign = (bread[r, column, row], -1.0) if column < d else (0.0, 1.0)
                for i in range(people):
                    room[column, row, i] = whole + sign * systems[r, column, row, i]
        eliminate(room, skyline, pivots[r])
        for row in range(d):
            for i in range(people):
                influence[r, row, i] = room[d, row, i]
