"""The summary, estimates and tests of a run, derived from its plans and its replicates.

What a run of format 1 lacks is worked out as it is read. Nothing here runs a user's code.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats
from ..atomic import patiently
from ..errors import InputError
from ..theory.prediction import predict
from .manifest import FORMAT_VERSION, Manifest
from .plans import PRIVATE, Plan, current_plans, plan_names, read_plan, text_column
from .replicates import FOLDER, Inventory, result_files
from .tables import LOST, read_notes, read_table, stack, write_table
from .tally import PRIMARY, ZERO, Tally, arrow_columns

SUMMARY, ESTIMATES, TESTS = "summary.parquet", "estimates.parquet", "tests.parquet"


class Sources(NamedTuple):
    """A summary records what it was made from, to tell when it is out of date."""

    plans: list[str]
    replicates: int
    files: dict[str, int]  # their sizes
    format_version: int = 1

    @staticmethod
    def of(manifest: Manifest, files: Sequence[Path]) -> "Sources":
        sizes = {path.name: patiently(path.stat).st_size for path in files}
        return Sources(manifest["plans"], manifest["replicates"], sizes, FORMAT_VERSION)

    @staticmethod
    def in_file(path: Path) -> "Sources":
        return read_notes(path, lambda notes: Sources(**notes))


@dataclass(frozen=True)
class Summary:
    settings: pa.Table
    estimates: pa.Table
    tests: pa.Table
    sources: Sources | None = None
    inventory: Inventory = field(default_factory=Inventory)  # empty unless the files were read


def summarise(run: Path, manifest: Manifest, reasons: Mapping[str, str] | None = None) -> Summary:
    """Read the stored replicates. `reasons` says why some settings are unfinished."""
    if not (run / FOLDER).exists() and (copied := stored_summary(run, manifest)):
        return copied
    inventory = Inventory.of(run)
    plans = current_plans(stored_plans(run, manifest), inventory.ranges())
    tally = _tally(plans, inventory)
    flagged = (
        plan.settings.append_column("requested", pa.repeat(plan is plans[0], len(plan.settings)))
        for plan in plans
    )
    settings = _with_results(stack(flagged), tally, manifest["replicates"], reasons or {})
    sources = Sources.of(manifest, list(inventory.blocks))
    return Summary(settings, tally.estimates(), tally.tests(), sources, inventory)


def write_summary(run: Path, summary: Summary) -> None:
    tables = {TESTS: summary.tests, ESTIMATES: summary.estimates, SUMMARY: summary.settings}
    for name, table in tables.items():
        write_table(run / name, table, summary.sources and summary.sources._asdict())


def stored_settings(run: Path, manifest: Manifest) -> pa.Table | None:
    """Read `summary.parquet`, if it is up to date or the run was copied without its replicates."""
    with suppress(*LOST):
        stored, now = Sources.in_file(run / SUMMARY), Sources.of(manifest, result_files(run))
        has_same_files = stored.files == now.files or not (run / FOLDER).exists()
        if has_same_files and (stored.plans, stored.replicates) == (now.plans, now.replicates):
            return read_table(run / SUMMARY)
    return None


def stored_summary(run: Path, manifest: Manifest) -> Summary | None:
    """Read all three tables likewise, unless the replicates have more to give."""
    if (settings := stored_settings(run, manifest)) is None:
        return None
    with suppress(*LOST):
        sources = Sources.in_file(run / SUMMARY)
        if sources != Sources.in_file(run / ESTIMATES):
            return None
        estimates = read_table(run / ESTIMATES)
        if sources.format_version == FORMAT_VERSION and sources == Sources.in_file(run / TESTS):
            return Summary(settings, estimates, read_table(run / TESTS), sources)
        if sources.format_version < FORMAT_VERSION and not (run / FOLDER).exists():
            plans = current_plans(stored_plans(run, manifest), text_column(settings, "setting_id"))
            tables = without_replicates(settings, estimates, _empty_tally(plans))
            return Summary(settings, *tables, sources)
    return None


def vanished_files(run: Path) -> list[Path]:
    """List the result files that the last summary counted, and that are gone."""
    try:
        counted = Sources.in_file(run / SUMMARY).files
    except LOST:
        return []
    present = {path.name for path in result_files(run)}
    return [run / FOLDER / name for name in counted if name not in present]


def stored_plans(run: Path, manifest: Manifest) -> list[Plan]:
    """Read the last command's plan, then the earlier ones, newest first."""
    plans = [read_plan(run, name) for name in dict.fromkeys(manifest["plans"] + plan_names(run))]
    if plans[0] is None:
        raise InputError(
            f"The plan in {run / 'plans'} is missing or damaged. No result is lost: give the "
            f"run's command again: {manifest['command']}"
        )
    return [plan for plan in plans if plan]


def _empty_tally(plans: Sequence[Plan]) -> Tally:
    tests = {setting_id: names for plan in plans for setting_id, names in plan.tests.items()}
    return Tally(stack(with_targets(plan).coefficients for plan in plans), tests)


