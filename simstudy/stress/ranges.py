"""Simulate scenarios across each assumption's range, and find where power gives way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ..settings.setting import Setting
from ..simulation.rate import Rate
from ..sizing.large_sample import least_n, power_at, predicted_noncentrality
from ..sizing.simulator import Simulator
from .results import CHANCE, Point
from .scenarios import (
    ALIKE,
    Assumption,
    Scenario,
    Tests,
    departures,
    fault,
    first_least,
    guiding_noncentrality,
    least_favourable,
    setting_of,
)

FEWEST = 1000  # replicates that mean anything
NEAR_THRESHOLD = 0.06  # over so short a stretch, power is nearly straight
CLUSTERING = ("baseline_spread", "effect_spread", "lag_effect")  # a pilot's variance shows these
Ranges = dict[Assumption, list[Point]]  # each in order of value


@dataclass(frozen=True)
class ScenarioTrials:
    """This simulates the planned trial under any scenario."""

    planned: Setting  # with its n
    simulator: Simulator
    replicates: int  # for a headline figure
    largest: int  # no search simulates more people
    pilot_factor: float  # by which a pilot's variance raises the advised n

    @property
    def few(self) -> int:
        """A point along a range gets this many replicates."""
        return max(self.replicates // 4, min(self.replicates, FEWEST))

    @property
    def tests(self) -> Tests:
        return self.simulator.size_for

    def at(self, n: int) -> "ScenarioTrials":
        return replace(self, planned=replace(self.planned, given_n=n))

    def points(
        self, scenarios: Sequence[Scenario], replicates: int, purpose: str = "points"
    ) -> list[Point]:
        settings = list(map(self.setting, scenarios))
        rates = self.simulator.for_purpose(purpose).powers([(x, replicates) for x in settings])
        return list(map(self.point, scenarios, settings, rates))

    def point(self, scenario: Scenario, setting: Setting, rate: Rate) -> Point:
        copy = replace(setting)  # its transition table can be large, and need not be kept
        return Point(
            departures(scenario),
            setting,
            copy.law.marginals,
            predicted_noncentrality(copy, self.tests),
            rate,
            self._excess_variance(scenario),
        )

    def setting(self, scenario: Scenario) -> Setting:
        """Return the trial to simulate. Fewer people stand in for a variance that it lacks."""
        n = self.planned.n
        fewer = max(int(round(n / self._excess_variance(scenario), 9)), least_n(self.planned))
        return replace(setting_of(self.planned, scenario), given_n=min(n, fewer))

    def _excess_variance(self, scenario: Scenario) -> float:
        """Return the part of the pilot's variance that the scenario's own clustering leaves."""
        rest = {x: value for x, value in scenario.items() if x.key not in CLUSTERING}
        if self.pilot_factor == 1 or len(rest) == len(scenario):
            return self.pilot_factor
        clustered = guiding_noncentrality(self.planned, self.tests, scenario)
        unclustered = guiding_noncentrality(self.planned, self.tests, rest)
        if not clustered < unclustered < math.inf:
            return self.pilot_factor
        return max(1.0, self.pilot_factor * clustered / unclustered)


def cross_ranges(
    trials: ScenarioTrials, assumed: Point, assumptions: Sequence[Assumption]
) -> Ranges:
    """Simulate each assumption at its ends, at its assumed value, and half way between."""
    scenarios = [{x: value} for x in assumptions for value in _values(trials, x)]
    points = trials.points(_valid(trials.planned, scenarios), trials.few)
    return _with_points({x: [assumed] for x in assumptions}, points)


def probe_breaks(trials: ScenarioTrials, ranges: Ranges, threshold: float) -> Ranges:
    """Add a more precise point wherever power seems to cross the threshold."""
    scenarios = [
        {x: _aim(trials, x, pair, threshold)}
        for x, points in ranges.items()
        if not x.is_whole
        for _, pair in _crossings(x, points, threshold)
    ]
    valid = _valid(trials.planned, scenarios)
    replicates = max(trials.few, trials.replicates // 2)
    return _with_points(ranges, trials.points(valid, replicates, "breaks"))


def breaks(assumption: Assumption, points: Sequence[Point], threshold: float) -> Iterator[float]:
    """Yield where power meets the threshold, on a weighted line through the points near it."""
    for side, pair in _crossings(assumption, points, threshold):
        if assumption.is_whole:  # a line would name a value that it cannot take
            yield pair[1].value(assumption)
            continue
        near = [x for x in side if x in pair or abs(x.rate.value - threshold) < NEAR_THRESHOLD]
        value, ends = _root(assumption, near, threshold), [x.value(assumption) for x in near]
        yield value if min(ends) <= value <= max(ends) else _root(assumption, pair, threshold)


def worst_point(points: Sequence[Point]) -> Point:
    """Return the point predicted to be worst, unless simulation clearly finds another.

    Always taking the lowest simulated power would mistake chance for harm.
    """
    simulated = min(points, key=lambda x: x.rate.value)
    if (predicted := predicted_worst(points)) is None:
        return simulated
    return simulated if simulated.differs_from(predicted) else predicted


def predicted_worst(points: Sequence[Point]) -> Point | None:
    """Return the point that theory finds worst. Of several alike, it is the assumed one."""
    if any(math.isnan(x.noncentrality) for x in points):
        return None
    return first_least(sorted(points, key=lambda x: len(x.scenario)), lambda x: x.noncentrality)


def _crossings(
    assumption: Assumption, points: Sequence[Point], threshold: float
) -> Iterator[tuple[list[Point], tuple[Point, Point]]]:
    """Yield each side of the assumed value that loses power, with the first step that does."""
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
    if point.noncentrality > assumed.noncentrality * (1 - ALIKE):
        return point.rate.value + CHANCE * point.rate.mcse < threshold
    return point.rate.value < threshold


def _values(trials: ScenarioTrials, assumption: Assumption) -> list[float]:
    ends = (assumption.low, assumption.high)
    middles = [(end + assumption.assumed) / 2 for end in ends]
    values = {*ends, *(map(round, middles) if assumption.is_whole else middles)}
    if assumption.moves_effects:
        values.add(least_favourable(trials.planned, trials.tests, {}, assumption))
    return sorted(values - {assumption.assumed})


def _valid(planned: Setting, scenarios: Sequence[Scenario]) -> list[Scenario]:
    return [x for x in scenarios if not fault(planned, x)]


def _with_points(ranges: Ranges, new: Sequence[Point]) -> Ranges:
    return {
        x: sorted([*old, *(y for y in new if x in y.scenario)], key=lambda point: point.value(x))
        for x, old in ranges.items()
    }


def _aim(
    trials: ScenarioTrials, assumption: Assumption, pair: tuple[Point, Point], threshold: float
) -> float:
    """Between two points, power follows the predicted curve bent to pass through both."""
    first, last = (point.value(assumption) for point in pair)
    follows = all(x.marginals.exact and not math.isnan(x.noncentrality) for x in pair)

    def predicted(share: float) -> float:
        if not follows:
            return 0.0
        setting = trials.setting({assumption: first + share * (last - first)})
        return power_at(setting, setting.n, predicted_noncentrality(setting, trials.tests))

    offsets = [point.rate.value - predicted(share) for share, point in enumerate(pair)]

    def excess(share: float) -> float:
        return round(predicted(share) + np.interp(share, (0, 1), offsets) - threshold, 12)

    return assumption.rounded(first + brentq(excess, 0, 1, xtol=0.005) * (last - first))
