"""What the simulation of a setting found, and how that is judged."""

import math
from dataclasses import dataclass, field

from ..simulation.rate import Rate

ERRORS = 2  # standard errors that set a figure apart from its target
TOLERANCE = 0.02  # a power is confirmed once a loss of this much is ruled out
INFLATION = 1.15  # times the significance level


@dataclass
class Measured:
    """Filled in as the work goes, so that it keeps what was found before the budget ran out."""

    power: dict[int, Rate] = field(default_factory=dict)  # by n, as is the next
    type_i_error: dict[int, Rate] = field(default_factory=dict)
    n: int | None = None  # with which power reaches the target
    guess: int | None = None  # where the search pointed, if it confirmed no n
    detectable: Rate | None = None  # the power at the formula's detectable effect
    others: dict[str, Rate] = field(default_factory=dict)  # of further tests and methods, at n
    ran_out: bool = False
    spent: float = 0.0


def falls_short(power: Rate, target: float) -> bool:
    return power.value + ERRORS * _error(target, power) < target


def is_ample(power: Rate, target: float) -> bool:
    return power.value - ERRORS * power.mcse >= target


def is_confirmed(power: Rate, target: float) -> bool:
    is_near = power.value - ERRORS * _error(target, power) >= target - TOLERANCE
    return is_near and not falls_short(power, target)


def is_inflated(type_i_error: Rate, significance: float) -> bool:
    noise = (ERRORS + 0.5) * _error(significance, type_i_error)
    return type_i_error.value > max(INFLATION * significance, significance + noise)


def grows(by_n: dict[int, Rate]) -> bool:
    """Whether a rate is clearly higher with the most people than with the fewest."""
    first, last = by_n[min(by_n)], by_n[max(by_n)]
    return last.value - first.value > ERRORS * math.hypot(first.mcse, last.mcse)


def _error(expected: float, rate: Rate) -> float:
    return math.sqrt(expected * (1 - expected) / rate.replicates)
