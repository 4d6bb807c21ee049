"""EMEE-catA on a stack of trials."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...estimators.emee import corrected_influence
from ...estimators.numerics import FitFailure
from ..algebra import Solutions, add_cross_products, add_product, eliminate, fill, is_regular
from ..compiling import INTEGER, array, entry_point, record
from .equation import (
    CHUNK,
    SUMMANDS,
    Summands,
    fill_exponentials,
    fill_slopes,
    find_roots,
    plain_influences,
    solutions,
    terms_and_start,
)
from .stack import Stack

FEW_KINDS = 96  # up to which it is quicker to weigh each kind than to go through the rows


class AtRoot(NamedTuple):
    """A stack's rows at θ̂."""

    starts: Integers  # of each person's rows, (R·n + 1,)
    kind: Integers  # (N,)
    weight: Floats  # J, (N,)
    design: Floats  # D̃ of each kind, (d, M)
    factors: Floats  # b and w of each kind, (2, M)
    controls: int  # q


@np.errstate(all="ignore")
def fit_emee_stack(stack: Stack, weight: Floats) -> Solutions:
    """Apply `estimators.emee.fit_emee` to each trial, with these weights J."""
    terms, failure, theta = terms_and_start(stack, weight, is_centred=True)
    find_roots(terms, stack.rows.controls.shape[1], failure, theta)
    systems = _person_systems(stack, weight, terms, failure, theta)
    bread = systems[:, :-1].sum(axis=3)
    plain = plain_influences(systems[:, -1], bread, failure)
    return solutions(stack, failure, theta, _corrected_influences(systems, bread, failure), plain)


def _person_systems(
    stack: Stack, weight: Floats, terms: Summands, failure: Integers, theta: Floats
) -> Floats:
    """Return [B_i | U_i], shape (R, d + 1, d, n), by [column, row]. A failed trial has 0."""
    (d, kinds), q = terms.design.shape, stack.rows.controls.shape[1]
    factors = np.zeros((2, kinds))
    fill_factors(terms, q, theta, factors)
    systems, room = np.zeros((stack.trials, d + 1, d, stack.people)), np.empty((2 * d + 1, CHUNK))
    rows = AtRoot(stack.starts, stack.distinct.kind, weight, terms.design, factors, q)
    kinds_in, rows_in = np.ptp(terms.spans, axis=1), np.diff(stack.bounds)
    has_few = (kinds_in <= FEW_KINDS) & (kinds_in * stack.people <= 2 * rows_in)
    shared = rows, room[:d], room[d:]
    add_by_row(*shared, np.flatnonzero((failure == 0) & ~has_few), systems)
    by_kind = np.empty((kinds_in[has_few].max(initial=0), stack.people))
    add_by_kind(*shared, np.flatnonzero((failure == 0) & has_few), systems, terms.spans, by_kind)
    return systems


def _corrected_influences(systems: Floats, bread: Floats, failure: Integers) -> Floats:
    """Return z_i = (B − B_i)⁻¹U_i, shape (R, d, n). A singular B − B_i fails its trial."""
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
    """Fill in b [0] and w [1] of each kind."""
    for r in range(len(theta)):
        first, middle, last = terms.spans[r]
        fill_exponentials(theta[r, :q], 1.0, terms.design[:q], first, factors[0, first:last])
        fill_exponentials(theta[r, q:], -1.0, terms.design[q:], first, factors[1, first:middle])


_AT_ROOT = record(AtRoot, array(1, "intp"), array(1, "uint32"), *map(array, (1, 2, 2)), INTEGER)
_SHARED = _AT_ROOT, array(2), array(2), array(1, "intp"), array(4)


@entry_point(*_SHARED)
def add_by_row(
    rows: AtRoot,
    gathered: Floats,
    slopes: Floats,
    trials: Integers,
    systems: Floats,
) -> None:
    """Gather the rows' own D and slopes, a chunk at a time, and add them up person by person."""
    (starts, kind, weight, design, factors, q), (_, _, d, people) = rows, systems.shape
    for r in trials:
        own_starts, person = starts[r * people :], 0
        for begin in range(own_starts[0], own_starts[people], CHUNK):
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


@entry_point(*_SHARED, array(2, "intp"), array(2))
def add_by_kind(
    rows: AtRoot,
    products: Floats,
    slopes: Floats,
    trials: Integers,
    systems: Floats,
    spans: Integers,
    by_kind: Floats,
) -> None:
    """Add what each kind of row brings, times its weight in each person."""
    (starts, kind, weight, design, factors, q), (_, _, d, people) = rows, systems.shape
    for r in trials:
        first, _, last = spans[r]
        fill(by_kind, 0.0)
        for person in range(people):
            for row in range(starts[r * people + person], starts[r * people + person + 1]):
                by_kind[np.uint64(kind[row] - first), person] += weight[row]
        for i in range(last - first):
            slopes[0, i], slopes[d, i] = factors[0, first + i], factors[1, first + i]
        fill_slopes(design, first, last - first, q, slopes)
        for j in range(d + 1):
            for k in range(d):
                for i in range(last - first):
                    products[k, i] = slopes[j, i] * design[k, first + i]
            add_product(products[:, : last - first], by_kind, systems[r, j])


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
