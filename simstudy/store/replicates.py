"""`replicates/`: a row a replicate and method, in files of many settings each.

A file's footer lists its blocks, and its name is a digest of that list. So two processes that do
the same work write the same file, and what is stored can be told without reading any rows.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..atomic import publish, staged
from .tables import NOTES, UNREADABLE, open_parquet, read_notes

FOLDER = "replicates"
ROWS_A_GROUP, BLOCKS_A_GROUP = 50_000, 200  # a block in memory has a fixed cost, however short
Columns = Mapping[str, Any]


class Block(NamedTuple):
    """Replicates `start` to `stop` − 1 of one setting."""

    setting_id: str
    start: int
    stop: int
    methods: Sequence[str]

    @property
    def rows(self) -> int:
        return (self.stop - self.start) * len(self.methods)


@dataclass
class Inventory:
    """What a run's files hold, by their footers."""

    blocks: dict[Path, list[Block]] = field(default_factory=dict)
    damaged: list[Path] = field(default_factory=list)

    @staticmethod
    def of(run: Path) -> "Inventory":
        inventory = Inventory()
        for path in result_files(run):
            try:
                inventory.blocks[path] = [Block(*block) for block in read_notes(path)]
            except FileNotFoundError:
                continue  # another process has just set it aside
            except PermissionError:
                raise
            except UNREADABLE:
                inventory.damaged.append(path)
        return inventory

    def ranges(self) -> dict[str, list[tuple[int, int]]]:
        """The stored (start, stop) of each setting."""
        found: dict[str, list[tuple[int, int]]] = {}
        for blocks in self.blocks.values():
            for block in blocks:
                found.setdefault(block.setting_id, []).append((block.start, block.stop))
        return found


def result_files(run: Path) -> list[Path]:
    return sorted((run / FOLDER).glob("[!.]*.parquet"))


def file_for(run: Path, blocks: Sequence[Block]) -> Path:
    return run / FOLDER / f"{hashlib.sha256(json.dumps(blocks).encode()).hexdigest()[:20]}.parquet"


def write_blocks(run: Path, results: Iterable[tuple[Block, Columns]], width: int) -> None:
    """One file, written as the results come. It has columns for `width` coefficients."""
    blocks, waiting = [], []
    with staged(run / FOLDER) as temporary:
        options = {
            "use_dictionary": ["setting_id", "method", "failure"],
            "write_page_checksum": True,
        }
        with pq.ParquetWriter(temporary, schema(width), **options) as writer:
            for block, columns in results:
                blocks.append(block)
                waiting.append(as_table(block, columns, width))
                if len(waiting) >= BLOCKS_A_GROUP or sum(map(len, waiting)) >= ROWS_A_GROUP:
                    _write_group(writer, waiting)
            _write_group(writer, waiting)
            writer.add_key_value_metadata({NOTES: json.dumps(blocks)})
        if blocks and not (path := file_for(run, blocks)).exists():
            publish(temporary, path)


def read_blocks(path: Path, blocks: Iterable[Block]) -> Iterator[tuple[Block, pa.Table]]:
    """The file's rows, a block at a time. Raises one of `UNREADABLE` if it is damaged."""
    with open_parquet(path) as file:
        groups = (file.read_row_group(i, use_threads=False) for i in range(file.num_row_groups))
        rows: Any = ()
        for block in blocks:
            rows = rows if len(rows) else next(groups, ())
            if len(rows) < block.rows or rows["setting_id"][0].as_py() != block.setting_id:
                raise ValueError(f"{path} does not hold the rows that its footer lists.")
            yield block, rows.slice(0, block.rows)
            rows = rows.slice(block.rows)


def set_aside(path: Path) -> None:
    """Move a damaged file to `damaged/`, out of the way of anyone who reads the folder."""
    aside = path.parents[1] / "damaged"
    aside.mkdir(exist_ok=True)
    with suppress(FileNotFoundError):
        path.replace(aside / f"{path.name}.damaged")


def schema(width: int) -> pa.Schema:
    kinds = ("estimate", "se", "se_unadjusted")
    return pa.schema(
        {"setting_id": pa.string(), "replicate": pa.int32(), "method": pa.string()}
        | {"failure": pa.string(), "statistic": pa.float64(), "statistic_unadjusted": pa.float64()}
        | {"rejected": pa.bool_(), "rejected_unadjusted": pa.bool_()}
        | {f"{kind}_{j + 1}": pa.float64() for j in range(width) for kind in kinds}
    )


def as_table(block: Block, columns: Columns, width: int) -> pa.Table:
    """The engine's arrays with words for their codes, and null for NaN, which R reads as NA."""
    words = {
        "setting_id": pa.repeat(block.setting_id, block.rows),
        "method": pa.array(block.methods).take(columns["method"]),
        "failure": pa.array(columns["failure"], pa.string()),
    }
    absent, wanted = np.full(block.rows, np.nan), schema(width)
    arrays = [
        words[name] if name in words else pa.array(columns.get(name, absent), from_pandas=True)
        for name in wanted.names
    ]
    return pa.Table.from_arrays(arrays, schema=wanted)


def _write_group(writer: pq.ParquetWriter, waiting: list[pa.Table]) -> None:
    if waiting:
        group = pa.concat_tables(waiting)
        writer.write_table(group, row_group_size=len(group))
        waiting.clear()
