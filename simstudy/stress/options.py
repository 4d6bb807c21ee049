"""Read the `stress.*` keys: which assumptions are tried, and over what ranges.

An assumption that the user gives no range gets one from a pilot, or else from a convention.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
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
from ..estimators.kind import Kind
from ..models.base import Model, parameters_of, parts_of
from ..models.policy import Policy
from ..settings.setting import Setting
from ..sizing.pilot import PilotEvidence, check_same_outcome
from .scenarios import (
    EFFECT_PATTERNS,
    Assumption,
    Tests,
    averages,
    fault,
    furthest_valid,
    tests_behind,
)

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
_OF_THE_BASELINE = ("aspn", "baseline_linear", "baseline_quadratic")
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
# Where a parameter is a correlation or in standard deviations, it moves this far instead.
ADDITIVE_MOVES = {"lag_effect": (-0.2, 0.6), "baseline_spread": (0, 0.7)}
MARGIN = 0.05
# By the key of the effects, this key compares the last arm's with the first's.
COMPARISONS = {"ate": "ratio", "effect": "gap"}
CONTROLS = ("margin", "only", "together", "names")
_BUILT_IN_POLICIES = dict.fromkeys(("floor", "update_days", "prior_weight"), "thompson")
_BUILT_IN_POLICIES |= dict.fromkeys(("per_day", "rest"), "limit")
_PARAMETERS = [key for moves in MODELS.values() for key in moves]
KEYS = (*CONTROLS, *COMPARISONS, *COMPARISONS.values(), "aspn", "aa", *PATTERNS, *_PARAMETERS)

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
    if pilot:
        check_same_outcome(pilot, planned.working)
    ranges, effect_key = _ranges(given, planned), planned.truth.kind.effect_key
    comparison = COMPARISONS[effect_key]
    asked = {key for key, ends in ranges.items() if ends is not None}
    known = {x.key: x for x in _default_assumptions(planned, asked, pilot, tests)}
    for key in sorted(ranges.keys() - known.keys() - ({comparison} - asked)):
        raise _unknown(key, planned, known)
    tried = _named("only", given.get("only", list(known)), known, planned)
    if comparison in known and comparison not in tried:
        return read_options(planned, {**given, comparison: None}, pilot, tests)
    governed = _governed_by(known.get(comparison), effect_key)
    wanted = [
        _with_range(x, ranges.get(key))
        for key, x in known.items()
        if key in tried and (key in asked or key not in {*ranges, *governed})
    ]
    chosen = [_clipped(planned, x) for x in wanted]
    remarks = [
        *(
            Remark(x, text)
            for x in wanted
            for text in _on_the_range(x, ranges, governed, comparison)
        ),
        *(
            Remark(x, _on_clipping(planned, x, y))
            for x, y in zip(wanted, chosen, strict=True)
            if x is not y
        ),
    ]
    chosen = [x for x in chosen if x.low < x.high]
    usual = [effect_key, *(x.key for x in chosen if x.key in ("aspn", "aa") or x.source == "pilot")]
    joint = _named("together", given.get("together", usual), known, planned)
    if comparison in joint:
        joint -= set(governed)
    together = tuple(x for x in chosen if x.key in joint)
    return Options(tuple(chosen), together, _margin(given, planned), tuple(remarks))


def _ranges(given: Mapping[str, object], planned: Setting) -> dict[str, Ends]:
    ranges = {key: x for key, x in given.items() if key not in CONTROLS}
    if (key := planned.truth.kind.effect_key) in ranges:
        ranges = _by_arm(ranges.pop(key), planned.truth.kind, planned.truth.arms) | ranges
    return {key: None if x is None else _ends(key, x) for key, x in ranges.items()}


def _by_arm(given: object, kind: Kind, arms: int) -> dict[str, object]:
    key = kind.effect_key
    rows = [None] * arms if given is None else np.atleast_2d(values.numbers(f"stress.{key}", given))
    if len(rows) != arms:
        a, b, c, d = (f"{kind.no_effect + x:g}" for x in (0.1, 0.3, 0.4, 0.8))
        raise InputError(
            f"stress.{key} needs a range for each of the {arms} active arm(s), as in "
            f"[[{a},{b}],[{c},{d}]]. For one arm alone, write stress.{key}_2=[{c},{d}]."
        )
    return {f"{key}_{arm}": row for arm, row in enumerate(rows, 1)}


def _ends(key: str, given: object) -> tuple[float, ...]:
    ends = np.atleast_1d(values.numbers(f"stress.{key}", given))
    if ends.shape not in ((1,), (2,)):
        raise InputError(f"stress.{key} takes a range as [low,high], or null to leave it out.")
    return tuple(ends.tolist())


def _unknown(key: str, planned: Setting, known: Collection[str]) -> InputError:
    parts = [*parts_of(planned.model), *parts_of(planned.policy)]
    own = [name for part in parts for name in parameters_of(part)]
    kind = planned.truth.kind
    effects, comparison = kind.effect_key, COMPARISONS[kind.effect_key]
    is_of_effects = re.sub(r"_\d+$", "", key) in (*COMPARISONS, *COMPARISONS.values())
    hint = suggestion(key, [*known, *own, effects, comparison, *CONTROLS])
    if key == comparison and planned.truth.arms == 1:
        hint = f"It compares two active arms. Use stress.{effects}."
    elif key.startswith("missing_if_") and key not in own:
        hint = "It needs outcomes that go missing. Add model=missing."
    elif key in (comparison, *own):
        hint = f"Give it a range, as in stress.{key}=[LOW,HIGH]."
    elif key in _OF_THE_BASELINE and not kind.has_events:
        hint = f"The mean of a {kind.name} outcome does not bear on its power. Leave it out."
    elif is_of_effects and not key.startswith(effects):
        hint = f"Its outcome is {kind.name}, so use stress.{effects} or stress.{comparison}."
    elif key in PATTERNS:
        hint = "It has too few decision points for that pattern."
    elif policy := _BUILT_IN_POLICIES.get(key):
        hint = f"It is a parameter of a policy. Add policy={policy}."
    return InputError(f"stress.{key} is not an assumption of this trial. {hint}")


def _named(
    option: str, given: object, known: Mapping[str, Assumption], planned: Setting
) -> set[str]:
    """Return the keys that a list names. `ate` or `effect` stands for all that move an arm's."""
    names = {str(x).strip().lower().replace("-", "_") for x in as_list(given) if x is not None}
    effects = planned.truth.kind.effect_key
    for name in sorted(names - {effects, *known}):
        raise InputError(f"In stress.{option}: {_unknown(name, planned, known)}")
    return {key for key, x in known.items() if key in names or (effects in names and x.weights)}


