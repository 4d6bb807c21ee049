"""Rebuild one simulated trial of a stored run, and fit it again on the plain estimator."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..engine.fitting import fit_trial
from ..engine.replicates import Columns, as_columns
from ..errors import InputError
from ..store.plans import Plan, Recipe
from ..store.results import Results, runs_in
from ..store.summary import stored_plans
from .one_setting import as_frame, one_trial
from .simulator import rebuild

TOLERANCE = 1e-6  # between the kernel and the plain estimator


@dataclass(frozen=True)
class Replay:
    setting_id: str
    data: pd.DataFrame  # a row a person and decision point
    comparison: pd.DataFrame  # method, quantity, stored, refitted, same


def replay(results: Results, setting_id: str, replicate: int) -> Replay:
    """`setting_id` may be the first few characters of one."""
    setting_id, recipe = _find(results, setting_id)
    rows = results.replicates(setting_id)
    stored = rows[rows["replicate"] == replicate].set_index("method").to_dict("index")
    if not stored:
        raise InputError(
            f"Replicate {replicate} of {setting_id} is not stored. It has "
            f"{rows['replicate'].nunique():,}, numbered from 0 to {rows['replicate'].max()}."
        )
    setting, seed = rebuild(recipe), recipe.values.seed
    trial = one_trial(setting, seed, replicate)
    refits = as_columns(setting, fit_trial(setting, trial, seed, replicate), replicate)
    compared = [
        (method, name, stored[method][name], value, _same(stored[method][name], value))
        for row, method in enumerate(setting.analysis.method_names)
        for name, value in _refit(refits, row).items()
    ]
    columns = ["method", "quantity", "stored", "refitted", "same"]
    return Replay(setting_id, as_frame(setting, trial), pd.DataFrame(compared, columns=columns))


def _find(results: Results, start: str) -> tuple[str, Recipe]:
    found: dict[str, tuple[Plan, int]] = {}
    for run, manifest in runs_in(results.path, results.manifest).items():
        for plan in stored_plans(run, manifest):
            for position, setting_id in enumerate(plan.settings["setting_id"].to_pylist()):
                if setting_id.startswith(start):
                    found.setdefault(setting_id, (plan, position))
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'No'} settings in {results.path} have a setting_id that starts with "
            f"{start!r}. Take one from {Path(results.path, 'summary.parquet')}."
        )
    ((setting_id, (plan, position)),) = found.items()
    if reason := plan.settings["reason"][position].as_py():
        raise InputError(f"{setting_id} is invalid, so it has no trials: {reason}")
    return setting_id, plan.recipe(position)


def _refit(columns: Columns, row: int) -> dict[str, object]:
    if columns["failure"][row]:
        return {"failure": columns["failure"][row]}
    names = [name for name in columns if name not in ("replicate", "method", "failure")]
    return {name: columns[name][row].item() for name in names}


def _same(stored: object, refitted: object) -> bool:
    if isinstance(stored, float) and isinstance(refitted, float):
        return bool(np.isclose(stored, refitted, rtol=TOLERANCE, atol=TOLERANCE))
    return bool(stored == refitted)
