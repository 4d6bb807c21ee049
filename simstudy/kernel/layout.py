"""Everything about an analysis that the kernel can be told before it sees a trial.

A person's U_i and B_i are sums over time of b_t or Y_t·w_t times a product of two entries of
D̃ (see `by_time.py`). Those products span few functions of time, the *features*: 1 alone for
constant shapes, and 1, t, …, t⁴ for quadratic ones. So the kernel sums only the features for
each person and arm, the person's *moments*, and fixed *loadings* turn them into B_i and U_i.

The kernel puts the effects first in θ and the controls last. With many arms it also recodes the
arms, so that most of B_i is 0 (see `_codings`).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers

# Irregular curves over many arms pass these, and are left to the plain estimator.
MOST_FUNCTIONS_OF_TIME = 12
MOST_LOADINGS = 5_000_000
MANY_ARMS = 5


class Sparse(NamedTuple):
    """A matrix's entries that are not 0, row by row, in groups of four filled up with zeros."""

    starts: Integers  # row j has the groups from starts[j] up to starts[j + 1]
    places: Integers  # the entries' columns, (groups, 4)
    values: Floats  # (groups, 4)


class Layout(NamedTuple):
    period: Integers  # (T,); decision points with the same f_t, g_t and p̃_t share a period
    effects: int  # Kp
    size: int  # d
    exponents: Sparse  # log b and log w are among the rows of exponents · θ, (rows, d)
    exponent: Integers  # the row of b [:, 0] and of w [:, 1] in each arm, (periods, 2, K + 1)
    features: Floats  # (r, periods)
    loadings: Sparse  # [B_i | U_i], column by column, from moments, ((d + 1)d, 2(K + 1)r)
    skyline: Integers  # where the zeros end in each row and column of B_i, (d,)
    to_beta: Sparse | None  # β from the first Kp entries of θ, unless they are β, (Kp, Kp)


class _Frozen(NamedTuple):
    """A matrix as a key of the cache. Most settings of a sweep share f, g and p̃."""

    width: int
    content: bytes


def layout_of(f: Floats, g: Floats, numerator: Floats) -> Layout | None:
    """Return the layout for these functions of time, or None if unsuited. g starts with 1."""
    return _layout(*(_Frozen(x.shape[1], x.astype(float).tobytes()) for x in (f, g, numerator)))


@lru_cache(maxsize=8)
def _layout(*matrices: _Frozen) -> Layout | None:
    f, g, p = (np.frombuffer(x.content).reshape(-1, x.width) for x in matrices)
    first, period = _distinct_rows(np.hstack([f, g, p]))
    functions = _basis(np.hstack([g, f, _products(p, f)])[first])
    if functions.shape[1] > MOST_FUNCTIONS_OF_TIME:
        return None
    features = _basis(_products(functions, functions))
    q, d = g.shape[1], g.shape[1] + (p.shape[1] - 1) * f.shape[1]
    if d * (d + 1) * 2 * p.shape[1] * features.shape[1] > MOST_LOADINGS:
        return None
    f, g = f[first], g[first]
    left, right, recoding = _codings(f, g, p[first])
    terms, effects = _terms(f, g, right), d - q
    loadings = _loadings(_terms(f, g, left), terms, effects, features)
    is_used = loadings[:d].reshape(d, d, -1).any(axis=2) | np.eye(d, dtype=bool)
    return Layout(
        *(period, effects, d),
        *_exponents(terms, effects),
        features.T.copy(),
        _sparse(loadings.reshape((d + 1) * d, -1)),
        (is_used | is_used.T).argmax(axis=1),
        None if recoding is None else _sparse(np.kron(recoding, np.eye(f.shape[1])).astype(float)),
    )


