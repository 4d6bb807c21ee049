"""EMEE-catA on a stack of trials."""

import numpy as np

from ...arrays import Floats, Integers
from ...estimation.emee import corrected_influence
from ...estimation.failures import FitFailure
from ..algebra import fill, is_regular, solve
from ..compiling import INTEGER, array, entry_point
from ..solutions import Solutions
from .equation import CHUNK, TERMS, Terms, add_system, roots, terms_of
from .sandwich import plain_influences, solutions
from .stack import Stack


def fit_emee_stack(stack: Stack, weight: Floats) -> Solutions:
    """`estimation.emee.fit_emee` of each trial, with these weights J."""
    rows, q = stack.rows, stack.rows.controls.shape[1]
    chosen = stack.arm == np.arange(1, rows.arms + 1)[:, None]
    terms = terms_of(stack, weight, chosen - rows.numerator.take(stack.distinct.first, 0).T[1:])
    failure, theta = roots(stack, terms, q)
    systems = _person_systems(stack, weight, terms, failure, theta)
    bread = systems[:-1].sum(axis=3)
    plain = plain_influences(systems[-1], bread, failure)
    return solutions(stack, failure, theta, _corrected_influences(systems, bread, failure), plain)


def _person_systems(
    stack: Stack, weight: Floats, terms: Terms, failure: Integers, theta: Floats
) -> Floats:
    """[B_i | U_i], indexed [column, row]. Shape (d + 1, d, R, n)."""
    d, q = theta.shape[1], stack.rows.controls.shape[1]
    systems = np.zeros((d + 1, d, stack.trials, stack.people))
    own = Terms(np.zeros((d, CHUNK)), *np.zeros((2, CHUNK)))
    room = np.empty((d + 1, CHUNK)), np.empty((d + 1, d))
    by_row = stack.starts, stack.distinct.kind, weight, stack.rows.outcome
    fill_person_systems(*by_row, terms.design, q, failure, theta, own, *room, systems)
    return systems


def _corrected_influences(systems: Floats, bread: Floats, failure: Integers) -> Floats:
    """z_i = (B − B_i)⁻¹U_i, shape (d, R, n). A trial with a singular B − B_i gets its code."""
    d = len(bread)
    left_out = (bread[..., None] - systems[:-1]).reshape(d, d, -1)
    influence, pivots = solve(left_out, systems[-1:].reshape(1, d, -1))
    influence = influence.reshape(systems.shape[1:])
    smallest = pivots.reshape(len(failure), -1).min(axis=1)
    # Elimination with no row swaps cannot tell a singular matrix from an unlucky one.
    for r in np.flatnonzero((failure == 0) & ~is_regular(bread, smallest)):
        try:
            influence[:, r] = corrected_influence(systems[-1, :, r].T, systems[:-1, :, r].T).T
        except FitFailure as error:
            failure[r] = error.code
    return influence


@entry_point(
    array(1, "intp"),
    array(1, "uint32"),
    array(1),
    array(1),
    array(2),
    INTEGER,
    array(1, "int8"),
    array(2),
    TERMS,
    array(2),
    array(2),
    array(4),
)
def fill_person_systems(
    starts: Integers,
    kind: Integers,
    weight: Floats,
    outcome: Floats,
    design: Floats,
    q: int,
    failure: Integers,
    theta: Floats,
    own: Terms,
    slopes: Floats,
    system: Floats,
    systems: Floats,
) -> None:
    """Copy each person's rows into `own`, and add them up as Newton's method does a trial's."""
    _, d, trials, people = systems.shape
    for r in range(trials):
        for person in range(0 if failure[r] else people):
            fill(system, 0.0)
            first, last = starts[r * people + person], starts[r * people + person + 1]
            for begin in range(first, last, CHUNK):
                kinds = kind[begin : min(begin + CHUNK, last)]
                size = len(kinds) + -len(kinds) % 8  # whole vectors; the spare rows weigh nothing
                weights, outcomes = weight[begin:], outcome[begin:]
                for i in range(size):
                    own.points[i] = own.successes[i] = 0.0
                for i in range(len(kinds)):
                    own.points[i], own.successes[i] = weights[i], weights[i] * outcomes[i]
                for j in range(d):
                    for i in range(size):
                        own.design[j, i] = design[j, kinds[min(i, len(kinds) - 1)]]
                add_system(theta[r], q, own, 0, size, slopes, system)
            for column in range(d + 1):
                for row in range(d):
                    systems[column, row, r, person] = system[column, row]
