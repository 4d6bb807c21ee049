"""Hold a real trial to its plan: the same analysis, arms, decision points and randomization.

A plan numbers the decision points 1 … T and the arms 0 … K, whatever the data call them.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..design.plan import Plan
from ..design.real_analysis import formula_of
from ..errors import InputError
from ..estimators.rows import Points
from ..formulas.vectors import Scope, Use, Vector
from ..readers.cells import Moments
from ..values import show
from .columns import Columns
from .probabilities import Randomization
from .roles import Arms, Source, position
from .timeline import Timeline, read_time

FAR_FEWER = 0.8  # of the planned n
ROUNDING = 0.005 + 1e-9  # of a probability that is recorded to two decimals
FILLED = 0.7  # times are counted in even steps if rows occur at this share of those steps
_DEFINE_THE_TEST = ("outcome_type", "moderators", "window", "primary")
_OWN_START = " counted from each person's first row"


def planned_arguments(plan: Plan) -> dict[str, Any]:
    """Return the arguments of `emee` that a plan settles."""
    return {
        "outcome_type": plan.design.outcome,
        "moderators": plan.real.moderators,
        "controls": plan.real.controls,
        "numerator": plan.real.numerator_kind,
        "window": plan.analysis.window,
        "method": plan.analysis.methods[0],
        "significance": plan.significance,
        "primary": plan.primary,
        "multiplicity": plan.analysis.multiplicity,
    }


def departures(planned: Mapping[str, object], given: Mapping[str, object]) -> list[str]:
    """Warn of each argument that differs from the plan, or refuse one that redefines its test."""
    found = []
    for name, value in given.items():
        ours, theirs = _typed(planned[name]), _typed(value)
        if ours.replace(" ", "") == theirs.replace(" ", "").removeprefix("~"):
            continue
        if name in _DEFINE_THE_TEST:
            raise InputError(
                f"The plan has {name} {ours}, and {theirs} would test another hypothesis. Leave "
                f"out --{name.replace('_', '-')}, or fit without --design."
            )
        found.append(f"This departs from the plan, which has {name} {ours}, not {theirs}.")
        warnings.warn(found[-1], stacklevel=2)
    return found


def notes_on(plan: Plan) -> Iterator[str]:
    """Yield what a reader must know of the way in which the plan randomizes."""
    if plan.pools_people:
        yield (
            "The randomization learned from everyone, but the standard errors treat people as "
            "independent. Only the plan's simulation checks the level."
        )


def _typed(value: object) -> str:
    if isinstance(value, str | int | float | list | tuple | Mapping):
        return show(value)
    return type(value).__name__  # a user's method


def warn_of_few_people(people: int, planned: int | None) -> None:
    if planned is not None and people < FAR_FEWER * planned:
        warnings.warn(
            f"The data have {people:,} people and the plan has {planned:,}, so the tests have "
            "less power than was planned.",
            stacklevel=2,
        )


def in_planned_order(arms: Arms, plan: Plan) -> Arms:
    """Match the active arms to the plan's by name, and number them as it does."""
    names, (reference, *active) = plan.design.arm_names, arms.labels
    places = [position(name, active, arms.codes) for name in names]
    labels = [active[place] for place in places if place is not None]
    numbers = [str(level) for level in range(len(arms.labels))]
    if not labels and arms.labels == numbers and len(active) == len(names):
        read = ", ".join(f"{k} as {name}" for k, name in enumerate(names, 1))
        warnings.warn(
            f"The plan names its arms and {arms.column} numbers them, so read {read}. If that is "
            "wrong, put the names in the data.",
            stacklevel=2,
        )
        return replace(arms, labels=[reference, *names])
    if len(labels) < len(names) or sorted(labels) != sorted(active):
        raise InputError(
            f"The plan's active arms are {', '.join(names)}, but beside the reference "
            f"({reference}) {arms.column} has {', '.join(active)}. Arms are matched by name: check "
            "--reference, and give the design file `names` as the data spell them."
        )
    ordered = [reference, *labels]
    renumbered = np.array([*map(ordered.index, arms.labels), -1])
    return replace(arms, labels=ordered, assigned=renumbered[arms.assigned])


def decision_points(columns: Columns, timeline: Timeline, plan: Plan) -> Floats:
    """Number each row's decision point from 1, as the plan does. It is NaN where it is unknown."""
    design, rows = plan.design, timeline.order
    person, total = timeline.person[rows], design.decision_points
    points, how = _numbered(person, timeline.time[rows], total, design.points_per_day)
    if points is None:
        raise InputError(
            f"The times in {timeline.name} do not show which of the plan's {total} decision points "
            "each row is. Number them 1, 2, 3, …, or give two columns, as in --time day,beep."
        )
    numbered = np.full(len(timeline.time), np.nan)
    numbered[rows] = points
    if points.max() > total:
        raise InputError(
            f"The plan has {total} decision points, but {timeline.name} shows {points.max():,.0f}: "
            f"see {columns.rows(numbered > total)}. Leave out the rest with --subset, or check "
            "that this is the trial's design file."
        )
    if len(timeline.sources) > 1 and design.points_per_day > 1:
        _check_days(timeline, points, design.points_per_day)
    if points.max() < total:
        warnings.warn(
            f"The plan has {total} decision points, and {timeline.name} reaches only number "
            f"{points.max():.0f}. Check that this is the whole trial, and its design file.",
            stacklevel=2,
        )
    is_own_clock = how == _OWN_START or isinstance(read_time(columns, timeline.sources[0]), Moments)
    if is_own_clock and (np.diff(points)[np.diff(person) == 0] > 1).any():
        warnings.warn(
            "Each person's first row counts as their decision point 1, but some points have no "
            "row. If first ones are absent too, add them or number the points 1, 2, 3, …",
            stacklevel=2,
        )
    if how or timeline.name != "time":
        columns.notes.append(f"The plan's time, 1 to {total}, is {timeline.name}{how}.")
    return numbered


