"""`simstudy status`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .common import table

if TYPE_CHECKING:
    from ..store.summary import Summary

COUNTS = ("settings", "done", "partial", "missing", "invalid", "replicates", "failed fits")


def main(words: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "simstudy status",
        description="Count a run's settings that are done, partial (some replicates stored), "
        "missing (none) and invalid, check its files, and give the command that finishes it. "
        "It changes nothing, so it is safe while the run is going.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the run's folder")
    folder = parser.parse_args(words).folder
    from ..store.manifest import read_manifest
    from ..store.results import runs_in
    from ..store.summary import summarise, vanished_files
    from ..sweep.destination import finishing_command

    manifest = read_manifest(folder)
    runs = runs_in(folder, manifest)
    summaries = {run: summarise(run, content) for run, content in runs.items()}
    counts = {run.name: _counts(summary) for run, summary in summaries.items()}
    totals = dict(zip(COUNTS, map(sum, zip(*counts.values(), strict=True)), strict=True))
    unstarted = [name for name in manifest.get("studies", ()) if name not in counts]
    if folder not in runs:
        print(table(([name, *row] for name, row in counts.items()), ["study", *COUNTS]), end="\n\n")
    print(table((name, f"{count:,}") for name, count in totals.items()), end="\n\n")
    for run, summary in summaries.items():
        print(*(f"Damaged: {path}\n" for path in summary.damaged), sep="", end="")
        print(*(f"Deleted: {path}\n" for path in vanished_files(run)), sep="", end="")
    if unstarted:
        print(f"Not started: {', '.join(unstarted)}")
    if totals["partial"] or totals["missing"] or unstarted:
        print(f"To finish: {finishing_command(folder, manifest)}")
    else:
        print("The run is complete.")


def _counts(summary: "Summary") -> list[int]:
    """Of the settings that the last command asked for, in the order of `COUNTS`."""
    settings = summary.settings.filter(summary.settings["requested"])
    status, stored, failed = (settings[x].to_numpy() for x in ("status", "replicates", "failed"))
    partial = status == "partial"
    kinds = (status == "done", partial & (stored > 0), partial & (stored == 0), status == "invalid")
    return [len(settings), *(int(x.sum()) for x in (*kinds, stored, failed))]
