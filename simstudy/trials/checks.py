"""Say why a model cannot be fitted to these rows, or not be trusted, in the user's own terms."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..estimators.emee import Rows, Solution
from ..estimators.kind import Kind
from ..estimators.numerics import NO_CONVERGENCE, FitFailure
from ..formulas.model_formula import Frame
from ..formulas.vectors import Vector
from .columns import Columns
from .model_matrix import ModelMatrix, shown
from .roles import Arms

# With fewer failures or successes in an arm, for each term of its effect, 95% intervals can cover
# far less often. From this many on, no simulated design covered under 0.91.
FEWEST_EVENTS = 3
_CAUSES = {
    "lag(": "A lag is missing after a gap in time or a missing value; lag(x, missing=0) puts 0 "
    "there. ",
    "cut(": "cut() is missing outside its breaks, and at the lowest unless include.lowest = TRUE. ",
    "the window": "A window is missing where it reaches a gap in time, or an unknown treatment or "
    "event. ",
}


def complete_rows(
    columns: Columns, missing: dict[str, Booleans], needed: Booleans, drop: bool
) -> Booleans:
    """Return the needed rows with nothing missing. Unless `drop`, that must be all of them."""
    missing = {name: where & needed for name, where in missing.items() if (where & needed).any()}
    if not missing:
        return needed
    lacking = np.logical_or.reduce(list(missing.values()))
    count = f"{lacking.sum():,} of {needed.sum():,} available rows"
    if drop and lacking.sum() < needed.sum():
        columns.notes.append(f"Dropped {count} for missing values in {', '.join(missing)}.")
        return needed & ~lacking
    places = "; ".join(f"{name} in {columns.rows(where)}" for name, where in missing.items())
    causes = "".join(why for sign, why in _CAUSES.items() if any(sign in name for name in missing))
    dropping = "" if drop else ", or leave those rows out with --drop-missing (drop_missing=True)"
    raise InputError(f"Values are missing in {count}: {places}. {causes}Fill them in{dropping}.")


def check_categories(role: str, frame: Frame, used: Booleans, person: Integers) -> None:
    """Call this before any matrix is built, since free text would give a column for every row."""
    people = len(np.unique(person[used]))
    for node, value in frame.items():
        if not isinstance(value, Vector) or not value.has_labels:
            continue
        if (levels := len(value.present(used[None]))) >= max(people, 2):
            raise InputError(
                f"Too few people: {node.label} in the {role} has {levels:,} categories, "
                f"for {people:,} people. Merge them, or make it a number."
            )


def check_reach(possible: Booleans, arms: Arms, moderators: ModelMatrix) -> None:
    """An arm's effect is defined only over the points at which it can be given."""
    for label, own in zip(arms.labels, possible.T, strict=True):
        if own.any() and not own.all() and _rank(moderators.matrix[own]) < len(moderators.names):
            level = _level_without(own, [moderators])
            lack = f"where {level}" if level else "at enough values of the moderators"
            raise InputError(
                f"Arm {label} of {arms.column} cannot be given {lack}, so its effect cannot be "
                "estimated there. Merge categories, or use fewer moderators."
            )


def check_shared(person: Integers, arms: Arms, used: Integers) -> None:
    """The corrected variance leaves out each person in turn, so no arm may rest on one."""
    for k, label in enumerate(arms.labels):
        given_to = person[arms.assigned[used] == k]
        if len(given_to) and np.ptp(given_to) == 0:
            raise InputError(
                f"Arm {label} of {arms.column} was given to one person only, so its effect has "
                f"no variance. Check its spelling; the arms are {arms.listed()}."
            )


def check_events(
    rows: Rows, arms: Arms, outcome: str, terms: ModelMatrix, events: tuple[str, str], kind: Kind
) -> None:
    """An arm's outcomes above 0 must span the moderators, or some log ratio is infinite."""
    event, several = events
    for k, label in enumerate(arms.labels):
        own = (rows.outcome > 0) & (rows.weight > 0) & (rows.arm == k)
        if not own.any():
            raise InputError(
                f"Arm {label} of {arms.column} has no {event} in {outcome} that counts among its "
                f"{np.sum(rows.arm == k):,} rows, so a {kind.effect_words} would be 0 or infinite. "
                "Check the label, or merge the arm with another."
            )
        _check_span(own, f"Arm {label} of {arms.column}", terms, event, several)


