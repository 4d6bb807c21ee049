"""Files that appear whole or not at all, whoever else is writing to the folder."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

TEMPORARY = ".tmp"


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden path, unique across machines, to write and then `publish`."""
    temporary = folder / f".{uuid.uuid4().hex}{TEMPORARY}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield temporary
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot write to {folder}: {reason}. Finished work is kept. Free some space, mend "
            "the permissions or choose another folder, and give the same command again."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def publish(temporary: Path, path: Path) -> None:
    with temporary.open("r+b") as written:
        os.fsync(written.fileno())
    temporary.replace(path)


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    with staged(path.parent) as temporary:
        write(temporary)
        publish(temporary, path)


def write_file(path: Path, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    write_whole(path, lambda to: to.write_bytes(data))
