"""From a user's table to the rows that the estimator takes."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..errors import InputError
from ..estimation.emee import Rows
from . import checks, misfit, probabilities
from .arms import Arms, read_arms
from .columns import Columns, Mask
from .formulas import Formula
from .terms import Terms
from .timeline import Timeline


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `emee` that describe the data and the model."""

    id: str
    time: str
    treatment: str
    outcome: str
    probability: Any
    availability: str | None
    moderators: Any
    controls: Any
    numerator: Any
    window: int
    reference: object
    drop_missing: bool


@dataclass(frozen=True)
class Prepared:
    """The rows of a fit, with what is needed to describe them."""

    rows: Rows
    arms: Arms
    outcome: str
    moderators: Terms
    controls: Terms
    probability: Floats  # (N,) p_t(A_t | H_t)
    randomization: Floats | None  # (K + 1,) when it is constant
    numerator_origin: str
    window: int
    decision_points: int  # the most that anyone has
    notes: list[str]


@dataclass(frozen=True)
class _Observed:
    """The trial's own variables on every row of the table, NaN where missing."""

    columns: Columns
    names: dict[str, str]  # of the columns, by role
    timeline: Timeline
    arms: Arms
    availability: Floats
    outcome: Floats
    probability: Floats
    later_weight: Floats  # the second factor of J_t


def prepare(frame: pd.DataFrame, request: FitOptions) -> Prepared:
    columns = Columns(frame)
    seen = _observe(columns, request)
    needed = seen.availability != 0
    given = probabilities.given_numerator(columns, request.numerator, seen.arms, needed)
    formulas = _formulas(seen, request)
    missing = _missing(seen, request.probability, given, formulas)
    complete = checks.complete_rows(columns, missing, needed, request.drop_missing)
    order = seen.timeline.order
    used = order[complete[order]]
    checks.check_categories(formulas, used, seen.timeline.person)
    moderators, controls = (formula.evaluate(used) for formula in formulas)
    _check_model(seen, used, moderators, controls)
    constant = probabilities.constant_randomization(
        seen.probability[used], seen.arms.assigned[used]
    )
    default = constant if request.numerator is None else None
    numerator, origin = _numerator(seen, used, given, default, moderators)
    return Prepared(
        rows=_rows(seen, used, numerator, moderators, controls),
        arms=seen.arms,
        outcome=seen.names["outcome"],
        moderators=moderators,
        controls=controls,
        probability=seen.probability[used],
        randomization=constant,
        numerator_origin=origin,
        window=request.window,
        decision_points=int(np.bincount(seen.timeline.person[order]).max()),
        notes=list(dict.fromkeys(columns.notes)),
    )


def _column_names(columns: Columns, request: FitOptions) -> dict[str, str]:
    names: dict[str, str] = {}
    for role in ("id", "time", "treatment", "outcome", "availability"):
        if role == "availability" and request.availability is None:
            continue
        name = columns.find(getattr(request, role), role)
        for other in (other for other in names if names[other] == name):
            raise InputError(f"{other} and {role} are both column {name}. Give each its own.")
        names[role] = name
    return names


def _observe(columns: Columns, request: FitOptions) -> _Observed:
    names = _column_names(columns, request)
    availability = np.ones(len(columns.frame))
    if "availability" in names:
        availability = columns.binary(names["availability"], needed=availability == 1)
    available, window = availability == 1, request.window
    timeline = Timeline(columns, names["id"], names["time"], available)
    outcome = columns.binary(names["outcome"], available)
    arms = read_arms(columns, names["treatment"], request.reference, availability == 0, window)
    probability = probabilities.assigned_probability(columns, request.probability, arms, available)
    # Before any row is dropped, since dropping may itself upset the balance of the arms.
    known = available & (arms.assigned >= 0) & ~np.isnan(probability)
    misfit.warn_of_misfit(probability[known], arms.assigned[known], arms)
    later = probabilities.window_weight(timeline, window, availability, arms.assigned, probability)
    return _Observed(columns, names, timeline, arms, availability, outcome, probability, later)


