"""Run a stress test: from the n that `size` advises, to the n that each scenario needs.

A scenario's n depends on it and the seed alone, and the largest is recommended. Theory sets that
n wherever simulation bears it out. So chance cannot turn more risk into fewer people, as it would
if two noisy searches were compared.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from .. import limits
from ..errors import InputError
from ..settings.setting import Setting
from ..simulation.batches import replicate_seconds
from ..simulation.rate import Rate
from ..simulation.workers import workers_for
from ..sizing.advice import Question, why_no_n
from ..sizing.cheapest import size_design
from ..sizing.large_sample import as_sized, least_n, n_reaching
from ..sizing.search import Search, confirm, falls_short, settle
from ..sizing.simulator import Effort, Simulator, most_people
from ..sizing.sizing import Sizing, size_trial
from .level import level_as_planned, levels_across
from .options import Options, read_options, with_names
from .ranges import (
    FEWEST,
    Ranges,
    ScenarioTrials,
    breaks,
    cross_ranges,
    predicted_worst,
    probe_breaks,
    worst_point,
)
from .results import CHANCE, Point, Recommended, Restored, Searched, Secondary, Sensitivity, Stress
from .scenarios import (
    Assumption,
    Scenario,
    cautious_corner,
    guiding_noncentrality,
    lesser_corners,
    tests_behind,
)

REPLICATES = 10_000
CELLS, SECONDS = 200_000_000, 4  # the most that one headline figure may take by default
POLICY_SECONDS = 0.4  # the same under a policy, where every scenario is searched by simulation
REACH = 10  # searches simulate up to this many times the advised n, or 1,000 people
ALLOWANCE = 2.5  # Monte Carlo SEs above the target: 0.01, with 10,000 replicates and power 0.8
GENEROUS = 0.01  # of power; an n from theory that clearly has this much to spare is searched below
SLIGHT_HARM = 1.04  # times the plan's n; a scenario that needs no more loses about 0.015 of power
CLEAR = 1.05  # a scenario whose interval for n ends this far below another's n needs fewer
SCENARIOS = 5  # in the opening table


@dataclass(frozen=True)
class StressPlan:
    """This stress test has been checked and sized, but none of its scenarios is simulated yet."""

    sizing: Sizing
    options: Options
    effort: Effort
    start: Setting  # at the n under test, with only the method and tests that it is sized for
    replicates: int

    @staticmethod
    def of(question: Question, given: Mapping[str, object]) -> "StressPlan":
        """Raise `InputError` for whatever cannot be run. `given` holds the `stress` keys."""
        assert question.effort is not None
        planned = with_names(question.setting, given.get("names"))
        # No range depends on n, so a bad key is refused before anything is simulated.
        start = as_sized(planned, question.size_for)
        start.check()
        options = read_options(start, given, question.pilot, question.size_for)
        sizing = _sized(question._replace(setting=planned), question.effort)
        if question.min_probability is not None:  # the randomization has now been chosen
            planned = sizing.setting
            start = as_sized(planned, question.size_for)
            options = read_options(start, given, question.pilot, question.size_for)
        if (n := sizing.planned_n or sizing.formula_n) is None:
            raise InputError(f"There is no n to test, since {why_no_n(sizing.advice)}")
        largest = replace(start, given_n=max(n, sizing.advice.advised_n or n))
        replace(planned, given_n=largest.n).check()
        replicates = question.effort.replicates or _affordable(largest)
        return StressPlan(sizing, options, question.effort, replace(start, given_n=n), replicates)

    @property
    def seconds(self) -> float:
        """Estimate the CPU time, counted in simulations of the planned trial."""
        assumptions = len(self.options.assumptions)
        trials = self.replicates * (25 + 5 * assumptions)
        if self.start.has_policy:  # with no theory, more sizes and nulls are simulated
            trials += min(self.replicates, FEWEST) * 6 * assumptions
        return replicate_seconds(self.start) * trials


def run_plan(plan: StressPlan, progress: Callable[[int], object] = int) -> Stress:
    """Simulate every range at the n under test, and find the n that each worst case needs."""
    sizing, options, n = plan.sizing, plan.options, plan.start.n
    centre = sizing.advice.n_for_power or n
    trials = _trials_for(plan, centre, progress)
    as_planned = _as_planned(trials, sizing)
    ranges = cross_ranges(trials, as_planned, options.assumptions)
    worst = _worst_points(trials, ranges, centre)
    corners = trials.points(_corners(trials, options.together, ranges, worst), plan.replicates)
    threshold = plan.start.power - options.margin
    ranges = probe_breaks(trials, ranges, threshold)

    searched = _search(trials, list(dict.fromkeys([as_planned, *corners, *worst.values()])), centre)
    assumed = searched[as_planned] = _with_more_sizes(trials, searched[as_planned])
    sensitivities = [
        Sensitivity(x, tuple(points), tuple(breaks(x, points, threshold)), searched[worst[x]])
        for x, points in ranges.items()
    ]
    harmful = [x for x in searched.values() if _costs_power(x, assumed)]
    advised = Restored(assumed, sizing.advice.advised_n, is_simulated=True)
    scenarios = _opening_scenarios(trials, advised, harmful)
    driver = max(scenarios, key=lambda x: x.size)
    recommended = _check_recommended(trials, as_planned, driver)

    level = sizing.levels.get(n)
    if level is None or level.rate is None:
        level = level_as_planned(trials, n)
    ends = [x.scenario for points in ranges.values() for x in (points[0], points[-1])]
    extremes = [*ends, *(x.scenario for x in corners[:1])]
    largest = max(n, recommended.level.n) if recommended else n
    return Stress(
        sizing=replace(sizing, levels={**sizing.levels, n: level}, detectable_power=None),
        options=options,
        replicates=plan.replicates,
        n=n,
        power=_power_with_everyone(trials, as_planned),
        level=level,
        assumed=assumed,
        sensitivities=tuple(sorted(sensitivities, key=lambda x: x.worst.point.rate.value)),
        corners=tuple(searched[x] for x in corners),
        scenarios=tuple(scenarios),
        driver=driver,
        recommended=recommended,
        levels=levels_across(trials, extremes, driver.searched.point, largest),
        secondary=tuple(_secondary(trials, replace(sizing.setting, given_n=largest))),
    )


def _sized(question: Question, effort: Effort) -> Sizing:
    """Return what `size` says. If it had no budget to simulate its n, that is done now."""
    sizing = size_design(question)
    question = sizing.advice.question  # with any randomization chosen, and any n that is bought
    found, setting = sizing.advice.found, as_sized(question.setting, question.size_for)
    guess = found.n or found.guess
    if not found.ran_out or guess is None or guess > most_people(setting):
        return sizing
    lifted = replace(effort, replicates=_affordable(replace(setting, given_n=guess)))
    if found.n:
        power = Simulator(lifted, question.size_for).power(setting, found.n)
        if not falls_short(power, setting.power):
            found = replace(found, is_confirmed=True, by_n={**found.by_n, found.n: power})
            return replace(sizing, advice=replace(sizing.advice, found=found))
    afresh = size_trial(question._replace(effort=lifted))
    return replace(afresh, with_equal_chances=sizing.with_equal_chances)


def _trials_for(plan: StressPlan, centre: int, progress: Callable[[int], object]) -> ScenarioTrials:
    advice = plan.sizing.advice
    # Workers start once for all the rounds, so it is the whole test that must be worth them.
    workers = workers_for(plan.seconds, plan.effort.workers)
    effort = Effort(plan.effort.seed, workers, plan.replicates)
    return ScenarioTrials(
        plan.start,
        Simulator(effort, advice.question.size_for, progress).for_purpose("stress"),
        plan.replicates,
        largest=min(max(REACH * centre, 1000), most_people(plan.start)),
        pilot_factor=advice.pilot_factor,
    )


def _as_planned(trials: ScenarioTrials, sizing: Sizing) -> Point:
    """Take the power that `size` found, so that the two commands give one figure."""
    setting = trials.setting({})
    if rate := sizing.sized_powers.get(setting.n):
        return trials.point({}, setting, rate)
    return trials.points([{}], trials.replicates)[0]


def _affordable(setting: Setting) -> int:
    """Allow 10,000 replicates, or down to 1,000 for a large trial, a slow analysis or a policy."""
    cells = setting.n * setting.truth.decision_points
    seconds = POLICY_SECONDS if setting.has_policy else SECONDS
    most = int(min(CELLS / cells, seconds / replicate_seconds(setting)))
    return max(FEWEST, min(REPLICATES, most // 1000 * 1000))


def _worst_points(trials: ScenarioTrials, ranges: Ranges, centre: int) -> dict[Assumption, Point]:
    """Judge each range at the n that the plan needs. At a larger one, all may have power 1."""
    judged = ranges
    if trials.planned.n != centre and not all(map(predicted_worst, ranges.values())):
        [assumed] = trials.at(centre).points([{}], trials.replicates)
        judged = cross_ranges(trials.at(centre), assumed, list(ranges))
    return {x: ranges[x][points.index(worst_point(points))] for x, points in judged.items()}


def _corners(
    trials: ScenarioTrials,
    together: Sequence[Assumption],
    ranges: Ranges,
    worst: Mapping[Assumption, Point],
) -> list[Scenario]:
    """List each test's cautious corner, then those that might prove to need more people.

    An assumption keeps its own worst value wherever theory did not foresee that value, and so does
    a policy's parameter.
    """
    planned = trials.planned
    held = {
        x: worst[x].value(x)
        for x in together
        if x.is_of_policy or worst[x] is not predicted_worst(ranges[x])
    }
    free = [x for x in together if x not in held or x.weights]
    # What is worst for one test can be best for another, as a rise in the weaker arm's effect is.
    each = [(test,) for test in tests_behind(planned, trials.tests)]
    corners = [
        cautious_corner(planned, x, held, free) for x in dict.fromkeys([trials.tests, *each])
    ]
    corners.sort(key=lambda x: guiding_noncentrality(planned, trials.tests, x))
    corners += lesser_corners(planned, trials.tests, corners[0])
    if any(x.weights for x in held):
        unheld = [x for x in together if x not in held]
        corners.append(cautious_corner(planned, trials.tests, held, unheld))
    in_order = {tuple((x, found[x]) for x in together if x in found): None for found in corners}
    return [dict(found) for found in in_order if len(found) > 1]


def _search(trials: ScenarioTrials, points: list[Point], centre: int) -> dict[Point, Searched]:
    """Searches start from the n that the plan needs, so that `n=` cannot move their answers."""
    starts = points
    if trials.planned.n != centre:
        starts = trials.at(centre).points([x.scenario for x in points], trials.few)
    searches = {
        point: Search(x.setting, x.noncentrality, trials.largest, {x.setting.n: x.rate})
        for point, x in zip(points, starts, strict=True)
    }
    settle(trials.simulator.for_purpose("searching"), dict.fromkeys(searches.values(), trials.few))
    return {
        point: Searched(point, search.result(), dict(sorted(search.seen.items())))
        for point, search in searches.items()
    }


def _with_more_sizes(trials: ScenarioTrials, searched: Searched) -> Searched:
    """Simulate two more sizes, for the curve of power against n."""
    planned, point = trials.planned, searched.point
    seen = {**searched.by_n, point.setting.n: point.rate}
    middle = searched.needed.n or point.setting.n
    sizes = sorted({round(share * middle) for share in (0.5, 1.5)} - seen.keys())
    sizes = [n for n in sizes if least_n(planned) <= n <= trials.largest]
    wanted = [(replace(planned, given_n=n), trials.few) for n in sizes]
    rates = trials.simulator.for_purpose("curve").powers(wanted)
    return replace(searched, by_n=dict(sorted([*seen.items(), *zip(sizes, rates, strict=True)])))


def _costs_power(searched: Searched, assumed: Searched) -> bool:
    """Say whether a scenario does more than slight harm. Without theory, doubt counts as harm."""
    point, planned = searched.point, assumed.point
    if point.is_clearly_below(planned):
        return True
    if math.isnan(point.noncentrality) or math.isnan(planned.noncentrality):
        return _estimate(searched) > SLIGHT_HARM * _estimate(assumed)
    left, whole = (x.noncentrality / x.excess_variance for x in (point, planned))
    return SLIGHT_HARM * left < whole


def _opening_scenarios(
    trials: ScenarioTrials, as_planned: Restored, harmful: Sequence[Searched]
) -> list[Restored]:
    """List the plan, the single assumptions that need most people, and the corner that does."""
    corners = _neediest(trials, [x for x in harmful if len(x.point.scenario) > 1], 1)
    singles = [x for x in harmful if len(x.point.scenario) == 1]
    found = [*_neediest(trials, singles, SCENARIOS - 1 - len(corners)), *corners]
    return [
        as_planned,
        *(x if x.size > as_planned.size else replace(x, n=as_planned.n) for x in found),
    ]


def _neediest(trials: ScenarioTrials, candidates: Sequence[Searched], count: int) -> list[Restored]:
    """Return so many of those that need most people, and spend nothing on any that cannot."""
    floors = {x: _floor(trials, x.point) for x in candidates}

    def expected(x: Searched) -> float:
        return x.point.excess_variance * floors[x] or _estimate(x)

    def at_most(x: Searched) -> float:
        top = x.needed.interval[1] if x.needed.interval else x.needed.n or math.inf
        return x.point.excess_variance * max(floors[x], CLEAR * top)

    found: list[Restored] = []
    for searched in sorted(candidates, key=expected, reverse=True):
        if len(found) < count or at_most(searched) > found[0].size:
            found.append(_restore(trials, searched, floors[searched]))
            found.sort(key=lambda x: -x.size)
    return found[:count]


def _floor(trials: ScenarioTrials, point: Point) -> float:
    """Find where large-sample power is far enough above the target for simulation to confirm it.

    That is 0 if there is no such theory, and infinite if no n will do.
    """
    if math.isnan(point.noncentrality):
        return 0
    raised = replace(point.setting, power=_aim(trials))
    return n_reaching(raised, lambda n: point.noncentrality) or math.inf


def _aim(trials: ScenarioTrials) -> float:
    target = trials.planned.power
    allowance = ALLOWANCE * math.sqrt(target * (1 - target) / trials.replicates)
    return target + min(allowance, (1 - target) / 2)


def _restore(trials: ScenarioTrials, searched: Searched, floor: float) -> Restored:
    """Take the floor if fresh trials bear it out, and else the top of a search's interval."""
    point, replicates = searched.point, trials.replicates

    def predicted(n: float | None) -> Restored:
        is_possible = n is not None and n * point.excess_variance <= limits.PEOPLE
        return Restored(searched, point.to_enrol(int(n)) if n and is_possible else None, False)

    if floor > trials.largest:
        return predicted(floor)
    simulator, least = trials.simulator.for_purpose("restoring"), 0
    search = Search(point.setting, math.nan, trials.largest, dict(searched.by_n))
    if floor:
        power, target = simulator.power(point.setting, int(floor)), point.setting.power
        if power.value < target:
            least = int(floor) + 1
        elif power.value - CHANCE * power.mcse <= _aim(trials) + GENEROUS:
            return Restored(searched, point.to_enrol(int(floor)), True)
        search.add(int(floor), power)
    settle(simulator, {search: replicates})
    if confirmed := confirm(simulator, search, replicates, least):
        return Restored(searched, point.to_enrol(confirmed[0]), True)
    extrapolated = search.result().n
    return predicted(extrapolated and max(extrapolated, *search.seen))


