"""The sample-size calculator: the paper's Algorithm 1."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .. import limits
from ..arrays import Floats
from ..errors import InputError
from ..estimation.wald import ScaledF, wald_statistic
from . import values
from .curves import Curves, check_identified, check_success
from .design import Design
from .equation import centred_terms, working_beta

SMALLEST_N = 10
SMALL_N = 30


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
    notes = cautions(design, n)
    if n == formula.least_n:
        notes = (f"The search starts at n = {n}, which already reaches the power.", *notes)
    return SampleSize(n, formula.power(n, significance), notes)


def power(design: Design | Curves, n: int, significance: float = 0.05) -> float:
    """The formula's power with `n` people."""
    formula = PowerFormula.of(as_curves(design))
    significance = values.proportion("significance", significance)
    return formula.power(values.whole_number("n", n, least=1), significance)


def detectable_effect(
    design: Design, n: int, significance: float = 0.05, power: float = 0.8
) -> tuple[float, ...]:
    """The ATEs at which `n` people just reach `power`.

    The design's log ATEs are stretched or shrunk: away from the first arm tested when the
    contrast compares arms, and away from no effect otherwise.
    """
    significance, target = error_rates(significance, power)
    if not isinstance(design, Design):
        raise InputError("The detectable effect needs a simstudy.Design, not raw matrices.")
    n = values.whole_number("n", n, least=1)
    PowerFormula.of(Curves.of(design)).power(n, significance)  # refuses a bad design or n

    def reached(factor: float) -> bool | None:
        try:
            formula = PowerFormula.of(Curves.of(stretch_effects(design, factor)))
        except InputError:
            return None
        return formula.power(n, significance) >= target

    # Power need not rise for ever with the effect, so walk up to the first crossing.
    high = next((x for x in np.geomspace(1e-4, 1e4, 161) if reached(x) is not False), 1e4)
    low = 0.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if reached(middle) is False else (low, middle)
    if not reached(high):
        raise InputError(f"No possible effect reaches power {target:g} with n = {n}. Raise n.")
    return average_effects(stretch_effects(design, high))


def average_effects(design: Design) -> tuple[float, ...]:
    """Each arm's ATE, also when the design gives its relative risks point by point."""
    if not isinstance(design.ate[0], tuple):
        return design.ate
    curves = Curves.of(design)
    weights = (curves.availability * curves.baseline)[:, None] * curves.possible[:, 1:]
    return tuple(np.average(np.exp(curves.effect), axis=0, weights=weights).tolist())


def stretch_effects(design: Design, factor: float) -> Design:
    """The design with the tested part of its log ATEs multiplied by `factor`."""
    contrast, log_ate = Curves.of(design).contrast, np.log(design.ate)
    tested = contrast.any(axis=0)
    anchor = log_ate[..., [tested.argmax()]] if compares_arms(contrast) else 0.0
    stretched = np.where(tested, anchor + factor * (log_ate - anchor), log_ate)
    return replace(design, ate=np.exp(stretched.clip(-50, 50)))


def compares_arms(contrast: Floats) -> bool:
    """Whether the test is of differences between arms, whatever their common effect."""
    return np.allclose(contrast.sum(axis=1) / abs(contrast).max(), 0)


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
                    "The contrast is zero for these effects, so no n gives power. For "
                    "effect_changes, set effect_theta to how much they change, such as 0.5."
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

    def power(self, n: int, significance: float) -> float:
        return scaled_f(n, self.controls, self.rank).power(n * self.noncentrality, significance)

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
    return np.linalg.solve(m, np.linalg.solve(m, sigma).T)


def cautions(design: Design | Curves, n: int) -> tuple[str, ...]:
    """Reasons to doubt the formula's answer, or that the design says what was meant."""
    notes = unused_keys(design) if isinstance(design, Design) else []
    if not _baseline_spans_effect(as_curves(design)):
        notes.append(
            "The formula's guarantee needs p_t(k)·f_t in the span of g_t, and it is not: the "
            "baseline's shape is simpler than the effect's or the randomization's. "
            "Confirm the power by simulation."
        )
    if n < SMALL_N:
        notes.append(
            f"With fewer than {SMALL_N} people the formula can overstate power, by 0.07 in one "
            "design with n = 10. Confirm it with `simstudy stress`."
        )
    return tuple(notes)


@lru_cache(maxsize=256)
def _baseline_spans_effect(curves: Curves) -> bool:
    needed = (curves.randomization[:, 1:, None] * curves.f[:, None, :]).reshape(len(curves.f), -1)
    rest = needed - curves.g @ np.linalg.lstsq(curves.g, needed)[0]
    return bool(abs(rest).max() < 1e-8 * abs(needed).max())


def unused_keys(design: Design) -> list[str]:
    shaped = [
        ("effect_theta", "effect_shape", "ate", isinstance(design.ate[0], tuple)),
        ("gap_theta", "effect_shape", "ate", isinstance(design.ate[0], tuple)),
        ("baseline_theta", "baseline_shape", "aspn", isinstance(design.aspn, tuple)),
        ("availability_theta", "availability_shape", "aa", isinstance(design.aa, tuple)),
    ]
    return [
        f"{theta} has no effect while "
        + (f"{level} is given point by point." if pointwise else f"{shape} is constant.")
        for theta, shape, level, pointwise in shaped
        if getattr(design, theta) and (pointwise or getattr(design, shape) == "constant")
    ]


def error_rates(significance: float, power: float) -> tuple[float, float]:
    significance = values.proportion("significance", significance)
    target = values.proportion("power", power)
    if target <= significance:
        raise InputError(f"power ({target:g}) must be above significance ({significance:g}).")
    return significance, target
