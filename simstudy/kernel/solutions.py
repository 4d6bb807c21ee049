"""What either kernel finds for a batch of trials, and its Wald statistics."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .algebra import product, quadratic_form, solve


class Solutions(NamedTuple):
    """Trials run along the last axis. The numbers of one that failed mean nothing."""

    failure: Integers  # a code of `estimation.failures`, or 0, (R,)
    beta: Floats  # (Kp, R)
    variances: Floats  # with and without the small-sample correction, (2, Kp, Kp, R)


def wald_statistics(contrast: Floats, beta: Floats, variance: Floats) -> Floats:
    """(L̃β)ᵀ (L̃ V L̃ᵀ)⁻¹ (L̃β) of each trial, from β (Kp, R) and V (Kp, Kp, R)."""
    gap = product(contrast, beta)
    middle = quadratic_form(contrast, variance)
    return np.asarray(sum(gap * solve(middle, gap[None])[0][0]))
