"""Where the kernel's machine code is kept, a file for each entry point. Nothing here imports numba.

A file starts with a digest of the rest, and is renamed into place once it is whole. So processes
may race to write it, and a damaged one is never loaded.
"""

import hashlib
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from ..atomic import write_file
from ..errors import InputError

LONGEST_WAIT = 60  # seconds, for another process that compiles the same thing
_DIGEST_SIZE = hashlib.sha256().digest_size


def cache_folder() -> Path | None:
    """Return the folder for machine code, or None if none is writable."""
    for find_folder in (_users_folder, _temporary_folder):
        with suppress(OSError, RuntimeError):
            folder = find_folder()
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _users_folder() -> Path:
    given = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    folder = Path(given or Path.home().resolve(strict=True) / ".cache", "simstudy").absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _temporary_folder() -> Path:
    user = os.getuid() if os.name == "posix" else 0
    folder = Path(tempfile.gettempdir(), f"simstudy-cache-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022):
        raise PermissionError(f"Others could put code in {folder}.")
    return folder


def read_sealed(path: Path) -> bytes | None:
    """Return what `write_sealed` stored, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == digest else None


def write_sealed(path: Path, content: bytes) -> None:
    with suppress(InputError):  # a full disk costs the cache, not the run
        write_file(path, hashlib.sha256(content).digest() + content)


@contextmanager
def turn_to_write(path: Path) -> Iterator[None]:
    """Wait while another process on this machine is at work on the file, and then claim it.

    This only saves work. Nothing goes wrong if two processes both take the turn to be theirs.
    """
    claim, deadline = path.with_suffix(".claim"), time.monotonic() + LONGEST_WAIT
    while not _take(claim) and time.monotonic() < deadline:
        time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(OSError):
            claim.unlink()


def _take(claim: Path) -> bool:
    """Put this process's number in the claim. Return False if another process holds it."""
    with suppress(OSError):
        try:
            claim.touch(exist_ok=False)
        except FileExistsError:
            if not _has_lapsed(claim):
                return False
        claim.write_text(str(os.getpid()))
    return True


def _has_lapsed(claim: Path) -> bool:
    """A claim lapses when its process has been killed, or has kept it too long."""
    owner, age = claim.read_bytes(), time.time() - claim.stat().st_mtime
    if not owner.isdigit():  # it may be about to be written
        return age > 5
    return age > LONGEST_WAIT or not psutil.pid_exists(int(owner))


@cache
def announce_compiling(folder: Path | None) -> None:
    """Say why the user must wait, unless another process of the same command has said so."""
    if folder is None:
        how_often = "at each run, until NUMBA_CACHE_DIR names a writable folder"
    elif _is_first_to_announce(folder / "announced"):
        how_often = "once"
    else:
        return
    notice = f"Compiling the simulation kernel. This takes some seconds, {how_often}."
    if sys.stderr.isatty():  # write over a progress bar, which then moves down a line
        notice = "\r" + notice.ljust(shutil.get_terminal_size().columns - 1)
    print(notice, file=sys.stderr)


def _is_first_to_announce(note: Path) -> bool:
    """The note names the last command that announced, by its main process and when that began."""
    main = multiprocessing.parent_process() or multiprocessing.current_process()
    with suppress(OSError, psutil.Error):
        command = f"{main.pid} {psutil.Process(main.pid).create_time():.0f}".encode()
        if note.exists() and note.read_bytes() == command:
            return False
        note.write_bytes(command)
    return True
