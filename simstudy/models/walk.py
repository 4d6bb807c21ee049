"""Walk people through a trial under a policy, point by point, and hold it to its contract.

This is the plain version of `kernel/policies.py`.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..plugins.loading import ModelError, users_code
from .base import parts_of
from .batch import Trial, of_assigned_arm
from .drawing import SUM_TOLERANCE
from .exact import Chances
from .policy import Past, Planned, Point, Policy, sets_probabilities, withholds
from .rules import FIRST_STATE, Rules, encode_states


class People:
    """People whose chances are all drawn, and who answer for each point in turn from t = 0."""

    def __init__(self, rules: Rules, chances: Chances) -> None:
        self.rules, self.chances = rules, chances
        self.state = np.full(len(chances.level), FIRST_STATE)

    def available(self, t: int) -> Booleans:
        """Say who is available, as far as the model goes."""
        is_present = self.chances.patience < self.rules.remaining[t]
        return is_present & (self.chances.uniforms[0, :, t] < self.rules.available[t, self.state])

    def means(self, t: int) -> Floats:
        """Return each person's chance of success under each arm, or their continuous outcome."""
        rules, chances = self.rules, self.chances
        own = rules.success[t].take(self.state, axis=0)
        by_level = rules.by_level.take(chances.level[:, t], axis=0)
        if rules.curves.kind.has_events:
            return own * by_level * chances.factors
        return np.asarray(chances.uniforms[2, :, t, None] + (own + by_level + chances.factors))

    def respond(self, t: int, available: Booleans, arm: Integers) -> tuple[Array, Booleans]:
        """Return the outcomes and which of them are missing, and move on to the next point."""
        rules, uniforms = self.rules, self.chances.uniforms
        outcome = of_assigned_arm(self.means(t), arm)
        if rules.curves.kind.has_events:
            outcome = (uniforms[2, :, t] < outcome).view(np.uint8)
        is_success = (outcome > 0).view(np.uint8)
        self.state = encode_states(available.view(np.uint8), arm, is_success)
        if rules.traits.missing is None:
            return outcome, np.zeros(len(arm), bool)
        return outcome, uniforms[3, :, t] < rules.missing[arm, is_success]


def walk(
    people: People, policy: Policy, planned: Planned, n: int, points: int | None = None
) -> Trial:
    """Run trials of n of these people each, to their end or for so many points."""
    traits, for_arm = people.rules.traits, people.chances.uniforms[1]
    everyone, points = len(for_arm), points or planned.curves.decision_points
    available, arm = np.zeros((everyone, points), bool), np.zeros((everyone, points), int)
    recorded = np.full((everyone, points), np.nan)
    probability = np.empty((points, everyone, planned.curves.arms + 1))
    covariates = {traits.covariate: people.chances.level[:, :points]} if traits.covariate else {}
    trials = []
    for first in range(0, everyone, n):
        own = slice(first, first + n)
        history = Past(available[own], arm[own], recorded[own], _rows(covariates, own))
        trials.append((own, Randomizer(policy, planned, history)))
    outcomes = []
    for t in range(points):
        here = people.available(t)
        for own, randomizer in trials:
            here[own], probability[t, own] = randomizer.decide(t, here[own])
        available[:, t] = here
        arm[:, t] = here * _pick(probability[t], for_arm[:, t], planned.curves.possible[t])
        outcome, missing = people.respond(t, here, arm[:, t])
        recorded[:, t] = np.where(missing, np.nan, outcome)
        outcomes.append(outcome)
    return Trial(
        available.view(np.uint8),
        arm.astype(np.uint8),
        np.column_stack(outcomes),
        np.ascontiguousarray(probability.swapaxes(0, 1)),
        covariates,
        None if traits.missing is None else np.isnan(recorded),
    )


def _rows(covariates: Mapping[str, Array], rows: slice) -> dict[str, Array]:
    return {name: values[rows] for name, values in covariates.items()}


def _pick(probability: Floats, uniform: Floats, possible: Booleans) -> Integers:
    """Return each uniform's arm. Rounding must not let it pass the last arm that is possible."""
    edges = probability[:, : np.flatnonzero(possible)[-1]].cumsum(axis=1)
    return np.asarray((uniform[:, None] >= edges).sum(axis=1))


