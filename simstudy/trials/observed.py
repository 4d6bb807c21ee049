"""A trial's own variables, read from the columns that the user named."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Booleans
from ..design.plan import Plan
from ..errors import InputError
from ..estimators.rows import Points
from ..formulas.syntax import Call, Node, Variable, is_call
from ..formulas.vectors import Scope, Vector
from . import planned
from .columns import Columns
from .outcomes import OutcomeType
from .probabilities import PerArm, Randomization, read_randomization, warn_of_misfit
from .roles import Arms, Source, read_arms, treatment_columns
from .timeline import OUTSIDE, Timeline, time_columns
from .variables import scope_of


@dataclass(frozen=True)
class FitOptions:
    """These are the arguments of `emee` that describe the data and the model."""

    id: str
    time: str | Sequence[str]
    treatment: str | Sequence[str]
    outcome: str
    outcome_type: OutcomeType
    probability: PerArm
    availability: str | None
    moderators: str | Sequence[str] | None
    controls: str | Sequence[str] | None
    numerator: PerArm | None
    window: int
    window_outcome: str
    per_decision: bool  # whether a window's weight stops at its first event
    reference: object
    drop_missing: bool
    ignore_unavailable: bool
    plan: Plan | None


@dataclass(frozen=True)
class Observed:
    """Arrays have an entry for every row of the table, NaN where it is missing."""

    columns: Columns
    timeline: Timeline
    arms: Arms
    randomization: Randomization
    points: Points
    outcome_source: Source
    missing: dict[str, Booleans]  # by what a message should call each ingredient
    scope: Scope  # for formulas
    planned_names: set[str]  # that a plan adds to the columns in the scope


def observe(columns: Columns, options: FitOptions) -> Observed:
    id, times = columns.find(options.id, "id"), time_columns(columns, options.time)
    treatment = treatment_columns(columns, options.treatment)
    sources = {"outcome": Source.of("outcome", options.outcome, columns)}
    if options.availability is not None:
        sources["availability"] = Source.of("availability", options.availability, columns)
    named = [("id", id), *(("time", x) for x in times), *(("treatment", x) for x in treatment)]
    _check_roles(named, sources)

    everywhere, is_event = np.ones(len(columns.frame), bool), options.window_outcome == "any"
    availability = everywhere.astype(float)
    if "availability" in sources:
        availability = sources["availability"].truths(columns, everywhere)
    available, window = availability == 1, options.window
    timeline = Timeline(columns, id, options.time, available)
    if plan := options.plan:
        timeline.time = planned.decision_points(columns, timeline, plan)
    # An event at an unavailable point still counts in the windows that reach it.
    needed = available | (is_event and window > 1)
    recorded = options.outcome_type.read(sources["outcome"], columns, needed)
    arms = read_arms(
        columns, treatment, options.reference, availability == 0, window, options.ignore_unavailable
    )
    if plan:
        arms = planned.in_planned_order(arms, plan)
    randomization = read_randomization(columns, options.probability, arms, available, timeline.time)
    if plan:
        randomization = planned.as_planned(randomization, plan, columns, timeline, arms, available)
    # Before any row is dropped, since dropping may itself upset the balance of the arms.
    warn_of_misfit(randomization, arms, available)
    points = Points(
        availability,
        arms.assigned,
        recorded,
        randomization.assigned,
        timeline.along,
        window,
        is_event,
    )
    _check_window(timeline, points, sources["outcome"].label)

    values = {"outcome": recorded, "availability": availability}
    missing = {
        id: timeline.person < 0,
        timeline.name: np.isnan(timeline.time),
        arms.column: arms.assigned < 0,
    }
    for role, source in sources.items():
        missing[source.label] = missing.get(source.label, False) | np.isnan(values[role])
    missing[randomization.source] = np.isnan(randomization.assigned) & (arms.assigned >= 0)
    missing["the window"] = np.isnan(points.later_weight(options.per_decision)) | (
        np.isnan(points.window_outcome) & ~np.isnan(recorded)
    )
    by_role = {x.label: Vector(values[role]) for role, x in sources.items() if x.is_column}
    by_role |= {name: Vector(x) for name, x in timeline.variables.items()} | arms.as_variables()
    scope, planned_names = scope_of(columns, available, timeline, by_role), set[str]()
    if plan:
        scope, planned_names = planned.planned_scope(
            scope, plan, columns, timeline, points, arms, sources["outcome"]
        )
    return Observed(
        columns=columns,
        timeline=timeline,
        arms=arms,
        randomization=randomization,
        points=points,
        outcome_source=sources["outcome"],
        missing=missing,
        scope=scope,
        planned_names=planned_names,
    )


def _check_window(timeline: Timeline, points: Points, outcome: str) -> None:
    if (window := points.window) == 1:
        return
    if (timeline.neighbour(window - 1)[timeline.order] == OUTSIDE).all():
        raise InputError(f"window {window} is longer than anyone's follow-up. Shorten it.")
    # An outcome that spans a window already never has a lone success between two failures.
    starts = (points.outcome == 1) & (timeline.along(points.outcome, -1, np.nan) == 0)
    following = timeline.along(points.outcome, 1, np.nan)[starts]
    expected = np.sum(~np.isnan(following)) * np.mean(points.outcome == 0)
    if points.is_event and expected >= 20 and not (following == 0).any():
        warnings.warn(
            f"{outcome} was taken as one point's event, but its successes always come in runs. If "
            "it spans the window already, write --window-outcome given.",
            stacklevel=2,
        )


def _check_roles(named: list[tuple[str, str]], sources: dict[str, Source]) -> None:
    roles: dict[str, str] = {}
    for role, name in [*named, *((role, x.label) for role, x in sources.items() if x.is_column)]:
        if name in roles:
            raise InputError(f"{roles[name]} and {role} are both column {name}. Give each its own.")
        roles[name] = role
    if availability := sources.get("availability"):
        later = {name for role, name in named if role == "treatment"}
        for name in sorted(_values_read(availability.node) & {*later, *sources["outcome"].columns}):
            warnings.warn(
                f"availability depends on {name}. It must be settled before the treatment is "
                "assigned, or the estimates are biased.",
                stacklevel=2,
            )


def _values_read(node: Node) -> set[str]:
    """Leave out is.na(x), as files often leave x empty at unavailable points."""
    if isinstance(node, Call) and not is_call(node, "is.na"):
        return {name for argument in node.arguments for name in _values_read(argument)}
    return {node.label} if isinstance(node, Variable) else set()
