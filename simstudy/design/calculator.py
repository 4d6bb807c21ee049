"""The sample-size calculator: the paper's Algorithm 1.

The rows of the estimating equation when f, g and p depend on time alone.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import overload

import numpy as np

from .. import limits, values
from ..arrays import Floats
from ..errors import InputError
from ..estimators.wald import ScaledF, wald_statistic
from .cautions import cautions
from .curves import Curves, check_identified, check_success
from .design import Design


def centred_terms(curves: Curves) -> Floats:
    """C(a) ⊗ f_t with C_k(a) = 1(a = k) − p_t(k). Shape (T, K + 1, Kp)."""
    centred = np.eye(curves.arms + 1)[:, 1:] - curves.randomization[:, None, 1:]
    terms = centred[..., None] * curves.f[:, None, None, :]
    return terms.reshape(*curves.randomization.shape, -1)


def working_beta(curves: Curves) -> Floats:
    """β with MEE_k(t) = f_tᵀβ_k, arm by arm. Shape (Kp,)."""
    return np.linalg.lstsq(curves.f, curves.effect)[0].T.astype(float).ravel()


SMALLEST_N = 10


@dataclass(frozen=True)
class SampleSize:
    """The smallest n that reaches the target power, and the formula's power at that n."""

    n: int
    power: float
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"n = {self.n} (power {self.power:.4f})"]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def sample_size(
    design: Design | Curves, significance: float = 0.05, power: float = 0.8
) -> SampleSize:
    """The smallest number of people with which the test reaches `power`."""
    significance, target = error_rates(significance, power)
    formula = PowerFormula.of(as_curves(design))
    n = formula.smallest_n(significance, target)
    notes = (*formula.floor_note(n), *cautions(design, n))
    return SampleSize(n, formula.power(n, significance), notes)


@overload
def power(design: Design | Curves, n: int, significance: float = 0.05) -> float: ...
@overload
def power(design: Design | Curves, n: Iterable[int], significance: float = 0.05) -> Floats: ...
def power(
    design: Design | Curves, n: int | Iterable[int], significance: float = 0.05
) -> float | Floats:
    """The formula's power with `n` people; for a list of n, an array with the power of each."""
    formula = PowerFormula.of(as_curves(design))
    significance = values.proportion("significance", significance)

    def at(people: object) -> float:
        return formula.power(values.whole_number("n", people, least=1), significance)

    if isinstance(n, np.ndarray):
        n = n.tolist()
    if isinstance(n, Iterable) and not isinstance(n, str):
        return np.array([at(each) for each in n])
    return at(n)


def average_effects(design: Design) -> tuple[float, ...]:
    """Each arm's ATE, also when the design gives its relative risks point by point."""
    if not isinstance(design.ate[0], tuple):
        return design.ate
    curves = Curves.of(design)
    weights = (curves.availability * curves.baseline)[:, None] * curves.possible[:, 1:]
    return tuple(np.average(np.exp(curves.effect), axis=0, weights=weights).tolist())


def compares_arms(tested: Floats, arms: int) -> bool:
    """Whether L̃ (l, Kp) is blind to an effect that all arms share."""
    return bool(abs(tested.reshape(len(tested), arms, -1).sum(axis=1)).max() < 1e-9)


def as_curves(design: Design | Curves) -> Curves:
    if not isinstance(design, Design | Curves):
        raise InputError(f"design must be a simstudy.Design, not a {type(design).__name__}.")
    return design if isinstance(design, Curves) else Curves.of(design)


