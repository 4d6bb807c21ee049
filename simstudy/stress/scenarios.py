"""A scenario is the planned trial with some assumptions wrong. The analysis stays as planned.

The first half of this module turns a scenario into a setting. The second finds the least
favourable scenario within the assumptions' ranges, by large-sample power.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import add
from typing import Literal, TypeVar

import numpy as np
from scipy.optimize import minimize_scalar, root_scalar

from ..arrays import Floats
from ..design.analysis import Analysis
from ..design.calculator import average_effects
from ..design.curves import Curves, availability_wave, shape_weights
from ..design.design import Design, with_effects
from ..errors import InputError
from ..estimators.kind import Kind
from ..models.base import Model, parameters_of, parts_of
from ..models.policy import Policy
from ..plugins.loading import users_code
from ..settings.setting import Setting
from ..simulation.keywords import default_model
from ..sizing.large_sample import predicted_noncentrality
from ..sizing.nulls import as_truth

SWEEPS = 12
ALIKE = 1e-6  # predictions that differ by less than this share differ by rounding
SLIGHT = 0.1  # simulation could mistake a harm below this share of n for a gain
EFFECT_PATTERNS = ("effect_linear", "effect_quadratic")

Item = TypeVar("Item")
Part = TypeVar("Part", Model, Policy)
Source = Literal["given", "pilot", "convention"]


@dataclass(frozen=True, eq=False)
class Assumption:
    """An assumption is one number that could be wrong, with the range over which it is tried."""

    key: str
    assumed: float
    low: float
    high: float
    source: Source = "convention"  # of the range
    # Whose parameter it is: a part of the planned model or policy, or a model to be added.
    owner: Model | Policy | None = None
    # On the scale of the analysis, each arm's effect moves by these multiples of the change.
    weights: tuple[int, ...] = ()
    is_whole: bool = False  # whether it takes whole numbers alone, as a cap on prompts does
    keeps_aspn: bool = False  # whether the design's ASPN already counts what it does

    def rounded(self, value: float, digits: int = 3) -> float:
        """Round a value to some digits of the range's width, so that it can be typed again."""
        if self.is_whole:
            return round(value)
        width = round(self.high - self.low, 12)
        return round(float(value), digits - 1 - math.floor(math.log10(width))) if width else value

    @property
    def moves_effects(self) -> bool:
        """Such an assumption can cancel the effect under test part of the way along its range."""
        return bool(self.weights) or (self.owner is None and self.key in EFFECT_PATTERNS)

    @property
    def is_of_policy(self) -> bool:
        return isinstance(self.owner, Policy)


Scenario = Mapping[Assumption, float]
Tests = tuple[str, ...]  # those that must keep their power; the weakest of them counts


def tests_behind(planned: Setting, size_for: Tests) -> list[str]:
    """Spell out `any` and `all` as the tests of their family."""
    family = planned.plan.family
    return [x for test in size_for for x in (family if test in ("any", "all") else [test])]


def departures(scenario: Scenario) -> Scenario:
    return {x: value for x, value in scenario.items() if value != x.assumed}


def setting_of(planned: Setting, scenario: Scenario) -> Setting:
    """Return the trial in this scenario, or raise `InputError` if its curves are impossible."""
    scenario = departures(scenario)
    thetas = {x.key: value for x, value in scenario.items() if x.owner is None}
    added = sorted((x.owner for x in scenario if isinstance(x.owner, Model)), key=repr)
    setting = replace(
        planned,
        truth=_with_patterns(_with_averages(planned.truth, scenario), thetas),
        working=planned.informed,
        knows="nothing",
        model=_varied([*parts_of(planned.model), *added], scenario),
        policy=_varied(parts_of(planned.policy), scenario),
        given_n=planned.n,
    )
    rest = {x: value for x, value in scenario.items() if not x.keeps_aspn}
    if len(rest) == len(scenario):
        return setting
    return _with_marginal_aspn(setting, setting_of(planned, rest).law.marginals.aspn)


def fault(planned: Setting, scenario: Scenario) -> str | None:
    """Say why this scenario cannot be simulated, if it cannot."""
    try:
        setting_of(planned, scenario).check()
    except InputError as error:
        return str(error).removeprefix("In truth: ")
    return None


