"""The calculator, the paper's Algorithm 1: the sample size, the power and the detectable effect.

It covers EMEE-catA and WCLS when f, g and the randomization depend on time alone.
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
from ..values import Numbers
from .cautions import cautions
from .curves import Curves, check_identified, check_success
from .design import Design, with_effects

SMALLEST_N = 10
UNSEEN = 5e-5  # a power that exceeds the target by less is printed as the target


@dataclass(frozen=True)
class SampleSize:
    """This is the formula's answer.

    Attributes:
        n: The smallest number of people that reaches the target power.
        power: The formula's power at that n.
        warnings: Any reasons to doubt the answer, as sentences.

    Example:
        >>> answer = simstudy.sample_size(simstudy.Design(30, [1, 1], ate=1.3, aspn=0.2))
        >>> answer.power >= 0.8, answer.warnings
        (True, ())
    """

    n: int
    power: float
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"n = {self.n} (power {self.power:.4f})"]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def sample_size(
    design: Design | Curves, significance: float = 0.05, power: float = 0.8
) -> SampleSize:
    """Find the smallest number of people with which the formula's power reaches the target.

    The formula takes the design's assumptions to hold. `size` checks its n by simulation.

    Args:
        design: A `Design`, or its `Curves`.
        significance: The test's level. The default is 0.05.
        power: The power to reach. The default is 0.8.

    Returns:
        A record with `n`, the `power` at that n, and any `warnings`.

    Example:
        >>> design = simstudy.Design(30, [0.4, 0.3, 0.3], ate=[3.27, 3.62], aspn=0.036)
        >>> simstudy.sample_size(design).n
        1197
    """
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
    """Work out the formula's power with a given number of people.

    Args:
        design: A `Design`, or its `Curves`.
        n: The number of people, or a list of such numbers.
        significance: The test's level. The default is 0.05.

    Returns:
        The power, or for a list an array with the power at each n.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> round(simstudy.power(design, 53), 3)
        0.806
    """
    formula = PowerFormula.of(as_curves(design))
    significance = values.proportion("significance", significance)

    def at(people: object) -> float:
        return formula.power(values.whole_number("n", people, least=1), significance)

    if isinstance(n, range) and n:
        at(n[-1])  # refuses an endless range at once
    if isinstance(n, np.ndarray):
        n = n.tolist()
    if isinstance(n, Iterable) and not isinstance(n, str):
        return np.array([at(each) for each in n])
    return at(n)


def average_effects(design: Design) -> tuple[float, ...]:
    """Return each arm's average effect, also when the design gives them point by point."""
    if not isinstance(design.effects[0], tuple):
        return design.effects
    curves = Curves.of(design)
    given = curves.availability[:, None] * curves.possible[:, 1:]
    return tuple(design.kind.averages(curves.effect, curves.baseline, given).tolist())


def compares_arms(tested: Floats, arms: int) -> bool:
    """Say whether L̃ (l, Kp) is blind to an effect that all arms share."""
    return bool(abs(tested.reshape(len(tested), arms, -1).sum(axis=1)).max() < 1e-9)


def as_curves(design: Design | Curves) -> Curves:
    if not isinstance(design, Design | Curves):
        raise InputError(f"design must be a simstudy.Design, not a {type(design).__name__}.")
    return design if isinstance(design, Curves) else Curves.of(design)


