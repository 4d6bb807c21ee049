"""Rebuild one simulated trial of a stored run, and fit it again on the plain estimator."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..plugins.loading import ModelError, file_of
from ..settings.memory import most_people_by_row
from ..simulation.fitting import fit_trial
from ..simulation.frames import as_frame, one_trial
from ..simulation.replicates import Columns, as_columns, simulate_replicates
from ..store.manifest import other_numpy, read_manifest
from ..store.plans import Plan, Recipe, kept_copies
from ..store.results import Results, runs_in
from ..store.summary import stored_plans
from .progress import note
from .simulator import rebuild, warn_of_numpy

TOLERANCE = 1e-6  # between the kernel and the plain estimator


@dataclass(frozen=True)
class Replay:
    setting_id: str
    data: pd.DataFrame  # a row a person and decision point
    comparison: pd.DataFrame  # method, quantity, stored, refitted, same
    problem: str | None  # what to make of a refit that differs


def replay(results: Results, setting_id: str, replicate: int) -> Replay:
    """Rebuild and refit one trial. `setting_id` may be the first few characters of one."""
    run, setting_id, recipe = _find(results, setting_id)
    rows = results.replicates(setting_id)
    stored = rows[rows["replicate"] == replicate].set_index("method").to_dict("index")
    if not stored:
        raise InputError(
            f"Replicate {replicate} of {setting_id} is not stored. It has "
            f"{rows['replicate'].nunique():,}, numbered from 0 to {rows['replicate'].max()}."
        )
    with _announced_code(run, recipe) as copies:
        setting, seed = rebuild(recipe, copies), recipe.values.seed
        trial = one_trial(setting, seed, replicate)
        if setting.n <= most_people_by_row(setting.truth.decision_points, setting.coefficients):
            refits = as_columns(setting, fit_trial(setting, trial, seed, replicate), replicate)
        else:
            note("This trial is too large for the plain estimator, so the compiled one refits it.")
            refits = simulate_replicates(setting, seed, replicate, replicate + 1)
    compared = [
        (method, name, stored[method][name], value, _same(stored[method][name], value))
        for row, method in enumerate(setting.analysis.method_names)
        for name, value in _refit(refits, row).items()
        if name in rows
    ]
    comparison = pd.DataFrame(
        compared, columns=["method", "quantity", "stored", "refitted", "same"]
    )
    problem = None if comparison["same"].all() else _explain_difference(run, recipe)
    return Replay(setting_id, as_frame(setting, trial), comparison, problem)


@contextmanager
def _announced_code(run: Path, recipe: Recipe) -> Iterator[Mapping[str, str]]:
    """Say which of a user's files will run, and give the run's copies that stand in for them."""
    copies = kept_copies(run, recipe)
    for target in recipe.own_code:
        file = file_of(copies.get(target, target))[0]
        if file and not file.is_file():
            raise InputError(
                f"This setting needs {file}, which is gone, and the run has no copy. Give the "
                "run's command again where that file is now: it redoes nothing, and keeps a copy."
            )
        origin = ", the run's copy of a file that has moved or changed" if target in copies else ""
        note(f"About to run the code in {file or target}{origin}.")
    try:
        yield copies
    except ModelError as error:
        if not copies:
            raise
        advice = "The run keeps no data files: put any that this code reads where it looks."
        raise ModelError(f"{error} {advice}") from None


def _explain_difference(run: Path, recipe: Recipe) -> str:
    problem = "The refit differs from the stored row."
    if others := other_numpy(read_manifest(run)):
        warn_of_numpy(others, f"model {recipe.values['model']}", "This is not the stored trial.")
    elif recipe.own_code:
        problem += (
            " Check that your code draws only from its `rng`, and that no data file or library "
            "that it uses has changed."
        )
    return problem


def _find(results: Results, start: str) -> tuple[Path, str, Recipe]:
    found: dict[str, tuple[Path, Plan, int]] = {}
    for run, manifest in runs_in(results.path, results.manifest).items():
        for plan in stored_plans(run, manifest):
            for position, setting_id in enumerate(plan.settings["setting_id"].to_pylist()):
                if setting_id.startswith(start):
                    found.setdefault(setting_id, (run, plan, position))
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'No'} settings in {results.path} have a setting_id that starts with "
            f"{start!r}. Take one from {Path(results.path, 'summary.parquet')}."
        )
    ((setting_id, (run, plan, position)),) = found.items()
    if reason := plan.settings["reason"][position].as_py():
        raise InputError(f"{setting_id} is invalid, so it has no trials: {reason}")
    return run, setting_id, plan.recipe(position)


def _refit(columns: Columns, row: int) -> dict[str, object]:
    if columns["failure"][row]:
        return {"failure": columns["failure"][row]}
    names = [name for name in columns if name not in ("replicate", "method", "failure")]
    return {name: columns[name][row].item() for name in names}


def _same(stored: object, refitted: object) -> bool:
    if isinstance(stored, float) and isinstance(refitted, float):
        return bool(np.isclose(stored, refitted, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True))
    return bool(stored == refitted)
