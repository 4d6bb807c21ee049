"""The folder of a stress test, marked as such by a record of its command."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..atomic import write_file
from ..engine.setting import Setting, digest
from ..errors import InputError
from ..store.manifest import provenance

RECORD = "stress.json"
_FIGURES = ("tornado", "ranges", "power_against_n", "assumed_curves")
_TABLES = ("summary", "assumptions", "ranges", "sizes")


def default_folder(planned: Setting, options: Mapping[str, Any]) -> Path:
    """The same for the same trial and options, whatever their spelling."""
    return Path("runs", f"stress-{digest([planned.content, options])[:8]}")


def claim(folder: Path, record: Mapping[str, Any]) -> None:
    """Refuse a folder that holds anything else, and clear an earlier test's results from ours."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file. Give a new folder.")
    if any(x.name != ".DS_Store" for x in folder.glob("*")) and not _is_ours(folder / RECORD):
        raise InputError(f"{folder} is not empty and holds no stress test. Give out= a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    figures = [f"figures/{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")]
    for name in ["report.html", *figures, *(f"{table}.csv" for table in _TABLES)]:
        (folder / name).unlink(missing_ok=True)
    write_file(folder / RECORD, json.dumps({**provenance(), **record}, indent=2) + "\n")


def _is_ours(record: Path) -> bool:
    try:
        return "simstudy" in json.loads(record.read_text())["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
