"""Parquet files with our notes in their footers. Reading tells a bad disk from a bad file."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from .. import atomic
from ..errors import InputError

Parsed = TypeVar("Parsed")

NOTES = b"simstudy"  # the key of our JSON in a footer
# What pyarrow and our own parsers raise, whether the file or the disk is to blame.
_FAULTS = (pa.ArrowException, OSError, ValueError, LookupError, TypeError)


class Damaged(Exception):
    """A file gave the same bytes twice, and they are not what was written."""


_ABSENT = (FileNotFoundError, NotADirectoryError)
LOST = (Damaged, *_ABSENT)


def write_table(path: Path, table: pa.Table, notes: object = None) -> None:
    table = table.replace_schema_metadata({NOTES: json.dumps(notes)})

    def write(to: Path) -> None:
        with to.open("wb") as stream:  # given a name, pyarrow takes `a:b` for a URI
            pq.write_table(table, stream, write_page_checksum=True)

    atomic.write_whole(path, write)


def read_table(path: Path) -> pa.Table:
    return read_parquet(path, table_in)


def read_notes(path: Path, parse: Callable[..., Parsed]) -> Parsed:
    """`parse` is given the notes, and raises if they are not what it expects."""
    return read_parquet(path, lambda file: parse(notes_in(file)))


def table_in(file: pq.ParquetFile) -> pa.Table:
    return file.read(use_threads=False)


def notes_in(file: pq.ParquetFile) -> object:
    return json.loads(file.metadata.metadata[NOTES])


def read_parquet(path: Path, parse: Callable[[pq.ParquetFile], Parsed]) -> Parsed:
    """Raises one of `LOST`, or `InputError` if the file cannot be read and so may be whole."""
    try:
        with pa.OSFile(str(path)) as source:
            return parse(_opened(source))
    except _ABSENT:
        raise
    except _FAULTS:
        return _read_again(path, parse)


def _read_again(path: Path, parse: Callable[[pq.ParquetFile], Parsed]) -> Parsed:
    """Fetch the bytes and then parse them, so that it is clear which of the two fails."""
    refused = None
    for pause in atomic.PAUSES:
        time.sleep(pause)
        content = None
        try:
            content = _all_bytes(path)
            return parse(_opened(pa.BufferReader(content)))
        except _ABSENT:
            raise
        except _FAULTS as error:
            reason = atomic.reason_of(error)
            if content is not None and not _is_the_machines(error):
                if content == refused:
                    raise Damaged(path) from error
                refused, reason = content, "its content keeps changing"
    raise InputError(
        f"Cannot read {path}: {reason}. It may be whole, so it is left where it is. Check the "
        "disk and the permissions, and give the same command again."
    )


def _opened(source: pa.NativeFile) -> pq.ParquetFile:
    return pq.ParquetFile(source, page_checksum_verification=True)


def _all_bytes(path: Path) -> bytes:
    content = path.read_bytes()
    if len(content) != path.stat().st_size:
        raise OSError("only a part of it arrives")
    return content


def _is_the_machines(error: Exception) -> bool:
    """Arrow reports corrupt bytes as an `OSError` too, but with no number."""
    return bool(getattr(error, "errno", 0)) or isinstance(error, MemoryError | NotImplementedError)
