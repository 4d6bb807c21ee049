"""`emee`: the way in to the analysis of a real trial."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd

from ..errors import InputError
from ..readers.cells import without_blank_rows
from ..readers.reader import read_trial
from ..values import choice, flag, proportion, whole_number
from .checks import fit_or_explain
from .fit import Fit
from .observed import FitOptions
from .prepare import prepare
from .probabilities import PerArm
from .windows import WINDOW_OUTCOMES


def emee(
    data: pd.DataFrame | str | PathLike[str],
    *,
    id: str,
    time: str,
    treatment: str | Sequence[str],
    outcome: str,
    probability: PerArm,
    availability: str | None = None,
    moderators: str | Sequence[str] | None = "1",
    controls: str | Sequence[str] | None = "1",
    numerator: PerArm | None = None,
    window: int = 1,
    window_outcome: str = "given",
    reference: object = 0,
    drop_missing: bool = False,
    ignore_unavailable: bool = False,
    significance: float = 0.05,
) -> Fit:
    """Estimate each arm's causal excursion effect, a log relative risk, by EMEE-catA.

    Args:
        data: One row a person and decision point, in any order; or a file for `read_trial`.
        id, time: Column names. Time is a number or a date.
        treatment: The column with the arm, or a list with a 0/1 column for each arm.
        outcome: A binary column, or a condition such as `"steps > 0"`.
        probability: The column with the probability of the arm assigned. Or a number or column
            for each arm, as `[0.4, 0.3, 0.3]` (the reference first) or `{"tip": "p_tip"}`.
            The reference may be left out, and is then the remainder.
        availability: A binary column or a condition. Without one, every row is available.
        moderators: An R formula for f_t(S_t), such as `"day + factor(site)"`.
        controls: An R formula for g_t(H_t), such as `"day + age + lag(y)"`.
        numerator: p̃_t for each arm, or `"randomization"`, `"average"` or `"estimate"`. By default
            it is the randomization if that is constant, and is otherwise estimated.
        window: Δ, the number of decision points that the outcome spans.
        window_outcome: `"given"` if `outcome` spans them already. With `"any"` it holds one
            point's event; the window succeeds if any does, and the weights are per decision.
        reference: The label of the arm that means no treatment.
        drop_missing: Leave out available rows with a missing value, rather than stop.
        ignore_unavailable: Leave out a treatment logged at an unavailable point, rather than stop.
        significance: Intervals have level 1 − significance.
    """
    options = FitOptions(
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
        window_outcome=choice("window_outcome", window_outcome, WINDOW_OUTCOMES),
        ignore_unavailable=flag("ignore_unavailable", ignore_unavailable),
        reference=reference,
        drop_missing=flag("drop_missing", drop_missing),
    )
    significance = proportion("significance", significance)
    trial = prepare(_as_frame(data), options)
    return Fit(trial, fit_or_explain(trial.rows, [trial.controls, trial.moderators]), significance)


def _as_frame(data: object) -> pd.DataFrame:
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
