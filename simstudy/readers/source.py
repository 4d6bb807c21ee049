"""A file's bytes, unpacked within the limits, and the shapes in which formats yield tables."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from .. import limits
from ..errors import InputError

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"\xfd7zXZ\0": lzma.LZMAFile,
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet, in which the table has yet to be found."""

    name: str
    rows: Mapping[int, Sequence[str]]  # by their number in the file
    separator: str | None = None  # a sheet has none


# By name. A table is read only once it is chosen, so a fault in another stops nothing.
Tables = Mapping[str, Callable[[], Grid | pd.DataFrame]]


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes
    allowed: limits.FileLimits
    encoding: str | None
    path: Path | None  # where `content` lies as it is, unless it was unpacked

    @staticmethod
    def of(path: Path, allowed: limits.FileLimits, encoding: str | None) -> "Source":
        limits.check(
            f"The size of {path.name} in bytes", path.stat().st_size, allowed.size, allowed.way_out
        )
        with path.open("rb") as stream:
            empty = Source(path.name, b"", allowed, encoding, path if path.is_file() else None)
            return replace(empty, content=empty._read(stream))

    @property
    def ending(self) -> str:
        return PurePosixPath(self._inner_name).suffix.lower()

    @property
    def stem(self) -> str:
        return PurePosixPath(self._inner_name).stem

    def decompressed(self) -> "Source":
        """What a gzip, bzip2 or xz file holds. Any other file is returned as it is."""
        for mark, opener in _COMPRESSIONS.items():
            if self.content.startswith(mark):
                content = self._read(opener(io.BytesIO(self.content)))
                return replace(self, content=content, path=None)
        return self

    def archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self.content))

    def member(self, name: str) -> "Source":
        """One file of a zip archive."""
        with self.archive() as archive, archive.open(name) as stream:
            self.check_size(archive.getinfo(name).file_size)
            return replace(self, name=f"{self.name}/{name}", content=self._read(stream), path=None)

    def check_size(self, unpacked: int) -> None:
        if unpacked > self.allowed.size:
            raise InputError(
                f"{self.name} unpacks to more than the limit of {self.allowed.size // 10**6:,} MB. "
                + self.allowed.way_out
            )

    def check_shape(self, rows: int, columns: int) -> None:
        self.check_count("rows", rows, self.allowed.rows)
        self.check_count("columns", columns, self.allowed.columns)
        self.check_count("cells", rows * columns, self.allowed.cells)

    def check_count(self, what: str, count: int, limit: int) -> None:
        if count > limit:
            raise InputError(
                f"{self.name} has more than the limit of {limit:,} {what}. {self.allowed.way_out}"
            )

    @property
    def _inner_name(self) -> str:
        name, _, ending = self.name.rpartition(".")
        return name if ending.lower() in ("gz", "bz2", "xz") else self.name

    def _read(self, stream: io.BufferedIOBase | IO[bytes]) -> bytes:
        held = io.BytesIO()
        while piece := stream.read(2**22):
            self.check_size(held.tell() + len(piece))
            held.write(piece)
        return held.getvalue()