def check_weighted(rows: Rows, arms: Arms, moderators: ModelMatrix) -> None:
    """An arm's rows that carry weight must span the moderators."""
    for k, label in enumerate(arms.labels):
        own, arm = (rows.weight > 0) & (rows.arm == k), f"Arm {label} of {arms.column}"
        if not own.any():
            raise InputError(
                f"{arm} has no row that counts, so its effect cannot be estimated. A row counts "
                "if it is complete, and no treatment follows it within the window."
            )
        _check_span(own, arm, moderators, "row", "rows")


def _check_span(own: Booleans, arm: str, moderators: ModelMatrix, one: str, several: str) -> None:
    if _rank(moderators.matrix[own]) < len(moderators.names):
        level = _level_without(own, [moderators])
        lack = f"no {one} where {level}" if level else f"too few {several} for the moderators"
        raise InputError(
            f"{arm} has {lack}, so its effect cannot be estimated. Merge categories, or use fewer "
            "moderators."
        )


def few_events(
    events: Mapping[str, Booleans], rows: Rows, arms: Arms, moderators: ModelMatrix
) -> Iterator[str]:
    """The sandwich collapses in an arm whose outcome hardly varies."""
    found = []
    for k, label in enumerate(arms.labels):
        for name, has_it in events.items():
            if shortage := _shortage(has_it & (rows.arm == k) & (rows.weight > 0), moderators):
                found.append(f"{name} in arm {label} ({shortage})")
    if found:
        yield (
            f"There are too few {', and too few '.join(found)}. The intervals and p-values that "
            "rest on them cannot be trusted. Merge arms or categories, or use fewer moderators."
        )


def _shortage(events: Booleans, moderators: ModelMatrix) -> str | None:
    count, terms = events.sum(), len(moderators.names)
    if count < FEWEST_EVENTS * terms:
        return f"{count}" if terms == 1 else f"{count} for {terms} terms"
    for level, rows in _levels([moderators]):
        if (within := events[rows].sum()) < FEWEST_EVENTS:
            return f"{within} where {level}"
    return None


def fit_or_explain(
    rows: Rows,
    terms: list[ModelMatrix],
    estimator: Callable[[Rows], Solution],
    events: tuple[str, str] | None,
) -> Solution:
    """Fit the rows. `events` names the outcomes above 0, if the estimator needs such."""
    try:
        return estimator(rows)
    except FitFailure as failure:
        fault = _fault(failure, rows, terms, events)
    raise InputError(f"{fault}. Merge rare categories, or use fewer moderators or controls.")


def _fault(
    failure: FitFailure, rows: Rows, terms: list[ModelMatrix], events: tuple[str, str] | None
) -> str:
    if failure.code == NO_CONVERGENCE:
        if events and (level := _level_without((rows.outcome > 0) & (rows.weight > 0), terms)):
            return f"The fit did not converge: there is no {events[0]} where {level}"
        return "The fit did not converge: a coefficient is infinite"
    if level := _level_of_one(rows.person, terms):
        return f"The variance is singular: only one person has rows where {level}"
    return "The variance is singular: a term rests on one person, or the terms fix the outcome"


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0).clip(min=1e-300)))


def _level_without(chosen: Booleans, terms: list[ModelMatrix]) -> str | None:
    return next((level for level, rows in _levels(terms) if not chosen[rows].any()), None)


def _level_of_one(person: Integers, terms: list[ModelMatrix]) -> str | None:
    return next((level for level, rows in _levels(terms) if np.ptp(person[rows]) == 0), None)


def _levels(terms: list[ModelMatrix]) -> Iterator[tuple[str, Booleans]]:
    """Yield each category in words, as in `site is north`, with its rows."""
    for each in terms:
        own = {label: x for label, x in each.inputs.items() if each.is_category(label)}
        for label, variable in (own | each.made).items():
            for level in np.unique(variable.values[~np.isnan(variable.values)]):
                yield f"{label} is {shown(variable, level)}", variable.values == level
