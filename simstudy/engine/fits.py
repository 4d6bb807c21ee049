"""Fits side by side with their Wald statistics, whichever estimator they came from."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..estimation.failures import REASONS
from ..kernel.solutions import Solutions, wald_statistics
from ..methods.calling import Usable
from .setting import Setting

_REASONS = np.array(REASONS, object)


class Fits(NamedTuple):
    """One row a fit. `se` and `statistic` hold the corrected version, then the plain one."""

    failure: Array  # (R,) the reason, or None; the numbers of a failed fit mean nothing
    beta: Floats  # (R, Kp)
    se: Floats  # (R, 2, Kp)
    statistic: Floats  # (R, 2) of the design's own test
    others: Floats  # (R, tests) the corrected statistics of `analysis.tests`
    people: Integers  # (R,) the n of the scaled F
    df: Floats  # (R,) of a method's own t and F
    is_scaled_f: Booleans  # (R,)

    @staticmethod
    def joined(groups: Iterable["Fits"]) -> "Fits":
        return Fits(*(np.concatenate(column) for column in zip(*groups, strict=True)))

    @staticmethod
    def interleaved(methods: Sequence["Fits"]) -> "Fits":
        """Trial by trial, from each method's fits of the same trials."""
        columns = (np.stack(column, axis=1) for column in zip(*methods, strict=True))
        return Fits(*(x.reshape(len(x) * len(methods), *x.shape[2:]) for x in columns))


@np.errstate(all="ignore")
def of_solutions(setting: Setting, found: Solutions, people: Integers, df: Floats) -> Fits:
    failure, beta, variances = found
    statistic = np.array([wald_statistics(setting.contrast, beta, v) for v in variances])
    others = np.array([wald_statistics(x, beta, variances[0]) for x in setting.tests.values()])
    se = np.sqrt(variances.diagonal(axis1=1, axis2=2)).swapaxes(0, 1)
    tests = statistic.T, others.reshape(-1, len(failure)).T
    return Fits(_REASONS[failure], beta.T, se, *tests, people, df, np.ones(len(failure), bool))


def of_estimates(setting: Setting, estimates: Sequence[Usable | str], people: Integers) -> Fits:
    """From what `attempt` gave for each trial."""
    width = setting.contrast.shape[1]
    unknown = Usable(np.full(width, np.nan), np.full((2, width, width), np.nan), np.nan, True)
    usable = (unknown if isinstance(x, str) else x for x in estimates)
    beta, variances, df, is_scaled_f = map(np.array, zip(*usable, strict=True))
    found = Solutions(np.zeros(len(beta), int), beta.T, np.moveaxis(variances, 0, -1))
    failure = np.array([x if isinstance(x, str) else None for x in estimates], object)
    fits = of_solutions(setting, found, people, df.astype(float))
    return fits._replace(failure=failure, is_scaled_f=is_scaled_f)