def _formulas(seen: _Observed, request: FitOptions) -> list[Formula]:
    by_role = {
        "time": seen.timeline.time,
        "treatment": seen.arms.as_variable(),
        "outcome": seen.outcome,
        "availability": seen.availability,
    }
    typed = {seen.names[role]: values for role, values in by_role.items() if role in seen.names}
    formulas = [
        Formula(role, getattr(request, role), seen.columns, seen.timeline, typed)
        for role in ("moderators", "controls")
    ]
    for formula in formulas:
        for variable in formula.variables():
            _check_in_history(formula.role, variable, seen.names, request.window)
    return formulas


def _check_in_history(role: str, variable: str, names: dict[str, str], window: int) -> None:
    """Adjusting for something that the treatment can change would bias the estimate."""
    if variable in (names["treatment"], names["outcome"]):
        raise InputError(
            f"{role} must be known before the treatment is assigned, and {variable} is not. "
            f"Leave it out, or use lag({variable})."
        )
    compact, outcome = (text.replace(" ", "") for text in (variable, names["outcome"]))
    lag = re.match(rf"lag\({re.escape(outcome)}(?:,(?:n=)?(\d+)|[,)])", compact)
    if lag and int(lag[1] or 1) < window:
        warnings.warn(
            f"With window {window}, {variable} is measured partly after the treatment, which can "
            f"bias the estimates. lag({names['outcome']}, {window}) is not.",
            stacklevel=2,
        )


def _missing(
    seen: _Observed, given: Any, numerator: Floats | None, formulas: list[Formula]
) -> dict[str, Mask]:
    """Where each ingredient of the fit is missing. `given` is the probability as typed."""
    by_role = {
        "id": seen.timeline.person < 0,
        "time": np.isnan(seen.timeline.time),
        "treatment": seen.arms.assigned < 0,
        "outcome": np.isnan(seen.outcome),
        "availability": np.isnan(seen.availability),
    }
    missing = {name: by_role[role] for role, name in seen.names.items()}
    source = given if isinstance(given, str) and given in seen.columns else "the probability"
    missing[source] = np.isnan(seen.probability) & ~by_role["treatment"]
    missing["the window"] = np.isnan(seen.later_weight)
    if numerator is not None:
        missing["the numerator"] = np.isnan(numerator.sum(axis=1))
    for formula in formulas:
        missing |= {name: values.isna().to_numpy() for name, values in formula.variables().items()}
    return missing


def _check_model(seen: _Observed, used: Integers, moderators: Terms, controls: Terms) -> None:
    effects = (len(seen.arms.labels) - 1) * len(moderators.names)
    checks.check_people(seen.timeline.person[used], len(controls.names), effects)
    # A nearly collinear moderator would cost digits in every contrast; a control would not.
    checks.check_rank("moderators", moderators, tolerance=1e-6)
    checks.check_rank("controls", controls, tolerance=1e-9)
    checks.check_shared(seen.timeline.person[used], seen.arms, used)
    successes = (seen.outcome * seen.later_weight)[used] > 0
    checks.check_successes(
        successes, seen.arms.assigned[used], seen.arms, seen.names["outcome"], moderators
    )


def _numerator(
    seen: _Observed, used: Integers, given: Floats | None, default: Floats | None, moderators: Terms
) -> tuple[Floats, str]:
    """p̃_t on the rows used, and where it came from."""
    if given is not None:
        time = seen.timeline.time[used]
        misfit.warn_of_wider_numerator(given[used], time, moderators.matrix)
        return given[used], "as given"
    if default is not None:
        return np.tile(default / default.sum(), (len(used), 1)), "the randomization"
    arm, levels = seen.arms.assigned[used], len(seen.arms.labels)
    estimated = probabilities.estimated_numerator(moderators.matrix, arm, levels)
    return estimated, "estimated from the moderators"


def _rows(
    seen: _Observed, used: Integers, numerator: Floats, moderators: Terms, controls: Terms
) -> Rows:
    person, arm = seen.timeline.person, seen.arms.assigned[used]
    never_available = np.setdiff1d(person[seen.timeline.placed], person[seen.availability != 0])
    people = np.union1d(person[used], never_available)
    ratio = numerator[np.arange(len(arm)), arm] / seen.probability[used]
    return Rows(
        person=np.searchsorted(people, person[used]),
        people=len(people),
        arm=arm,
        outcome=seen.outcome[used],
        weight=ratio * seen.later_weight[used],
        numerator=numerator,
        moderators=moderators.matrix,
        controls=controls.matrix,
    )
