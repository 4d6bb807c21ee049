"""Intervals and tests for linear functions of a fit's coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats
from ..estimators.emee import Solution
from ..estimators.wald import ScaledF, wald_statistic

Label = tuple[int | str, float | str]  # a table's arm and term


@dataclass(frozen=True)
class JointTest:
    """The Wald `statistic`, its rescaling `f`, and the F distribution's `df`."""

    statistic: float
    f: float
    df: tuple[int, int]
    p_value: float


def joint_test(estimate: Solution, contrast: Floats, people: int) -> JointTest:
    statistic = wald_statistic(contrast, estimate.beta, estimate.variance)
    reference = ScaledF(people, len(estimate.alpha), len(contrast))
    df = (reference.rank, reference.residual_df)
    return JointTest(statistic, reference.scale * statistic, df, reference.p_value(statistic))


def intervals(
    estimate: Solution, labels: Sequence[Label], weights: Floats, df: float, significance: float
) -> pd.DataFrame:
    """A row for each row c of `weights`: cᵀβ with its t interval, also as a relative risk."""
    value = weights @ estimate.beta
    se = np.sqrt(np.sum(weights @ estimate.variance * weights, axis=1))
    margin = -special.stdtrit(df, significance / 2) * se
    with np.errstate(over="ignore", invalid="ignore"):
        return pd.DataFrame(labels, columns=["arm", "term"]).assign(
            estimate=value,
            se=se,
            lower=value - margin,
            upper=value + margin,
            p_value=2 * special.stdtr(df, -np.abs(value / se)),
            relative_risk=np.exp(value),
            relative_risk_lower=np.exp(value - margin),
            relative_risk_upper=np.exp(value + margin),
        )