def _codings(f: Floats, g: Floats, p: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return the arms' coding in D̃ and in the exponent, (periods, K + 1, K), and the latter's M.

    Both are C_k(a) = 1(a = k) − p̃_t(k) unless the arms are many. Then two changes that leave β̂
    and its variance alone part the arms from one another. If p̃ ⊗ f lies in the span of g, D̃ may
    have the plain indicators. And the exponent may have C·M, if its coefficients are multiplied
    by M: for a constant p̃, the M below gives 1(a = k) − 1(a = 0)·p̃(k)/p̃(0).
    """
    arms = p.shape[1] - 1
    indicators = np.broadcast_to(np.eye(arms + 1)[:, 1:], (len(p), arms + 1, arms))
    centred = indicators - p[:, None, 1:]
    if arms < MANY_ARMS or _basis(np.hstack([g, _products(p, f)])).shape[1] > g.shape[1]:
        return centred, centred, None
    recoding = np.eye(arms) + p[0, 1:] / p[0, 0]
    return indicators, centred @ recoding, recoding


def _sparse(matrix: Floats) -> Sparse:
    row, column = np.nonzero(matrix)
    groups = -(-np.count_nonzero(matrix, axis=1) // 4)
    starts = np.append(0, groups.cumsum())
    spot = 4 * starts[row] + np.arange(len(row)) - np.searchsorted(row, row)
    places, values = np.zeros((starts[-1], 4), np.intp), np.zeros((starts[-1], 4))
    places.flat[spot], values.flat[spot] = column, matrix[row, column]
    return Sparse(starts, places, values)


def _terms(f: Floats, g: Floats, coding: Floats) -> Floats:
    """Return (coding ⊗ f_t, g_t), in shape (periods, K + 1, d)."""
    return np.stack([np.hstack([_products(x, f), g]) for x in coding.swapaxes(0, 1)], axis=1)


def _distinct_rows(matrix: Floats) -> tuple[Integers, Integers]:
    """Return where each distinct row first stands, and which of them each row is."""
    as_bytes = np.ascontiguousarray(matrix).view(f"V{matrix[0].nbytes}").ravel()
    return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


def _exponents(terms: Floats, effects: int) -> tuple[Sparse, Integers]:
    """Return (0, g_t) and (−X, 0) without repeats, as exp is the dearest part of a Newton step."""
    is_control = np.arange(terms.shape[2]) >= effects
    both = np.stack([np.where(is_control, terms, 0), np.where(is_control, 0, -terms)], axis=1)
    rows = both.reshape(-1, terms.shape[2])
    first, which = _distinct_rows(rows)
    return _sparse(rows[first]), which.reshape(both.shape[:3])


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _basis(columns: Floats) -> Floats:
    """Keep the columns that are no combination of earlier ones, which makes most loadings 0.

    If those are nearly collinear, loadings on them would lose digits, so they are orthogonalized.
    """
    kept, rest, scale = [], columns.copy(), np.sqrt(len(columns))
    orthogonal = np.empty((len(columns), 0))
    while (new := np.flatnonzero(np.linalg.norm(rest, axis=0) > 1e-11 * scale)).size:
        kept.append(new[0])
        direction = rest[:, new[0]] - orthogonal @ (rest[:, new[0]] @ orthogonal)
        direction /= np.linalg.norm(direction)
        orthogonal = np.column_stack([orthogonal, direction])
        rest -= np.outer(direction, direction @ rest)
    return columns[:, kept] if np.linalg.cond(columns[:, kept]) < 1e3 else orthogonal * scale


def _loadings(left: Floats, right: Floats, effects: int, features: Floats) -> Floats:
    """Write each term, and each product of two, as a combination of the features, arm by arm."""
    periods, levels, d = left.shape
    loadings = np.zeros((d + 1, d, 2, levels, features.shape[1]))
    projection = np.linalg.pinv(features)
    for arm in range(levels):
        columns = np.column_stack([right[:, arm], np.ones(periods)])
        weights = np.stack([(projection * column) @ left[:, arm] for column in columns.T])
        weights = weights.swapaxes(1, 2)
        loadings[:effects, :, 1, arm] = weights[:effects]
        loadings[effects:d, :, 0, arm] = weights[effects:d]
        loadings[d, :, 0, arm], loadings[d, :, 1, arm] = -weights[d], weights[d]
    loadings[abs(loadings) < 1e-13] = 0
    return loadings
