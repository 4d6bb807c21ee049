"""The stress test, from the planned trial to a recommended n."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from ..errors import InputError
from ..settings.setting import Setting
from ..simulation.batches import replicate_seconds
from ..simulation.in_memory import Job, all_replicates
from ..simulation.plugin_checks import check_plugins
from ..simulation.rate import Rate
from ..sizing.formula import Answer, beyond_formula
from ..sizing.pilot import PilotEvidence, variance_ratio
from ..sizing.search import least_n
from .corner import cautious_corner, lesser_corners
from .level import level_as_planned, levels_across
from .options import Options, read_options
from .ranges import Ranges, breaks, cross_ranges, predicted_worst, probe_breaks, worst_point
from .recommendation import recommend
from .results import Point, Restored, Secondary, Sensitivity, Stress
from .rounds import FEWEST, Simulator
from .scenarios import Assumption, Scenario

REPLICATES = 10_000
CELLS, SECONDS = 200_000_000, 4  # the most that one headline figure may take by default
FIRST_N = 100  # where a search starts if the formula has nothing to say
REACH = 10  # searches simulate up to this many times the n that the plan needs, or 1,000 people


@dataclass(frozen=True)
class StressPlan:
    """A stress test that has been checked and not yet simulated."""

    planned: Setting
    start: Setting  # at a first n, with only the method and test that the trial is sized for
    formula: Answer | None
    options: Options
    replicates: int

    @staticmethod
    def of(
        planned: Setting,
        given: Mapping[str, object],
        pilot: PilotEvidence | None = None,
        replicates: int | None = None,
    ) -> "StressPlan":
        """`given` holds the `stress` keys. Raises `InputError` for whatever cannot be run."""
        own = planned.analysis
        primary = replace(own, methods=own.methods[:1], tests=(), multiplicity="none")
        start, formula = replace(planned, analysis=primary, given_n=None), None
        if not beyond_formula(start):
            replace(start, given_n=planned.given_n).check()
            formula = Answer.of(start.informed, start.significance, start.power)
        first_n = formula.n if formula else _first_try(start)
        whole = replace(planned, given_n=planned.given_n or first_n)
        whole.check()
        check_plugins(whole)
        start = replace(start, given_n=first_n)
        options = read_options(start, given, pilot)
        largest = replace(start, given_n=max(first_n, whole.n))
        return StressPlan(planned, start, formula, options, replicates or _affordable(largest))

    @property
    def seconds(self) -> float:
        """The CPU time to expect, counted in simulations of the planned trial."""
        simulations = 25 + 5 * len(self.options.assumptions)
        return replicate_seconds(self.start) * self.replicates * simulations


def run_plan(
    plan: StressPlan, seed: int, workers: int | None, progress: Callable[[int], object] = int
) -> Stress:
    options, planned = plan.options, plan.planned
    simulator = Simulator(plan.start, plan.replicates, 0, seed, workers, progress)
    sized, centre = _size_as_planned(simulator, plan.formula)
    n = planned.given_n or centre
    simulator = replace(simulator.at(n), reach=max(REACH * centre, 1000))
    [assumed] = [sized.point] if n == plan.start.n else simulator.points([{}], plan.replicates)
    sized = _with_more_sizes(simulator, replace(sized, point=assumed), centre)

    threshold = planned.power - options.margin
    ranges = cross_ranges(simulator, assumed, options.assumptions)
    worst = _worst_points(simulator, ranges, centre)
    corners = simulator.points(_corners(simulator, options, ranges, worst), plan.replicates)
    ranges = probe_breaks(simulator, ranges, threshold)
    restored = _restore(simulator, [*corners, *(x for x in worst.values() if x.scenario)], centre)
    excess = _excess_variance(plan)
    advice = recommend(simulator, sized, list(restored.values()), excess)

    enrolled = max(n, advice.n if advice.n and advice.power else 0)
    ends = [x.scenario for points in ranges.values() for x in (points[0], points[-1])]
    extremes = [*ends, *(x.scenario for x in corners[:1])]
    sensitivities = [
        Sensitivity(
            x, tuple(points), tuple(breaks(x, points, threshold)), restored.get(worst[x], sized)
        )
        for x, points in ranges.items()
    ]
    return Stress(
        planned=planned,
        formula=plan.formula,
        options=options,
        seed=seed,
        assumed=sized,
        level=level_as_planned(simulator, assumed, n),
        sensitivities=tuple(sorted(sensitivities, key=lambda x: x.worst.point.rate.value)),
        corners=tuple(restored[x] for x in corners),
        recommendation=advice,
        levels=levels_across(simulator, assumed, extremes, advice.driver.point, enrolled),
        secondary=tuple(_secondary(simulator, replace(planned, given_n=enrolled))),
        excess_variance=excess,
    )


def _first_try(setting: Setting) -> int:
    """The formula's n for the plain analysis if there is one, but people enough for this one."""
    n = FIRST_N
    with suppress(InputError):
        n = setting.n
    return max(n, 10 + 2 * (setting.controls + setting.contrast.shape[1]))


