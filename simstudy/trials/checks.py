"""Why a model cannot be fitted to these rows, in the user's own terms."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..estimation.emee import Estimate, Rows, fit_emee
from ..estimation.failures import NO_CONVERGENCE, FitFailure
from .arms import Arms
from .cells import squeeze
from .columns import Columns, Mask
from .formulas import Terms


def complete_rows(columns: Columns, missing: dict[str, Mask], needed: Mask, drop: bool) -> Mask:
    """The needed rows with nothing missing. Unless `drop`, that must be all of them."""
    missing = {name: where & needed for name, where in missing.items() if (where & needed).any()}
    if not missing:
        return needed
    lacking = np.logical_or.reduce(list(missing.values()))
    count = f"{lacking.sum():,} of {needed.sum():,} available rows"
    if drop and lacking.sum() < needed.sum():
        columns.notes.append(f"Dropped {count} for missing values in {', '.join(missing)}.")
        return needed & ~lacking
    places = "; ".join(f"{name} in {columns.rows(where)}" for name, where in missing.items())
    reaches = any("lag(" in name or name == "the window" for name in missing)
    raise InputError(
        f"Values are missing in {count}: {places}. "
        + "A lag or window is missing where it reaches a gap in time or a missing value. " * reaches
        + "Fill them in"
        + ("." if drop else ", or leave those rows out with --drop-missing (drop_missing=True).")
    )


def check_people(person: Integers, controls: int, effects: int) -> None:
    if (people := len(np.unique(person))) <= controls + effects:
        raise InputError(
            f"Too few people: {controls} control and {effects} effect terms need at least "
            f"{controls + effects + 1}, and {people} have an available row. Use fewer moderators "
            "or controls, and check the id column."
        )


def check_rank(role: str, terms: Terms, tolerance: float) -> None:
    """Name the first term that the earlier ones determine, and which of them do."""
    lengths = np.linalg.norm(terms.matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(terms.matrix / np.where(lengths, lengths, 1), mode="r"))
    for j in np.flatnonzero(np.abs(np.diagonal(triangle)) < tolerance)[:1]:
        shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        others = [name for name, share in zip(terms.names, shares, strict=False) if share > 1e-6]
        relation = f"a combination of {', '.join(others)}" if others else "always 0"
        raise InputError(
            f"The {role} are collinear: at available points {terms.names[j]} is {relation}. "
            "Leave a term out, or centre a variable whose values are large and close together."
        )


def check_successes(
    successes: Mask, arm: Integers, arms: Arms, outcome: str, moderators: Terms
) -> None:
    """An arm's successes must span the moderators, or some log relative risk is infinite."""
    for k, label in enumerate(arms.labels):
        own = successes & (arm == k)
        if not own.any():
            raise InputError(
                f"Arm {label} of {arms.column} has no success in {outcome} that counts among its "
                f"{np.sum(arm == k):,} rows, so a relative risk would be 0 or infinite. Check the "
                "label, or merge the arm with another."
            )
        if _rank(moderators.matrix[own]) < len(moderators.names):
            level = _level_without(own, moderators)
            lack = f"no success where {level}" if level else "too few successes for the moderators"
            raise InputError(
                f"Arm {label} of {arms.column} has {lack}, so its effect cannot be estimated. "
                "Merge categories, or use fewer moderators."
            )


def fit_or_explain(
    rows: Rows, controls: Terms, estimator: Callable[[Rows], Estimate] = fit_emee
) -> Estimate:
    try:
        return estimator(rows)
    except FitFailure as failure:
        raise _explanation(failure, rows, controls) from None


def _explanation(failure: FitFailure, rows: Rows, controls: Terms) -> InputError:
    if failure.code != NO_CONVERGENCE:
        return InputError(
            "The variance is singular: the outcome never varies, or some term rests on a single "
            "person. Merge rare categories, or use fewer moderators or controls."
        )
    level = _level_without((rows.outcome > 0) & (rows.weight > 0), controls)
    cause = f"there is no success where {level}" if level else "a coefficient grows without bound"
    return InputError(
        f"The fit did not converge: {cause}. Merge rare categories, or use fewer moderators "
        "or controls."
    )


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0).clip(min=1e-300)))


def _level_without(successes: Mask, terms: Terms) -> str | None:
    for alias in filter(terms.is_category, terms.labels):
        values = terms.variables[alias]
        for level in values[~values.isin(values[successes].unique())].head(1):
            return f"{terms.labels[alias]} is {squeeze(level)}"
    return None