def _governed_by(comparison: Assumption | None, effect_key: str) -> list[str]:
    """Return the key of the effect that `ratio` or `gap` sets, if that has a range."""
    weights = comparison.weights if comparison else ()
    return [f"{effect_key}_{arm}" for arm, weight in enumerate(weights, 1) if weight]


def _with_range(assumption: Assumption, ends: Ends) -> Assumption:
    assumed = assumption.assumed
    if ends is None:
        ends = (assumption.low, assumption.high)
        ends = tuple(x if x == assumed else assumption.rounded(x) for x in ends)
    else:
        assumption = replace(assumption, source="given")
        if not all(x.is_integer() for x in ends):
            assumption = replace(assumption, is_whole=False)
    return replace(assumption, low=min(assumed, *ends), high=max(assumed, *ends))


def _clipped(planned: Setting, assumption: Assumption) -> Assumption:
    wanted = (assumption.low, assumption.high)
    low, high = (furthest_valid(planned, {}, assumption, end) for end in wanted)
    return assumption if (low, high) == wanted else replace(assumption, low=low, high=high)


def _on_the_range(
    assumption: Assumption, ranges: Mapping[str, Ends], governed: Collection[str], comparison: str
) -> Iterator[str]:
    key, ends = assumption.key, ranges.get(assumption.key) or ()
    if len(ends) == 2 and not min(ends) <= assumption.assumed <= max(ends):
        yield f"stress.{key} was widened to hold the assumed {assumption.assumed:.4g}."
    if key in governed:
        yield f"stress.{key} is tried alone. In the cautious corner, stress.{comparison} sets it."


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
        *_of_the_effects(planned, asked, pilot, tests),
        *_of_the_curves(planned),
        *_of_the_models(planned.model, planned.truth.kind, asked),
    ]
    if pilot:
        found = [_from_the_pilot(x, pilot) for x in found]
    for own in _of_the_policy(planned.policy, asked):
        if any(x.key == own.key for x in found):
            raise InputError(
                f"stress.{own.key} could be the policy's parameter or another assumption. Rename "
                "the policy's."
            )
        found.append(own)
    return found


def _of_the_same_arms(pilot: PilotEvidence | None, arms: int) -> PilotEvidence | None:
    """A design may have gained or lost arms since its pilot."""
    return pilot if pilot and len(pilot.effects) == arms else None


def _of_the_effects(
    planned: Setting, asked: Collection[str], pilot: PilotEvidence | None, tests: Tests
) -> Iterator[Assumption]:
    """Where two effects are compared, the lower carries the other with it, in whichever order."""
    kind, effects = planned.truth.kind, averages(planned.truth)[0]
    comparison = COMPARISONS[kind.effect_key]
    is_compared = comparison in asked and len(effects) > 1
    weights = np.eye(len(effects), dtype=int)
    held, moved, sign = (0, -1, 1) if effects[0] <= effects[-1] else (-1, 0, -1)
    of_comparison = tuple((sign * weights[moved]).tolist())
    if is_compared:
        weights[held, moved] = 1
    pilot = _of_the_same_arms(pilot, len(effects))
    steps = np.min([_steps(planned, x, pilot) for x in tests_behind(planned, tests)], axis=0)
    for arm, (effect, step) in enumerate(zip(effects, steps, strict=True)):
        low, high = kind.treated(np.array(effect), np.array([-step, step])).tolist()
        yield Assumption(
            f"{kind.effect_key}_{arm + 1}",
            assumed=effect,
            low=low,
            high=high,
            source="pilot" if pilot else "convention",
            weights=tuple(weights[arm].tolist()),
        )
    if is_compared:
        value = round(float(kind.compare(np.array(effects[-1]), np.array(effects[0]))), 15)
        yield Assumption(comparison, value, value, value, weights=of_comparison)


