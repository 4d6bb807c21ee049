"""Notice when another NumPy draws other trials than those that a run has stored.

NumPy keeps its bit generators' streams from release to release, and chain models use nothing
else. It may change any method of `Generator`, which array models and resampling methods call.
"""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..kernel.cache import warm_up
from ..simulation.workers import Death, map_batches, pool_size
from ..store.manifest import other_numpy, read_manifest
from ..store.plans import Plan, Recipe, texts
from ..store.replicates import Inventory
from .simulator import simulate_block

REDRAWN = 3  # replicates of each setting that is tried
TOLERANCE = 1e-4  # far above rounding, and far below what another trial does to an estimate


class _Sample(NamedTuple):
    recipe: Recipe
    replicates: tuple[int, int]  # start and stop
    estimates: Floats


def warn_of_numpy(stored_under: Sequence[str], what: str, consequence: str) -> None:
    warnings.warn(
        f"This run was stored under NumPy {' and '.join(stored_under)}, and NumPy "
        f"{np.__version__} draws different trials for {what}. {consequence} For the same trials, "
        f"install numpy=={stored_under[0]}.",
        stacklevel=3,
    )


def check_top_up(run: Path, plan: Plan, replicates: int) -> None:
    """Draw a few stored replicates again, if the run is about to grow under another NumPy."""
    if not (others := other_numpy(read_manifest(run))):
        return
    if not (samples := _samples(run, plan, replicates)):
        return
    warm_up()
    results = map_batches(_changed, [samples], pool_size(1, 0, plan.own_model))
    if models := sorted({model for x in results if not isinstance(x, Death) for model in x}):
        consequence = "The new replicates are sound, but old and new cannot both be replayed."
        warn_of_numpy(others, f"model {', '.join(models)}", consequence)


def _samples(run: Path, plan: Plan, replicates: int) -> list[_Sample]:
    """Of each model's settings that are begun and unfinished: the first, middle and last."""
    inventory = Inventory.of(run)
    stored = {x: sum(b - a for a, b in ranges) for x, ranges in inventory.ranges().items()}
    ids, *codes = (texts(plan.settings, name) for name in ("setting_id", "code", "method_code"))
    kinds: dict[tuple[str, ...], list[int]] = {}
    for position, kind in enumerate(zip(*codes, strict=True)):
        if 0 < stored.get(ids[position], 0) < replicates:
            kinds.setdefault(kind, []).append(position)
    chosen = {ids[i]: i for x in kinds.values() for i in (x[0], x[len(x) // 2], x[-1])}
    samples = []
    for setting_id, rows in inventory.read(chosen):
        recipe = plan.recipe(chosen.pop(setting_id))  # so no more of its blocks are read
        first, methods = rows["replicate"][0].as_py(), len(recipe.method_names)
        estimates = rows["estimate_1"].to_numpy()[: REDRAWN * methods]
        samples.append(_Sample(recipe, (first, first + len(estimates) // methods), estimates))
    return samples


def _changed(samples: Iterable[_Sample]) -> set[str]:
    models = set()
    for recipe, replicates, stored in samples:
        try:
            now = simulate_block(recipe, *replicates)
        except InputError:
            continue  # the run itself will name this setting
        if not np.allclose(now["estimate_1"], stored, TOLERANCE, TOLERANCE, equal_nan=True):
            models.add(str(recipe.values["model"]))
    return models
