"""`replicates/`: a row a replicate and method, in files of many settings each.

A file's footer lists its blocks, and its name is a digest of that list. So two processes that do
the same work write the same file, and what is stored can be told without reading any rows.
"""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..arrays import Array
from ..atomic import contents, patiently, write_whole
from .tables import LOST, NOTES, Damaged, notes_in, read_parquet, table_in, write_table

FOLDER = "replicates"
ALL_COLUMNS = "0-columns.parquet"  # has no rows, and sorts before any digest
ROWS_A_GROUP, BLOCKS_A_GROUP = 50_000, 200  # a block in memory has a fixed cost, however short
TEST_PREFIX = "test_"


class Block(NamedTuple):
    """A block is replicates `start` to `stop` − 1 of one setting."""

    setting_id: str
    start: int
    stop: int
    methods: Sequence[str]

    @property
    def rows(self) -> int:
        return (self.stop - self.start) * len(self.methods)


Result = tuple[Block, Mapping[str, Array]]  # with the engine's array for each column


class Header(NamedTuple):
    """A header gives the columns of a result file."""

    width: int  # the most coefficients that a fit has
    has_df: bool = False
    tests: tuple[str, ...] = ()
    shares: int = 0  # the most arms, with no treatment, of a setting that has a policy

    @staticmethod
    def among(names: Iterable[str]) -> "Header":
        distinct = dict.fromkeys(names)
        tests = (x.removeprefix(TEST_PREFIX) for x in distinct if x.startswith(TEST_PREFIX))
        return Header(
            width=sum(name.startswith("estimate_") for name in distinct),
            has_df="df" in distinct,
            tests=tuple(tests),
            shares=sum(name.startswith("share_") for name in distinct),
        )

    @property
    def allocation(self) -> list[str]:
        """Name the columns that say what a policy gave in each trial, and what came of it."""
        shares = [f"share_{k}" for k in range(self.shares)]
        return [*shares, "mean_outcome", "available_share"] if shares else []

    @property
    def schema(self) -> pa.Schema:
        kinds = ("estimate", "se", "se_unadjusted")
        return pa.schema(
            {"setting_id": pa.string(), "replicate": pa.int32()}
            | dict.fromkeys(("method", "failure"), pa.string())
            | dict.fromkeys(("statistic", "statistic_unadjusted"), pa.float64())
            | dict.fromkeys(("rejected", "rejected_unadjusted"), pa.bool_())
            | {f"{kind}_{j + 1}": pa.float64() for j in range(self.width) for kind in kinds}
            | ({"df": pa.float64()} if self.has_df else {})
            | {TEST_PREFIX + name: pa.bool_() for name in self.tests}
            | dict.fromkeys(self.allocation, pa.float64())
        )


@dataclass
class Inventory:
    """An inventory lists what a run's files hold, by their footers."""

    blocks: dict[Path, list[Block]] = field(default_factory=dict)
    headers: set[Header] = field(default_factory=set)
    damaged: list[Path] = field(default_factory=list)

    @staticmethod
    def of(run: Path) -> "Inventory":
        inventory = Inventory()
        for path in result_files(run):
            try:
                inventory.blocks[path], header = read_parquet(path, _footer)
                inventory.headers.add(header)
            except FileNotFoundError:
                continue  # another process has just set it aside
            except Damaged:
                inventory.damaged.append(path)
        return inventory

    def ranges(self) -> dict[str, list[tuple[int, int]]]:
        """Return the stored (start, stop) of each setting."""
        found: dict[str, list[tuple[int, int]]] = {}
        for block in chain.from_iterable(self.blocks.values()):
            found.setdefault(block.setting_id, []).append((block.start, block.stop))
        return found

    def read(self, setting_ids: Collection[str]) -> Iterator[tuple[str, pa.Table]]:
        """Yield these settings' rows, a block at a time and each replicate once.

        A file that proves damaged gives none, and goes from `blocks` to `damaged`.
        """
        seen: dict[str, list[Block]] = {}
        for path, blocks in list(self.blocks.items()):
            if not any(block.setting_id in setting_ids for block in blocks):
                continue
            try:
                found = read_parquet(path, _blocks_with_rows)
            except LOST:
                del self.blocks[path]
                self.damaged.append(path)
                continue
            for block, rows in found:
                if block.setting_id in setting_ids:
                    earlier = seen.setdefault(block.setting_id, [])
                    if len(rows := _new_rows(block, rows, earlier)):
                        yield block.setting_id, rows
                    earlier.append(block)


