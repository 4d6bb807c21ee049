"""The table of a Parquet file."""

import json
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .cells import NESTED
from .source import Source, Tables


def tables(source: Source) -> Tables:
    return {source.stem: partial(_frame, source)}


def _frame(source: Source) -> pd.DataFrame:
    file = pq.ParquetFile(pa.BufferReader(source.content))
    fields, details = list(file.schema_arrow), file.metadata
    source.check_shape(details.num_rows, len(fields))
    groups = map(details.row_group, range(details.num_row_groups))
    source.check_size(sum(group.total_byte_size for group in groups))
    plain = [field for field in fields if not _is_nested(field.type)]
    _check_repeats(source, file, plain)
    table = file.read([field.name for field in plain], use_pandas_metadata=True)
    frame = table.to_pandas(date_as_object=False)  # Python's own dates end in the year 9999
    frame.attrs = json.loads((details.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    frame = frame.reset_index(drop=not any(frame.index.names))
    for field in fields:
        if _is_nested(field.type):
            frame[field.name] = NESTED
    return frame


def _is_nested(kind: pa.DataType) -> bool:
    return pa.types.is_nested(getattr(kind, "storage_type", kind))


def _check_repeats(source: Source, file: pq.ParquetFile, fields: list[pa.Field]) -> None:
    """A repeated text is stored once, so the file's own sizes say too little."""
    leaves = {leaf.path: leaf for leaf in map(file.schema.column, range(len(file.schema)))}
    stored = [leaves[field.name] for field in fields if field.name in leaves]
    size = sum(leaf.length for leaf in stored if leaf.length > 0) * file.metadata.num_rows
    texts = [leaf.path for leaf in stored if leaf.physical_type == "BYTE_ARRAY"]
    coded = pq.ParquetFile(pa.BufferReader(source.content), read_dictionary=texts).read(texts)
    for chunk in (chunk for column in coded.columns for chunk in column.chunks):
        if pa.types.is_dictionary(chunk.type):
            size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    source.check_size(size)