def _numbered(
    person: Integers, time: Floats, total: int, per_day: int
) -> tuple[Floats | None, str]:
    """Take the plainest reading of the times that fits the plan, or else the nearest to it."""
    is_whole = bool((time == time.round()).all())
    if is_whole and time.min() >= 1 and time.max() <= total:
        return time, ""
    if not is_whole and (by_day := _in_order_each_day(person, time, per_day)) is not None:
        return by_day, " taken in order within each day"
    waits = np.diff(time)[np.diff(person) == 0]
    step = waits.min() if len(waits) else 1.0
    shared = _in_steps(time - time.min(), step)
    if shared is not None and shared.max() <= total:
        return shared, f" counted from {time.min():g} in steps of {step:g}"
    own = _in_steps(time - pd.Series(time).groupby(person).transform("min").to_numpy(), step)
    if own is not None:
        return own, _OWN_START
    distinct, rank = np.unique(time, return_inverse=True)
    return (rank.astype(float) + 1, " taken in order") if len(distinct) == total else (None, "")


def _in_steps(elapsed: Floats, step: float) -> Floats | None:
    steps = (elapsed / step).round()
    is_even = np.abs(elapsed / step - steps).max() < 0.04
    return steps + 1 if is_even and len(np.unique(steps)) > FILLED * steps.max() else None


def _in_order_each_day(person: Integers, time: Floats, per_day: int) -> Floats | None:
    """Count times such as 3.5, noon on day 3, if no day but a person's last lacks a row."""
    day = pd.Series(np.floor(time))
    rows, days = day.groupby([person, day]), day.groupby(person)
    size, is_last = rows.transform("size"), day == days.transform("max")
    if not ((size == per_day) | (is_last & (size < per_day))).all():
        return None
    return np.asarray((day - days.transform("min")) * per_day + rows.cumcount() + 1, float)


def _check_days(timeline: Timeline, points: Floats, per_day: int) -> None:
    rows, day = timeline.order, timeline.variables[timeline.sources[0]]
    days = pd.DataFrame({"person": timeline.person[rows], "own": day[rows]})
    days = days.assign(planned=(points - 1) // per_day).drop_duplicates()
    if days.duplicated(["person", "own"]).any() or days.duplicated(["person", "planned"]).any():
        raise InputError(
            f"The plan has {per_day} decision points a day, and {timeline.name} show another "
            "number. Check them, or number each person's decision points 1, 2, 3, …"
        )


def at_points(by_point: Floats, timeline: Timeline) -> Floats:
    """Look up each row's entry in an array (T, …). A row with no time, never analysed, takes 1."""
    return by_point[np.nan_to_num(timeline.time, nan=1).astype(int) - 1]


def as_planned(
    recorded: Randomization,
    plan: Plan,
    columns: Columns,
    timeline: Timeline,
    arms: Arms,
    available: Booleans,
) -> Randomization:
    """Check the recorded probabilities against the plan, which then supplies every arm's."""
    table = at_points(plan.curves.randomization, timeline)
    planned = table[np.arange(len(table)), arms.assigned]
    differs = planned == 0
    if not plan.real.is_adaptive:
        differs |= np.abs(recorded.assigned - planned) > ROUNDING
    if (differs := differs & available & timeline.placed & (arms.assigned >= 0)).any():
        row = differs.argmax()
        raise InputError(
            f"The probabilities are not those planned in {columns.rows(differs)}: at decision "
            f"point {timeline.time[row]:.0f}, arm {arms.labels[arms.assigned[row]]} has "
            f"{recorded.assigned[row]:.4g} in the data and {planned[row]:.4g} in the plan. Check "
            "--probability and --time. If the trial was randomized otherwise, correct a copy of "
            "the design file."
        )
    if plan.real.is_adaptive:
        return replace(recorded, table=np.where(table == 0, 0.0, recorded.table))
    return replace(recorded, table=table, constant=None if plan.has_schedule else table[0])


def planned_scope(
    scope: Scope,
    plan: Plan,
    columns: Columns,
    timeline: Timeline,
    points: Points,
    arms: Arms,
    outcome: Source,
) -> tuple[Scope, set[str]]:
    """Add the names of a plan's formulas, with their values in a simulation, and list them."""
    values = {name: at_points(curve, timeline) for name, curve in plan.real.columns.items()}
    values |= {"time": timeline.time, "outcome": points.outcome, "available": points.available}
    values["arm"] = np.where(arms.assigned < 0, np.nan, arms.assigned)
    # A pilot's controls read the arm and the outcome by their labels, as its own fit did.
    aliases = {f"pilot_{name}": name for name in ("time", "outcome", "arm") if name in columns}
    if outcome.is_column:
        aliases["outcome"] = outcome.label
    in_moderators = formula_of("moderators", plan.real.moderators).lags
    if plan.analysis.controls is None and "arm" not in in_moderators and len(arms.sources) == 1:
        aliases["arm"] = arms.column

    def read(name: str, use: Use) -> Vector:
        if name in values and name not in aliases:
            return Vector(np.asarray(values[name], float)[None])
        return scope.read(aliases.get(name, name), use)

    return replace(scope, read=read), {*values, *aliases}


def find_in_plan(own: set[str], columns: Columns, name: str) -> str:
    """Find a variable of a formula among the plan's `own` names, or else among the columns."""
    if name in own:
        return name
    try:
        return columns.find(name, "the plan's analysis needs a covariate")
    except InputError as error:
        raise InputError(f"{error} Add it to the data, or rename its column.") from None
