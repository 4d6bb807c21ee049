"""The stress test, from the planned trial to a recommended n."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..engine.cost import replicate_seconds
from ..engine.setting import Setting
from ..errors import InputError
from ..planning.answer import Answer
from ..planning.calculator import compares_arms
from .corner import cautious_corner
from .options import Options
from .ranges import breaks, cross_ranges, probe_breaks, worst_point
from .results import Finding, Point, Recommendation, Restored, Stress
from .rounds import Simulator
from .search import Search, least_n

REPLICATES, FEWEST = 10_000, 1000
CELLS = 200_000_000  # simulated for one headline figure, at most, by default
CONFIRMATIONS = 5


def default_replicates(planned: Setting) -> int:
    """10,000, or for a very large trial down to 1,000."""
    people = max(planned.n, replace(planned, given_n=None).n)
    affordable = CELLS // (people * planned.truth.decision_points)
    return max(FEWEST, min(REPLICATES, affordable // 1000 * 1000))


def rough_seconds(planned: Setting, options: Options, replicates: int) -> float:
    """The CPU time to expect, counted in simulations of the planned trial."""
    return replicate_seconds(planned) * replicates * (20 + 4 * len(options.assumptions))


def stress_test(
    planned: Setting,
    options: Options,
    replicates: int,
    seed: int,
    workers: int | None = None,
    progress: Callable[[int], object] = int,
) -> Stress:
    """Headline figures get `replicates` trials, and points along a range a quarter, or 1,000."""
    formula = Answer.of(planned.informed, planned.significance, planned.power)
    simulator = Simulator(planned, formula.n, seed, workers, progress)
    few = max(replicates // 4, min(replicates, FEWEST))
    threshold = planned.power - options.margin
    [assumed] = simulator.points([{}], replicates)
    null = _under_the_null(planned)
    [type_one_error] = simulator.rates([(null, replicates)])

    ranges = cross_ranges(simulator, assumed, options.assumptions, few)
    worst = {x: worst_point(points) for x, points in ranges.items()}
    ranges = probe_breaks(simulator, ranges, threshold, replicates)
    joint = cautious_corner(planned, {x: worst[x].value(x) for x in options.together})
    corners = simulator.points([joint] if len(joint) > 1 else [], replicates)

    effort = dict.fromkeys(worst.values(), few) | dict.fromkeys([assumed, *corners], replicates)
    searches = {point: simulator.search_from(point) for point in effort}
    simulator.settle({searches[point]: count for point, count in effort.items()})
    driver = _driver(simulator, searches, replicates)
    recommendation = _recommend(simulator, driver, searches[driver], null, replicates)
    sized = {point: _sized(point, search) for point, search in searches.items()}
    sized[assumed] = _with_more_sizes(simulator, sized[assumed], few)
    findings = [
        Finding(x, tuple(points), tuple(breaks(x, points, threshold)), sized[worst[x]])
        for x, points in ranges.items()
    ]
    return Stress(
        formula=formula,
        options=options,
        seed=seed,
        assumed=sized[assumed],
        null=null.hypothesis,
        type_one_error=type_one_error,
        findings=tuple(sorted(findings, key=lambda x: x.worst.point.rate.value)),
        corner=sized[corners[0]] if corners else None,
        recommendation=recommendation,
    )


def _driver(simulator: Simulator, searches: dict[Point, Search], replicates: int) -> Point:
    """The scenario that needs most people, once its own search has the full precision."""
    settled = None
    while (point := max(searches, key=lambda x: searches[x].result().n or math.inf)) is not settled:
        simulator.settle({searches[point]: replicates})
        settled = point
    return point


def _recommend(
    simulator: Simulator, point: Point, search: Search, null: Setting, replicates: int
) -> Recommendation:
    """The top of the driver's interval, raised again whenever fresh trials there fall short."""
    n, power = 0, None
    for _ in range(CONFIRMATIONS):
        if (interval := search.result().interval) is None:
            break
        n = min(max(interval[1], n + 1), search.largest)
        [power] = simulator.rates([(replace(point.setting, given_n=n), replicates)])
        if power.value >= point.setting.power:
            break
        search.add(n, power)
    if power is None:
        return Recommendation(search.result().n, _sized(point, search))
    others = [(replace(x, given_n=n), replicates) for x in (simulator.planned, null)]
    return Recommendation(n, _sized(point, search), power, *simulator.rates(others))


def _with_more_sizes(simulator: Simulator, sized: Restored, replicates: int) -> Restored:
    """Two more simulated sizes, for the curve of power against n."""
    planned = simulator.planned
    sizes = {round(share * simulator.formula_n) for share in (0.5, 1.5)} - sized.by_n.keys()
    sizes = {n for n in sizes if least_n(planned) <= n <= simulator.largest}
    rates = simulator.rates([(replace(planned, given_n=n), replicates) for n in sizes])
    return replace(sized, by_n=dict(sorted([*sized.by_n.items(), *zip(sizes, rates, strict=True)])))


def _sized(point: Point, search: Search) -> Restored:
    return Restored(point, search.result(), dict(sorted(search.seen.items())))


def _under_the_null(planned: Setting) -> Setting:
    """Arms that are compared keep a common effect, as they would in a real trial."""
    if compares_arms(planned.contrast, planned.truth.arms):
        null = replace(planned, hypothesis="equal_effects")
        with suppress(InputError):
            null.check()
            return null
    null = replace(planned, hypothesis="no_effect")
    null.check()
    return null
