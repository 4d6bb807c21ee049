"""A run's folder: where it goes, what its manifest says, its upkeep, and how far it has come."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..atomic import clear_temporaries
from ..config.arguments import Arguments
from ..config.request import Request
from ..settings.setting import digest
from ..shell import command_line
from ..store.manifest import Manifest, other_numpy, provenance, read_manifest
from ..store.plans import Plan
from ..store.replicates import FOLDER, Inventory, list_all_columns, set_aside
from ..store.results import runs_in, stack_studies
from ..store.summary import Summary, summarise, vanished_files, write_summary
from .progress import note_each

# These change how much is done and where, but not what any setting is.
_HOW = ("replicates", "workers", "shards", "shard", "report", "data", "study")


def default_folder(name: str, arguments: Arguments) -> Path:
    """Name a folder under runs/ that the same settings give again."""
    what = sorted(item for item in arguments.overrides.items() if item[0] not in _HOW)
    return Path("runs", f"{name}-{digest(what)[:8]}" if what else name)


def out_folder(request: Request, name: str, arguments: Arguments) -> Path:
    out = request.options.out
    return Path(out).expanduser() if out else default_folder(name, arguments)


def command_manifest(
    verb: str, arguments: Arguments, out: Path, replicates: int, earlier: Manifest
) -> Manifest:
    """Record the command alike for every shard, so that any of them may write last."""
    overrides = {key: text for key, text in arguments.overrides.items() if key != "shard"}
    words = ["simstudy", verb, *replace(arguments, overrides=overrides).words()]
    return provenance() | {
        "earlier_numpy": other_numpy(earlier),
        "command": command_line(words),
        "words": words,
        "directory": _path_to_here(out),
        "replicates": replicates,
    }


def grid_manifest(request: Request) -> Manifest:
    return {
        "config": {key: text for key, text in request.config().items() if key != "shard"},
        "study": request.study,
        "factors": request.factors,
        "labels": request.labels,
    }


def finishing_command(run: Path, manifest: Manifest) -> str:
    """Aim the stored command at where the run is now, from where it was first given."""
    words = [word for word in manifest["words"] if not word.startswith("out=")]
    home = (run.resolve() / manifest["directory"]).resolve()
    if home == Path.cwd().resolve() or not home.is_dir():
        return command_line([*words, f"out={run}"])
    return command_line([*words, f"out={run.resolve()}"], home)


def _path_to_here(out: Path) -> str:
    """Return the path from a run to here. It is relative, so that the two can move together."""
    here = Path.cwd().resolve()
    try:
        return Path(os.path.relpath(here, out.resolve())).as_posix()
    except ValueError:  # Windows has no way from one drive to another
        return here.as_posix()


def gather(folder: Path, reasons: Mapping[str, str] | None = None) -> bool:
    """Summarise each run in the folder, and tell whether a damaged file was set aside."""
    runs = runs_in(folder, read_manifest(folder))
    clear_temporaries(folder)
    summaries = {}
    for run, manifest in runs.items():
        summaries[run.name] = summary = summarise(run, manifest, reasons)
        _set_aside(summary.inventory.damaged)
        list_all_columns(run, summary.inventory.headers)
        write_summary(run, summary)
    if folder not in runs:
        write_summary(folder, stack_studies(summaries))
    return any(summary.inventory.damaged for summary in summaries.values())


def prepare_files(run: Path, plan: Plan) -> None:
    """Make way for a plan's results, and name the files that are gone or cut short."""
    (run / FOLDER).mkdir(exist_ok=True)
    report_missing(run)
    inventory = Inventory.of(run)
    _set_aside(inventory.damaged)
    list_all_columns(run, inventory.headers | {plan.header})


def report_missing(run: Path) -> None:
    gone = [x for x in vanished_files(run) if not any(run.glob(f"damaged/{x.name}*"))]
    note_each([f"Missing: {path} has been deleted." for path in gone], len(gone), " missing files")


def _set_aside(paths: Iterable[Path]) -> None:
    lines = []
    for path in paths:
        set_aside(path)
        lines.append(f"Damaged: {path} is corrupt. It is moved to damaged/ and not counted.")
    note_each(lines, len(lines), " damaged files")


class SettingCounts(NamedTuple):
    """These count the settings that the last command asked for."""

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
