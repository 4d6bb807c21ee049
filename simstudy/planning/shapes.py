"""The shapes by which an average is spread over time."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..errors import InputError


def scaled_time(points: int) -> Floats:
    """Time running from −1 at the first decision point to 1 at the last."""
    return _evenly(-1, points)


def shape_weights(shape: str, theta: float, points: int) -> Floats:
    """w(s) at s = (t − 1)/(T − 1)."""
    s = _evenly(0, points)
    if shape == "linear":
        return 1 + theta - 2 * theta * s
    if shape == "quadratic":
        return 1 - theta + 8 * theta * s * (1 - s)
    return np.ones(points)


def availability_wave(shape: str, points: int) -> Floats:
    """What θ_τ multiplies."""
    if shape == "periodic":
        return np.sin(np.arange(1, points + 1))
    return -scaled_time(points) if shape == "linear" else np.zeros(points)


def fit_to_average(w: Floats, weights: Floats, target: float, key: str) -> Floats:
    """c·w, with c such that Σ weights·exp(c·w) = target.

    The logarithm of that sum is convex and increasing in c, so Newton's method is safe.
    """
    c = np.log(target / weights.sum())
    with np.errstate(all="ignore"):
        for _ in range(100):
            terms = weights * np.exp(c * w)
            total = terms.sum()
            miss = np.log(total / target)
            if abs(miss) < 1e-14:
                return c * w
            c -= miss * total / (terms @ w)
    raise InputError(f"No curve of this shape has the given {key}. Move its theta toward 0.")


@lru_cache(maxsize=16)
def _evenly(start: int, points: int) -> Floats:
    """From `start` to 1. Every setting of a sweep asks for it several times."""
    steps = np.linspace(start, 1, points)
    steps.flags.writeable = False
    return steps
