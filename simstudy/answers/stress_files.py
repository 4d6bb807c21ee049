"""The folder of a stress test, marked as such by a record of its command."""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from ..atomic import contents, patiently, reason_of, write_file
from ..errors import InputError
from ..settings.setting import Setting, digest
from ..store.manifest import STRESS_RECORD, provenance

_FIGURES = ("tornado", "ranges", "power_against_n", "assumed_curves")
_TABLES = ("summary", "assumptions", "ranges", "sizes", "levels", "secondary")
_FILES = (
    *(f"{table}.csv" for table in _TABLES),
    *(f"figures/{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
    "report.html",
    STRESS_RECORD,
)


def default_folder(planned: Setting, options: Mapping[str, object]) -> Path:
    """The same for the same trial and options, whatever their spelling."""
    return Path("runs", f"stress-{digest([planned.content, options])[:8]}")


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds anything else or cannot be written, before any work is done."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file. Give a new folder.")
    if contents(folder) and not _is_ours(folder / STRESS_RECORD):
        raise InputError(f"{folder} is not empty and holds no stress test. Give out= a new folder.")
    probe = _hidden_in(folder)
    write_file(probe, "")
    probe.unlink(missing_ok=True)


@contextmanager
def replacing(folder: Path, record: Mapping[str, object]) -> Iterator[Path]:
    """A hidden folder for the new files. They replace an earlier test's once all are whole."""
    draft = _hidden_in(folder)
    try:
        write_file(draft / STRESS_RECORD, json.dumps({**provenance(), **record}, indent=2) + "\n")
        yield draft
        # The record leaves last and comes first, so that the folder is always known to be ours.
        out = [(folder / x, draft / "earlier" / x) for x in _FILES if (folder / x).exists()]
        _move_all(out + [(draft / x, folder / x) for x in _FILES[::-1] if (draft / x).exists()])
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    for abandoned in folder.glob(f".{'[0-9a-f]' * 32}.tmp"):
        shutil.rmtree(abandoned, ignore_errors=True)


def _hidden_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.tmp"


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """All of them or none: Windows will not move a table that a spreadsheet has open."""
    with ExitStack() as undo:
        for source, target in moves:
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                patiently(partial(source.replace, target))
            except OSError as error:
                raise InputError(
                    f"Cannot replace {source.name}: {reason_of(error)}. Earlier results are kept. "
                    "Close that file in any program that has it open, or give out= a new folder."
                ) from None
            undo.callback(target.replace, source)
        undo.pop_all()


def _is_ours(record: Path) -> bool:
    try:
        return "simstudy" in json.loads(record.read_text(encoding="utf-8-sig"))["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
