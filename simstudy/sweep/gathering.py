"""Bring a folder's summaries up to date with its result files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ..atomic import clear_temporaries
from ..store.manifest import read_manifest
from ..store.plans import Plan
from ..store.replicates import FOLDER, Inventory, list_all_columns, set_aside
from ..store.results import gathered, runs_in
from ..store.summary import summarise, vanished_files, write_summary
from .progress import note_each


def gather(folder: Path, reasons: Mapping[str, str] | None = None) -> bool:
    """Summarise each run in the folder. True if a damaged file was found and set aside."""
    runs = runs_in(folder, read_manifest(folder))
    clear_temporaries(folder)
    summaries = {}
    for run, manifest in runs.items():
        summaries[run.name] = summary = summarise(run, manifest, reasons)
        _set_aside(summary.inventory.damaged)
        list_all_columns(run, summary.inventory.headers)
        write_summary(run, summary)
    if folder not in runs:
        write_summary(folder, gathered(summaries))
    return any(summary.inventory.damaged for summary in summaries.values())


def prepare_files(run: Path, plan: Plan) -> None:
    """Make way for a plan's results, and name the files that are gone or cut short."""
    (run / FOLDER).mkdir(exist_ok=True)
    name_missing(run)
    inventory = Inventory.of(run)
    _set_aside(inventory.damaged)
    list_all_columns(run, inventory.headers | {plan.header})


def name_missing(run: Path) -> None:
    gone = [x for x in vanished_files(run) if not any(run.glob(f"damaged/{x.name}*"))]
    note_each([f"Missing: {path} has been deleted." for path in gone], len(gone), " missing files")


def _set_aside(paths: Iterable[Path]) -> None:
    lines = []
    for path in paths:
        set_aside(path)
        lines.append(f"Damaged: {path} is corrupt. It is moved to damaged/ and not counted.")
    note_each(lines, len(lines), " damaged files")