def furthest_valid(planned: Setting, rest: Scenario, assumption: Assumption, end: float) -> float:
    """Find how far the assumption can move toward `end` within the rest of the scenario."""
    if not fault(planned, {**rest, assumption: end}):
        return end
    good, bad = assumption.assumed, end
    for _ in range(14):
        middle = round((good + bad) / 2) if assumption.is_whole else (good + bad) / 2
        if fault(planned, {**rest, assumption: middle}):
            bad = middle
        else:
            good = middle
    if not (distance := good - assumption.assumed) or assumption.is_whole:
        return good
    step = 10 ** np.floor(np.log10(abs(distance)) - 2)
    return round(assumption.assumed + float(step * np.trunc(distance / step)), 12)


def averages(design: Design) -> tuple[tuple[float, ...], float | None, float]:
    """Return the design's effects, any ASPN, and AA, also where it gives them point by point."""
    curves = Curves.of(design)
    aspn = design.aspn
    if isinstance(aspn, tuple):
        aspn = float(np.average(curves.baseline, weights=curves.availability))
    return average_effects(design), aspn, float(np.mean(design.aa))


def _varied(parts: Sequence[Part], scenario: Scenario) -> Part:
    """Join the parts of a model or a policy, each with the scenario's values of its parameters."""

    def varied(part: Part) -> Part:
        own = ((x, value) for x, value in scenario.items() if x.owner is part)
        changes = {x.key: round(value) if x.is_whole else value for x, value in own}
        given = {name: changes.get(name.lower(), x) for name, x in parameters_of(part).items()}
        with users_code(part):
            return type(part)(**given) if changes else part

    return reduce(add, map(varied, dict.fromkeys(parts)))


def _with_averages(design: Design, scenario: Scenario) -> Design:
    """A curve given point by point moves as its average does."""
    kind, effects, levels = design.kind, np.array(design.effects), {}
    for x, value in scenario.items():
        if x.weights and kind.is_ratio and value <= 0:
            raise InputError(f"A ratio of risks must be above 0, not {value:g}.")
        if x.weights:
            change = kind.to_analysis(value) - kind.to_analysis(x.assumed)
            effects = kind.treated(effects, change * np.array(x.weights))
        elif x.owner is None and x.key in ("aspn", "aa"):
            levels[x.key] = np.multiply(getattr(design, x.key), value / x.assumed).round(14)
    return with_effects(design, effects.round(12), **levels)


def _with_patterns(design: Design, thetas: Mapping[str, float]) -> Design:
    """Lay patterns over the design's curves, point by point, and keep its averages."""
    if not any(key.endswith(("_linear", "_quadratic", "_periodic")) for key in thetas):
        return design
    curves, points, kind = Curves.of(design), design.decision_points, design.kind
    effects, aspn, _ = averages(design)
    tau = curves.availability + sum(
        thetas.get(f"availability_{shape}", 0) * availability_wave(shape, points)
        for shape in ("linear", "periodic")
    )
    design, baseline = replace(design, aa=tau.round(14), availability_theta=0), curves.baseline
    if aspn is not None:
        w = _pattern("baseline", thetas, points)
        baseline = _reshaped(kind, kind.to_analysis(baseline), tau, aspn, w)
        design = replace(design, aspn=baseline, baseline_shape="constant")
    w, weights = _pattern("effect", thetas, points), tau * kind.effect_weights(baseline)
    arms = zip(curves.effect.T, curves.possible.T[1:], effects, strict=True)
    reshaped = [_reshaped(kind, curve, weights * given, mean, w) for curve, given, mean in arms]
    return as_truth(design, np.column_stack(reshaped))


def _pattern(curve: str, thetas: Mapping[str, float], points: int) -> Floats:
    w = np.ones(points)
    for shape in ("linear", "quadratic"):
        theta = thetas.get(f"{curve}_{shape}", 0)
        if abs(theta) > 1:
            raise InputError(f"A pattern's theta must lie between -1 and 1, not {theta:g}.")
        w *= shape_weights(shape, theta, points)
    return w


def _reshaped(kind: Kind, curve: Floats, weights: Floats, average: float, w: Floats) -> Floats:
    """Put c·w in place of a curve's average on the analysis scale, with the c that keeps it.

    The result is on the user's scale.
    """
    if not weights.any():
        raise InputError("An arm would be given only where nobody is available.")
    rest = curve - kind.to_analysis(average)
    return kind.to_user(kind.curve(w, weights / weights.sum(), average, rest))


