"""The `stress.*` keys: which assumptions are tried, and over what ranges."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.weekend import Weekend

from ..engine.setting import Setting
from ..errors import InputError, suggestion
from ..models.base import ArrayModel, Model, parameters_of, parts_of
from ..planning import values
from .scenarios import Assumption, averages, displaces, fault, furthest_valid

MARGIN = 0.05
TOGETHER = ("ate", "aspn", "aa")
EFFECT_DOUBT, ASPN_DOUBT, AA_DOUBT = 0.25, 0.25, 0.2  # shares of the assumed value
# Each pattern's label, the largest θ tried, and the decision points that it needs.
PATTERNS = {
    "effect_linear": ("Linear pattern in the effects, $θ_f$", 0.5, 2),
    "effect_quadratic": ("Quadratic pattern in the effects, $θ_f$", 0.5, 3),
    "baseline_linear": ("Linear pattern in the baseline, $θ_g$", 0.3, 2),
    "baseline_quadratic": ("Quadratic pattern in the baseline, $θ_g$", 0.3, 3),
    "availability_linear": ("Linear pattern in availability, $θ_τ$", 0.2, 2),
    "availability_periodic": ("Periodic pattern in availability, $θ_τ$", 0.2, 2),
}
# How far each model's parameters move, down and up.
MODELS: dict[type[Model], dict[str, tuple[float, float]]] = {
    SerialCorrelation: {"lag_effect": (-0.4, 0.4)},
    EndogenousAvailability: {"after_arm": (-0.2, 0.2), "after_success": (-0.2, 0.2)},
    Weekend: {"weekend_effect": (-0.3, 0.3)},
    CarryOver: {"carry_over": (-0.25, 0.25)},
    Heterogeneous: {"baseline_spread": (0, 0.5), "effect_spread": (0, 0.2)},
    Dropout: {"dropout": (0, 0.3)},
}
_CONTROLS = ("margin", "only", "together")
KEYS = (*_CONTROLS, *TOGETHER, *PATTERNS, *(key for moves in MODELS.values() for key in moves))


@dataclass(frozen=True)
class Options:
    assumptions: tuple[Assumption, ...]
    together: tuple[Assumption, ...]  # those that go wrong at once in the cautious corner
    margin: float
    notes: tuple[str, ...]


def read_options(planned: Setting, given: Mapping[str, Any]) -> Options:
    """`given` holds the user's keys, without their `stress.`."""
    ranges = _ranges(given, planned.truth.arms)
    known = {x.key: x for x in [*_of_the_design(planned), *_of_models(planned.model, ranges)]}
    for key in ranges.keys() - known.keys():
        own = [name for part in parts_of(planned.model) for name in parameters_of(part)]
        hint = suggestion(key, [*known, *own, *_CONTROLS])
        raise InputError(f"stress.{key} is not an assumption of this trial. {hint}")
    tried = _named("only", given.get("only", list(known)), known)
    notes: list[str] = []
    chosen = [
        _clipped(planned, _with_range(known[key], ranges.get(key), notes), notes)
        for key in known
        if key in tried and ranges.get(key, ()) is not None
    ]
    chosen = [x for x in chosen if x.low < x.high]
    joint = _named("together", given.get("together", TOGETHER), known)
    together = tuple(x for x in chosen if x.key in joint)
    _check_combination(together)
    alone = [x.key for x in chosen if displaces(x, planned.model)]
    if alone and type(planned.model) is not Independent:
        notes.append(
            f"Only chain models combine, so {', '.join(alone)} ran in place of {planned.model!r}."
        )
    return Options(tuple(chosen), together, _margin(given, planned), tuple(notes))


def _of_the_design(planned: Setting) -> Iterator[Assumption]:
    *ates, aspn, aa = averages(planned.truth).values()
    factor = np.exp(EFFECT_DOUBT * _tested_effect(planned))
    for arm, ate in enumerate(ates, 1):
        yield Assumption(f"ate_{arm}", f"ATE of arm {arm}", ate, ate / factor, ate * factor)
    yield Assumption("aspn", "ASPN", aspn, aspn * (1 - ASPN_DOUBT), aspn * (1 + ASPN_DOUBT))
    yield Assumption("aa", "Average availability", aa, aa * (1 - AA_DOUBT), aa * (1 + AA_DOUBT))
    for key, (label, theta, points) in PATTERNS.items():
        if planned.truth.decision_points >= points:
            yield Assumption(key, label, 0.0, -theta, theta)


def _tested_effect(planned: Setting) -> float:
    """How far every log ATE must move to remove the effect under test: half a gap between two."""
    curves = planned.working_curves
    rows = curves.contrast[curves.contrast.any(axis=1)]
    sizes = np.average(abs(curves.effect @ rows.T), axis=0, weights=curves.availability)
    return float((sizes / abs(rows).sum(axis=1)).max())


