"""A continuous outcome, whose effects are mean differences.

A plan states them in standard deviations of the untreated outcome, which has mean 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Booleans, Floats
from ..errors import InputError
from .emee import Rows, Solution
from .kind import Kind
from .method import Estimate, Method, Sandwich, TrialRows
from .wcls import fit_linear_gee, fit_wcls


class Continuous(Kind):
    name = "continuous"
    effect_key = "effect"
    no_effect = 0.0
    is_ratio = False
    has_events = False

    method = "wcls"
    estimator_words = "WCLS"
    effect_words = "mean difference"
    coefficient_words = "mean difference"
    baseline_words = "mean outcome with no treatment"
    mean_words = "mean outcome"
    value_words = "a finite number"

    def to_analysis(self, effects: ArrayLike) -> Floats:
        return np.array(effects, float)

    def to_user(self, coefficients: ArrayLike) -> Floats:
        return np.array(coefficients, float)

    def allows(self, values: Floats) -> Booleans:
        return np.isfinite(values)

    def fit(self, rows: Rows) -> Solution:
        return fit_wcls(rows)

    def method_name(self, name: str) -> str:
        if name == "emee_per_decision":
            raise InputError(
                "The method emee_per_decision is for a window of binary events. A continuous "
                "outcome is fitted by wcls, which is its default."
            )
        return self.method if name == "emee" else name

    def estimator(self, method: str | Method) -> Method:
        if method in ("gee_independence", "gee_exchangeable"):
            return LinearGee(exchangeable=method == "gee_exchangeable")
        return super().estimator(method)

    def treated(self, untreated: Floats, effect: Floats) -> Floats:
        return untreated + effect

    def compare(self, treated: Floats, untreated: Floats) -> Floats:
        return treated - untreated

    def effect_weights(self, untreated: Floats) -> Floats:
        return np.ones(untreated.shape)

    def curve(self, w: Floats, weights: Floats, average: float, base: Floats | float) -> Floats:
        if weights @ w < 1e-9:
            raise InputError(
                "No curve of this shape has the given effect. Move its theta toward 0."
            )
        return base + w * (average - (weights * base).sum()) / (weights @ w)

    def formula_weights(self, p: Floats, means: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """Every outcome has variance 1, so Σ = M."""
        return np.ones(p.shape), np.ones(p.shape)

    def prior(self, untreated: float) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class LinearGee(Method):
    exchangeable: bool

    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_linear_gee(rows._rows, self.exchangeable), df=None)
