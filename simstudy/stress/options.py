"""Read the `stress.*` keys: which assumptions are tried, and over what ranges.

An assumption that the user gives no range gets one from a pilot, or else from a convention.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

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
from ..design.analysis import as_list
from ..errors import InputError, suggestion
from ..models.base import Model, parameters_of, parts_of
from ..settings.setting import Setting
from ..sizing.pilot import PilotEvidence
from .scenarios import Assumption, Tests, averages, fault, furthest_valid, tests_behind

EFFECT_DOUBT, ASPN_DOUBT, AA_DOUBT = 0.25, 0.25, 0.2  # as shares
# These are each pattern's largest θ, and the decision points that it needs.
PATTERNS = {
    "effect_linear": (0.5, 2),
    "effect_quadratic": (0.5, 3),
    "baseline_linear": (0.3, 2),
    "baseline_quadratic": (0.3, 3),
    "availability_linear": (0.2, 2),
    "availability_periodic": (0.2, 2),
}
# Each model's parameters move this far down and up.
MODELS: dict[type[Model], dict[str, tuple[float, float]]] = {
    SerialCorrelation: {"lag_effect": (-0.4, 0.4)},
    EndogenousAvailability: {"after_arm": (-0.2, 0.2), "after_success": (-0.2, 0.2)},
    Weekend: {"weekend_effect": (-0.3, 0.3)},
    CarryOver: {"carry_over": (-0.25, 0.25)},
    Heterogeneous: {"baseline_spread": (0, 0.5), "effect_spread": (0, 0.2)},
    Dropout: {"dropout": (0, 0.3)},
    Missing: {"missing": (0, 0.2)},
}
MARGIN = 0.05
TOGETHER = ("ate", "aspn", "aa")
CONTROLS = ("margin", "only", "together", "names")
_PARAMETERS = [key for moves in MODELS.values() for key in moves]
KEYS = (*CONTROLS, *TOGETHER, "ratio", *PATTERNS, *_PARAMETERS)

Ends = tuple[float, ...] | None  # None leaves the assumption out


class Remark(NamedTuple):
    """A remark says why a range is not the one that was wanted."""

    assumption: Assumption
    text: str


@dataclass(frozen=True)
class Options:
    """The `stress.*` keys, checked and with their defaults filled in."""

    assumptions: tuple[Assumption, ...]
    together: tuple[Assumption, ...]  # those that go wrong at once in the cautious corner
    margin: float
    remarks: tuple[Remark, ...]


def with_names(planned: Setting, names: object) -> Setting:
    """Name the arms by `stress.names`, which does what `design.names` does."""
    if names is None:
        return planned
    try:
        given = values.labels("names", names)
        truth, working = (replace(x, names=given) for x in (planned.truth, planned.working))
    except InputError as error:
        raise InputError(f"In stress.names: {error}") from None
    return replace(planned, truth=truth, working=working)


def read_options(
    planned: Setting,
    given: Mapping[str, object],
    pilot: PilotEvidence | None = None,
    tests: Tests = ("primary",),
) -> Options:
    """Choose the assumptions and their ranges. `given` holds the keys without their `stress.`."""
    ranges = _ranges(given, planned.truth.arms)
    asked = {key for key, ends in ranges.items() if ends is not None}
    known = {x.key: x for x in _default_assumptions(planned, asked, pilot, tests)}
    for key in sorted(ranges.keys() - known.keys() - ({"ratio"} - asked)):
        raise _unknown(key, planned, known)
    tried = _named("only", given.get("only", list(known)), known, planned)
    if "ratio" in known and "ratio" not in tried:
        return read_options(planned, {**given, "ratio": None}, pilot, tests)
    governed = _governed_by_ratio(known)
    wanted = [
        _with_range(x, ranges.get(key))
        for key, x in known.items()
        if key in tried and (key in asked or key not in {*ranges, *governed})
    ]
    chosen = [_clipped(planned, x) for x in wanted]
    remarks = [
        *(Remark(x, text) for x in wanted for text in _on_the_range(x, ranges, governed)),
        *(
            Remark(x, _on_clipping(planned, x, y))
            for x, y in zip(wanted, chosen, strict=True)
            if x is not y
        ),
    ]
    chosen = [x for x in chosen if x.low < x.high]
    usual = [*TOGETHER, *(x.key for x in chosen if x.source == "pilot")]
    joint = _named("together", given.get("together", usual), known, planned)
    if "ratio" in joint:
        joint -= set(governed)
    together = tuple(x for x in chosen if x.key in joint)
    return Options(tuple(chosen), together, _margin(given, planned), tuple(remarks))


def _ranges(given: Mapping[str, object], arms: int) -> dict[str, Ends]:
    ranges = {key: x for key, x in given.items() if key not in CONTROLS}
    if "ate" in ranges:
        ranges = _by_arm(ranges.pop("ate"), arms) | ranges
    return {key: None if x is None else _ends(key, x) for key, x in ranges.items()}


def _by_arm(given: object, arms: int) -> dict[str, object]:
    rows = [None] * arms if given is None else np.atleast_2d(values.numbers("stress.ate", given))
    if len(rows) != arms:
        raise InputError(
            f"stress.ate needs a range for each of the {arms} active arm(s), as in "
            "[[1.1,1.3],[1.4,1.8]]. For one arm alone, write stress.ate_2=[1.4,1.8]."
        )
    return {f"ate_{arm}": row for arm, row in enumerate(rows, 1)}


def _ends(key: str, given: object) -> tuple[float, ...]:
    ends = np.atleast_1d(values.numbers(f"stress.{key}", given))
    if ends.shape not in ((1,), (2,)):
        raise InputError(f"stress.{key} takes a range as [low,high], or null to leave it out.")
    return tuple(ends.tolist())


def _unknown(key: str, planned: Setting, known: Collection[str]) -> InputError:
    own = [name for part in parts_of(planned.model) for name in parameters_of(part)]
    hint = suggestion(key, [*known, *own, *KEYS])
    if key == "ratio" and planned.truth.arms == 1:
        hint = "It compares two active arms. Use stress.ate."
    elif key.startswith("missing_if_") and key not in own:
        hint = "It needs outcomes that go missing. Add model=missing."
    elif key in ("ratio", *own):
        hint = f"Give it a range, as in stress.{key}=[LOW,HIGH]."
    elif key in PATTERNS:
        hint = "It has too few decision points for that pattern."
    return InputError(f"stress.{key} is not an assumption of this trial. {hint}")


def _named(
    option: str, given: object, known: Mapping[str, Assumption], planned: Setting
) -> set[str]:
    """Return the keys that a list names. `ate` stands for every arm's, and for their ratio."""
    names = {str(x).strip().lower().replace("-", "_") for x in as_list(given) if x is not None}
    for name in sorted(names - {"ate", *known}):
        raise InputError(f"In stress.{option}: {_unknown(name, planned, known)}")
    return {key for key, x in known.items() if key in names or ("ate" in names and x.exponents)}


