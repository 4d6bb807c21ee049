"""Draw one replicate's trial alone, and lay it out as a user's data would be."""

import numpy as np
import pandas as pd

from ..arrays import Array, Floats
from ..estimators.weights import along_last_axis, any_event
from ..models.base import Trial
from ..models.batch import weighting_probability
from ..settings.setting import Setting
from ..settings.variables import variables_of
from .streams import drawn_trials


def one_trial(setting: Setting, seed: int, replicate: int) -> Trial:
    return next(drawn_trials(setting, seed, replicate, replicate + 1))


def as_frame(setting: Setting, trial: Trial) -> pd.DataFrame:
    """Give each person and decision point a row. `outcome` is one point's event, or NaN."""
    person, t = np.broadcast_arrays(*np.indices(trial.arm.shape, sparse=True))
    event, window = variables_of(trial)["outcome"], setting.analysis.window
    columns: dict[str, Array] = {
        "id": person + 1,
        "time": t + 1,
        "available": trial.available.astype(int),
    }
    columns["arm"] = trial.arm.astype(int)
    is_whole = setting.truth.kind.has_events and not np.isnan(event).any()
    columns["outcome"] = event.astype(int) if is_whole else event
    schedule = setting.working_curves.randomization
    columns["probability"] = weighting_probability(trial, schedule)
    if window > 1:
        columns["window_outcome"] = any_event(event, window, along_last_axis)
    columns |= _probability_columns(trial, schedule, setting.has_policy)
    columns |= {name: x for name, x in trial.covariates.items() if name not in columns}
    return pd.DataFrame({name: np.ravel(array) for name, array in columns.items()})


def _probability_columns(trial: Trial, schedule: Floats, has_policy: bool) -> dict[str, Array]:
    """Give each arm a column, under a policy or if its probabilities are known and vary."""
    every = schedule if trial.probability is None else trial.probability
    is_known = trial.probability is None or every.ndim == 3
    if not is_known or (not has_policy and (every == schedule[0]).all()):
        return {}
    every = np.broadcast_to(every, (*trial.arm.shape, schedule.shape[1]))
    return {f"probability_{arm}": every[..., arm] for arm in range(schedule.shape[1])}
