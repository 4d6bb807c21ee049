"""The rows of the estimating equation when f, g and p depend on time alone."""

import numpy as np

from ..arrays import Floats
from .curves import Curves


def centred_terms(curves: Curves) -> Floats:
    """C(a) ⊗ f_t with C_k(a) = 1(a = k) − p_t(k). Shape (T, K + 1, Kp)."""
    centred = np.eye(curves.arms + 1)[:, 1:] - curves.randomization[:, None, 1:]
    terms = centred[..., None] * curves.f[:, None, None, :]
    return terms.reshape(*curves.randomization.shape, -1)


def working_beta(curves: Curves) -> Floats:
    """β with MEE_k(t) = f_tᵀβ_k, arm by arm. Shape (Kp,)."""
    return np.linalg.lstsq(curves.f, curves.effect)[0].T.astype(float).ravel()
