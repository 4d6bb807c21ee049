"""Flat Arrow tables, and the Parquet files that hold them with our notes in their footers.

Reading a file tells a bad disk, which may mend, from a bad file, which will not.
"""

import itertools
import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from .. import atomic, limits
from ..errors import InputError
from ..values import show

Parsed = TypeVar("Parsed")

NOTES = b"simstudy"  # the key of our JSON in a footer
# What pyarrow and our own parsers raise, whether the file or the disk is to blame.
_FAULTS = (pa.ArrowException, OSError, ValueError, LookupError, TypeError)
_ABSENT = (FileNotFoundError, NotADirectoryError)
_text = lru_cache(maxsize=1024, typed=True)(show)


class Damaged(Exception):
    """A file gave the same bytes twice, and they are not what was written."""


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
    """Parse a file. Raise one of `LOST`, or `InputError` if it is unreadable and may be whole."""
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
            if content is not None and not _is_a_system_error(error):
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


def _is_a_system_error(error: Exception) -> bool:
    """Arrow reports corrupt bytes as an `OSError` too, but with no number."""
    return bool(getattr(error, "errno", 0)) or isinstance(error, MemoryError | NotImplementedError)


def flat_table(rows: Sequence[Mapping[str, object]], types: Mapping[str, pa.DataType]) -> pa.Table:
    """Make a column for each key of the rows and of `types`.

    A list is text, and also a numeric column for each of its elements.
    """
    columns: dict[str, pa.Array] = {}
    for key in dict.fromkeys(itertools.chain(types, *rows)):
        values = [row.get(key) for row in rows]
        columns[key] = (
            pa.array(values, types[key], from_pandas=True) if key in types else _column(values)
        )
        lists = list(map(_elements, values)) if tuple in set(map(type, values)) else [()]
        for j in range(max(map(len, lists))):
            elements = [row[j] if j < len(row) else None for row in lists]
            columns.setdefault(f"{key}_{j + 1}", pa.array(elements, pa.float64()))
    return pa.table(columns)


def stack(tables: Iterable[pa.Table]) -> pa.Table:
    """Put the tables end to end. A column that one lacks is null there; mixed types become text."""
    tables = list(tables)
    types: dict[str, set[pa.DataType]] = {}
    for table in tables:
        for name, column in zip(table.column_names, table.columns, strict=True):
            types.setdefault(name, set())
            if column.null_count < len(column):
                types[name].add(column.type)
    declared = {field.name: field.type for table in tables for field in table.schema}
    chosen = {name: _common(found or {declared[name]}) for name, found in types.items()}
    return pa.concat_tables(
        pa.table({name: _as_type(table, name, kind) for name, kind in chosen.items()})
        for table in tables
    )


def _column(values: list[object]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return pa.array(values, None if kinds else pa.float64(), from_pandas=True)
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _elements(value: object) -> tuple[float, ...]:
    """Return the elements of a short row of numbers, and none of anything else."""
    if type(value) is not tuple or len(value) > limits.ARMS + 1:
        return ()
    return value if all(type(item) is float for item in value) else ()


def _common(types: set[pa.DataType]) -> pa.DataType:
    if len(types) == 1:
        return types.pop()
    return pa.float64() if types == {pa.int64(), pa.float64()} else pa.string()


def _as_type(table: pa.Table, name: str, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    has_values = name in table.column_names and table[name].null_count < len(table)
    return table[name].cast(kind) if has_values else pa.nulls(len(table), kind)
