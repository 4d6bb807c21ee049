"""`emee`: the way in to the analysis of a real trial."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from ..errors import InputError
from ..planning.values import flag, proportion, whole_number
from ..readers.cells import without_blank_rows
from ..readers.reader import read_trial
from .checks import fit_or_explain
from .fit import Fit
from .prepare import FitOptions, prepare

PerArm = str | float | Sequence[str | float] | Mapping[Any, str | float]


def emee(
    data: pd.DataFrame | str | PathLike[str],
    *,
    id: str,
    time: str,
    treatment: str,
    outcome: str,
    probability: PerArm,
    availability: str | None = None,
    moderators: str | Sequence[str] | None = "1",
    controls: str | Sequence[str] | None = "1",
    numerator: PerArm | None = None,
    window: int = 1,
    reference: object = 0,
    drop_missing: bool = False,
    significance: float = 0.05,
) -> Fit:
    """Estimate each arm's causal excursion effect, a log relative risk, by EMEE-catA.

    Args:
        data: One row a person and decision point, in any order; or a file for `read_trial`.
        id, time, treatment, outcome: Column names. Time is a number or a date.
        probability: The column with the probability of the arm assigned. Or a number or column
            for each arm, as `[0.4, 0.3, 0.3]` (the reference first) or `{"tip": "p_tip"}`.
            The reference may be left out, and is then the remainder.
        availability: A binary column. Without one, every row is available.
        moderators: A formula for f_t(S_t), such as `"day + C(site)"`.
        controls: A formula for g_t(H_t), such as `"day + age + lag(y)"`.
        numerator: p̃_t for each arm, or `"estimate"`. By default it is the randomization if that
            is constant, and is otherwise estimated from the moderators.
        window: Δ, the number of decision points that the outcome column spans.
        reference: The label of the arm that means no treatment.
        drop_missing: Leave out available rows with a missing value, rather than stop.
        significance: Intervals have level 1 − significance.
    """
    request = FitOptions(
        id=id,
        time=time,
        treatment=treatment,
        outcome=outcome,
        probability=probability,
        availability=availability,
        moderators=moderators,
        controls=controls,
        numerator=numerator,
        window=whole_number("window", window, least=1),
        reference=reference,
        drop_missing=flag("drop_missing", drop_missing),
    )
    significance = proportion("significance", significance)
    trial = prepare(_as_frame(data), request)
    return Fit(trial, fit_or_explain(trial.rows, [trial.controls, trial.moderators]), significance)


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, str | PathLike):
        data = read_trial(data)
    frame = data.to_pandas() if hasattr(data, "to_pandas") else data  # Polars and Arrow
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame or the name of a file, not {type(data).__name__}."
        )
    frame = without_blank_rows(_with_index_as_columns(frame))
    if frame.empty:
        raise InputError("The data have no rows. Give one for each person and decision point.")
    return frame


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An id or time that was made the index can still be named. `read_trial` calls its own row."""
    levels = [name for name in frame.index.names if name not in (None, "row", *frame.columns)]
    return frame.reset_index(levels) if levels else frame