class Randomizer:
    """A policy at work in one trial, whose `history` has a column for every decision point."""

    def __init__(self, policy: Policy, planned: Planned, history: Past) -> None:
        # A policy may keep notes on itself, and they must not reach the next trial.
        with users_code(policy):
            parts = parts_of(deepcopy(policy))
        self._parts = [(part, withholds(part), sets_probabilities(part)) for part in parts]
        self._planned = planned
        self._arrays = [_locked(x) for x in (history.available, history.arm, history.outcome)]
        self._covariates = {name: _locked(x) for name, x in history.covariates.items()}

    def decide(self, t: int, available: Booleans) -> tuple[Booleans, Floats]:
        """Return who stays available at point t, counted from 0, and everyone's probabilities."""
        covariates, design = self._covariates, self._planned.curves.randomization[t]
        earlier = MappingProxyType({name: x[:, :t] for name, x in covariates.items()})
        was_available, arm, outcome = (x[:, :t] for x in self._arrays)
        past = Past(was_available, arm, outcome, earlier)
        now = Point(
            t + 1,
            MappingProxyType({name: x[:, t] for name, x in covariates.items()}),
            np.broadcast_to(design, (len(available), len(design))),
            self._planned,
        )
        stated = []
        for part, may_withhold, may_set in self._parts:
            if may_withhold:
                available = available & _allowed(part, now, past)
            if may_set:
                now = replace(now, randomization=_probabilities(part, now, past))
                stated.append((part, now.randomization))
        for part, probability in stated:
            _check_sums(part, now, probability, available)
        if stated:  # a later policy may put a floor under an earlier one
            _check_zeros(stated[-1][0], now, available)
        return available, now.randomization


def _locked(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _answer(part: Policy, method: str, now: Point, past: Past) -> Array:
    name = f"{type(part).__name__}.{method}"
    try:
        with users_code(name), np.errstate(all="ignore"):
            given = getattr(part, method)(now, past)
            answer = np.asarray(given)
    except ModelError as error:
        if "read-only" not in str(error):
            raise
        raise ModelError(
            f"{error}. A policy cannot write to `past` or `now`. Change a copy, as from "
            "now.randomization.copy()."
        ) from None
    if given is None:
        raise ModelError(
            f"{name} returned nothing at decision point {now.t}. End it with `return`."
        )
    return answer


def _allowed(part: Policy, now: Point, past: Past) -> Booleans:
    answer, n = _answer(part, "available", now, past), len(now.randomization)
    if answer.shape not in ((), (n,)) or not (
        answer.dtype == bool or np.isin(answer, (0, 1)).all()
    ):
        raise ModelError(
            f"{type(part).__name__}.available must return True or False for each person, in shape "
            f"(n,) = ({n},), not {answer.dtype} of shape {answer.shape} (decision point {now.t})."
        )
    return answer.astype(bool)


def _probabilities(part: Policy, now: Point, past: Past) -> Floats:
    answer, shape = _answer(part, "probabilities", now, past), now.randomization.shape
    if answer.shape not in (shape, shape[1:], (1, shape[1])) or answer.dtype.kind not in "biuf":
        raise ModelError(
            f"{type(part).__name__}.probabilities must return numbers of shape (n, K + 1) = "
            f"{shape}, not {answer.dtype} of shape {answer.shape} (decision point {now.t}). Give "
            "each person a row and each arm a column, with no treatment first."
        )
    return np.broadcast_to(answer.astype(float), shape)


def _fault(part: Policy, now: Point, row: Floats) -> str:
    shown = ", ".join(f"{p:.6g}" for p in row)
    return f"{type(part).__name__}.probabilities gives ({shown}) at decision point {now.t}"


def _check_sums(part: Policy, now: Point, probability: Floats, available: Booleans) -> None:
    total = np.einsum("ia->i", probability)
    is_sound = abs(total - 1) <= SUM_TOLERANCE
    if not probability.min(initial=0) >= 0:
        is_sound &= (probability >= 0).all(axis=1)
    for row in probability[available & ~is_sound][:1]:
        if not np.isfinite(row).all():
            cause = (
                "which are not all numbers. Look for a division by 0, as when an arm has no rows "
                "yet, and for missing outcomes, which are NaN in past.outcome"
            )
        elif row.min() < 0:
            cause = "and a probability cannot be negative. Keep each above a floor"
        else:
            cause = f"which sum to {row.sum():.7g}, not to 1. Divide each row by its sum"
        raise ModelError(f"{_fault(part, now, row)}, {cause}.")


def _check_zeros(part: Policy, now: Point, available: Booleans) -> None:
    """Refuse a probability that is 0 where the design's is not, or the reverse."""
    probability, possible = now.randomization, now.curves.possible[now.t - 1]
    is_wrong = (probability > 0) != possible
    if not is_wrong.any():
        return
    for person, arm in np.argwhere(is_wrong & available[:, None])[:1]:
        fault = _fault(part, now, probability[person])
        if not possible[arm]:
            raise ModelError(
                f"{fault}, where the design's randomization leaves arm {arm} out. Keep a 0 "
                "wherever now.randomization has one, as multiplying by it does."
            )
        raise ModelError(
            f"{fault}, so an available person could not get arm {arm}. A 0 that depends on history "
            "breaks positivity, and would bias the estimates. Keep a floor under each probability. "
            "To withhold treatment, make the point unavailable: define available(self, now, past), "
            "or use policy=limit. A 0 that depends on time alone belongs in design.randomization."
        )