def _governed_by_ratio(known: Mapping[str, Assumption]) -> list[str]:
    """Return the key of the ATE that `ratio` sets, if the ratio has a range."""
    exponents = known["ratio"].exponents if "ratio" in known else ()
    return [f"ate_{arm}" for arm, exponent in enumerate(exponents, 1) if exponent]


def _with_range(assumption: Assumption, ends: Ends) -> Assumption:
    assumed = assumption.assumed
    if ends is None:
        ends = (assumption.low, assumption.high)
        ends = tuple(x if x == assumed else assumption.rounded(x) for x in ends)
    else:
        assumption = replace(assumption, source="given")
    return replace(assumption, low=min(assumed, *ends), high=max(assumed, *ends))


def _clipped(planned: Setting, assumption: Assumption) -> Assumption:
    wanted = (assumption.low, assumption.high)
    low, high = (furthest_valid(planned, {}, assumption, end) for end in wanted)
    return assumption if (low, high) == wanted else replace(assumption, low=low, high=high)


def _on_the_range(
    assumption: Assumption, ranges: Mapping[str, Ends], governed: Collection[str]
) -> Iterator[str]:
    key, ends = assumption.key, ranges.get(assumption.key) or ()
    if len(ends) == 2 and not min(ends) <= assumption.assumed <= max(ends):
        yield f"stress.{key} was widened to hold the assumed {assumption.assumed:.4g}."
    if key in governed:
        yield f"stress.{key} is tried alone. In the cautious corner, stress.ratio sets that ATE."


def _on_clipping(planned: Setting, wanted: Assumption, kept: Assumption) -> str:
    end = wanted.high if wanted.high != kept.high else wanted.low
    reason = str(fault(planned, {wanted: end})).split(". ")[0].removesuffix(".")
    outcome = f"clipped to [{kept.low:.4g}, {kept.high:.4g}]"
    outcome = outcome if kept.low < kept.high else "left out"
    return f"stress.{kept.key} was {outcome}, since {end:.4g} is impossible: {reason}."


def _margin(given: Mapping[str, object], planned: Setting) -> float:
    room = planned.power - planned.significance
    margin = values.number("stress.margin", given.get("margin", min(MARGIN, room / 2)))
    if not 0 <= margin < room:
        raise InputError(
            f"stress.margin is a loss of power from 0 to below {room:g}, as 0.05, not {margin:g}."
        )
    return margin