@dataclass(frozen=True, eq=False)
class PowerFormula:
    """This holds what the power formula needs to know about a trial."""

    noncentrality: float  # λ(n)/n
    controls: int  # q
    rank: int  # l
    variance: Floats  # n·Var(β̂), (Kp, Kp)

    @staticmethod
    @lru_cache(maxsize=256)
    def of(curves: Curves) -> "PowerFormula":
        """Build the formula when every working assumption holds."""
        check_success(curves)
        contrast, kind = curves.tested, curves.kind
        if curves.contrast.shape[1] > curves.arms:
            if abs(contrast @ working_beta(curves)).max() < 1e-10:
                raise InputError(
                    "The contrast is zero for these effects, so no n gives power. Change "
                    f"{kind.effect_key}; or for effect_changes, set effect_theta to how much they "
                    "change, such as 0.5."
                )
        elif abs(curves.effect @ curves.contrast.T).max() < 1e-10 * abs(curves.contrast).max():
            raise InputError(
                f"The contrast is zero at these values of {kind.effect_key}, so no n gives power. "
                f"Make them differ, or test contrast=any_effect with a {kind.effect_words} other "
                f"than {kind.no_effect:g}."
            )
        variance = asymptotic_variance(curves)
        noncentrality = wald_statistic(contrast, working_beta(curves), variance)
        return PowerFormula(noncentrality, curves.g.shape[1], len(contrast), variance)

    @property
    def least_n(self) -> int:
        return max(SMALLEST_N, self.controls + self.rank + 1)

    def floor_note(self, n: int) -> list[str]:
        if n != self.least_n:
            return []
        return [f"The search starts at n = {n}, which already reaches the power."]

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
                    "effect under test is too small. Check the effects and the contrast."
                )
            high = min(4 * high, limits.PEOPLE)
        return bisect_left(range(high), True, lo=max(self.least_n, high // 4), key=enough)


def scaled_f(n: int, controls: int, rank: int) -> ScaledF:
    """Return the test's reference distribution, if n people are enough to have one."""
    limits.check("n", n, limits.PEOPLE)
    if n <= controls + rank:
        raise InputError(
            f"n = {n} is too small for this test, which needs more than q + l = "
            f"{controls + rank} people. Raise n, or use simpler shapes."
        )
    return ScaledF(n, controls, rank)


def centred_terms(curves: Curves) -> Floats:
    """Return C(a) ⊗ f_t with C_k(a) = 1(a = k) − p_t(k). Shape (T, K + 1, Kp)."""
    centred = np.eye(curves.arms + 1)[:, 1:] - curves.randomization[:, None, 1:]
    terms = centred[..., None] * curves.f[:, None, None, :]
    return terms.reshape(*curves.randomization.shape, -1)


def working_beta(curves: Curves) -> Floats:
    """Return β with MEE_k(t) = f_tᵀβ_k, arm by arm. Shape (Kp,)."""
    return np.linalg.lstsq(curves.f, curves.effect)[0].T.astype(float).ravel()


@lru_cache(maxsize=256)
def asymptotic_variance(curves: Curves) -> Floats:
    """Return M⁻¹ Σ M⁻¹, shape (Kp, Kp).

    With X = C(a) ⊗ f_t, and the `formula_weights` m and s of the kind of outcome,

    M = Σ_t Σ_a τ(t)·p_t(a)·m_t(a)·X Xᵀ
    Σ = Σ_t Σ_a τ(t)·p_t(a)·m_t(a)·s_t(a)·X Xᵀ
    """
    check_identified(curves)
    p = curves.randomization
    x = centred_terms(curves).reshape(p.size, -1)
    slope, spread = curves.kind.formula_weights(p, curves.success, curves.effect)
    weight = curves.availability[:, None] * p * slope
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


def detectable_effect(
    design: Design, n: int, significance: float = 0.05, power: float = 0.8
) -> Numbers:
    """Find the `ate`, or the `effect`, at which `n` people just reach `power`.

    The design's log ATEs or mean differences are stretched or shrunk: away from the first arm
    tested when the contrast compares arms, and away from no effect otherwise. Effects that the
    design gives point by point come back point by point, unless one value an arm says the same.

    Args:
        design: The `Design`, whose own effects give the pattern.
        n: The number of people.
        significance: The test's level. The default is 0.05.
        power: The power to reach, by the formula. The default is 0.8.

    Returns:
        A relative risk or mean difference for each active arm, or a row of them for each point.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> [round(ate, 1) for ate in simstudy.detectable_effect(design, n=100)]
        [1.2, 1.5]
    """
    significance, target = error_rates(significance, power)
    if not isinstance(design, Design):
        raise InputError("The detectable effect needs a simstudy.Design, not raw matrices.")
    n = values.whole_number("n", n, least=1)
    PowerFormula.of(Curves.of(design)).power(n, significance)  # refuses a bad design or n

    def reached(factor: float) -> bool | None:
        found = _power(design, _stretched(design, factor), n, significance)
        return None if found is None else found >= target

    # Power need not rise for ever with the effect, so walk up to the first crossing.
    high = next((x for x in np.geomspace(1e-4, 1e4, 161) if reached(x) is not False), 1e4)
    low = 0.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if reached(middle) is False else (low, middle)
    if not reached(high):
        raise InputError(f"No possible effect reaches power {target:g} with n = {n}. Raise n.")
    return _stretched(design, high)


def typable_effect(design: Design, n: int, significance: float, target: float) -> Numbers:
    """Find the detectable effect in the fewest decimals that still give the target power."""
    aim = target + min(UNSEEN, 1 - target) / 2
    exact = detectable_effect(design, n, significance, aim)
    for decimals in range(4, 16):
        rounded = values.numbers(design.kind.effect_key, np.round(exact, decimals))
        if target <= (_power(design, rounded, n, significance) or 0) < target + UNSEEN:
            return rounded
    return exact


def _power(design: Design, effects: Numbers, n: int, significance: float) -> float | None:
    """Return the formula's power at these effects, or None if they are impossible."""
    try:
        return PowerFormula.of(Curves.of(with_effects(design, effects))).power(n, significance)
    except InputError:
        return None


def _stretched(design: Design, factor: float) -> Numbers:
    """Return the design's effects with the tested part multiplied, on the analysis scale."""
    kind, tested = design.kind, Curves.of(design).tested
    stated = kind.to_analysis(design.effects)
    arms = abs(tested).reshape(len(tested), design.arms, -1).max(axis=(0, 2)) > 1e-9
    anchor = stated[..., [arms.argmax()]] if compares_arms(tested, design.arms) else 0.0
    new = kind.to_user(np.where(arms, anchor + factor * (stated - anchor), stated).clip(-50, 50))
    is_flat = new.ndim == 2 and (new == new[0]).all() and design.effect_shape == "constant"
    return values.numbers(kind.effect_key, new[0] if is_flat else new)
