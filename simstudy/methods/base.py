"""A method of analysis: what it is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError
from ..estimation.emee import Rows

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Estimate:
    """The effects' coefficients, arm by arm, with their covariance matrix.

    Intervals and tests are t and F on `df` degrees of freedom, or normal and χ² if it is None.
    """

    coefficients: ArrayLike
    covariance: ArrayLike
    df: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class TrialRows:
    """One trial's available rows that have no missing value, by person and then by time."""

    _rows: Rows
    # Each of these is worked out only for a method that asks for it.
    _frame: Callable[[], "pd.DataFrame"] = field(kw_only=True)
    _per_decision: Callable[[], Floats] = field(kw_only=True)
    _seeds: Callable[[], np.random.SeedSequence] = field(kw_only=True)

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """id, time, arm, outcome, probability, weight and the model's covariates."""
        return self._frame()

    @cached_property
    def moderators(self) -> Floats:
        """f, with a column for each of an arm's coefficients."""
        return self._rows.moderators.copy()

    @cached_property
    def controls(self) -> Floats:
        """g, with a column for each control term."""
        return self._rows.controls.copy()

    @property
    def arms(self) -> int:
        """The number of active arms."""
        return self._rows.arms

    @cached_property
    def rng(self) -> np.random.Generator:
        """For a method that resamples. The same replicate always gives the same numbers."""
        return np.random.default_rng(self._seeds())


class Method:
    """An estimator of each arm's effect."""

    def fit(self, rows: TrialRows) -> Estimate:
        """Fit one trial. An exception fails that replicate alone, and is stored as its reason."""
        raise InputError(f"{type(self).__name__} needs a method fit(self, rows).")

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