def _default_assumptions(
    planned: Setting, asked: Collection[str], pilot: PilotEvidence | None, tests: Tests
) -> list[Assumption]:
    """List the assumptions. One that has no default range is included only if `asked` for."""
    found = [
        *_of_the_effects(planned, "ratio" in asked, pilot, tests),
        *_of_the_curves(planned),
        *_of_the_models(planned.model, asked),
    ]
    return [_from_the_pilot(x, pilot) for x in found] if pilot else found


def _of_the_same_arms(pilot: PilotEvidence | None, arms: int) -> PilotEvidence | None:
    """A design may have gained or lost arms since its pilot."""
    return pilot if pilot and len(pilot.effects) == arms else None


def _of_the_effects(
    planned: Setting, has_ratio: bool, pilot: PilotEvidence | None, tests: Tests
) -> Iterator[Assumption]:
    """With a ratio of two ATEs, the lower one carries the other with it, in whichever order."""
    ates = averages(planned.truth)[0]
    exponents = np.eye(len(ates), dtype=int)
    held, moved, sign = (0, -1, 1) if ates[0] <= ates[-1] else (-1, 0, -1)
    ratio = tuple((sign * exponents[moved]).tolist())
    if has_ratio and len(ates) > 1:
        exponents[held, moved] = 1
    pilot = _of_the_same_arms(pilot, len(ates))
    steps = np.min([_steps(planned, x, pilot) for x in tests_behind(planned, tests)], axis=0)
    for arm, (ate, factor) in enumerate(zip(ates, np.exp(steps), strict=True)):
        yield Assumption(
            f"ate_{arm + 1}",
            assumed=ate,
            low=ate / factor,
            high=ate * factor,
            source="pilot" if pilot else "convention",
            exponents=tuple(exponents[arm].tolist()),
        )
    if has_ratio and len(ates) > 1:
        value = ates[-1] / ates[0]
        yield Assumption("ratio", value, value, value, exponents=ratio)


def _steps(planned: Setting, test: str, pilot: PilotEvidence | None) -> Floats:
    """Return how far each log ATE moves by default, if this is the test that matters."""
    with suppress(InputError, KeyError):  # a contrast of moderators' coefficients makes no design
        design = replace(planned.informed, contrast=planned.plan.hypotheses[test])
        planned = replace(planned, working=design, knows="nothing")
    rows = _tested_rows(planned)
    if pilot:
        return _pilot_steps(rows, pilot)
    return np.full(planned.truth.arms, _conventional_step(rows, planned))


def _tested_rows(planned: Setting) -> Floats:
    """Return the comparisons of arms under test, shape (v, K), written so as to favour no arm."""
    arms, contrast = planned.truth.arms, planned.working_curves.contrast
    if _tests_terms(planned) or (rank := np.linalg.matrix_rank(contrast)) == arms:
        return np.eye(arms)
    if rank == arms - 1 and np.allclose(contrast.sum(axis=1), 0):
        return np.array([a - b for a, b in combinations(np.eye(arms), 2)])
    return contrast[contrast.any(axis=1)]


def _tests_terms(planned: Setting) -> bool:
    """Say whether the test tells an arm's coefficients apart, as `effect_changes` does."""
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
    yield Assumption("aspn", aspn, aspn - doubt, aspn + doubt)
    yield Assumption("aa", aa, aa * (1 - AA_DOUBT), aa * (1 + AA_DOUBT))
    for key, (theta, points) in PATTERNS.items():
        if planned.truth.decision_points >= points:
            widest = min(theta, _tested_change(planned)) if key.startswith("effect_") else theta
            yield Assumption(key, 0.0, -widest, widest)


def _tested_change(planned: Setting) -> float:
    """Return the θ of a quarter of the effects' change over time, if that is under test."""
    effect = planned.working_curves.effect
    change = np.ptp(effect, axis=0).max()
    if not _tests_terms(planned) or change < 1e-9:
        return 1.0
    return EFFECT_DOUBT * float(change / (2 * abs(effect).mean(axis=0).max()))


def _of_the_models(model: Model, asked: Collection[str]) -> Iterator[Assumption]:
    """Yield the built-in models' parameters, then any other of the plan's that has a range."""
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
    return Assumption(name.lower(), value, value + down, value + up, model=model)


def _from_the_pilot(assumption: Assumption, pilot: PilotEvidence) -> Assumption:
    if assumption.exponents or assumption.key not in pilot.ranges:
        return assumption
    low, high = pilot.ranges[assumption.key]
    # The pilot's ASPN is a marginal rate, so a lag effect on top would count its successes twice.
    keeps_aspn = assumption.key == "lag_effect"
    return replace(assumption, low=low, high=high, source="pilot", keeps_aspn=keeps_aspn)