def _tally(plans: Sequence[Plan], inventory: Inventory) -> Tally:
    """Coverage of the mean needs the mean first, so a setting in several blocks is read twice."""
    tally = _empty_tally(plans)
    split = {x for x, ranges in inventory.ranges().items() if len(ranges) > 1 and x in tally.places}
    for setting_id, rows in inventory.read(tally.places):
        tally.add(setting_id, rows)
        if setting_id not in split:
            tally.add_around_mean(setting_id, rows)
    damaged = len(inventory.damaged)
    for setting_id, rows in inventory.read(split):
        tally.add_around_mean(setting_id, rows)
    return tally if len(inventory.damaged) == damaged else _tally(plans, inventory)


def _with_results(
    settings: pa.Table, tally: Tally, replicates: int, reasons: Mapping[str, str]
) -> pa.Table:
    ids = settings["setting_id"].to_pylist()
    results = tally.rejections(ids)
    wanted = np.where(settings["seconds"].to_numpy() > 0, replicates, 0)
    status = np.where(results["replicates"] >= wanted, "done", "partial")
    status = np.where(pc.is_valid(settings["reason"]), "invalid", status)
    unfinished = pa.array([reasons.get(setting_id) for setting_id in ids], pa.string())
    first = {
        "setting_id": settings["setting_id"],
        "status": pa.array(status),
        "reason": pc.coalesce(settings["reason"], unfinished),
        "n": settings["n"],
        **arrow_columns(results),
    }
    rest = [name for name in settings.column_names if name not in (*first, *PRIVATE)]
    return pa.table(first | {name: settings[name] for name in rest} | _allocated(settings, tally))


def _allocated(settings: pa.Table, tally: Tally) -> dict[str, pa.Array]:
    """Put what a policy gave in the replicates in place of the plan's rougher estimate."""
    means = {x: allocation.means() for x, allocation in tally.allocations.items()}
    ids, columns = settings["setting_id"].to_pylist(), {}
    for name in dict.fromkeys(name for found in means.values() for name in found):
        column = pa.array([means.get(x, {}).get(name) for x in ids], pa.float64())
        columns[name] = (
            pc.coalesce(column, settings[name]) if name in settings.schema.names else column
        )
    return columns


def with_targets(plan: Plan) -> Plan:
    coefficients = plan.coefficients
    if "target" in coefficients.column_names:
        return plan
    positions = {x: i for i, x in enumerate(plan.settings["setting_id"].to_pylist())}
    widths = coefficients.group_by("setting_id").aggregate([("coefficient", "max")]).to_pylist()
    targets = {
        row["setting_id"]: _targets(plan, positions[row["setting_id"]], row["coefficient_max"])
        for row in widths
    }
    keys = (coefficients[name].to_pylist() for name in ("setting_id", "coefficient"))
    column = [targets[setting_id][j - 1] for setting_id, j in zip(*keys, strict=True)]
    target = pa.array(column, pa.float64(), from_pandas=True)
    return replace(plan, coefficients=coefficients.append_column("target", target))


def without_replicates(
    settings: pa.Table, estimates: pa.Table, empty: Tally
) -> tuple[pa.Table, pa.Table]:
    """Derive the estimates and tests that a copied summary allows, from an empty tally."""
    blank = empty.estimates()
    old = {name: estimates[name].to_numpy() for name in ("truth", "mean", "bias_mcse", "rmse")}
    target, truth = (
        blank["target"].to_numpy(),
        np.where(abs(old["truth"]) < ZERO, np.nan, old["truth"]),
    )
    derived = {
        "target_bias": old["mean"] - target,
        "target_bias_mcse": np.where(np.isnan(target), np.nan, old["bias_mcse"]),
        "relative_bias": old["mean"] / truth - 1,
        "relative_bias_mcse": old["bias_mcse"] / abs(truth),
        "mse": old["rmse"] ** 2,
    }
    columns = _columns(blank) | _columns(estimates) | arrow_columns(derived)
    return pa.table(columns), _first_methods_tests(settings, empty)


def _first_methods_tests(settings: pa.Table, empty: Tally) -> pa.Table:
    blank = empty.tests()
    simulated = settings.filter([x in empty.places for x in settings["setting_id"].to_pylist()])
    first = [empty.places[x].tests.start for x in simulated["setting_id"].to_pylist()]
    known = _columns(simulated) | {
        "method": blank["method"].take(pa.array(first, pa.int64())),
        "test": pa.repeat(PRIMARY, len(first)),
    }
    return pa.table({name: known[name] for name in blank.column_names})


def _columns(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    return dict(zip(table.column_names, table.columns, strict=True))


def _targets(plan: Plan, position: int, width: int) -> Floats:
    """Predict the targets if the model is ours. A user's has at most its stored log ATEs."""
    recipe = plan.recipe(position)
    if not recipe.own_code:
        with suppress(InputError):
            return predict(recipe.values.setting()).target
    (row,) = plan.settings.slice(position, 1).to_pylist()
    ates = [row.get(f"marginal_ate_{k + 1}") for k in range(width)]
    is_marginal = None not in ates and row["marginals"] == "exact"
    return np.log(ates) if is_marginal else np.full(width, np.nan)
