"""A binary outcome, whose effects are relative risks; and a count, which is fitted likewise."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Booleans, Floats
from ..errors import InputError
from .emee import Rows, Solution, fit_emee
from .kind import Kind


class Binary(Kind):
    name = "binary"
    effect_key = "ate"
    no_effect = 1.0
    is_ratio = True
    has_events = True

    method = "emee"
    estimator_words = "EMEE-catA"
    effect_words = "relative risk"
    coefficient_words = "log relative risk"
    baseline_words = "success probability with no treatment"
    mean_words = "success probability"
    value_words = "0 or 1"

    def to_analysis(self, effects: ArrayLike) -> Floats:
        return np.asarray(np.log(effects))

    def to_user(self, coefficients: ArrayLike) -> Floats:
        return np.asarray(np.exp(coefficients))

    def allows(self, values: Floats) -> Booleans:
        return np.isin(values, (0, 1))

    def fit(self, rows: Rows) -> Solution:
        return fit_emee(rows)

    def method_name(self, name: str) -> str:
        if name == "wcls":
            raise InputError(
                f"The method wcls is for a continuous outcome, and this one is {self.name}. "
                "Use emee, or say that the outcome is continuous."
            )
        return name

    def treated(self, untreated: Floats, effect: Floats) -> Floats:
        return untreated * np.exp(effect)

    def compare(self, treated: Floats, untreated: Floats) -> Floats:
        return treated / untreated

    def effect_weights(self, untreated: Floats) -> Floats:
        return untreated

    def curve(self, w: Floats, weights: Floats, average: float, base: Floats | float) -> Floats:
        return base + fit_to_average(w, weights * np.exp(base), average, self.effect_key)

    def formula_weights(self, p: Floats, means: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """These are u_t·SPNC(t) and u_t·(exp(−MEE_a(t)) − SPNC(t)).

        Here u_t = exp(Σ_k p_t(k)·MEE_k(t)).
        """
        u, spnc = np.exp((p[:, 1:] * effect).sum(axis=1, keepdims=True)), means[:, :1]
        return u * spnc, u * (spnc / means - spnc)

    def prior(self, untreated: float) -> tuple[float, float]:
        return untreated, untreated * (1 - untreated)


class Count(Binary):
    """EMEE-catA holds for any outcome that is not negative. Only a real trial may have one."""

    name = "count"
    has_events = False

    effect_words = "mean ratio"
    coefficient_words = "log mean ratio"
    baseline_words = "mean outcome with no treatment"
    mean_words = "mean outcome"
    value_words = "a number that is 0 or more"

    def allows(self, values: Floats) -> Booleans:
        return np.isfinite(values) & (values >= 0)

    def method_name(self, name: str) -> str:
        if name == "emee_per_decision":
            raise InputError(
                "The method emee_per_decision is for a window of binary events. Use emee."
            )
        return super().method_name(name)


def fit_to_average(w: Floats, weights: Floats, target: float, key: str) -> Floats:
    """Return c·w, with c such that Σ weights·exp(c·w) = target.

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
