"""A method of analysis: what it is given, and what it returns.

EMEE-catA and the paper's comparators, as methods.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError
from .emee import Rows, Solution, fit_emee
from .gee import fit_gee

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


@dataclass(frozen=True, eq=False)
class Sandwich(Estimate):
    """An estimate that has a plain covariance too, and is tested by the paper's scaled F."""

    unadjusted: Floats = field(kw_only=True)

    @staticmethod
    def of(solution: Solution, df: int | None) -> "Sandwich":
        plain = solution.variance_unadjusted
        return Sandwich(solution.beta, solution.variance, df, unadjusted=plain)


class Emee(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return _emee(rows._rows)


class EmeePerDecision(Method):
    """A window's weight stops at its first event. With no window, this is `Emee`."""

    def fit(self, rows: TrialRows) -> Estimate:
        return _emee(replace(rows._rows, weight=rows._per_decision()))


class GeeIndependence(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_gee(rows._rows, exchangeable=False), df=None)


class GeeExchangeable(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_gee(rows._rows, exchangeable=True), df=None)


EMEES = ("emee", "emee_per_decision")
METHODS: dict[str, Method] = {
    "emee": Emee(),
    "emee_per_decision": EmeePerDecision(),
    "gee_independence": GeeIndependence(),
    "gee_exchangeable": GeeExchangeable(),
}


def _emee(rows: Rows) -> Estimate:
    solution = fit_emee(rows)
    return Sandwich.of(solution, df=rows.people - len(solution.alpha) - len(solution.beta))