def result_files(run: Path) -> list[Path]:
    paths = (path for path in contents(run / FOLDER) if path.match("[!.]*.parquet"))
    return [path for path in paths if path.name != ALL_COLUMNS]


def write_blocks(run: Path, results: Iterable[Result], header: Header) -> None:
    """Write one file. It reaches the disk only when all its results have come."""
    blocks, waiting, schema, sink = [], list[Result](), header.schema, pa.BufferOutputStream()
    words = ["setting_id", "method", "failure"]
    with pq.ParquetWriter(sink, schema, use_dictionary=words, write_page_checksum=True) as writer:
        for block, columns in results:
            blocks.append(block)
            waiting.append((block, columns))
            if len(waiting) >= BLOCKS_A_GROUP or sum(x.rows for x, _ in waiting) >= ROWS_A_GROUP:
                _write_group(writer, waiting)
        _write_group(writer, waiting)
        writer.add_key_value_metadata({NOTES: (notes := json.dumps(blocks))})
    path = run / FOLDER / f"{hashlib.sha256(notes.encode()).hexdigest()[:20]}.parquet"
    if blocks and not path.exists():
        content = sink.getvalue()
        write_whole(path, lambda to: to.write_bytes(content))


def list_all_columns(run: Path, headers: Collection[Header]) -> None:
    """pandas and R take a folder's columns from its first file. Where files differ, add one."""
    path = run / FOLDER / ALL_COLUMNS
    if len(headers) > 1 or (headers and path.exists()):
        schema = Header.among(name for x in sorted(headers) for name in x.schema.names).schema
        with suppress(*LOST):
            if read_parquet(path, table_in).schema == schema:
                return
        write_table(path, schema.empty_table(), notes=[])


def set_aside(path: Path) -> None:
    """Move a damaged file to `damaged/`, out of the way of anyone who reads the folder."""
    aside = path.parents[1] / "damaged"
    aside.mkdir(exist_ok=True)
    with suppress(FileNotFoundError):
        patiently(lambda: path.replace(aside / f"{path.name}.damaged"))


def _footer(file: pq.ParquetFile) -> tuple[list[Block], Header]:
    notes, schema = notes_in(file), file.schema_arrow
    header = Header.among(schema.names)
    if not isinstance(notes, list) or header.schema != schema:
        raise ValueError("This is no result file.")
    return [Block(*block) for block in notes], header


def _blocks_with_rows(file: pq.ParquetFile) -> list[tuple[Block, pa.Table]]:
    blocks, table = _footer(file)[0], table_in(file)
    *starts, total = accumulate((block.rows for block in blocks), initial=0)
    found = [(x, table.slice(start, x.rows)) for x, start in zip(blocks, starts, strict=True)]
    if total != len(table) or any(x.setting_id != rows[0][0].as_py() for x, rows in found):
        raise ValueError("The rows are not those that the footer lists.")
    return found


def _new_rows(block: Block, rows: pa.Table, earlier: Iterable[Block]) -> pa.Table:
    """Commands that cut the same work differently, at the same time, can overlap."""
    for other in earlier:
        if other.start < block.stop and block.start < other.stop:
            replicate = rows["replicate"].to_numpy()
            rows = rows.filter((replicate < other.start) | (replicate >= other.stop))
    return rows


def _as_table(results: Sequence[Result], schema: pa.Schema) -> pa.Table:
    """Tabulate alike blocks, with words for codes and null for NaN, which is R's NA."""
    blocks, arrays = zip(*results, strict=True)
    rows = [block.rows for block in blocks]

    def column(name: str, kind: pa.DataType) -> pa.Array:
        if name == "setting_id":
            ids = pa.array([block.setting_id for block in blocks])
            return ids.take(np.arange(len(blocks)).repeat(rows))
        if name not in arrays[0]:
            return pa.nulls(sum(rows), kind)
        values = np.concatenate([columns[name] for columns in arrays])
        if name == "method":
            return pa.array(blocks[0].methods).take(values)
        return pa.array(values, kind, from_pandas=True)

    return pa.Table.from_arrays([column(x.name, x.type) for x in schema], schema=schema)


def _write_group(writer: pq.ParquetWriter, waiting: list[Result]) -> None:
    if waiting:
        alike = groupby(waiting, key=lambda result: (result[0].methods, list(result[1])))
        group = pa.concat_tables(_as_table(list(results), writer.schema) for _, results in alike)
        writer.write_table(group, row_group_size=len(group))
        waiting.clear()
