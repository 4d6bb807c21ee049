"""Flat Arrow tables: built from config values, and joined end to end."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import pyarrow as pa

from .. import limits
from ..values import show


def flat_table(rows: Sequence[Mapping[str, object]], types: Mapping[str, pa.DataType]) -> pa.Table:
    """A column for each key of the rows and of `types`.

    A list is text, and also a numeric column for each of its elements.
    """
    columns: dict[str, pa.Array] = {}
    for key in dict.fromkeys(itertools.chain(types, *rows)):
        values = [row.get(key) for row in rows]
        columns[key] = (
            pa.array(values, types[key], from_pandas=True) if key in types else _column(values)
        )
        lists = list(map(_elements, values))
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


def _column(values: list[object]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return pa.array(values, None if kinds else pa.float64(), from_pandas=True)
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


_text = lru_cache(maxsize=1024, typed=True)(show)


def _elements(value: object) -> tuple[float, ...]:
    """Those of a short row of numbers; otherwise none."""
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
