"""The smallest effect that a given number of people detects."""

from dataclasses import replace

import numpy as np

from .. import values
from ..errors import InputError
from ..values import Numbers
from .calculator import PowerFormula, compares_arms, error_rates
from .curves import Curves
from .design import Design

UNSEEN = 5e-5  # a power that exceeds the target by less is printed as the target


def detectable_effect(
    design: Design, n: int, significance: float = 0.05, power: float = 0.8
) -> Numbers:
    """The `ate` at which `n` people just reach `power`.

    The design's log ATEs are stretched or shrunk: away from the first arm tested when the
    contrast compares arms, and away from no effect otherwise. Effects that the design gives
    point by point come back point by point, unless one value an arm says the same.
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
    """The detectable effect in the fewest decimals that still give the target power."""
    aim = target + min(UNSEEN, 1 - target) / 2
    exact = detectable_effect(design, n, significance, aim)
    for decimals in range(4, 16):
        rounded = values.numbers("ate", np.round(exact, decimals))
        if target <= (_power(design, rounded, n, significance) or 0) < target + UNSEEN:
            return rounded
    return exact


def _power(design: Design, ate: Numbers, n: int, significance: float) -> float | None:
    """None if these effects are impossible."""
    try:
        return PowerFormula.of(Curves.of(replace(design, ate=ate))).power(n, significance)
    except InputError:
        return None


def _stretched(design: Design, factor: float) -> Numbers:
    """The design's `ate` with the tested part of its logarithm multiplied by `factor`."""
    tested, log_ate = Curves.of(design).tested, np.log(design.ate)
    arms = abs(tested).reshape(len(tested), design.arms, -1).max(axis=(0, 2)) > 1e-9
    anchor = log_ate[..., [arms.argmax()]] if compares_arms(tested, design.arms) else 0.0
    ate = np.exp(np.where(arms, anchor + factor * (log_ate - anchor), log_ate).clip(-50, 50))
    is_flat = ate.ndim == 2 and (ate == ate[0]).all() and design.effect_shape == "constant"
    return values.numbers("ate", ate[0] if is_flat else ate)
