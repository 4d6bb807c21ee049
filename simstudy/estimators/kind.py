"""Say what differs between kinds of outcome, so that nothing else need ask which kind it has.

An effect has two scales. People state and read it on the *user's* scale, as a relative risk or a
mean difference. Curves and coefficients are on the *analysis* scale, where no effect is 0.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Booleans, Floats
from .emee import Rows, Solution
from .method import METHODS, Method


class Kind(ABC):
    """A kind of outcome. `outcomes.OUTCOMES` holds each by its name."""

    name: str
    effect_key: str  # the field of `Design` that holds the effects
    no_effect: float  # on the user's scale
    is_ratio: bool  # whether the analysis scale is the logarithm of the user's
    # Whether the outcome is an event. Then events can be few, a window can hold any of them, and
    # the design states their rate with no treatment, `aspn`.
    has_events: bool

    method: str  # the name that results give its estimator
    estimator_words: str
    effect_words: str  # for an effect on the user's scale; an "s" makes each plural
    coefficient_words: str  # for one on the analysis scale
    baseline_words: str  # for the outcome's mean with no treatment
    mean_words: str  # for its mean under any arm
    value_words: str  # for the values that it may take

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def to_analysis(self, effects: ArrayLike) -> Floats:
        """Take effects, or means, from the user's scale to that of the analysis."""

    @abstractmethod
    def to_user(self, coefficients: ArrayLike) -> Floats:
        """Take effects, or means, from the scale of the analysis to the user's."""

    @abstractmethod
    def allows(self, values: Floats) -> Booleans:
        """Say which of these values the outcome can take. NaN is not one of them."""

    @abstractmethod
    def fit(self, rows: Rows) -> Solution:
        """Solve the estimating equation and take its sandwich, or raise `FitFailure`."""

    def method_name(self, name: str) -> str:
        """Return what results call a built-in method, or raise `InputError` if it does not apply.

        The default, `emee`, stands for the kind's own estimator.
        """
        return name

    def estimator(self, method: str | Method) -> Method:
        """Return the plain form of a built-in method for this kind, or a user's method itself."""
        return METHODS[self.method_name(method)] if isinstance(method, str) else method

    # The rest is for planning a trial.

    @abstractmethod
    def treated(self, untreated: Floats, effect: Floats) -> Floats:
        """Return the outcome's mean under an effect on the analysis scale."""

    @abstractmethod
    def compare(self, treated: Floats, untreated: Floats) -> Floats:
        """Return the effect, on the user's scale, that two means show."""

    @abstractmethod
    def effect_weights(self, untreated: Floats) -> Floats:
        """Return what a point weighs, beside its availability, in an average of effects."""

    @abstractmethod
    def curve(self, w: Floats, weights: Floats, average: float, base: Floats | float) -> Floats:
        """Return the curve base + c·w whose values on the user's scale have this average.

        The `weights` sum to 1.
        """

    @abstractmethod
    def formula_weights(self, p: Floats, means: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """Return the factors of each point and arm in the formula's M, and from M to its Σ.

        `p` and `means` have shape (T, K + 1), and `effect` has shape (T, K).
        """

    @abstractmethod
    def prior(self, untreated: float) -> tuple[float, float]:
        """Return the mean and the variance of one outcome, as a policy takes them at the start."""

    def averages(self, effect: Floats, untreated: Floats, weights: Floats) -> Floats:
        """Average curves (T, K) into an effect for each arm, on the user's scale.

        The `weights` (T, K) are the availability, or 0 where an arm cannot be given.
        """
        weights = weights * self.effect_weights(untreated)[:, None]
        return np.asarray(np.average(self.to_user(effect), axis=0, weights=weights))