def _estimate(searched: Searched) -> float:
    return searched.point.excess_variance * (searched.needed.n or math.inf)


def _check_recommended(
    trials: ScenarioTrials, as_planned: Point, driver: Restored
) -> Recommended | None:
    """Simulate the recommended n with trials that had no part in choosing it."""
    if driver.n is None or not driver.is_simulated or driver.n > most_people(trials.planned):
        return None
    points = dict.fromkeys([driver.searched.point, as_planned])
    wanted = [(replace(x.setting, given_n=driver.n), trials.replicates) for x in points]
    rates = trials.simulator.for_purpose("recommended").powers(wanted)
    return Recommended(rates[0], rates[-1], level_as_planned(trials, driver.n))


def _power_with_everyone(trials: ScenarioTrials, point: Point) -> Rate:
    """Return the power with the whole n under test, for which a point may have had fewer."""
    if point.setting.n == trials.planned.n:
        return point.rate
    return trials.simulator.for_purpose("everyone").power(point.setting, trials.planned.n)


def _secondary(trials: ScenarioTrials, setting: Setting) -> Iterator[Secondary]:
    methods = setting.analysis.method_names
    if len(methods) == 1 and not setting.tests:
        return
    [found] = trials.simulator.for_purpose("secondary").rejections([(setting, trials.replicates)])
    for index, method in enumerate(methods):
        for test in found.by_test:
            if index > 0 or test != "primary":
                yield Secondary(method, test, setting.n, found.rate(test, method=index))
