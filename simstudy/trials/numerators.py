"""The numerator p̃_t of a real trial's weights, as the user asked for it."""

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError, suggestion
from ..estimators.numerics import FitFailure
from ..estimators.weights import NUMERATORS, among_possible, estimated_numerator
from . import misfit
from .arms import Arms
from .columns import Columns
from .observed import Observed
from .probabilities import PerArm, is_one_column, per_arm


def read_numerator(
    columns: Columns, given: PerArm | None, arms: Arms, needed: Booleans
) -> Floats | str | None:
    """One of the words, p̃_t on every row, or None for the default."""
    if given is None:
        return None
    if isinstance(given, str) and is_one_column(columns, given):
        if (word := given.strip().lower()) in NUMERATORS:
            return word
        advice = f"If {given} has the probability of arm {arms.labels[1]}, write "
        advice += f"{arms.labels[1]}={given}."
        raise InputError(
            "numerator is `estimate`, `randomization`, `average`, or a number or column for each "
            f"arm. {advice if given in columns else suggestion(given, NUMERATORS)}"
        )
    return per_arm(columns, "numerator", given, arms, needed)


def numerator_of(
    seen: Observed, asked: Floats | str | None, used: Integers, moderators: Floats
) -> tuple[Floats, str]:
    """p̃_t on the rows used, shape (N, K + 1), and where it came from."""
    randomization, possible = seen.randomization, seen.randomization.possible[used]
    if asked is None:
        asked = "estimate" if randomization.constant is None else "randomization"
    if not isinstance(asked, str):
        numerator, origin = _given(seen, asked, used), "as given"
    elif asked == "estimate":
        arm = seen.arms.assigned[used]
        return _estimated(moderators, arm, possible), "estimated from the moderators"
    elif asked == "average":
        return among_possible(_average(seen), possible), "the randomization's average over time"
    else:
        numerator, origin = _every_arm(seen, used, asked), "the randomization"
    misfit.warn_of_wider_numerator(numerator, possible, seen.timeline.time[used], moderators)
    return numerator, origin


def _given(seen: Observed, table: Floats, used: Integers) -> Floats:
    """It may be 0 only for an arm that cannot be given, and is made 0 for every such arm."""
    arm, numerator = seen.arms.assigned[used], table[used]
    matters = (seen.randomization.table[used] > 0) | np.eye(table.shape[1], dtype=bool)[arm]
    if (zero := (matters & (numerator <= 0)).any(axis=1)).any():
        rows = seen.columns.rows(np.isin(np.arange(len(table)), used[zero]))
        raise InputError(f"numerator must be above 0 for every arm that can be given: see {rows}.")
    return among_possible(numerator, seen.randomization.possible[used])


def _estimated(moderators: Floats, arm: Integers, possible: Booleans) -> Floats:
    try:
        return estimated_numerator(moderators, arm, possible)
    except FitFailure:
        raise InputError(
            "The numerator cannot be estimated: some arm is never assigned at some values of the "
            "moderators. Use fewer moderators, or give numerator a number for each arm."
        ) from None


def _average(seen: Observed) -> Floats:
    """Each time counts once. Where nobody was available, it counts if its design is on record."""
    table, time = seen.randomization.table, seen.timeline.time
    available = (seen.availability == 1) & ~np.isnan(seen.randomization.assigned + time)
    _every_arm(seen, np.flatnonzero(available), "average")
    on_record = ~np.isin(time, time[available]) & (table[:, 0] < 1) & (table >= 0).all(axis=1)
    counted = available | on_record
    return np.asarray(pd.DataFrame(table[counted]).groupby(time[counted]).mean().mean(), float)


def _every_arm(seen: Observed, rows: Integers, word: str) -> Floats:
    if np.isnan(table := seen.randomization.table[rows]).any():
        example = ",".join(f"{label}=p{k}" for k, label in enumerate(seen.arms.labels[1:], 1))
        raise InputError(
            f"numerator {word} needs the probability of every arm, and {seen.randomization.source} "
            f"shows only that of the arm assigned. Give probability a column for each, as in "
            f"{example}; or use numerator estimate."
        )
    return table
