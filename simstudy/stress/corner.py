"""The least favourable values within the ranges, by large-sample power."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

from scipy.optimize import minimize_scalar

from ..design.analysis import Analysis
from ..errors import InputError
from ..settings.setting import Setting
from ..simulation.keywords import default_model
from ..theory.prediction import predict
from .scenarios import Assumption, Scenario, departures, fault, furthest_valid, setting_of

SWEEPS = 12
ALIKE = 1e-6  # predictions that differ by less than this share differ by rounding
SLIGHT = 0.1  # simulation could mistake a harm below this share of n for a gain

Item = TypeVar("Item")


def cautious_corner(planned: Setting, held: Scenario, free: Sequence[Assumption]) -> Scenario:
    """The `held` values, as far as they fit together, and the worst that the `free` can add.

    These are searched jointly: between arms it is the gap that counts, and an effect that comes
    late does harm only beside dropout.
    """
    corner: dict[Assumption, float] = {}
    for assumption, value in held.items():
        corner[assumption] = furthest_valid(planned, corner, assumption, value)
    # The effects go last, and in an order that is not the one in which the arms were listed.
    free = sorted(free, key=lambda x: (x.assumed, x.low, x.high) if x.exponents else ())
    for _ in range(SWEEPS):
        before = dict(corner)
        for assumption in free:
            corner[assumption] = least_favourable(planned, corner, assumption)
        if corner == before:
            break
    return departures(corner)


def least_favourable(planned: Setting, rest: Scenario, assumption: Assumption) -> float:
    """The value in its range that leaves least power. It lies inside if the range spans a null."""

    @cache
    def left(value: float) -> float:
        return guiding_noncentrality(planned, {**rest, assumption: value})

    ends = [furthest_valid(planned, rest, assumption, x) for x in (assumption.low, assumption.high)]
    best = first_least([rest.get(assumption, assumption.assumed), assumption.assumed, *ends], left)
    if not assumption.moves_effects or ends[0] == ends[1] or math.isinf(left(best)):
        return best
    if best in ends and left(best + 1e-3 * (sum(ends) - 2 * best)) > left(best):
        return best
    inside = minimize_scalar(left, bounds=ends, options={"xatol": 1e-7}).x
    inside = assumption.rounded(inside, digits=5)
    return inside if left(inside) < 0.999 * left(best) else best


def lesser_corners(planned: Setting, corner: Scenario) -> Iterator[Scenario]:
    """The corner less each assumption that adds little to it, so that adding one lowers no n."""
    whole = predict(setting_of(planned, corner)).noncentrality
    for left_out in corner if len(corner) > 2 else ():
        lesser = {x: value for x, value in corner.items() if x is not left_out}
        if not fault(planned, lesser):
            predicted = predict(setting_of(planned, lesser)).noncentrality
            if not predicted > (1 + SLIGHT) * whole:
                yield lesser


def guiding_noncentrality(planned: Setting, scenario: Scenario) -> float:
    """λ(n)/n; failing that, the plain analysis's under GM-0. Infinite if there is neither."""
    try:
        setting = setting_of(planned, scenario)
        setting.check()
        predicted = predict(setting).noncentrality
        if math.isnan(predicted):
            plain = replace(setting, model=default_model(), analysis=Analysis())
            predicted = predict(plain).noncentrality
    except InputError:
        return math.inf
    return math.inf if math.isnan(predicted) else predicted


def first_least(items: Sequence[Item], size: Callable[[Item], float]) -> Item:
    """The first of those that are least but for rounding."""
    least = min(map(size, items))
    return next(item for item in items if size(item) <= least * (1 + ALIKE) + 1e-15)
