"""What all formats share: a file's bytes, and the shapes in which they yield its tables.

The bytes are unpacked within the limits. Text and sheets yield a `Grid`. The other formats yield a
data frame, with the value labels and dates that they declare.
"""

import bz2
import gzip
import io
import lzma
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa

from .. import limits
from ..arrays import Floats
from ..errors import InputError
from .cells import squeeze

ValueLabels = Mapping[float | str, str]
DAY = 86_400  # seconds

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"\xfd7zXZ\0": lzma.LZMAFile,
    b"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}


@dataclass(frozen=True)
class Grid:
    """A grid holds the cells of a text file or a sheet, in which the table has yet to be found."""

    name: str
    rows: Mapping[int, Sequence[str]]  # by their number in the file
    separator: str | None = None  # a sheet has none
    texts: Set[int] = frozenset()  # the columns that a sheet stores as text, unlike its numbers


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
        """Unpack a gzip, bzip2, xz or zstd file. Any other file is returned as it is."""
        for mark, opener in _COMPRESSIONS.items():
            if self.content.startswith(mark):
                content = self._read(opener(io.BytesIO(self.content)))
                return replace(self, content=content, path=None)
        return self

    def archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self.content))

    def member(self, name: str) -> "Source":
        """Unpack one file of a zip archive."""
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
        return name if ending.lower() in ("gz", "bz2", "xz", "zst") else self.name

    def _read(self, stream: io.BufferedIOBase | IO[bytes]) -> bytes:
        held = io.BytesIO()
        while piece := stream.read(2**22):
            self.check_size(held.tell() + len(piece))
            held.write(piece)
        return held.getvalue()


def with_labels(frame: pd.DataFrame, declared: Mapping[str, ValueLabels]) -> pd.DataFrame:
    """Make a column a category if each of its values has a label. Another keeps its codes.

    The rest is kept in the frame's attrs, by column: `codes` has a category's code for each label,
    and `labels` has another column's label for each code.
    """
    codes: dict[str, dict[str, str]] = {}
    some: dict[str, dict[str, str]] = {}
    for name in frame.columns.drop_duplicates(keep=False).intersection(list(declared)):
        labels, values = _distinct(declared[name]), frame[name].dropna()
        if (known := values.isin(list(labels))).all():
            frame[name] = pd.Categorical(frame[name].map(labels), list(labels.values()))
            codes[name] = {label: squeeze(code) for code, label in labels.items()}
        elif known.any():
            some[name] = {squeeze(code): label for code, label in labels.items()}
    frame.attrs |= {"codes": codes, "labels": some}
    return frame


def as_times(seconds: Floats, origin: str) -> pd.Series:
    """Turn seconds since a date into times. One that is out of pandas' range is missing."""
    since_1970 = seconds + np.datetime64(origin, "s").astype(float)
    usable = np.abs(since_1970) < 9e9
    millis = np.round(np.where(usable, since_1970, 0) * 1000).astype(np.int64)
    return pd.Series(millis.astype("datetime64[ms]").astype("datetime64[ns]")).where(usable)


def _distinct(labels: ValueLabels) -> dict[float | str, str]:
    """Order the labels by their codes. Two codes with one label stay apart, as `other (8)`."""
    # Stata's .a and R's tagged NA have labels too, but their rows are missing already.
    codes = sorted(
        (code for code, label in labels.items() if code == code and squeeze(label)),
        key=lambda code: (isinstance(code, str), code),
    )
    texts = {code: squeeze(labels[code]) for code in codes}
    uses = Counter(text.casefold() for text in texts.values())
    return {
        code: text if uses[text.casefold()] == 1 else f"{text} ({squeeze(code)})"
        for code, text in texts.items()
    }
