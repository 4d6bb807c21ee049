"""Rebuild one simulated trial of a stored run, and fit it again on the plain estimator."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..config.resolve import build_setting
from ..engine.fitting import fit_rows, rows_of
from ..engine.setting import Setting
from ..engine.streams import drawn_trials
from ..errors import InputError
from ..estimation.failures import REASONS
from ..kernel.warm_up import warm_up
from ..models.base import Trial
from ..store.plans import Plan, Recipe
from ..store.results import Results, runs_in
from ..store.summary import stored_plans
from .planned import is_built_in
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
    # A later release may reword a built-in model's file. The comparison shows if more has changed.
    setting = build_setting(recipe.values) if is_built_in(recipe.values) else rebuild(recipe)
    warm_up()
    (trial,) = next(drawn_trials(setting, recipe.values["seed"], replicate, replicate + 1))
    compared = [
        (method, name, stored[method][name], value, _same(stored[method][name], value))
        for method in setting.analysis.methods
        for name, value in _refit(setting, trial, method).items()
    ]
    columns = ["method", "quantity", "stored", "refitted", "same"]
    return Replay(setting_id, _long(setting, trial), pd.DataFrame(compared, columns=columns))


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


def _refit(setting: Setting, trial: Trial, method: str) -> dict[str, object]:
    fit = fit_rows(setting, rows_of(setting, trial), method)
    if fit.failure[0]:
        return {"failure": REASONS[fit.failure[0]]}
    statistics = {"": fit.statistic[0, 0], "_unadjusted": fit.statistic[0, 1]}
    critical = setting.test.critical_value(setting.significance)
    found: dict[str, object] = {f"statistic{kind}": x for kind, x in statistics.items()}
    found |= {f"rejected{kind}": bool(x > critical) for kind, x in statistics.items()}
    for j, values in enumerate(zip(fit.beta[0], *fit.se[0], strict=True), 1):
        found |= dict(zip((f"estimate_{j}", f"se_{j}", f"se_unadjusted_{j}"), values, strict=True))
    return found


def _same(stored: object, refitted: object) -> bool:
    if isinstance(stored, float) and isinstance(refitted, float):
        return bool(np.isclose(stored, refitted, rtol=TOLERANCE, atol=TOLERANCE))
    return bool(stored == refitted)


def _long(setting: Setting, trial: Trial) -> pd.DataFrame:
    person, t = np.indices(trial.arm.shape)
    probability = trial.probability
    if probability is None:
        probability = setting.working_curves.randomization[t, trial.arm]
    columns = {"id": person + 1, "time": t + 1, "available": trial.available, "arm": trial.arm}
    columns |= {"outcome": trial.outcome, "probability": np.where(trial.available, probability, 1)}
    columns |= {name: x for name, x in trial.covariates.items() if name not in columns}
    return pd.DataFrame({name: np.ravel(array) for name, array in columns.items()})
