"""Power across each assumption's range, and the values at which it gives way."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ..settings.setting import Setting
from ..theory.prediction import predict
from .corner import ALIKE, first_least, least_favourable
from .results import Point
from .rounds import Simulator
from .scenarios import Assumption, Scenario, fault, setting_of

NEAR_THRESHOLD = 0.06  # over so short a stretch, power is nearly straight
Ranges = dict[Assumption, list[Point]]  # each in order of value


def cross_ranges(simulator: Simulator, assumed: Point, assumptions: Sequence[Assumption]) -> Ranges:
    """Each assumption at its ends, at its assumed value, and half way between."""
    scenarios = [{x: value} for x in assumptions for value in _values(simulator.planned, x)]
    points = simulator.points(_valid(simulator.planned, scenarios), simulator.few)
    return _with_points({x: [assumed] for x in assumptions}, points)


def probe_breaks(simulator: Simulator, ranges: Ranges, threshold: float) -> Ranges:
    """The ranges with a precise point wherever power seems to cross the threshold."""
    scenarios = [
        {x: _aim(simulator.planned, x, pair, threshold)}
        for x, points in ranges.items()
        for _, pair in _crossings(x, points, threshold)
    ]
    valid = _valid(simulator.planned, scenarios)
    return _with_points(ranges, simulator.points(valid, simulator.replicates, "breaks"))


def breaks(assumption: Assumption, points: Sequence[Point], threshold: float) -> Iterator[float]:
    """Where power meets the threshold, on a weighted line through the points near it."""
    for side, pair in _crossings(assumption, points, threshold):
        near = [x for x in side if x in pair or abs(x.rate.value - threshold) < NEAR_THRESHOLD]
        value, ends = _root(assumption, near, threshold), [x.value(assumption) for x in near]
        yield value if min(ends) <= value <= max(ends) else _root(assumption, pair, threshold)


def worst_point(points: Sequence[Point]) -> Point:
    """The point predicted to be worst, unless simulation clearly finds another.

    Always taking the lowest simulated power would mistake chance for harm.
    """
    simulated = min(points, key=lambda x: x.rate.value)
    if (predicted := predicted_worst(points)) is None:
        return simulated
    return simulated if simulated.differs_from(predicted) else predicted


def predicted_worst(points: Sequence[Point]) -> Point | None:
    """Of points that are alike, the assumed one."""
    if any(math.isnan(x.noncentrality) for x in points):
        return None
    return first_least(sorted(points, key=lambda x: len(x.scenario)), lambda x: x.noncentrality)


def _crossings(
    assumption: Assumption, points: Sequence[Point], threshold: float
) -> Iterator[tuple[list[Point], tuple[Point, Point]]]:
    """Each side of the assumed value where power is lost, with the first step that loses it."""
    down = [x for x in reversed(points) if x.value(assumption) <= assumption.assumed]
    up = [x for x in points if x.value(assumption) >= assumption.assumed]
    for side in (down, up):
        pair = next((x for x in pairwise(side) if _is_lost(x[1], side[0], threshold)), None)
        if pair and side[0].rate.value >= threshold:
            last_held = [x for x in side[: side.index(pair[1])] if x.rate.value >= threshold][-1]
            yield side[: side.index(pair[1]) + 2], (last_held, pair[1])


def _root(assumption: Assumption, points: Sequence[Point], threshold: float) -> float:
    values, excess, weights = np.transpose(
        [(x.value(assumption), x.rate.value - threshold, x.rate.replicates) for x in points]
    )
    centre, level = np.average([values, excess], axis=1, weights=weights)
    tilt = weights @ ((values - centre) * excess)
    return float(centre - level * (weights @ (values - centre) ** 2) / tilt if tilt else centre)


def _is_lost(point: Point, assumed: Point, threshold: float) -> bool:
    """Where theory predicts no harm, a simulated loss must be beyond chance."""
    is_harmless = point.noncentrality > assumed.noncentrality * (1 - ALIKE)
    return point.rate.value + 3 * point.rate.mcse * is_harmless < threshold


def _values(planned: Setting, assumption: Assumption) -> list[float]:
    ends = (assumption.low, assumption.high)
    values = {*ends, *((end + assumption.assumed) / 2 for end in ends)}
    if assumption.moves_effects:
        values.add(least_favourable(planned, {}, assumption))
    return sorted(values - {assumption.assumed})


def _valid(planned: Setting, scenarios: Sequence[Scenario]) -> list[Scenario]:
    return [x for x in scenarios if not fault(planned, x)]


def _with_points(ranges: Ranges, new: Sequence[Point]) -> Ranges:
    return {
        x: sorted([*old, *(y for y in new if x in y.scenario)], key=lambda point: point.value(x))
        for x, old in ranges.items()
    }


def _aim(
    planned: Setting, assumption: Assumption, pair: tuple[Point, Point], threshold: float
) -> float:
    """Between two points, power follows the predicted curve bent to pass through both."""
    first, last = (point.value(assumption) for point in pair)
    follows = all(x.marginals.exact and not math.isnan(x.noncentrality) for x in pair)

    def predicted(share: float) -> float:
        scenario = {assumption: first + share * (last - first)}
        return predict(setting_of(planned, scenario)).power if follows else 0.0

    offsets = [point.rate.value - predicted(share) for share, point in enumerate(pair)]

    def excess(share: float) -> float:
        return round(predicted(share) + np.interp(share, (0, 1), offsets) - threshold, 12)

    return assumption.rounded(first + brentq(excess, 0, 1, xtol=0.005) * (last - first))
