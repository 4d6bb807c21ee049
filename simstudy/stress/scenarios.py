"""A scenario is the planned trial with some assumptions wrong. The analysis stays as planned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Literal

import numpy as np
from scipy.optimize import root_scalar

from ..arrays import Floats
from ..design.calculator import average_effects
from ..design.curves import Curves, availability_wave, fit_to_average, shape_weights
from ..design.design import Design
from ..errors import InputError
from ..models.base import Model, parameters_of, parts_of
from ..plugins.loading import users_code
from ..settings.setting import Setting

Source = Literal["given", "pilot", "convention"]


@dataclass(frozen=True, eq=False)
class Assumption:
    """One number that could be wrong, and the range over which it is tried."""

    key: str
    label: str
    assumed: float
    low: float
    high: float
    source: Source = "convention"  # of the range
    model: Model | None = None  # whose parameter it is: part of the planned model, or a new one
    exponents: tuple[int, ...] = ()  # each arm's ATE is multiplied by (value/assumed) to these
    keeps_aspn: bool = False  # whether the design's ASPN already counts what it does

    def rounded(self, value: float, digits: int = 3) -> float:
        """The value to some digits of the range's width, so that it can be typed again."""
        width = round(self.high - self.low, 12)
        return round(float(value), digits - 1 - math.floor(math.log10(width))) if width else value

    @property
    def moves_effects(self) -> bool:
        """Such an assumption can cancel the effect under test part of the way along its range."""
        return bool(self.exponents) or (self.model is None and self.key.startswith("effect_"))


Scenario = Mapping[Assumption, float]


def departures(scenario: Scenario) -> Scenario:
    return {x: value for x, value in scenario.items() if value != x.assumed}


def setting_of(planned: Setting, scenario: Scenario) -> Setting:
    """Raises `InputError` if the scenario's curves are impossible."""
    scenario = departures(scenario)
    thetas = {x.key: value for x, value in scenario.items() if x.model is None}
    setting = replace(
        planned,
        truth=_with_patterns(_with_averages(planned.truth, scenario), thetas),
        working=planned.informed,
        knows="nothing",
        model=_model(planned.model, scenario),
        given_n=planned.n,
    )
    rest = {x: value for x, value in scenario.items() if not x.keeps_aspn}
    if len(rest) == len(scenario):
        return setting
    return _with_marginal_aspn(setting, setting_of(planned, rest).law.marginals.aspn)


def fault(planned: Setting, scenario: Scenario) -> str | None:
    """Why this scenario cannot be simulated, if it cannot."""
    try:
        setting_of(planned, scenario).check()
    except InputError as error:
        return str(error).removeprefix("In truth: ")
    return None


def furthest_valid(planned: Setting, rest: Scenario, assumption: Assumption, end: float) -> float:
    """How far the assumption can move toward `end` within the rest of the scenario."""
    if not fault(planned, {**rest, assumption: end}):
        return end
    good, bad = assumption.assumed, end
    for _ in range(14):
        middle = (good + bad) / 2
        good, bad = (
            (good, middle) if fault(planned, {**rest, assumption: middle}) else (middle, bad)
        )
    if not (distance := good - assumption.assumed):
        return good
    step = 10 ** np.floor(np.log10(abs(distance)) - 2)
    return round(assumption.assumed + float(step * np.trunc(distance / step)), 12)


def averages(design: Design) -> tuple[tuple[float, ...], float, float]:
    """The design's ATEs, ASPN and AA, also where it gives them point by point."""
    curves = Curves.of(design)
    aspn = design.aspn
    if isinstance(aspn, tuple):
        aspn = float(np.average(curves.baseline, weights=curves.availability))
    return average_effects(design), aspn, float(np.mean(design.aa))


def with_effects(design: Design, risks: Floats) -> Design:
    """A truth with these relative risks, shape (T, K). It is never fitted, so it has no test."""
    return replace(design, ate=risks, effect_shape="constant", gap_theta=None, contrast=None)


def _model(planned: Model, scenario: Scenario) -> Model:
    new = sorted((x.model for x in scenario if x.model is not None), key=repr)

    def varied(part: Model) -> Model:
        changes = {x.key: value for x, value in scenario.items() if x.model is part}
        given = {name: changes.get(name.lower(), x) for name, x in parameters_of(part).items()}
        with users_code(part):
            return type(part)(**given) if changes else part

    return reduce(add, map(varied, dict.fromkeys([*parts_of(planned), *new])))


def _with_averages(design: Design, scenario: Scenario) -> Design:
    """A curve given point by point is multiplied by the change in its average."""
    ratio = {x.key: value / x.assumed for x, value in scenario.items() if x.key in ("aspn", "aa")}
    ate = np.array(design.ate)
    for x, value in scenario.items():
        if x.exponents and value <= 0:
            raise InputError(f"A ratio of risks must be above 0, not {value:g}.")
        if x.exponents:
            ate *= (value / x.assumed) ** np.array(x.exponents)
    return replace(
        design,
        ate=ate.round(12),
        aspn=np.multiply(design.aspn, ratio.get("aspn", 1)).round(14),
        aa=np.multiply(design.aa, ratio.get("aa", 1)).round(14),
    )


def _with_patterns(design: Design, thetas: Mapping[str, float]) -> Design:
    """The design point by point, with patterns laid over its curves and its averages kept."""
    if not any(key.startswith(("effect_", "baseline_", "availability_")) for key in thetas):
        return design
    curves, points = Curves.of(design), design.decision_points
    ates, aspn, _ = averages(design)
    tau = curves.availability + sum(
        thetas.get(f"availability_{shape}", 0) * availability_wave(shape, points)
        for shape in ("linear", "periodic")
    )
    design = replace(design, aa=tau.round(14), availability_theta=0)
    baseline = _reshaped(curves.baseline, tau, aspn, _pattern("baseline", thetas, points))
    w = _pattern("effect", thetas, points)
    risks = [
        _reshaped(np.exp(effect), tau * baseline * given, ate, w)
        for effect, given, ate in zip(curves.effect.T, curves.possible.T[1:], ates, strict=True)
    ]
    design = with_effects(design, np.column_stack(risks))
    return replace(design, aspn=baseline, baseline_shape="constant")


def _pattern(curve: str, thetas: Mapping[str, float], points: int) -> Floats:
    w = np.ones(points)
    for shape in ("linear", "quadratic"):
        theta = thetas.get(f"{curve}_{shape}", 0)
        if abs(theta) > 1:
            raise InputError(f"A pattern's theta must lie between -1 and 1, not {theta:g}.")
        w *= shape_weights(shape, theta, points)
    return w


def _reshaped(curve: Floats, weights: Floats, average: float, w: Floats) -> Floats:
    """curve/average·exp(c·w) with that weighted average: for a flat curve, the shape w itself."""
    if not weights.any():
        raise InputError("An arm would be given only where nobody is available.")
    rest = curve / average
    return rest * np.exp(fit_to_average(w, weights * rest / weights.sum(), average, "average"))


def _with_marginal_aspn(setting: Setting, aspn: float) -> Setting:
    """The setting with its baseline rescaled, so that under its model it averages `aspn`."""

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
