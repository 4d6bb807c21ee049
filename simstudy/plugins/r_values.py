"""Pass values to and from R in its own binary format, so that none is ever spelled as text.

The format is that of `serialize(x, NULL, xdr = FALSE, version = 2)`; see R Internals, section 1.8.
"""

import struct
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array

SYMBOL, PAIR, CHARACTERS, LOGICAL, INTEGER, DOUBLE, STRINGS, LIST = 1, 2, 9, 10, 13, 14, 16, 19
NULL, REFERENCE = 254, 255
NA_INTEGER = -(2**31)
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _UTF_8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_HEADER = b"B\n" + struct.pack("=3i", 2, 0x040000, 0x020300)
_NA_DOUBLE = np.array(0x7FF00000000007A2).view(float)

_INTEGER, _TWO_INTEGERS = struct.Struct("=i"), struct.Struct("=2i")


class Columns(dict[str, Any]):
    """Columns of equal length that become a data frame, at less cost than one of pandas's."""


def to_r(value: object) -> bytes:
    """Encode a value. A dictionary becomes a named list, and a pandas frame a data frame."""
    writer = _Writer()
    writer.value(value)
    return b"".join(writer.parts)


class _Writer:
    def __init__(self) -> None:
        self.parts = [_HEADER]

    def value(self, value: Any) -> None:
        if value is None:
            self.parts.append(_INTEGER.pack(NULL))
        elif isinstance(value, str):
            self.parts.append(_TWO_INTEGERS.pack(STRINGS, 1) + _characters(value))
        elif isinstance(value, Columns):
            self._frame(value)
        elif isinstance(value, dict):
            self._list(value.values(), _attributes(names=tuple(value)))
        elif isinstance(value, list | tuple):
            self._list(value)
        elif hasattr(value, "columns"):
            self._frame(Columns({str(name): column.array for name, column in value.items()}))
        else:
            array = np.asarray(value)
            self._array(array.ravel("F"), _attributes(dim=array.shape) if array.ndim > 1 else b"")

    def _list(self, items: Collection[object], attributes: bytes = b"") -> None:
        self._start(LIST, len(items), attributes)
        for item in items:
            self.value(item)
        self.parts.append(attributes)

    def _frame(self, columns: Columns) -> None:
        rows = len(next(iter(columns.values()), ()))
        frame = {
            "names": tuple(columns),
            "row.names": (NA_INTEGER, -rows),
            "class": ("data.frame",),
        }
        attributes = _attributes(**frame)
        self._start(LIST | _HAS_CLASS, len(columns), attributes)
        for column in columns.values():
            self._column(column)
        self.parts.append(attributes)

    def _column(self, column: Any) -> None:
        """Take NumPy's or pandas's array. A category becomes a factor, and a date a time."""
        dtype = column.dtype
        if isinstance(column, np.ndarray):
            self._array(column)
        elif dtype.name == "category":
            codes = column.codes.astype(np.int32)
            factor = {"levels": tuple(map(str, dtype.categories)), "class": ("factor",)}
            codes = np.where(codes < 0, NA_INTEGER, codes + 1)
            self._array(codes, _attributes(**factor), _HAS_CLASS)
        elif dtype.kind == "M":
            elapsed = column.to_numpy("datetime64[us]") - np.datetime64(0, "s")
            time = {"class": ("POSIXct", "POSIXt"), "tzone": (str(column.tz or "UTC"),)}
            self._array(elapsed / np.timedelta64(1, "s"), _attributes(**time), _HAS_CLASS)
        elif dtype.kind in "biuf" and not column.isna().any():
            self._array(column.to_numpy(dtype.numpy_dtype))
        elif dtype.kind in "biuf":
            self._array(column.to_numpy(float, na_value=np.nan))
        else:
            self._array(column.to_numpy(object, na_value=None))

    def _array(self, array: Array, attributes: bytes = b"", flags: int = 0) -> None:
        kind = array.dtype.kind
        if kind == "b":
            code, content = LOGICAL, array.astype(np.int32).tobytes()
        elif kind in "iu" and ((short := array.astype(np.int32)) == array).all():
            code, content = INTEGER, short.tobytes()
        elif kind in "iuf":
            numbers = array.astype(float)
            numbers[np.isnan(numbers)] = _NA_DOUBLE
            code, content = DOUBLE, numbers.tobytes()
        else:
            code, content = STRINGS, b"".join(map(_characters, array))
        self._start(code | flags, len(array), attributes)
        self.parts += [content, attributes]

    def _start(self, flags: int, length: int, attributes: bytes) -> None:
        if attributes:
            flags |= _HAS_ATTRIBUTES
        self.parts.append(_TWO_INTEGERS.pack(flags, length))


@lru_cache(maxsize=256)
def _attributes(**vectors: tuple[object, ...]) -> bytes:
    """Encode a vector's attributes, which are mostly the same from one replicate to the next."""
    parts = []
    for name, items in vectors.items():
        tag = _TWO_INTEGERS.pack(PAIR | _HAS_TAG, SYMBOL) + _characters(name)
        vector = np.array(items, int if name in ("dim", "row.names") else object)
        parts += [tag, to_r(vector).removeprefix(_HEADER)]
    return b"".join(parts) + _INTEGER.pack(NULL)


def _characters(text: object) -> bytes:
    if text is None:
        return _TWO_INTEGERS.pack(CHARACTERS, -1)
    encoded = str(text).encode(errors="surrogateescape")
    return _TWO_INTEGERS.pack(CHARACTERS | _UTF_8, len(encoded)) + encoded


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
        if kind == DOUBLE:  # R's NA is a signalling NaN, about which NumPy would warn
            return np.where(np.isnan(numbers), np.nan, numbers)
        return numbers.astype(bool if kind == LOGICAL else int)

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
        return _INTEGER.unpack_from(self._content, self._at - 4)[0]
