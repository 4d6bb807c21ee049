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
from ..estimation.wald import expand_contrast
from ..planning.curves import Curves
from ..planning.terms import all_terms, working_theta

# Irregular randomization over many arms passes this, and plain NumPy is then quicker.
MOST_FUNCTIONS_OF_TIME = 12


class Layout(NamedTuple):
    period: Integers  # (T,); decision points with the same f_t, g_t and p_t share a period
    terms: Floats  # D̃ = (g_t, C(a) ⊗ f_t), (periods, K + 1, d)
    controls: int  # q
    features: Floats  # (periods, r)
    loadings: Floats  # [B_i | U_i] = loadings · moments, (d, d + 1, 2(K + 1)r)
    contrast: Floats  # L̃ with q leading zero columns, (l, d)
    start: Floats  # where Newton's method starts, (d,)


@lru_cache(maxsize=16)
def layout_of(working: Curves) -> Layout | None:
    """The layout for an analysis with these f, g and p, or None if the kernel does not suit."""
    f, g, p = working.f, working.g, working.randomization
    _, first, period = np.unique(np.hstack([f, g, p]), True, True, axis=0)
    functions = _independent(np.hstack([np.ones((len(g), 1)), g, _products(p, f)])[first])
    if functions.shape[1] > MOST_FUNCTIONS_OF_TIME:
        return None
    features = _independent(_products(functions, functions))
    terms = np.ascontiguousarray(all_terms(working)[first])
    q = g.shape[1]
    contrast = np.pad(expand_contrast(working.contrast, f.shape[1]), ((0, 0), (q, 0)))
    loadings = _loadings(terms, q, features)
    return Layout(period.ravel(), terms, q, features, loadings, contrast, working_theta(working))


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _independent(columns: Floats) -> Floats:
    """The columns that are no combination of those before them."""
    kept, basis = [], np.empty((len(columns), 0))
    for column in columns.T:
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        length = np.sqrt(rest @ rest)
        if length > 1e-11 * np.sqrt(len(column)):
            kept.append(column)
            basis = np.column_stack([basis, rest / length])
    return np.ascontiguousarray(np.column_stack(kept))


def _loadings(terms: Floats, q: int, features: Floats) -> Floats:
    """Each product D̃_j·D̃_k, and each D̃_j, as a combination of the features, arm by arm."""
    _, levels, d = terms.shape
    loadings = np.zeros((d, d + 1, 2, levels, features.shape[1]))
    for arm in range(levels):
        wanted = _products(terms[:, arm], np.column_stack([terms[:, arm], np.ones(len(terms))]))
        weights = np.linalg.lstsq(features, wanted, rcond=1e-15)[0].T.reshape(d, d + 1, -1)
        loadings[:, :q, 0, arm] = weights[:, :q]
        loadings[:, q:, 1, arm] = weights[:, q:]
        loadings[:, d, 0, arm] = -weights[:, d]
    loadings[abs(loadings) < 1e-13] = 0
    return loadings.reshape(d, d + 1, -1)
