"""Say what a method of analysis is given and what it returns, and define the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Floats
from ..errors import InputError, suggestion
from ..plugins.parameters import check_kind, parameter_names
from .emee import Rows, Solution, fit_emee
from .gee import fit_gee
from .wcls import fit_wcls

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `Method.fit` returns: the effects' coefficients, with their covariance matrix.

    Attributes:
        coefficients: The log relative risks, or for a continuous outcome the mean differences, arm
            by arm. Each of the K active arms has one for each of the p columns of
            `rows.moderators`.
        covariance: Their covariance matrix, of shape (Kp, Kp).
        df: The degrees of freedom of t intervals and F tests. With None, the default, intervals
            are normal and tests are χ².

    Example:
        >>> simstudy.Estimate([0.18, 0.47], [[0.010, 0.005], [0.005, 0.009]], df=50).df
        50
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
    _columns: Callable[[], dict[str, Array]] = field(kw_only=True)  # the frame's, for R
    _per_decision: Callable[[], Floats] = field(kw_only=True)
    _seeds: Callable[[], np.random.SeedSequence] = field(kw_only=True)

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """The frame has id, time, arm, outcome, probability, weight and any covariates."""
        return self._frame()

    @cached_property
    def moderators(self) -> Floats:
        """The matrix f has a column for each of an arm's coefficients."""
        return self._rows.moderators.copy()

    @cached_property
    def controls(self) -> Floats:
        """The matrix g has a column for each control term."""
        return self._rows.controls.copy()

    @property
    def arms(self) -> int:
        """This counts the active arms."""
        return self._rows.arms

    @cached_property
    def rng(self) -> np.random.Generator:
        """A method that resamples draws from this. A replicate always gets the same numbers."""
        return np.random.default_rng(self._seeds())


class Method:
    """An estimator of each arm's effect, to simulate beside EMEE-catA or to fit to a real trial.

    Subclass it, and define `fit`.

    Args:
        **parameters: Values for the method's parameters. These are its public class attributes,
            whose own values are the defaults. A sweep sets them as `method.NAME`.

    Example:
        >>> import numpy as np
        >>> class Pooled(simstudy.Method):
        ...     def fit(self, rows):
        ...         by_arm = rows.frame.groupby("arm")["outcome"]
        ...         rate, successes = by_arm.mean().to_numpy(), by_arm.sum().to_numpy()
        ...         variance = (1 - rate) / successes
        ...         covariance = np.diag(variance[1:]) + variance[0]
        ...         return simstudy.Estimate(np.log(rate[1:] / rate[0]), covariance)
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> result = simstudy.simulate(design, methods=["emee", Pooled], replicates=5)
        >>> result.tests["method"].tolist()
        ['emee', 'Pooled']
    """

    def __init__(self, **parameters: object) -> None:
        kind = type(self)
        known = parameter_names(kind)
        for key, value in parameters.items():
            if key not in known:
                raise InputError(
                    f"{kind.__name__} has no parameter {key}. {suggestion(key, known)}"
                )
            check_kind(kind, key, value)
            setattr(self, key, value)

    def fit(self, rows: TrialRows) -> Estimate:
        """Fit one trial. In a simulation, an exception fails that replicate alone.

        Args:
            rows: The available rows, by person and then by time. `rows.frame` is a data frame of
                id, time, arm, outcome, probability, weight and any covariates. `rows.moderators`
                and `rows.controls` are the matrices f and g, `rows.arms` is the number of active
                arms, and `rows.rng` is the generator for any random numbers.

        Returns:
            An `Estimate`.
        """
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


class Wcls(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return _with_t(fit_wcls(rows._rows), rows._rows)


class GeeIndependence(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_gee(rows._rows, exchangeable=False), df=None)


class GeeExchangeable(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_gee(rows._rows, exchangeable=True), df=None)


EMEES = ("emee", "emee_per_decision", "wcls")  # the centred estimators, which have t intervals
METHODS: dict[str, Method] = {
    "emee": Emee(),
    "emee_per_decision": EmeePerDecision(),
    "wcls": Wcls(),
    "gee_independence": GeeIndependence(),
    "gee_exchangeable": GeeExchangeable(),
}


def _emee(rows: Rows) -> Estimate:
    return _with_t(fit_emee(rows), rows)


def _with_t(solution: Solution, rows: Rows) -> Estimate:
    return Sandwich.of(solution, df=rows.people - len(solution.alpha) - len(solution.beta))
