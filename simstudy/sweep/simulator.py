"""Simulate whatever the runs' plans ask for and their folders lack.

Before a run grows under another NumPy, a few of its stored trials are drawn again. NumPy keeps its
bit generators' streams from release to release, and chain models use nothing else. But it may
change any method of `Generator`, which array models and resampling methods call.
"""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats
from ..config.roles import METHOD, ROLES
from ..errors import InputError
from ..plugins.loading import ModelError
from ..settings.memory import workers_that_fit
from ..settings.setting import Setting
from ..simulation.batches import SETTING_SECONDS, cut_batches, without
from ..simulation.plugin_checks import check_method
from ..simulation.workers import Death, map_batches, pool_size
from ..store.manifest import other_numpy, read_manifest
from ..store.plans import Plan, Recipe, text_column
from ..store.replicates import Block, Header, Inventory, write_blocks
from ..values import show
from .progress import progress_bar

Failures = dict[str, str]  # what went wrong, by setting id
_RECHECKED: set[str] = set()  # settings whose methods have passed again in this process
REDRAWN = 3  # replicates of each setting that is tried
REDRAW_TOLERANCE = 1e-4  # far above rounding, and far below what another trial does to an estimate


class BrokenMethod(InputError):
    """A method that passed its check in the plan now fails on every trial. This stops the run."""


@dataclass(frozen=True)
class Share:
    """A share says which replicates this process is to see to."""

    replicates: int
    shards: int = 1
    shard: int | None = None  # None is all of them


class Assignment(NamedTuple):
    run: Path
    header: Header
    recipe: Recipe
    block: Block
    seconds: float
    shard: int


def simulate_missing(plans: dict[Path, Plan], share: Share, workers: int) -> Failures:
    batches = [batch for run, plan in plans.items() for batch in missing_batches(run, plan, share)]
    if not batches:
        return {}
    seconds = sum(job.seconds for batch in batches for job in batch)
    workers = workers_that_fit(workers, max(plan.trial_bytes for plan in plans.values()))
    workers = pool_size(workers, seconds, any(plan.own_model for plan in plans.values()))
    failures: Failures = {}
    with progress_bar("Simulating", seconds) as bar:
        for result in map_batches(_run, batches, min(workers, len(batches))):
            spent, found = _after_death(result) if isinstance(result, Death) else result
            failures |= found
            bar.update(min(spent, bar.total - bar.n))
    return failures


def missing_batches(run: Path, plan: Plan, share: Share) -> list[list[Assignment]]:
    stored, header = Inventory.of(run).ranges(), plan.header
    ids, seconds = (plan.settings[name].to_pylist() for name in ("setting_id", "seconds"))

    def job(shard: int, position: int, start: int, stop: int) -> Assignment:
        recipe = plan.recipe(position)
        block = Block(ids[position], start, stop, recipe.method_names)
        cost = SETTING_SECONDS + seconds[position] * (stop - start)
        return Assignment(run, header, recipe, block, cost, shard)

    batches = cut_batches(seconds, share.replicates, share.shards, fine=plan.own_model)
    jobs = (
        [job(shard, *x) for piece in batch for x in without(piece, stored.get(ids[piece[0]], ()))]
        for shard, batch in zip(itertools.cycle(range(share.shards)), batches)
        if share.shard in (None, shard)
    )
    return [batch for batch in jobs if batch]


def simulate_block(recipe: Recipe, start: int, stop: int) -> Mapping[str, Array]:
    from ..simulation.replicates import simulate_replicates  # numba loads only where it is used

    return simulate_replicates(rebuild(recipe), recipe.values.seed, start, stop)


def rebuild(recipe: Recipe, moved: Mapping[str, str] | None = None) -> Setting:
    """Build the planned setting, provided that the user's code is still the same."""
    values = recipe.values.moved(moved) if moved else recipe.values
    for role in ROLES:
        if role.name in recipe.codes and values.code(role) != recipe.codes[role.name]:
            raise InputError(
                f"The code of {role.key} {show(values.shown[role.key])} has changed since this run "
                "was planned. Restore it, or give the run's command again to simulate the new code."
            )
    return values.setting()


def _run(jobs: Iterable[Assignment]) -> tuple[float, Failures]:
    """Simulate a batch into one file. A setting that fails is left out, and the rest go on."""
    failures: Failures = {}
    seconds, first = [], next(jobs := iter(jobs))

    def results() -> Iterator[tuple[Block, Mapping[str, Array]]]:
        for job in itertools.chain([first], jobs):
            seconds.append(job.seconds)
            try:
                columns = simulate_block(job.recipe, job.block.start, job.block.stop)
                _check_methods(job, columns["failure"])
                yield job.block, columns
            except BrokenMethod:
                raise
            except (InputError, MemoryError) as error:
                failures[job.block.setting_id] = str(error) or "Out of memory."

    write_blocks(first.run, results(), first.header)
    return sum(seconds), failures


def _check_methods(job: Assignment, failure: Array) -> None:
    """Rows in which a user's method always failed are kept only if the trials are to blame.

    Otherwise a library that is missing on one node, say, would be stored as a lack of power.
    """
    names, setting_id = job.block.methods, job.block.setting_id
    always = failure.astype(bool).reshape(-1, len(names)).all(axis=0)
    if METHOD.name not in job.recipe.codes or not always.any() or setting_id in _RECHECKED:
        return
    setting = rebuild(job.recipe)
    try:
        for method in setting.analysis.own_methods:
            check_method(method, setting)
    except ModelError as error:
        raise BrokenMethod(
            f"{error}\nIt worked when the run was planned. Mend what has changed and give the "
            "same command again: finished work is kept."
        ) from None
    _RECHECKED.add(setting_id)


def _after_death(death: Death[Assignment]) -> tuple[float, Failures]:
    reason = "A worker process died while this setting was running"
    reason += (
        ", and again when it ran alone. Check your own code, and the memory."
        if death.again
        else ". A second try finished it."
    )
    return 0.0, {death.job.block.setting_id: reason}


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
    results = map_batches(_changed, [samples], pool_size(1, 0, plan.own_model))
    if models := sorted({model for x in results if not isinstance(x, Death) for model in x}):
        consequence = "The new replicates are sound, but old and new cannot both be replayed."
        warn_of_numpy(others, f"model {', '.join(models)}", consequence)


def _samples(run: Path, plan: Plan, replicates: int) -> list[_Sample]:
    """Sample the first, middle and last of each model's settings that are begun and not done."""
    inventory = Inventory.of(run)
    stored = {x: sum(b - a for a, b in ranges) for x, ranges in inventory.ranges().items()}
    ids = text_column(plan.settings, "setting_id")
    begun = ([i for i in x if 0 < stored.get(ids[i], 0) < replicates] for x in plan.by_code())
    chosen = {ids[i]: i for x in begun if x for i in (x[0], x[len(x) // 2], x[-1])}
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
        if not np.allclose(
            now["estimate_1"], stored, REDRAW_TOLERANCE, REDRAW_TOLERANCE, equal_nan=True
        ):
            models.add(str(recipe.values["model"]))
    return models