def _with_marginal_aspn(setting: Setting, aspn: float) -> Setting:
    """Rescale the setting's baseline, so that under its model it averages `aspn`."""

    def scaled(log_factor: float) -> Setting:
        baseline = np.multiply(setting.truth.aspn, math.exp(round(log_factor, 6)))
        return replace(setting, truth=replace(setting.truth, aspn=baseline))

    def miss(log_factor: float) -> float:
        return math.log(scaled(log_factor).law.marginals.aspn / aspn)

    start = -2.0  # low enough to be possible under any lag effect that a pilot finds
    found = root_scalar(miss, x0=start, x1=start - miss(start) / 2, method="secant", xtol=1e-4)
    if not found.converged:
        raise InputError(f"No baseline gives an ASPN of {aspn:.4g} under {setting.model!r}.")
    return scaled(found.root)


def cautious_corner(
    planned: Setting, tests: Tests, held: Scenario, free: Sequence[Assumption]
) -> Scenario:
    """Take the `held` values, as far as they fit together, and the worst that the `free` can add.

    These are searched jointly: between arms it is the gap that counts, and an effect that comes
    late does harm only beside dropout.
    """
    corner: dict[Assumption, float] = {}
    for assumption, value in held.items():
        corner[assumption] = furthest_valid(planned, corner, assumption, value)
    # The effects go last, and in an order that is not the one in which the arms were listed.
    free = sorted(free, key=lambda x: (x.assumed, x.low, x.high) if x.weights else ())
    for _ in range(SWEEPS):
        before = dict(corner)
        for assumption in free:
            corner[assumption] = least_favourable(planned, tests, corner, assumption)
        if corner == before:
            break
    return departures(corner)


def least_favourable(
    planned: Setting, tests: Tests, rest: Scenario, assumption: Assumption
) -> float:
    """Find the value that leaves least power. It lies inside a range that spans a null."""

    @cache
    def left(value: float) -> float:
        return guiding_noncentrality(planned, tests, {**rest, assumption: value})

    ends = [furthest_valid(planned, rest, assumption, x) for x in (assumption.low, assumption.high)]
    best = first_least([rest.get(assumption, assumption.assumed), assumption.assumed, *ends], left)
    if not assumption.moves_effects or ends[0] == ends[1] or math.isinf(left(best)):
        return best
    if best in ends and left(best + 1e-3 * (sum(ends) - 2 * best)) > left(best):
        return best
    inside = minimize_scalar(left, bounds=ends, options={"xatol": 1e-7}).x
    inside = assumption.rounded(inside, digits=5)
    return inside if left(inside) < 0.999 * left(best) else best


def lesser_corners(planned: Setting, tests: Tests, corner: Scenario) -> Iterator[Scenario]:
    """Yield the corner less each assumption that adds little, so that adding one lowers no n."""
    whole = predicted_noncentrality(setting_of(planned, corner), tests)
    for left_out in corner if len(corner) > 2 else ():
        lesser = {x: value for x, value in corner.items() if x is not left_out}
        if not fault(planned, lesser):
            predicted = predicted_noncentrality(setting_of(planned, lesser), tests)
            if not predicted > (1 + SLIGHT) * whole:
                yield lesser


def guiding_noncentrality(planned: Setting, tests: Tests, scenario: Scenario) -> float:
    """Predict λ(n)/n, or else the plain analysis's under GM-0. It is infinite if neither exists.

    Any policy is left out, since a search cannot afford to simulate it at every step.
    """
    try:
        setting = replace(setting_of(planned, scenario), policy=Policy())
        setting.check()
        predicted = predicted_noncentrality(setting, tests)
        if math.isnan(predicted):
            own = setting.analysis
            analysis = Analysis(tests=own.tests, multiplicity=own.multiplicity)
            plain = replace(setting, model=default_model(), analysis=analysis)
            predicted = predicted_noncentrality(plain, tests)
    except InputError:
        return math.inf
    return math.inf if math.isnan(predicted) else predicted


def first_least(items: Sequence[Item], size: Callable[[Item], float]) -> Item:
    """Return the first of the items that are least but for rounding."""
    least = min(map(size, items))
    return next(item for item in items if size(item) <= least * (1 + ALIKE) + 1e-15)