def _of_models(model: Model, ranges: Mapping[str, Any]) -> Iterator[Assumption]:
    """The built-in models' parameters, then any of the planned model's that has a range."""
    for kind, moves in MODELS.items():
        neutral = kind(**dict.fromkeys(moves, 0.0))
        for key, (down, up) in moves.items():
            own = (x for x in parts_of(model) if type(x) is kind and np.isscalar(getattr(x, key)))
            yield _of_parameter(next(own, neutral), key, down, up)
    for part in (x for x in parts_of(model) if type(x) not in MODELS):
        yield from (_of_parameter(part, x) for x in parameters_of(part) if x.lower() in ranges)


def _of_parameter(model: Model, name: str, down: float = 0, up: float = 0) -> Assumption:
    value = values.number(f"model.{name}", getattr(model, name))
    label = str(model.labels.get(name, name))
    return Assumption(name.lower(), label, value, value + down, value + up, model)


def _ranges(given: Mapping[str, Any], arms: int) -> dict[str, tuple[float, ...] | None]:
    """Each range that the user set, or None for an assumption that is to be left alone."""
    ranges = {key: x for key, x in given.items() if key not in _CONTROLS}
    if "ate" in ranges:
        ranges = dict(_by_arm(ranges.pop("ate"), arms)) | ranges
    return {key: None if x is None else _ends(key, x) for key, x in ranges.items()}


def _by_arm(given: Any, arms: int) -> list[tuple[str, Any]]:
    rows = [None] * arms if given is None else np.atleast_2d(values.numbers("stress.ate", given))
    if len(rows) != arms:
        raise InputError(
            f"stress.ate needs a range for each of the {arms} active arm(s), as in "
            "[[1.1,1.3],[1.4,1.8]]. For one arm alone, write stress.ate_2=[1.4,1.8]."
        )
    return [(f"ate_{arm}", row) for arm, row in enumerate(rows, 1)]


def _ends(key: str, given: Any) -> tuple[float, ...]:
    ends = np.atleast_1d(values.numbers(f"stress.{key}", given))
    if ends.shape not in ((1,), (2,)):
        raise InputError(f"stress.{key} takes a range as [low,high], or null to leave it out.")
    return tuple(ends.tolist())


def _with_range(
    assumption: Assumption, ends: Sequence[float] | None, notes: list[str]
) -> Assumption:
    assumed = assumption.assumed
    if ends is None:
        ends = [
            x if x == assumed else assumption.rounded(x) for x in (assumption.low, assumption.high)
        ]
    elif len(ends) == 2 and not min(ends) <= assumed <= max(ends):
        notes.append(f"stress.{assumption.key} was widened to hold the assumed {assumed:.4g}.")
    return replace(assumption, low=min(assumed, *ends), high=max(assumed, *ends))


def _clipped(planned: Setting, assumption: Assumption, notes: list[str]) -> Assumption:
    wanted = (assumption.low, assumption.high)
    low, high = ends = [furthest_valid(planned, {}, assumption, end) for end in wanted]
    for end in [end for end in wanted if end not in ends][-1:]:
        reason = str(fault(planned, {assumption: end})).split(". ")[0].removesuffix(".")
        outcome = f"was clipped to [{low:.4g}, {high:.4g}]" if low < high else "was left out"
        notes.append(f"stress.{assumption.key} {outcome}, since {end:.4g} is impossible: {reason}.")
    return replace(assumption, low=low, high=high)


def _named(option: str, given: Any, known: Mapping[str, Assumption]) -> list[str]:
    """The assumptions that a list names. `ate` stands for every arm's."""
    listed = given if isinstance(given, list | tuple) else [given] * (given is not None)
    names = [values.choice(f"stress.{option}", name, ["ate", *known]) for name in listed]
    return [key for key in known if key in names or ("ate" in names and key.startswith("ate_"))]


def _check_combination(together: Sequence[Assumption]) -> None:
    models = {x.model: x.key for x in together if x.model is not None}
    if len(models) > 1 and any(isinstance(model, ArrayModel) for model in models):
        raise InputError(
            f"stress.together cannot hold {' and '.join(models.values())} at once, since only "
            "chain models combine. Keep one of them."
        )


def _margin(given: Mapping[str, Any], planned: Setting) -> float:
    room = planned.power - planned.significance
    margin = values.number("stress.margin", given.get("margin", min(MARGIN, room / 2)))
    if not 0 <= margin < room:
        raise InputError(
            f"stress.margin is a loss of power from 0 to below {room:g}, as 0.05, not {margin:g}."
        )
    return margin
