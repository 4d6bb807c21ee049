"""How far a stored run has come. Nothing is written."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..store.manifest import read_manifest
from ..store.results import runs_in
from ..store.summary import Summary, summarise, vanished_files
from .destination import finishing_command


class SettingCounts(NamedTuple):
    """Of the settings that the last command asked for."""

    settings: int
    done: int
    partial: int
    missing: int
    invalid: int
    replicates: int
    failed_fits: int


@dataclass(frozen=True)
class Status:
    total: SettingCounts
    studies: dict[str, SettingCounts]  # empty for a single run
    unstarted: list[str]
    damaged: list[Path]
    deleted: list[Path]
    to_finish: str | None  # a command


def status(folder: Path) -> Status:
    manifest = read_manifest(folder)
    summaries = {run: summarise(run, own) for run, own in runs_in(folder, manifest).items()}
    counts = {run.name: _counts(summary) for run, summary in summaries.items()}
    total = SettingCounts(*map(sum, zip(*counts.values(), strict=True)))
    unstarted = [name for name in manifest.get("studies", ()) if name not in counts]
    is_unfinished = total.partial or total.missing or unstarted
    return Status(
        total=total,
        studies={} if folder in summaries else counts,
        unstarted=unstarted,
        damaged=[path for summary in summaries.values() for path in summary.inventory.damaged],
        deleted=[path for run in summaries for path in vanished_files(run)],
        to_finish=finishing_command(folder, manifest) if is_unfinished else None,
    )


def _counts(summary: Summary) -> SettingCounts:
    settings = summary.settings.filter(summary.settings["requested"])
    state, stored, failed = (settings[x].to_numpy() for x in ("status", "replicates", "failed"))
    partial = state == "partial"
    kinds = (state == "done", partial & (stored > 0), partial & (stored == 0), state == "invalid")
    return SettingCounts(len(settings), *(int(x.sum()) for x in (*kinds, stored, failed)))
