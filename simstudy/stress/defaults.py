"""The assumptions of a planned trial, each with the range that it gets if the user gives none."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.weekend import Weekend

from .. import values
from ..arrays import Floats
from ..models.base import Model, parameters_of, parts_of
from ..settings.setting import Setting
from ..sizing.pilot import PilotEvidence
from .scenarios import Assumption, averages

EFFECT_DOUBT, ASPN_DOUBT, AA_DOUBT = 0.25, 0.25, 0.2  # as shares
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
    Missing: {"missing": (0, 0.2)},
}


def default_assumptions(
    planned: Setting, names: Sequence[str], asked: Collection[str], pilot: PilotEvidence | None
) -> list[Assumption]:
    """`names` are the active arms'. What has no default range is included only if `asked` for."""
    found = [
        *_of_the_effects(planned, names, "ratio" in asked, pilot),
        *_of_the_curves(planned),
        *_of_the_models(planned.model, asked),
    ]
    return [_from_the_pilot(x, pilot) for x in found] if pilot else found


def of_the_same_arms(pilot: PilotEvidence | None, arms: int) -> PilotEvidence | None:
    """A design may have gained or lost arms since its pilot."""
    return pilot if pilot and len(pilot.ate) == arms else None


def _of_the_effects(
    planned: Setting, names: Sequence[str], has_ratio: bool, pilot: PilotEvidence | None
) -> Iterator[Assumption]:
    """With a ratio of two ATEs, the lower one carries the other with it, in whichever order."""
    ates = averages(planned.truth)[0]
    exponents = np.eye(len(ates), dtype=int)
    held, moved, sign = (0, -1, 1) if ates[0] <= ates[-1] else (-1, 0, -1)
    ratio = tuple((sign * exponents[moved]).tolist())
    if has_ratio and len(ates) > 1:
        exponents[held, moved] = 1
    rows, pilot = _tested_rows(planned), of_the_same_arms(pilot, len(ates))
    steps = _pilot_steps(rows, pilot) if pilot else [_conventional_step(rows, planned)] * len(ates)
    for arm, (name, ate, factor) in enumerate(zip(names, ates, np.exp(steps), strict=True)):
        yield Assumption(
            f"ate_{arm + 1}",
            f"ATE of {name}",
            *(ate, ate / factor, ate * factor),
            source="pilot" if pilot else "convention",
            exponents=tuple(exponents[arm].tolist()),
        )
    if has_ratio and len(ates) > 1:
        label, value = f"ATE of {names[-1]} over that of {names[0]}", ates[-1] / ates[0]
        yield Assumption("ratio", label, value, value, value, exponents=ratio)


def _tested_rows(planned: Setting) -> Floats:
    """The comparisons of arms under test, shape (v, K), written so as to favour no arm."""
    arms, contrast = planned.truth.arms, planned.working_curves.contrast
    if _tests_terms(planned) or (rank := np.linalg.matrix_rank(contrast)) == arms:
        return np.eye(arms)
    if rank == arms - 1 and np.allclose(contrast.sum(axis=1), 0):
        return np.array([a - b for a, b in combinations(np.eye(arms), 2)])
    return contrast[contrast.any(axis=1)]


def _tests_terms(planned: Setting) -> bool:
    """Whether the test tells an arm's coefficients apart, as `effect_changes` does."""
    contrast = planned.working_curves.contrast
    return not len(contrast) or contrast.shape[1] != planned.truth.arms


def _conventional_step(rows: Floats, planned: Setting) -> float:
    """If every log ATE moves this far, a quarter of the effect under test is gone."""
    curves = planned.working_curves
    sizes = np.average(abs(curves.effect @ rows.T), axis=0, weights=curves.availability)
    return EFFECT_DOUBT * float((sizes / abs(rows).sum(axis=1)).max())


def _pilot_steps(rows: Floats, pilot: PilotEvidence) -> Floats:
    """If every log ATE moves this far, the effect under test moves by one standard error.

    Arms share their comparison with no treatment, so their own errors would overstate a gap's.
    """
    errors = np.sqrt(pilot.covariance.diagonal())
    tested = np.sqrt(((rows @ pilot.covariance) * rows).sum(axis=1))
    return errors * float((tested / (abs(rows) @ errors)).max())


def _of_the_curves(planned: Setting) -> Iterator[Assumption]:
    _, aspn, aa = averages(planned.truth)
    doubt = ASPN_DOUBT * min(aspn, 1 - aspn)  # of the failure rate, where failure is the rarer
    yield Assumption("aspn", "ASPN", aspn, aspn - doubt, aspn + doubt)
    yield Assumption("aa", "Average availability", aa, aa * (1 - AA_DOUBT), aa * (1 + AA_DOUBT))
    for key, (label, theta, points) in PATTERNS.items():
        if planned.truth.decision_points >= points:
            widest = min(theta, _tested_change(planned)) if key.startswith("effect_") else theta
            yield Assumption(key, label, 0.0, -widest, widest)


def _tested_change(planned: Setting) -> float:
    """Where the effects' change over time is itself under test, the θ of a quarter of it."""
    effect = planned.working_curves.effect
    change = np.ptp(effect, axis=0).max()
    if not _tests_terms(planned) or change < 1e-9:
        return 1.0
    return EFFECT_DOUBT * float(change / (2 * abs(effect).mean(axis=0).max()))


def _of_the_models(model: Model, asked: Collection[str]) -> Iterator[Assumption]:
    """The built-in models' parameters, then any other of the planned model's that has a range."""
    parts = parts_of(model)
    for kind, moves in MODELS.items():
        neutral = kind(**dict.fromkeys(moves, 0.0))
        for key, (down, up) in moves.items():
            own = (x for x in parts if type(x) is kind and np.isscalar(getattr(x, key)))
            yield _of_parameter(next(own, neutral), key, down, up)
    for part in parts:
        others = [x for x in parameters_of(part) if x not in MODELS.get(type(part), ())]
        yield from (_of_parameter(part, x) for x in others if x.lower() in asked)


def _of_parameter(model: Model, name: str, down: float = 0, up: float = 0) -> Assumption:
    value = values.number(f"model.{name}", getattr(model, name))
    label = str(model.labels.get(name, name))
    return Assumption(name.lower(), label, value, value + down, value + up, model=model)


def _from_the_pilot(assumption: Assumption, pilot: PilotEvidence) -> Assumption:
    if assumption.exponents or assumption.key not in pilot.ranges:
        return assumption
    low, high = pilot.ranges[assumption.key]
    # The pilot's ASPN is a marginal rate, so a lag effect on top would count its successes twice.
    keeps_aspn = assumption.key == "lag_effect"
    return replace(assumption, low=low, high=high, source="pilot", keeps_aspn=keeps_aspn)
