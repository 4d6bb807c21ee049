"""Everything about an analysis that the kernel can be told before it sees a trial.

A person's U_i and B_i are sums over time of b_t or Y_t·w_t times a product of two entries of
D̃ (see `estimator.py`). Those products span few functions of time, the *features*: 1 alone for
constant shapes, and 1, t, …, t⁴ for quadratic ones. So the kernel sums only the features for
each person and arm, the person's *moments*, and fixed *loadings* turn them into B_i and U_i.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers

# Irregular curves over many arms pass these, and are left to the plain estimator.
MOST_FUNCTIONS_OF_TIME = 12
MOST_LOADINGS = 5_000_000


class Layout(NamedTuple):
    period: Integers  # (T,); decision points with the same f_t, g_t and p̃_t share a period
    controls: int  # q
    exponents: Floats  # log b and log w are among the rows of exponents · θ, (rows, d)
    exponent: Integers  # the row of b [:, 0] and of w [:, 1] in each arm, (periods, 2, K + 1)
    features: Floats  # (r, periods)
    loadings: Floats  # [B_i | U_i], column by column, from moments, ((d + 1)d, 2r(K + 1))


class _Frozen(NamedTuple):
    """A matrix as a key of the cache. Most settings of a sweep share f, g and p̃."""

    width: int
    content: bytes


def layout_of(f: Floats, g: Floats, numerator: Floats) -> Layout | None:
    """The layout for these functions of time, or None if they do not suit. g starts with 1."""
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
    terms = _terms(f[first], g[first], p[first])
    return Layout(
        period, q, *_exponents(terms, q), features.T.copy(), _loadings(terms, q, features)
    )


def _terms(f: Floats, g: Floats, numerator: Floats) -> Floats:
    """D̃ = (g_t, C(a) ⊗ f_t) with C_k(a) = 1(a = k) − p̃_t(k). Shape (periods, K + 1, d)."""
    levels = np.eye(numerator.shape[1])[:, 1:]
    return np.stack([np.hstack([g, _products(a - numerator[:, 1:], f)]) for a in levels], axis=1)


def _distinct_rows(matrix: Floats) -> tuple[Integers, Integers]:
    """Where each distinct row first stands, and which of them each row is."""
    as_bytes = np.ascontiguousarray(matrix).view(f"V{matrix[0].nbytes}").ravel()
    return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


def _exponents(terms: Floats, q: int) -> tuple[Floats, Integers]:
    """(g_t, 0) and (0, −X) without repeats, since exp is the dearest part of a Newton step."""
    is_control = np.arange(terms.shape[2]) < q
    both = np.stack([np.where(is_control, terms, 0), np.where(is_control, 0, -terms)], axis=1)
    rows = both.reshape(-1, terms.shape[2])
    first, which = _distinct_rows(rows)
    return rows[first], which.reshape(both.shape[:3])


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _basis(columns: Floats) -> Floats:
    """The columns that are no combination of those before them, which makes most loadings 0.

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


def _loadings(terms: Floats, q: int, features: Floats) -> Floats:
    """Each product D̃_j·D̃_k, and each D̃_j, as a combination of the features, arm by arm."""
    periods, levels, d = terms.shape
    loadings = np.zeros((d + 1, d, features.shape[1], 2, levels))
    projection = np.linalg.pinv(features)
    for arm in range(levels):
        columns = np.column_stack([terms[:, arm], np.ones(periods)])
        weights = np.stack([(projection * column) @ terms[:, arm] for column in columns.T])
        weights = weights.swapaxes(1, 2)
        loadings[:q, ..., 0, arm] = weights[:q]
        loadings[q:, ..., 1, arm] = weights[q:]
        loadings[d, ..., 0, arm] = -weights[d]
    loadings[abs(loadings) < 1e-13] = 0
    return loadings.reshape((d + 1) * d, -1)
