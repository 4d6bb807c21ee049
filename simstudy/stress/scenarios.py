"""A scenario is the planned trial with some assumptions wrong. The analysis stays as planned."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..arrays import Floats
from ..engine.setting import Setting
from ..errors import InputError
from ..models.base import ChainModel, Model, parameters_of, parts_of
from ..models.plugins import users_code
from ..planning.calculator import average_effects
from ..planning.curves import Curves, availability_wave, fit_to_average, shape_weights
from ..planning.design import Design


@dataclass(frozen=True, eq=False)
class Assumption:
    """One number that could be wrong, and the range over which it is tried."""

    key: str
    label: str
    assumed: float
    low: float
    high: float
    model: Model | None = None  # whose parameter it is: part of the planned model, or a new one

    def rounded(self, value: float) -> float:
        """The value to three digits of the range's width, so that it can be typed again."""
        width = round(self.high - self.low, 12)
        return round(float(value), 2 - int(np.floor(np.log10(width)))) if width else value


Scenario = Mapping[Assumption, float]


def setting_of(planned: Setting, scenario: Scenario) -> Setting:
    """Raises `InputError` if the scenario's curves are impossible."""
    levels = {x.key: value for x, value in scenario.items() if x.model is None}
    return replace(
        planned,
        truth=_with_patterns(_with_averages(planned.truth, levels), levels),
        working=planned.informed,
        knows="nothing",
        model=_model(planned.model, scenario),
        given_n=planned.n,
    )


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
    step = 10 ** np.floor(np.log10(abs(distance)) - 1)
    return round(assumption.assumed + float(step * np.trunc(distance / step)), 12)


def displaces(assumption: Assumption, model: Model) -> bool:
    """Whether the assumption's model takes this one's place, since only chains combine."""
    own = assumption.model
    is_chain = isinstance(own, ChainModel) and isinstance(model, ChainModel)
    return own is not None and own not in parts_of(model) and not is_chain


def averages(design: Design) -> dict[str, float]:
    """The design's ATEs, ASPN and AA, also where it gives them point by point."""
    curves = Curves.of(design)
    aspn = np.average(curves.baseline, weights=curves.availability)
    return {f"ate_{arm}": ate for arm, ate in enumerate(average_effects(design), 1)} | {
        "aspn": float(aspn) if isinstance(design.aspn, tuple) else design.aspn,
        "aa": float(np.mean(design.aa)),
    }


def _model(planned: Model, scenario: Scenario) -> Model:
    kept = () if any(displaces(x, planned) for x in scenario) else parts_of(planned)
    parts = dict.fromkeys([*kept, *(x.model for x in scenario if x.model is not None)])

    def varied(part: Model) -> Any:
        changes = {x.key: value for x, value in scenario.items() if x.model is part}
        given = {name: changes.get(name.lower(), x) for name, x in parameters_of(part).items()}
        with users_code(part):
            return type(part)(**given) if changes else part

    return reduce(add, map(varied, parts))


def _with_averages(design: Design, levels: Mapping[str, float]) -> Design:
    """A curve given point by point is multiplied by the change in its average."""
    before = averages(design)
    ratio = {key: levels.get(key, average) / average for key, average in before.items()}
    aspn, aa = ratio.pop("aspn"), ratio.pop("aa")
    return replace(
        design,
        ate=np.multiply(design.ate, list(ratio.values())).round(14),
        aspn=np.multiply(design.aspn, aspn).round(14),
        aa=np.multiply(design.aa, aa).round(14),
    )


def _with_patterns(design: Design, thetas: Mapping[str, float]) -> Design:
    """The design point by point, with patterns laid over its curves and its averages kept."""
    if thetas.keys() <= averages(design).keys():
        return design
    curves, points = Curves.of(design), design.decision_points
    *ate, aspn, _ = averages(design).values()
    tau = curves.availability + sum(
        thetas.get(f"availability_{shape}", 0) * availability_wave(shape, points)
        for shape in ("linear", "periodic")
    )
    design = replace(design, aa=tau.round(14), availability_theta=0)
    baseline = _reshaped(curves.baseline, tau, aspn, _pattern("baseline", thetas, points))
    w = _pattern("effect", thetas, points)
    risks = [
        _reshaped(np.exp(x), tau * baseline, y, w)
        for x, y in zip(curves.effect.T, ate, strict=True)
    ]
    flat: Any = {"effect_shape": "constant", "baseline_shape": "constant"}
    return replace(design, ate=np.column_stack(risks), aspn=baseline, **flat)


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
    rest = curve / average
    return rest * np.exp(fit_to_average(w, weights * rest / weights.sum(), average, "average"))
