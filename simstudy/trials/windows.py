"""A window of Δ decision points in a real trial, whose rows may have gaps."""

from functools import partial

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..estimators.weights import any_event, later_weight
from .timeline import GAP, OUTSIDE, Timeline

WINDOW_OUTCOMES = ("given", "any")


def along_timeline(timeline: Timeline, values: Floats, steps: int, beyond: float) -> Floats:
    """`Ahead` for the rows of a table. It can look back."""
    other = timeline.neighbour(steps)
    return np.select([other == OUTSIDE, other == GAP], [beyond, np.nan], values[other])


def untreated_weight(availability: Floats, arm: Integers, probability: Floats) -> Floats:
    """1(A_t = 0)/p_t(0), or 1 at an unavailable point, and NaN if it is unknown."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.select(
            [availability == 0, np.isnan(availability) | (arm < 0), arm > 0],
            [1.0, np.nan, 0.0],
            default=1 / probability,
        )


def over_window(
    timeline: Timeline, window: int, outcome: Floats, untreated: Floats, is_event: bool
) -> tuple[Floats, Floats]:
    """The window's outcome, and the factor of J_t for its later points.

    If `outcome` is one point's event, those are per-decision weights.
    """
    if window > 1 and (timeline.neighbour(window - 1)[timeline.order] == OUTSIDE).all():
        raise InputError(f"window {window} is longer than anyone's follow-up. Shorten it.")
    ahead = partial(along_timeline, timeline)
    if not is_event:
        return outcome, later_weight(untreated, window, ahead, None)
    return any_event(outcome, window, ahead), later_weight(untreated, window, ahead, outcome)
