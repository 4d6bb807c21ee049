"""Pass values to and from R in its own binary format, so that none is ever spelled as text.

The format is that of `serialize(x, NULL, xdr = FALSE, version = 2)`; see R Internals, section 1.8.
"""

import struct
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array

SYMBOL, PAIR, CHARACTERS, LOGICAL, INTEGER, DOUBLE, STRINGS, LIST = 1, 2, 9, 10, 13, 14, 16, 19
NULL, REFERENCE = 254, 255
NA_INTEGER = -(2**31)
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _UTF_8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_HEADER = b"B\n" + struct.pack("=3i", 2, 0x040000, 0x020300)
_NA_DOUBLE = np.array(0x7FF00000000007A2).view(float)

Attributes = Mapping[str, object]


def to_r(value: object) -> bytes:
    """Encode a value. A dictionary becomes a named list, and a pandas frame a data frame."""
    return b"".join([_HEADER, *_written(value)])


def _written(value: Any) -> Iterator[bytes]:
    if value is None:
        yield _integers(NULL)
    elif isinstance(value, Mapping):
        yield from _vector(LIST, value.values(), {"names": np.array(list(value), object)})
    elif isinstance(value, list | tuple):
        yield from _vector(LIST, value, {})
    elif "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
        yield from _frame(value)
    elif hasattr(value, "isna"):
        yield from _column(value)
    else:
        array = np.asarray(value)
        yield from _array(
            array.ravel("F"), {"dim": np.array(array.shape)} if array.ndim > 1 else {}
        )


def _frame(frame: Any) -> Iterator[bytes]:
    attributes = {
        "names": np.array(list(map(str, frame.columns)), object),
        "class": "data.frame",
        "row.names": np.array([NA_INTEGER, -len(frame)], np.int32),
    }
    return _vector(LIST, [column for _, column in frame.items()], attributes)


def _column(column: Any) -> Iterator[bytes]:
    """Keep a category as a factor, and a date as a time."""
    if column.dtype.name == "category":
        codes = column.cat.codes.to_numpy().astype(np.int32)
        levels = np.array(list(map(str, column.cat.categories)), object)
        attributes = {"levels": levels, "class": "factor"}
        return _array(np.where(codes < 0, NA_INTEGER, codes + 1), attributes)
    if column.dtype.kind == "M":
        seconds = (column.to_numpy("datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(
            1, "s"
        )
        zone = str(column.dt.tz or "UTC")
        return _array(seconds, {"class": np.array(["POSIXct", "POSIXt"]), "tzone": zone})
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return _array(column.to_numpy(), {})
    if column.dtype.kind in "biuf":  # one of pandas's types with missing values
        return _array(column.to_numpy(float, na_value=np.nan), {})
    return _array(column.to_numpy(object, na_value=None), {})


def _array(array: Array, attributes: Attributes) -> Iterator[bytes]:
    kind = array.dtype.kind
    if kind == "b":
        return _vector(LOGICAL, array.astype(np.int32), attributes)
    if kind in "iu" and (array.dtype == np.int32 or abs(array).max(initial=0) < 2**31):
        return _vector(INTEGER, array.astype(np.int32), attributes)
    if kind in "iuf":
        return _vector(DOUBLE, np.where(np.isnan(array), _NA_DOUBLE, array), attributes)
    return _vector(STRINGS, array, attributes)


def _vector(kind: int, items: Any, attributes: Attributes) -> Iterator[bytes]:
    flags = kind
    if attributes:
        flags |= _HAS_ATTRIBUTES
    if "class" in attributes:
        flags |= _HAS_CLASS
    yield _integers(flags, len(items))
    if kind == LIST:
        for item in items:
            yield from _written(item)
    elif kind == STRINGS:
        yield from map(_characters, items)
    else:
        yield items.tobytes()
    for name, value in attributes.items():
        yield _integers(PAIR | _HAS_TAG, SYMBOL) + _characters(name)
        yield from _written(value)
    if attributes:
        yield _integers(NULL)


def _characters(text: object) -> bytes:
    if text is None:
        return _integers(CHARACTERS, -1)
    encoded = str(text).encode(errors="surrogateescape")
    return _integers(CHARACTERS | _UTF_8, len(encoded)) + encoded


def _integers(*numbers: int) -> bytes:
    return struct.pack(f"={len(numbers)}i", *numbers)


def from_r(content: bytes) -> Any:
    """Decode lists and vectors. A vector becomes an array, and a named list a dictionary.

    Logical and whole numbers among which one is NA become floats, with NaN for it.
    """
    return _Reader(content).value()


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, len(_HEADER)
        self._symbols: list[str | None] = []

    def value(self) -> Any:
        flags = self._integer()
        if (kind := flags & 0xFF) == NULL:
            return None
        items = self._items(kind, self._integer())
        attributes = self._attributes() if flags & _HAS_ATTRIBUTES else {}
        if kind == LIST:
            names = attributes.get("names")
            return items if names is None else dict(zip(names, items, strict=True))
        return items.reshape(attributes["dim"], order="F") if "dim" in attributes else items

    def _items(self, kind: int, count: int) -> Any:
        if kind == LIST:
            return [self.value() for _ in range(count)]
        if kind == STRINGS:
            return np.array([self._text() for _ in range(count)], object)
        dtype = {LOGICAL: np.int32, INTEGER: np.int32, DOUBLE: np.float64}[kind]
        numbers = np.frombuffer(self._content, dtype, count, self._at)
        self._at += numbers.nbytes
        if kind != DOUBLE and (is_missing := numbers == NA_INTEGER).any():
            return np.where(is_missing, np.nan, numbers)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return numbers != 0 if kind == LOGICAL else numbers * 1

    def _attributes(self) -> dict[str | None, Any]:
        found = {}
        while self._integer() != NULL:
            tag = self._integer()
            if tag & 0xFF == REFERENCE:
                name = self._symbols[(tag >> 8) - 1]
            else:
                self._symbols.append(name := self._text())
            found[name] = self.value()
        return found

    def _text(self) -> str | None:
        _flags, length = self._integer(), self._integer()
        if length < 0:
            return None
        self._at += length
        return self._content[self._at - length : self._at].decode(errors="surrogateescape")

    def _integer(self) -> int:
        self._at += 4
        return struct.unpack_from("=i", self._content, self._at - 4)[0]
