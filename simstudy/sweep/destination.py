"""Where a command's results go, and what its manifest says of it."""

import os
from dataclasses import replace
from pathlib import Path

from ..config.arguments import Arguments
from ..config.request import Request
from ..settings.setting import digest
from ..shell import command_line
from ..store.manifest import Manifest, other_numpy, provenance

# These change how much is done and where, but not what any setting is.
_HOW = ("replicates", "workers", "shards", "shard", "report", "data", "study")


def default_folder(name: str, arguments: Arguments) -> Path:
    """A folder under runs/ that the same settings give again."""
    what = sorted(item for item in arguments.overrides.items() if item[0] not in _HOW)
    return Path("runs", f"{name}-{digest(what)[:8]}" if what else name)


def out_folder(request: Request, name: str, arguments: Arguments) -> Path:
    out = request.options.out
    return Path(out).expanduser() if out else default_folder(name, arguments)


def command_manifest(
    verb: str, arguments: Arguments, out: Path, replicates: int, earlier: Manifest
) -> Manifest:
    """The same for every shard, so that it does not matter which of them writes last."""
    overrides = {key: text for key, text in arguments.overrides.items() if key != "shard"}
    words = ["simstudy", verb, *replace(arguments, overrides=overrides).words()]
    return provenance() | {
        "earlier_numpy": other_numpy(earlier),
        "command": command_line(words),
        "words": words,
        "directory": _way_back(out),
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
    """The stored command, aimed at where the run is now and given from where it was given."""
    words = [word for word in manifest["words"] if not word.startswith("out=")]
    home = (run.resolve() / manifest["directory"]).resolve()
    if home == Path.cwd().resolve() or not home.is_dir():
        return command_line([*words, f"out={run}"])
    return command_line([*words, f"out={run.resolve()}"], home)


def _way_back(out: Path) -> str:
    """From a run to the current folder. A relative path still holds when the two move together."""
    here = Path.cwd().resolve()
    try:
        return Path(os.path.relpath(here, out.resolve())).as_posix()
    except ValueError:  # Windows has no way from one drive to another
        return here.as_posix()
