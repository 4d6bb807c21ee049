"""Bring a folder's summaries up to date with its result files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ..store.manifest import read_manifest
from ..store.replicates import FOLDER, Inventory, set_aside
from ..store.results import gathered, runs_in
from ..store.summary import summarise, vanished_files, write_summary
from .progress import note_each


def gather(folder: Path, reasons: Mapping[str, str] | None = None) -> bool:
    """Summarise each run in the folder. True if a damaged file was found and set aside."""
    runs = runs_in(folder, read_manifest(folder))
    summaries = {}
    for run, manifest in runs.items():
        summaries[run.name] = summary = summarise(run, manifest, reasons)
        _set_aside(summary.damaged)
        write_summary(run, summary)
    if folder not in runs:
        write_summary(folder, gathered(summaries))
    return any(summary.damaged for summary in summaries.values())


def check_files(run: Path) -> None:
    """Name the result files that are gone or cut short, whose replicates must be redone."""
    (run / FOLDER).mkdir(exist_ok=True)
    name_missing(run)
    _set_aside(Inventory.of(run).damaged)


def name_missing(run: Path) -> None:
    gone = [x for x in vanished_files(run) if not any(run.glob(f"damaged/{x.name}*"))]
    note_each([f"Missing: {path} has been deleted." for path in gone], len(gone), " missing files")


def _set_aside(paths: Iterable[Path]) -> None:
    lines = []
    for path in paths:
        set_aside(path)
        lines.append(f"Damaged: {path} cannot be read. It is moved to damaged/ and not counted.")
    note_each(lines, len(lines), " damaged files")
