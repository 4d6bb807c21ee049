"""One replicate's trial, drawn alone and laid out as a user's data would be."""

import numpy as np
import pandas as pd

from ..arrays import Array
from ..estimators.weights import along_last_axis, any_event
from ..kernel.cache import warm_up
from ..models.base import Trial
from ..settings.setting import Setting
from ..settings.variables import variables_of
from .rows import assigned_probability
from .streams import drawn_trials


def one_trial(setting: Setting, seed: int, replicate: int) -> Trial:
    warm_up()
    (trial,) = next(drawn_trials(setting, seed, replicate, replicate + 1))
    return trial


def as_frame(setting: Setting, trial: Trial) -> pd.DataFrame:
    """A row a person and decision point. `outcome` is one point's event, or NaN if missing."""
    person, t = np.broadcast_arrays(*np.indices(trial.arm.shape, sparse=True))
    event, window = variables_of(trial)["outcome"], setting.analysis.window
    columns: dict[str, Array] = {
        "id": person + 1,
        "time": t + 1,
        "available": trial.available.astype(int),
    }
    columns["arm"] = trial.arm.astype(int)
    columns["outcome"] = event if np.isnan(event).any() else event.astype(int)
    columns["probability"] = assigned_probability(setting, trial)
    if window > 1:
        columns["window_outcome"] = any_event(event, window, along_last_axis)
    schedule = setting.working_curves.randomization
    if trial.probability is None and np.ptp(schedule, axis=0).any():
        columns |= {f"probability_{arm}": p[t] for arm, p in enumerate(schedule.T)}
    columns |= {name: x for name, x in trial.covariates.items() if name not in columns}
    return pd.DataFrame({name: np.ravel(array) for name, array in columns.items()})
