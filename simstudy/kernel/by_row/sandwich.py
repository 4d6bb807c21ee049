"""From each person's influence to the variance of β̂, in the units of the data."""

import numpy as np

from ...arrays import Floats, Integers
from ...estimators.numerics import SINGULAR, has_full_rank
from ..solutions import Solutions
from .stack import Stack


def plain_influences(scores: Floats, bread: Floats, failure: Integers) -> Floats:
    """z_i = B⁻¹U_i (R, d, n), from U_i (R, d, n) and B (R, d, d), indexed [column, row]."""
    usable = np.where(failure[:, None, None], np.eye(bread.shape[1]), bread.swapaxes(1, 2))
    return np.linalg.inv(usable) @ scores


@np.errstate(all="ignore")
def solutions(
    stack: Stack, failure: Integers, theta: Floats, corrected: Floats, plain: Floats
) -> Solutions:
    """β̂ and Σ_i z_i z_iᵀ for both kinds of influence z (R, d, n)."""
    q, arms = stack.rows.controls.shape[1], stack.rows.arms
    influence = np.array([corrected[:, q:], plain[:, q:]])
    variances = influence @ influence.swapaxes(2, 3)
    failure = np.where((failure == 0) & ~has_full_rank(variances).all(axis=0), SINGULAR, failure)
    back = np.kron(np.eye(arms), stack.moderators.scaling)
    beta, variances = back @ theta[:, q:, None], back @ variances @ back.swapaxes(1, 2)
    return Solutions(failure, beta[..., 0].T, np.moveaxis(variances, 1, -1))
