"""Warnings that the probabilities given are probably not the ones that the theory needs."""

import warnings

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from .arms import Arms
from .probabilities import SAME, Randomization, rounding

# In standard errors. A right probability strays this far in about one check in 15,000.
MISFIT = 4.0
_COUNTS = "{} was assigned {:,} times, where it implies about {:,.0f}"


def warn_of_misfit(randomization: Randomization, arms: Arms, available: Booleans) -> None:
    """Compare p_t(A_t) with the arms assigned, both at available points."""
    known = available & (arms.assigned >= 0) & ~np.isnan(randomization.assigned)
    probability, arm = randomization.assigned[known], arms.assigned[known]
    if len(np.unique(arm)) < len(arms.labels):
        return  # a later check names the missing values
    possible = randomization.possible[known]
    if not randomization.is_stated and (certain := np.sum(probability == 1)):
        warnings.warn(
            f"probability is 1 at {certain:,} available points. They were not randomized, so they "
            "say nothing of the effects. Check the availability column.",
            stacklevel=2,
        )
    if never := np.sum(~possible[:, 0]):
        warnings.warn(
            f"The reference, {arms.labels[0]}, has probability 0 at {never:,} available points, so "
            "no effect against it can be seen there. Mark them as unavailable.",
            stacklevel=2,
        )
    evidence = (
        _wrong_total(randomization.constant, arms)
        or _wrong_counts(probability, arm, possible.sum(axis=0), arms)
        or _wrong_favourite(probability, arm, arms)
    )
    if evidence:
        warnings.warn(
            f"probability does not fit the observed assignments in {arms.column}: {evidence}. The "
            "estimates may be biased. One column must hold the probability of the arm assigned; "
            f"for a column with the probability of one arm, write {arms.labels[1]}=COLUMN. Give "
            "each arm a column if some cannot always be given. A list runs in the order "
            f"{arms.listed()}.",
            stacklevel=2,
        )


def warn_of_wider_numerator(
    numerator: Floats, possible: Booleans, time: Floats, moderators: Floats
) -> None:
    """The theory lets p̃_t depend on t and S_t alone, beside which arms can be given."""
    if np.ptp(numerator, axis=0).max() == 0:
        return
    groups = pd.DataFrame(numerator).groupby([time, *moderators.T, *possible.T])
    if (groups.max() - groups.min()).to_numpy().max() > SAME:
        warnings.warn(
            "numerator differs between rows with the same time and moderators, which can bias "
            "the estimates. Let it depend on those alone, or leave it out.",
            stacklevel=2,
        )


def _wrong_total(constant: Floats | None, arms: Arms) -> str | None:
    if constant is None or abs(constant.sum() - 1) <= rounding(arms):
        return None
    return f"over the arms it sums to {constant.sum():.3g}, not 1"


def _wrong_counts(probability: Floats, arm: Integers, count: Integers, arms: Arms) -> str | None:
    """1(A_t = k) / p_t(A_t) has mean 1 and variance E{1 / p_t(k)} − 1, for every arm k.

    That is over the `count[k]` points at which arm k can be given.
    """
    first, second = (np.bincount(arm, probability.clip(1e-100) ** -power) for power in (1.0, 2.0))
    misfit = np.abs(first - count) / np.sqrt(np.maximum(count * (second / first - 1), 1))
    if misfit.max() <= MISFIT:
        return None
    k = misfit.argmax()
    seen = np.sum(arm == k)
    return _COUNTS.format(f"arm {arms.labels[k]}", seen, seen * count[k] / first[k])


def _wrong_favourite(probability: Floats, arm: Integers, arms: Arms) -> str | None:
    """Of two arms, the likelier must be assigned as often as its probability says.

    This catches P(A = 1) on every row when that averages a half, which leaves the counts right.
    """
    if len(arms.labels) > 2:
        return None
    p = probability[(probability != 0.5) & (probability < 1)]
    likelier = np.maximum(p, 1 - p)
    seen, implied = np.sum(p > 0.5), likelier.sum()
    if abs(seen - implied) <= MISFIT * np.sqrt(max(likelier @ (1 - likelier), 1)):
        return None
    return _COUNTS.format("the likelier arm", seen, implied)
