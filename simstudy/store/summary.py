"""`summary.parquet` and `estimates.parquet`, worked out from the plans and the replicates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .manifest import Manifest
from .plans import PRIVATE, Plan, plan_names, read_plan
from .replicates import FOLDER, Inventory, read_blocks, result_files
from .tables import UNREADABLE, read_notes, read_table, stack, write_table
from .tally import Tally

SUMMARY, ESTIMATES = "summary.parquet", "estimates.parquet"


@dataclass(frozen=True)
class Summary:
    settings: pa.Table
    estimates: pa.Table
    sources: dict[str, Any]  # what it was made from, to tell when it is out of date
    damaged: list[Path] = field(default_factory=list)


def summarise(run: Path, manifest: Manifest, reasons: Mapping[str, str] | None = None) -> Summary:
    """Read every stored replicate once. `reasons` says why some settings are unfinished."""
    if not (run / FOLDER).exists() and (copied := stored_summary(run, manifest)):
        return copied
    inventory = Inventory.of(run)
    settings, coefficients = _listed(run, manifest, inventory.ranges())
    while (tally := _tally(coefficients, inventory)) is None:
        pass
    sources = _sources(manifest, list(inventory.blocks))
    table = _with_results(settings, tally, manifest["replicates"], reasons or {})
    return Summary(table, tally.estimates(), sources, inventory.damaged)


def write_summary(run: Path, summary: Summary) -> None:
    for name, table in ((ESTIMATES, summary.estimates), (SUMMARY, summary.settings)):
        write_table(run / name, table, summary.sources)


def stored_summary(run: Path, manifest: Manifest) -> Summary | None:
    """The stored summary if it is up to date, or if the run was copied without its replicates."""
    try:
        sources = _sources(manifest, result_files(run))
        stored = read_notes(run / SUMMARY)
        if not (run / FOLDER).exists():
            sources["files"] = stored["files"]
        if stored == sources == read_notes(run / ESTIMATES):
            return Summary(read_table(run / SUMMARY), read_table(run / ESTIMATES), sources)
    except UNREADABLE:
        pass
    return None


def vanished_files(run: Path) -> list[Path]:
    """Result files that the last summary counted, and that are gone."""
    try:
        paths = [run / FOLDER / name for name in read_notes(run / SUMMARY)["files"]]
    except UNREADABLE:
        return []
    return [path for path in paths if not path.exists()]


def stored_plans(run: Path, manifest: Manifest) -> list[Plan]:
    """The last command's plan, then the earlier ones, newest first."""
    plans = [read_plan(run, name) for name in dict.fromkeys(manifest["plans"] + plan_names(run))]
    if plans[0] is None:
        raise InputError(
            f"The plan in {run / 'plans'} is missing or damaged. No result is lost: give the "
            f"run's command again: {manifest['command']}"
        )
    return [plan for plan in plans if plan]


def _sources(manifest: Manifest, files: list[Path]) -> dict[str, Any]:
    sizes = {path.name: path.stat().st_size for path in files}
    return {"plans": manifest["plans"], "replicates": manifest["replicates"], "files": sizes}


def _listed(run: Path, manifest: Manifest, stored: Collection[str]) -> tuple[pa.Table, pa.Table]:
    """The last command's settings, and the earlier ones that have results and still stand."""
    last, *earlier = stored_plans(run, manifest)
    settings, coefficients = [_flagged(last.settings, True)], [last.coefficients]
    for plan in earlier:
        kept = plan.among(stored)
        for newer in settings:
            kept = kept.filter(~_gives_way_to(newer))
        if len(kept):
            settings.append(_flagged(kept, False))
            coefficients.append(
                plan.coefficients.filter(pc.field("setting_id").isin(kept["setting_id"]))
            )
    return stack(settings), stack(coefficients)


def _gives_way_to(newer: pa.Table) -> pc.Expression:
    """True of a setting that is there again, perhaps reseeded, or whose model has been edited."""
    names = ("setting_id", "content", "model", "code")
    same_id, same_content, same_model, same_code = (pc.field(x).isin(newer[x]) for x in names)
    return same_id | same_content | (same_model & ~same_code)


def _flagged(settings: pa.Table, requested: bool) -> pa.Table:
    return settings.append_column("requested", pa.repeat(requested, len(settings)))


def _tally(coefficients: pa.Table, inventory: Inventory) -> Tally | None:
    """None if a file proves damaged part way; it is then moved to the inventory's `damaged`."""
    tally, counted = Tally(coefficients), {}  # type: ignore[var-annotated]
    for path, blocks in inventory.blocks.items():
        try:
            for block, rows in read_blocks(path, blocks):
                ranges = counted.setdefault(block.setting_id, [])
                # Commands that cut the same work differently, at the same time, can overlap.
                for start, stop in ranges:
                    if start < block.stop and block.start < stop:
                        replicate = rows["replicate"].to_numpy()
                        rows = rows.filter((replicate < start) | (replicate >= stop))
                ranges.append((block.start, block.stop))
                if block.setting_id in tally.rows and len(rows):
                    tally.add(block.setting_id, rows, len(block.methods))
        except UNREADABLE:
            del inventory.blocks[path]
            inventory.damaged.append(path)
            return None
    return tally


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
        **{name: pa.array(column, from_pandas=True) for name, column in results.items()},
    }
    rest = [name for name in settings.column_names if name not in (*first, *PRIVATE)]
    return pa.table(first | {name: settings[name] for name in rest})
