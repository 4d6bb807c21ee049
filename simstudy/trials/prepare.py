"""From a user's table to the rows that the estimator takes."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..estimators.emee import Rows
from ..formulas.encoding import check_rank
from ..formulas.model_formula import Formula, Frame, missing_in
from . import checks
from .arms import Arms
from .columns import Columns
from .model_matrix import ModelMatrix
from .numerators import numerator_of, read_numerator
from .observed import FitOptions, Observed, observe
from .timeline import Timeline
from .variables import names_in


@dataclass(frozen=True)
class Prepared:
    """The rows of a fit, with what is needed to describe them."""

    rows: Rows
    used: Integers  # (N,) the row of the table that each came from
    timeline: Timeline
    arms: Arms
    outcome: str
    moderators: ModelMatrix
    controls: ModelMatrix
    probability: Floats  # (N,) p_t(A_t | H_t)
    randomization: Floats | None  # (K + 1,) when it is constant
    numerator_origin: str
    window: int
    window_outcome: str
    notes: list[str]


def prepare(table: pd.DataFrame, options: FitOptions) -> Prepared:
    columns = Columns(table)
    seen = observe(columns, options)
    needed = seen.availability != 0
    asked = read_numerator(columns, options.numerator, seen.arms, needed)
    frames = [_framed(role, seen, options) for role in ("moderators", "controls")]
    summaries = dict.fromkeys(label for formula, _ in frames for label in formula.summaries)
    if summaries and not needed.all():
        columns.notes.append(f"Computed from the available rows alone: {', '.join(summaries)}.")
    missing = _missing(seen, asked, [frame for _, frame in frames])
    complete = checks.complete_rows(columns, missing, needed, options.drop_missing)
    order = seen.timeline.order
    used = order[complete[order]]
    for formula, frame in frames:
        checks.check_categories(formula.role, frame, complete, seen.timeline.person)
    moderators, controls = (ModelMatrix.of(*pair, seen.scope, used, columns) for pair in frames)
    _check_model(seen, used, moderators, controls)
    numerator, origin = numerator_of(seen, asked, used, moderators.matrix)
    return Prepared(
        rows=_rows(seen, used, numerator, moderators, controls),
        used=used,
        timeline=seen.timeline,
        arms=seen.arms,
        outcome=seen.outcome_source.label,
        moderators=moderators,
        controls=controls,
        probability=seen.randomization.assigned[used],
        randomization=seen.randomization.constant,
        numerator_origin=origin,
        window=options.window,
        window_outcome=options.window_outcome,
        notes=list(dict.fromkeys(columns.notes)),
    )


def _framed(role: str, seen: Observed, options: FitOptions) -> tuple[Formula, Frame]:
    formula = Formula.of(role, getattr(options, role), names_in(seen.columns, role))
    _check_in_history(formula, seen, options.window if options.window_outcome == "given" else 1)
    return formula, formula.frame(seen.scope)


def _check_in_history(formula: Formula, seen: Observed, span: int) -> None:
    """The outcome's columns cover `span` decision points, from the row's own onwards."""
    measured = seen.outcome_source.columns
    current = [name for name in measured if 0 in formula.lags.get(name, ())]
    formula.check_known_before([*seen.arms.sources, *(current if current == measured else ())])
    for name in current:  # in `after > before`, only the user knows which came first
        warnings.warn(
            f"The {formula.role} use {name}, which is part of the outcome. Unless it is known "
            "before the treatment is assigned, the estimates are biased.",
            stacklevel=2,
        )
    for name in measured:
        if any(0 < steps < span for steps in formula.lags.get(name, ())):
            warnings.warn(
                f"With window {span}, a lag of {name} in the {formula.role} is measured partly "
                f"after the treatment, which can bias the estimates. lag({name}, {span}) is not.",
                stacklevel=2,
            )


def _missing(
    seen: Observed, numerator: Floats | str | None, frames: list[Frame]
) -> dict[str, Booleans]:
    """Where each ingredient of the fit is missing."""
    missing = dict(seen.missing)
    if isinstance(numerator, np.ndarray):
        missing["the numerator"] = np.isnan(numerator.sum(axis=1))
    for frame in frames:
        for node, value in frame.items():
            missing[node.label] = missing.get(node.label, False) | missing_in(value)[0]
    return missing


def _check_model(
    seen: Observed, used: Integers, moderators: ModelMatrix, controls: ModelMatrix
) -> None:
    effects = (len(seen.arms.labels) - 1) * len(moderators.names)
    checks.check_people(seen.timeline.person[used], len(controls.names), effects)
    # A nearly collinear moderator would cost digits in every contrast; a control would not.
    check_rank("moderators", moderators.names, moderators.matrix, tolerance=1e-6)
    check_rank("controls", controls.names, controls.matrix, tolerance=1e-9)
    checks.check_shared(seen.timeline.person[used], seen.arms, used)
    checks.check_reach(seen.randomization.possible[used], seen.arms, moderators)
    successes = (seen.outcome * seen.later_weight)[used] > 0
    outcome = seen.outcome_source.label
    checks.check_successes(successes, seen.arms.assigned[used], seen.arms, outcome, moderators)


def _rows(
    seen: Observed,
    used: Integers,
    numerator: Floats,
    moderators: ModelMatrix,
    controls: ModelMatrix,
) -> Rows:
    person, arm = seen.timeline.person, seen.arms.assigned[used]
    never_available = np.setdiff1d(person[seen.timeline.placed], person[seen.availability != 0])
    people = np.union1d(person[used], never_available)
    ratio = numerator[np.arange(len(arm)), arm] / seen.randomization.assigned[used]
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
