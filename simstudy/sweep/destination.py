"""Where a command's results go, and what its manifest says of it."""

import os
import shlex
from dataclasses import replace
from pathlib import Path

from ..config.arguments import Arguments
from ..config.request import Request
from ..engine.setting import digest
from ..store.manifest import Manifest, provenance

# These change how much is done and where, but not what any setting is.
_HOW = ("replicates", "workers", "shards", "shard", "report", "data", "study")


def default_folder(name: str, arguments: Arguments) -> Path:
    """A folder under runs/ that the same settings give again."""
    what = sorted(item for item in arguments.overrides.items() if item[0] not in _HOW)
    return Path("runs", f"{name}-{digest(what)[:8]}" if what else name)


def out_folder(request: Request, name: str, arguments: Arguments) -> Path:
    out = request.options.out
    return Path(out).expanduser() if out else default_folder(name, arguments)


def command_manifest(verb: str, arguments: Arguments, out: Path, replicates: int) -> Manifest:
    """The same for every shard, so that it does not matter which of them writes last."""
    overrides = {key: text for key, text in arguments.overrides.items() if key != "shard"}
    words = ["simstudy", verb, *replace(arguments, overrides=overrides).words()]
    return provenance() | {
        "command": shlex.join(words),
        "directory": os.path.relpath(Path.cwd(), out.resolve()),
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
    words = [word for word in shlex.split(manifest["command"]) if not word.startswith("out=")]
    home = (run.resolve() / manifest["directory"]).resolve()
    if home == Path.cwd() or not home.is_dir():
        return shlex.join([*words, f"out={run}"])
    return f"cd {shlex.quote(str(home))} && {shlex.join([*words, f'out={run.resolve()}'])}"