@dataclass(frozen=True, eq=False)
class PowerFormula:
    """What the power formula needs to know about a trial."""

    noncentrality: float  # λ(n)/n
    controls: int  # q
    rank: int  # l
    variance: Floats  # n·Var(β̂), (Kp, Kp)

    @staticmethod
    @lru_cache(maxsize=256)
    def of(curves: Curves) -> "PowerFormula":
        """The formula when every working assumption holds."""
        check_success(curves)
        contrast = curves.tested
        if curves.contrast.shape[1] > curves.arms:
            if abs(contrast @ working_beta(curves)).max() < 1e-10:
                raise InputError(
                    "The contrast is zero for these effects, so no n gives power. Change ate; or "
                    "for effect_changes, set effect_theta to how much they change, such as 0.5."
                )
        elif abs(curves.effect @ curves.contrast.T).max() < 1e-10 * abs(curves.contrast).max():
            raise InputError(
                "The contrast is zero at these values of ate, so no n gives power. "
                "Make the ATEs differ, or test contrast=any_effect with an ATE other than 1."
            )
        variance = asymptotic_variance(curves)
        noncentrality = wald_statistic(contrast, working_beta(curves), variance)
        return PowerFormula(noncentrality, curves.g.shape[1], len(contrast), variance)

    @property
    def least_n(self) -> int:
        return max(SMALLEST_N, self.controls + self.rank + 1)

    def floor_note(self, n: int) -> list[str]:
        is_floor = n == self.least_n
        return [f"The search starts at n = {n}, which already reaches the power."] * is_floor

    def power(self, n: int, significance: float) -> float:
        return scaled_f(n, self.controls, self.rank).power(n * self.noncentrality, significance)

    @lru_cache(maxsize=256)  # noqa: B019 (a sweep over models asks again and again)
    def smallest_n(self, significance: float, target: float) -> int:
        def enough(n: int) -> bool:
            return self.power(n, significance) >= target

        high = self.least_n
        while not enough(high):
            if high == limits.PEOPLE:
                raise InputError(
                    f"This design needs more than the limit of {limits.PEOPLE:,} people: the "
                    "effect under test is too small. Check ate and contrast."
                )
            high = min(4 * high, limits.PEOPLE)
        return bisect_left(range(high), True, lo=max(self.least_n, high // 4), key=enough)


def scaled_f(n: int, controls: int, rank: int) -> ScaledF:
    """The test's reference distribution, if n people are enough to have one."""
    limits.check("n", n, limits.PEOPLE)
    if n <= controls + rank:
        raise InputError(
            f"n = {n} is too small for this test, which needs more than q + l = "
            f"{controls + rank} people. Raise n, or use simpler shapes."
        )
    return ScaledF(n, controls, rank)


@lru_cache(maxsize=256)
def asymptotic_variance(curves: Curves) -> Floats:
    """M⁻¹ Σ M⁻¹, shape (Kp, Kp), where with u_t = exp(Σ_k p_t(k)·MEE_k(t)) and X = C(a) ⊗ f_t

    M = Σ_t Σ_a τ(t)·p_t(a)·u_t·SPNC(t)·X Xᵀ
    Σ = Σ_t Σ_a τ(t)·p_t(a)·u_t²·SPNC(t)·(exp(−MEE_a(t)) − SPNC(t))·X Xᵀ
    """
    check_identified(curves)
    p, spnc = curves.randomization, curves.baseline[:, None]
    x = centred_terms(curves).reshape(p.size, -1)
    u = np.exp((p[:, 1:] * curves.effect).sum(axis=1, keepdims=True))
    weight = curves.availability[:, None] * p * u * spnc
    spread = u * (spnc / curves.success - spnc)
    m = (x.T * weight.ravel()) @ x
    sigma = (x.T * (weight * spread).ravel()) @ x
    lengths = np.sqrt(np.diag(m))
    if not lengths.all() or np.linalg.cond(m / np.outer(lengths, lengths)) > 1e12:
        raise InputError(
            "Too few decision points are ever available to estimate an effect of this shape. "
            "Use a simpler effect_shape."
        )
    variance = np.linalg.solve(m, np.linalg.solve(m, sigma).T)
    variance.flags.writeable = False  # it is cached
    return variance


def error_rates(significance: float, power: float) -> tuple[float, float]:
    significance = values.proportion("significance", significance)
    target = values.proportion("power", power)
    if target <= significance:
        raise InputError(f"power ({target:g}) must be above significance ({significance:g}).")
    return significance, target
