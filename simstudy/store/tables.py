"""Flat Arrow tables: built from config values, joined end to end, and kept as Parquet."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits
from ..atomic import write_whole
from ..planning.values import show

NOTES = b"simstudy"  # the key of our JSON in a Parquet footer
# What pyarrow raises on a file that is cut short or overwritten in part.
UNREADABLE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)


def flat_table(rows: Sequence[Mapping[str, Any]], types: Mapping[str, pa.DataType]) -> pa.Table:
    """A column for each key of the rows and of `types`.

    A list is text, and also a numeric column for each of its elements.
    """
    columns: dict[str, pa.Array] = {}
    for key in dict.fromkeys(itertools.chain(types, *rows)):
        values = [row.get(key) for row in rows]
        columns[key] = (
            pa.array(values, types[key], from_pandas=True) if key in types else _column(values)
        )
        lists: list[Any] = [value if _is_short_row(value) else () for value in values]
        for j in range(max(map(len, lists))):
            elements = [row[j] if j < len(row) else None for row in lists]
            columns.setdefault(f"{key}_{j + 1}", pa.array(elements, pa.float64()))
    return pa.table(columns)


def stack(tables: Iterable[pa.Table]) -> pa.Table:
    """The tables end to end. A column that one lacks is null there; mixed types become text."""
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


def write_table(path: Path, table: pa.Table, notes: Any = None) -> None:
    table = table.replace_schema_metadata({NOTES: json.dumps(notes)})
    write_whole(path, lambda to: pq.write_table(table, to, write_page_checksum=True))


def read_table(path: Path) -> pa.Table:
    with open_parquet(path) as file:
        return file.read(use_threads=False)


def read_notes(path: Path) -> Any:
    return json.loads(pq.read_metadata(path).metadata[NOTES])


def open_parquet(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(path, page_checksum_verification=True)


def _column(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return pa.array(values, None if kinds else pa.float64(), from_pandas=True)
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


_text = lru_cache(maxsize=1024, typed=True)(show)


def _is_short_row(value: Any) -> bool:
    return (
        type(value) is tuple
        and len(value) <= limits.ARMS + 1
        and all(type(item) is float for item in value)
    )


def _common(types: set[pa.DataType]) -> pa.DataType:
    if len(types) == 1:
        return types.pop()
    return pa.float64() if types == {pa.int64(), pa.float64()} else pa.string()


def _as_type(table: pa.Table, name: str, kind: pa.DataType) -> Any:
    has_values = name in table.column_names and table[name].null_count < len(table)
    return table[name].cast(kind) if has_values else pa.nulls(len(table), kind)
