"""The n that is enough in every scenario.

Each scenario has a safe n that depends on it and the seed alone, and the largest is recommended.
Theory sets that n wherever simulation bears it out. So chance cannot turn more risk into fewer
people, as it would if two noisy searches were compared.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from .. import limits
from ..sizing.search import Search, size_for
from .level import level_as_planned
from .results import Point, Recommendation, Restored
from .rounds import Simulator

ALLOWANCE = 2.5  # Monte Carlo SEs above the target: 0.01, with 10,000 replicates and power 0.8
CLEAR = 1.05  # a scenario whose interval for n ends this far below the answer cannot drive it


def recommend(
    simulator: Simulator, assumed: Restored, others: Sequence[Restored], excess_variance: float
) -> Recommendation:
    floors = {x: _floor(simulator, x.point) for x in (assumed, *others)}
    best: Recommendation | None = None
    for sized in sorted(floors, key=lambda x: -(floors[x] or x.needed.n or math.inf)):
        if best is None or max(floors[sized], CLEAR * _upper_end(sized)) > _size(best):
            found = _safe_size(simulator, sized, floors[sized])
            best = found if best is None or _size(found) > _size(best) else best
    assert best is not None
    if best.n is None:
        return best
    n, driver = math.ceil(best.n * excess_variance), best.driver
    if best.power is None or n > simulator.largest:
        return Recommendation(n if n <= limits.PEOPLE else None, driver)
    [power] = [best.power] if n == best.n else simulator.rates("raised", [driver.point.setting], n)
    [as_assumed] = simulator.rates("as planned", [assumed.point.setting], n)
    level = level_as_planned(simulator, assumed.point, n)
    return Recommendation(
        n, driver, power, as_assumed if driver is not assumed else power, level.rate
    )


def _floor(simulator: Simulator, point: Point) -> float:
    """Where large-sample power is far enough above the target for simulation to confirm it.

    0 if there is no such theory, and infinite if no n will do.
    """
    if math.isnan(point.noncentrality):
        return 0
    target = simulator.planned.power
    allowance = ALLOWANCE * math.sqrt(target * (1 - target) / simulator.replicates)
    raised = replace(point.setting, power=target + min(allowance, (1 - target) / 2))
    return size_for(raised, lambda n: point.noncentrality) or math.inf


def _safe_size(simulator: Simulator, sized: Restored, floor: float) -> Recommendation:
    """The floor, or if fresh trials there fall short, the top of a search's interval."""
    point, replicates = sized.point, simulator.replicates
    if floor > simulator.largest:
        return Recommendation(None if math.isinf(floor) else int(floor), sized)
    rounds, least = simulator.rounds("recommendation"), int(floor)
    search = Search(point.setting, math.nan, simulator.largest)
    if least:
        [power] = rounds.rates([(replace(point.setting, given_n=least), replicates)])
        if power.value >= point.setting.power:
            return Recommendation(least, sized, power)
        search.add(least, power)
    else:
        search.seen.update(sized.by_n)
    rounds.settle({search: replicates})
    if confirmed := rounds.confirm(search, replicates, least + 1):
        return Recommendation(confirmed[0], sized, confirmed[1])
    extrapolated = search.result().n
    return Recommendation(extrapolated and max(extrapolated, *search.seen), sized)


def _size(advice: Recommendation) -> float:
    return advice.n or math.inf


def _upper_end(sized: Restored) -> float:
    interval = sized.needed.interval
    return interval[1] if interval else sized.needed.n or math.inf
