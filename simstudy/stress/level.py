"""Check the type I error across the ranges, at the same nulls as `size` checks for the plan."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..sizing.level import Level, highest_level, hold_level, nulls_for
from ..sizing.nulls import Null
from .ranges import FEWEST, ScenarioTrials
from .results import Levels, Point
from .scenarios import Scenario, setting_of


class _Case(NamedTuple):
    scenario: Scenario
    nulls: list[Null]
    level: Level


def level_as_planned(trials: ScenarioTrials, n: int) -> Level:
    nulls = nulls_for(trials.planned, trials.tests)
    return highest_level(trials.simulator.for_purpose("level as planned"), nulls, n)


def levels_across(
    trials: ScenarioTrials, scenarios: Sequence[Scenario], driver: Point, largest: int
) -> Levels | None:
    """Screen these scenarios at the n under test, then simulate the most suspect afresh.

    The highest of many simulated rates is too high by chance, so it is never the one reported.
    A bias does more harm with more people, so that is looked for at the `largest` n as well.
    """
    n, candidates = trials.planned.n, list(_with_nulls(trials, scenarios))
    if not candidates:
        return None
    cases = [_Case(x, nulls, highest_level(None, nulls, largest)) for x, nulls in candidates]
    has_theory = not any(math.isnan(x.level.predicted) for x in cases)
    replicates = min(trials.few, FEWEST) if has_theory else trials.few
    screened = _screen(trials, cases, n, replicates)
    suspects = [_highest(screened)]
    if has_theory and (biased := _highest(cases)).level.is_biased:
        suspects.append(biased)
    elif not has_theory and largest > n:
        suspects.append(_highest(_screen(trials, cases, largest, replicates)))

    simulator = trials.simulator.for_purpose("suspects")
    fresh = [(x, hold_level(simulator, x.nulls, x.level.n)) for x in suspects]
    suspect, held = max(fresh, key=lambda x: (x[1].first.is_inflated, x[1].first.value))
    levels = Levels(tuple((x.scenario, x.level) for x in screened), suspect.scenario, held, None)
    if numerator := levels.mending_numerator:
        analysis = replace(driver.setting.analysis, numerator=numerator)
        power = simulator.power(replace(driver.setting, analysis=analysis), held.first.n)
        return replace(levels, mended_power=power)
    return levels


def _with_nulls(
    trials: ScenarioTrials, scenarios: Sequence[Scenario]
) -> Iterator[tuple[Scenario, list[Null]]]:
    """A null sets the effects itself, so scenarios count only for what else they change."""
    rest = (tuple(x for x in scenario.items() if not x[0].weights) for scenario in scenarios)
    for scenario in map(dict, filter(None, dict.fromkeys(rest))):
        with suppress(InputError):  # without a protective effect, a probability may pass 1
            yield scenario, nulls_for(setting_of(trials.planned, scenario), trials.tests)


def _screen(trials: ScenarioTrials, cases: Sequence[_Case], n: int, replicates: int) -> list[_Case]:
    """Give each case the highest level among its nulls, all simulated in one round."""
    nulls = [null for case in cases for null in case.nulls]
    wanted = [(replace(null.setting, given_n=n), replicates) for null in nulls]
    found = trials.simulator.for_purpose(f"screening {n}").rejections(wanted)
    levels = {
        null: Level(null, n, rejections.rate(*null.true_tests), predicted=math.nan)
        for null, rejections in zip(nulls, found, strict=True)
    }
    return [
        case._replace(level=max((levels[null] for null in case.nulls), key=lambda x: x.value))
        for case in cases
    ]


def _highest(cases: Sequence[_Case]) -> _Case:
    return max(cases, key=lambda x: round(float(np.nan_to_num(x.level.value)), 9))