def _affordable(setting: Setting) -> int:
    """10,000 replicates, or for a very large trial or a slow analysis down to 1,000."""
    cells = setting.n * setting.truth.decision_points
    most = int(min(CELLS / cells, SECONDS / replicate_seconds(setting)))
    return max(FEWEST, min(REPLICATES, most // 1000 * 1000))


def _size_as_planned(simulator: Simulator, formula: Answer | None) -> tuple[Restored, int]:
    """The simulated n, and the n that the plan needs: the formula's if it has one."""
    simulator = replace(simulator, reach=max(REACH * simulator.planned.n, 5000))
    [point] = simulator.points([{}], simulator.replicates)
    search, rounds = simulator.search_from(point), simulator.rounds("as assumed")
    for replicates in (simulator.few, simulator.replicates)[formula is not None :]:
        rounds.settle({search: replicates})
    sized = Restored.of(point, search)
    if formula:
        return sized, formula.n
    if sized.needed.n is None or sized.needed.interval is None:
        n = max(sized.by_n)
        raise InputError(
            f"This analysis has power {sized.by_n[n].value:.2f} with {n:,} people even if every "
            "assumption holds, so there is no n to stress. Check the effect under test and the "
            "analysis keys with `simstudy size`."
        )
    return sized, sized.needed.n


def _with_more_sizes(simulator: Simulator, sized: Restored, centre: int) -> Restored:
    """Two more simulated sizes, for the curve of power against n."""
    planned, seen = simulator.planned, {**sized.by_n, sized.point.setting.n: sized.point.rate}
    sizes = sorted({round(share * centre) for share in (0.5, 1.5)} - seen.keys())
    sizes = [n for n in sizes if least_n(planned) <= n <= simulator.largest]
    wanted = [(replace(planned, given_n=n), simulator.few) for n in sizes]
    rates = simulator.rounds("curve").rates(wanted)
    return replace(sized, by_n=dict(sorted([*seen.items(), *zip(sizes, rates, strict=True)])))


def _worst_points(simulator: Simulator, ranges: Ranges, centre: int) -> dict[Assumption, Point]:
    """They are judged at the n that the plan needs. At a larger one, all may have power 1."""
    judged = ranges
    if simulator.planned.n != centre and not all(map(predicted_worst, ranges.values())):
        [assumed] = simulator.at(centre).points([{}], simulator.replicates)
        judged = cross_ranges(simulator.at(centre), assumed, list(ranges))
    return {x: ranges[x][points.index(worst_point(points))] for x, points in judged.items()}


def _corners(
    simulator: Simulator, options: Options, ranges: Ranges, worst: Mapping[Assumption, Point]
) -> list[Scenario]:
    """The cautious corner, then those that simulation might find to need more people.

    An assumption keeps its own worst value wherever theory did not foresee that value.
    """
    planned, together = simulator.planned, options.together
    held = {x: worst[x].value(x) for x in together if worst[x] is not predicted_worst(ranges[x])}
    corner = cautious_corner(planned, held, [x for x in together if x not in held or x.exponents])
    corners = [corner, *lesser_corners(planned, corner)]
    if any(x.exponents for x in held):
        corners.append(cautious_corner(planned, held, [x for x in together if x not in held]))
    in_order = {tuple((x, found[x]) for x in together if x in found): None for found in corners}
    return [dict(found) for found in in_order if len(found) > 1]


def _restore(simulator: Simulator, points: list[Point], centre: int) -> dict[Point, Restored]:
    """Searches start from the n that the plan needs, so that `n=` cannot move their answers."""
    starts = points
    if simulator.planned.n != centre:
        starts = simulator.at(centre).points([x.scenario for x in points], simulator.few)
    searches = dict(zip(points, map(simulator.search_from, starts), strict=True))
    simulator.rounds("restoring").settle(dict.fromkeys(searches.values(), simulator.few))
    return {point: Restored.of(point, search) for point, search in searches.items()}


def _excess_variance(plan: StressPlan) -> float:
    """No simulated trial shows what a pilot's randomization by context, say, adds to it."""
    if plan.options.pilot is None:
        return 1.0
    return max(1.0, variance_ratio(plan.options.pilot, plan.start.informed))


def _secondary(simulator: Simulator, setting: Setting) -> Iterator[Secondary]:
    methods = setting.analysis.method_names
    if len(methods) == 1 and not setting.tests:
        return
    job = Job(setting, 0, simulator.replicates)
    columns = all_replicates(job, simulator.seed, simulator.workers)
    decisions = {"primary": "rejected"} | {name: f"test_{name}" for name in setting.test_names}
    for index, method in enumerate(methods):
        for test, column in list(decisions.items())[index == 0 :]:
            yield Secondary(method, test, setting.n, Rate.of(columns, index, column))
