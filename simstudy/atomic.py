"""Files that appear whole or not at all, on disks that falter and in folders that others share."""

import errno
import os
import re
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from .errors import InputError

Found = TypeVar("Found")

PAUSES = (0.02, 0.1, 0.5, 1.0, 2.0)  # seconds before each further try
_LASTING = {
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.EINVAL, errno.ENAMETOOLONG),
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS),
}
_TEMPORARY = re.compile(r"\.[0-9a-f]+\.tmp")
_LITTER = re.compile(
    r"\.DS_Store|\.localized|\._.*|Icon\r|desktop\.ini|(eh)?thumbs\.db|\.directory|\.nfs[0-9a-f]+",
    re.IGNORECASE,
)


def patiently(action: Callable[[], Found]) -> Found:
    """Try again after an error that may pass: a network's hiccup, or a virus scanner's lock."""
    for pause in PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno in _LASTING:
                raise
        time.sleep(pause)
    return action()


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a hidden file, and rename that into place. It may be called again."""
    try:
        patiently(lambda: _write_once(path, write))
    except OSError as error:
        if isinstance(error, PermissionError) and error.filename2:  # the rename, as on Windows
            raise InputError(
                f"Cannot replace {path}. Close it in any program that has it open, and give the "
                "same command again. Finished work is kept."
            ) from None
        raise InputError(
            f"Cannot write to {path.parent}: {reason_of(error)}. Finished work is kept. Free some "
            "space, mend the permissions or choose another folder, and give the same command again."
        ) from None


def write_file(path: Path, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    write_whole(path, lambda to: to.write_bytes(data))


def clear_temporaries(folder: Path) -> None:
    """Delete what killed writers left. A live one that loses its file writes it again."""
    for path in folder.rglob(".*.tmp"):
        if _TEMPORARY.fullmatch(path.name):
            with suppress(OSError):
                path.unlink()


def contents(folder: Path) -> list[Path]:
    """List what a folder holds, less temporary files and those that Windows and macOS leave about.

    Unlike `glob`, this never takes a folder that it cannot read for an empty one.
    """
    try:
        paths = patiently(lambda: sorted(folder.iterdir()))
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [x for x in paths if not (_LITTER.fullmatch(x.name) or _TEMPORARY.fullmatch(x.name))]


def reason_of(error: BaseException) -> str:
    """Return the system's own words, without the number and the path."""
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else str(error).strip().rstrip(".")


def _write_once(path: Path, write: Callable[[Path], object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        write(temporary)
        _flush(temporary)
        temporary.replace(path)
    except FileNotFoundError as error:
        raise OSError(reason_of(error)) from error  # cleared by another process, so it may pass
    finally:
        with suppress(OSError):
            temporary.unlink()


def _flush(path: Path) -> None:
    with path.open("r+b") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network disks have no fsync
                raise