def _steps(planned: Setting, test: str, pilot: PilotEvidence | None) -> Floats:
    """Return how far each effect moves by default, if this is the test that matters."""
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
    """If every effect moves this far, a quarter of the effect under test is gone."""
    curves = planned.working_curves
    sizes = np.average(abs(curves.effect @ rows.T), axis=0, weights=curves.availability)
    return EFFECT_DOUBT * float((sizes / abs(rows).sum(axis=1)).max())


def _pilot_steps(rows: Floats, pilot: PilotEvidence) -> Floats:
    """If every effect moves this far, the effect under test moves by one standard error.

    Arms share their comparison with no treatment, so their own errors would overstate a gap's.
    """
    errors = np.sqrt(pilot.covariance.diagonal())
    tested = np.sqrt(((rows @ pilot.covariance) * rows).sum(axis=1))
    return errors * float((tested / (abs(rows) @ errors)).max())


def _of_the_curves(planned: Setting) -> Iterator[Assumption]:
    _, aspn, aa = averages(planned.truth)
    if aspn is not None:
        doubt = ASPN_DOUBT * min(aspn, 1 - aspn)  # of the failure rate, where failure is the rarer
        yield Assumption("aspn", aspn, aspn - doubt, aspn + doubt)
    yield Assumption("aa", aa, aa * (1 - AA_DOUBT), aa * (1 + AA_DOUBT))
    for key, (theta, points) in PATTERNS.items():
        if planned.truth.decision_points >= points and (aspn or key not in _OF_THE_BASELINE):
            widest = min(theta, _tested_change(planned)) if key in EFFECT_PATTERNS else theta
            yield Assumption(key, 0.0, -widest, widest)


def _tested_change(planned: Setting) -> float:
    """Return the θ of a quarter of the effects' change over time, if that is under test."""
    effect = planned.working_curves.effect
    change = np.ptp(effect, axis=0).max()
    if not _tests_terms(planned) or change < 1e-9:
        return 1.0
    return EFFECT_DOUBT * float(change / (2 * abs(effect).mean(axis=0).max()))


def _of_the_models(model: Model, kind: Kind, asked: Collection[str]) -> Iterator[Assumption]:
    """Yield the built-in models' parameters, then any other of the plan's that has a range."""
    parts, of_the_scale = parts_of(model), {} if kind.is_ratio else ADDITIVE_MOVES
    for built_in, moves in MODELS.items():
        neutral = built_in(**dict.fromkeys(moves, 0.0))
        for key, move in moves.items():
            own = (x for x in parts if type(x) is built_in and np.isscalar(getattr(x, key)))
            yield _of_parameter("model", next(own, neutral), key, *of_the_scale.get(key, move))
    for part in parts:
        others = [x for x in parameters_of(part) if x not in MODELS.get(type(part), ())]
        yield from (_of_parameter("model", part, x) for x in others if x.lower() in asked)


def _of_the_policy(policy: Policy, asked: Collection[str]) -> Iterator[Assumption]:
    """A policy is chosen and not guessed, so its parameters have no default ranges."""
    for part in parts_of(policy):
        names = [name for name in parameters_of(part) if name.lower() in asked]
        yield from (_of_parameter("policy", part, name) for name in names)


def _of_parameter(
    group: str, owner: Model | Policy, name: str, down: float = 0, up: float = 0
) -> Assumption:
    value = getattr(owner, name)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(
            f"stress.{name} needs a number to vary, and {group}.{name} is {values.show(value)}. "
            f"Give {group}.{name} a number, or compare its values with `simstudy size`."
        )
    assumed, is_whole = float(value), isinstance(value, int) and not (down or up)
    ends = (assumed + down, assumed + up)
    return Assumption(name.lower(), assumed, *ends, owner=owner, is_whole=is_whole)


def _from_the_pilot(assumption: Assumption, pilot: PilotEvidence) -> Assumption:
    if assumption.weights or assumption.key not in pilot.ranges:
        return assumption
    low, high = pilot.ranges[assumption.key]
    # The pilot's ASPN is a marginal rate, so a lag effect on top would count its successes twice.
    keeps_aspn = assumption.key == "lag_effect" and pilot.kind.has_events
    return replace(assumption, low=low, high=high, source="pilot", keeps_aspn=keeps_aspn)
