"""R's serialization format, as in R Internals, section 1.8.

Vectors and lists are kept. Functions, environments and byte code are only stepped over, so that
nothing else in a workspace can hide its data.
"""

import codecs
import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .source import Source

SYMBOL, PAIRLIST, ENVIRONMENT, CALL, CHARACTERS = 1, 2, 4, 6, 9
LOGICAL, INTEGER, DOUBLE, COMPLEX, STRINGS, LIST = 10, 13, 14, 15, 16, 19
EXPRESSIONS, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = 20, 21, 22, 23, 24, 25
ALTERNATIVE, CODE_AGAIN, CODE_SHARED, NULL, REFERENCE = 238, 243, 244, 254, 255
NA_INTEGER = -(2**31)

_PAIRS = {PAIRLIST, 3, 5, CALL, 17}  # with closures, promises and dots
_PAIRS_IN_CODE = {PAIRLIST, CALL, 239, 240}  # the last two have attributes
_PRIMITIVES = {7, 8}
_NAMED_ENVIRONMENTS = {247, 248, 249}
_CONSTANTS = {241, 242, 250, 251, 252, 253, NULL}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass
class RObject:
    kind: int
    values: Array = field(default_factory=lambda: np.empty(0))  # of a vector: numbers or strings
    items: list["RObject"] = field(default_factory=list)  # of a list
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def words(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return [str(word) for word in found.values] if found else []

    def named_items(self) -> list[tuple[str, "RObject"]]:
        return list(zip(self.words("names"), self.items, strict=False))


class _Binary:
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self._content, self._at, self._order = content, start, order
        self._integer = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        self._at += 4
        return self._integer(self._content, self._at - 4)[0]

    def numbers(self, kind: str, count: int) -> Array:
        found = np.frombuffer(self._content, self._order + kind, count, self._at)
        self._at += found.nbytes
        return found

    def characters(self, count: int) -> bytes:
        self._at += count
        return self._content[self._at - count : self._at]


class _Ascii:
    """This reads what save(ascii = TRUE) writes: one word for each number or string."""

    def __init__(self, content: bytes, start: int) -> None:
        self._words = (word[0] for word in re.compile(rb"\S+").finditer(content, start))

    def integer(self) -> int:
        return NA_INTEGER if (word := next(self._words)) == b"NA" else int(word)

    def numbers(self, kind: str, count: int) -> Array:
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(next(self._words), 16)}
        return np.array([read[kind]() for _ in range(count)], kind)

    def characters(self, count: int) -> bytes:
        word = re.sub(rb"\\(\?)|(\\.)", rb"\1\2", next(self._words)) if count else b""
        return word.decode("unicode_escape").encode("latin-1")

    def _double(self) -> float:
        word = next(self._words).decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)


class Unserializer:
    """`saved` is the object of an .rds file, or the pairlist of a workspace."""

    def __init__(self, source: Source) -> None:
        header = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", source.content)
        if not header:
            raise ValueError("it does not begin as one")
        self._stream = (
            _Ascii(source.content, header.end())
            if header[1] == b"A"
            else _Binary(source.content, header.end(), ">" if header[1] == b"X" else "<")
        )
        self._source, self._count = source, 0
        self._references: list[RObject] = []
        self._strings: dict[tuple[int, bytes], str] = {}
        version, _, _ = self._stream.numbers("i4", 3)
        self._native = self._stream.characters(self._length()).decode() if version > 2 else "ascii"
        self.guessed_encoding = False
        self.saved = self._object()

    def _object(self, flags: int | None = None) -> RObject:
        flags = self._stream.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == REFERENCE:
            return self._references[(flags >> 8 or self._stream.integer()) - 1]
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == ALTERNATIVE:
            return self._expanded(self._object(), self._object(), self._attributes())
        found = RObject(kind)
        if kind in (SYMBOL, ENVIRONMENT, POINTER, WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._references.append(found)
        self._fill(found, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self._attributes()
        return found

    def _fill(self, found: RObject, flags: int) -> None:
        kind, stream = found.kind, self._stream
        if kind in (LOGICAL, INTEGER, DOUBLE):
            found.values = stream.numbers("f8" if kind == DOUBLE else "i4", self._length())
        elif kind in (STRINGS, SYMBOL):
            count = self._counted(self._length()) if kind == STRINGS else 1
            found.values = np.array([self._string(stream.integer()) for _ in range(count)], object)
        elif kind in (LIST, EXPRESSIONS):
            found.items = [self._object() for _ in range(self._counted(self._length(), weight=10))]
        elif kind == COMPLEX:
            stream.numbers("f8", 2 * self._length())
        elif kind == RAW:
            stream.numbers("u1", self._length())
        elif kind == CHARACTERS or kind in _PRIMITIVES:
            self._string(flags)
        elif kind == ENVIRONMENT:
            stream.integer()
            self._skip(4)  # its parent, frame, hash table and attributes
        elif kind in _NAMED_ENVIRONMENTS:
            stream.integer()
            self._skip(self._length())
        elif kind == POINTER:
            self._skip(2)
        elif kind == BYTE_CODE:
            stream.integer()
            self._skip_code()
        elif kind not in (S4, WEAK_REFERENCE, *_CONSTANTS):
            raise ValueError(f"it holds an object of unknown type {kind}")

    def _pairs(self, flags: int) -> RObject:
        """Read a chain of pairs as a list with names."""
        found, names = RObject(flags & 0xFF), []
        while flags & 0xFF in _PAIRS:
            self._counted(1, weight=10)
            self._skip(bool(flags & _HAS_ATTRIBUTES))
            tag = self._object() if flags & _HAS_TAG else None
            names.append(tag.values[0] if tag and tag.kind == SYMBOL else "")
            found.items.append(self._object())
            flags = self._stream.integer()
        self._object(flags)
        found.attributes["names"] = RObject(STRINGS, np.array(names, object))
        return found

    def _attributes(self) -> dict[str, RObject]:
        return dict(self._object().named_items())

    def _expanded(self, maker: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
        """Expand a vector that R keeps in a short form, such as 1:n."""
        name, plain = maker.items[0].values[0], state.items[0] if state.kind in _PAIRS else state
        if name in ("compact_intseq", "compact_realseq"):
            count, start, step = state.values
            if count > self._source.allowed.rows:
                return RObject(ALTERNATIVE)  # too long for a column
            values = start + step * np.arange(self._counted(int(count)))
            plain = RObject(INTEGER if name == "compact_intseq" else DOUBLE, values)
        elif name == "deferred_string":
            self._counted(len(plain.values))
            texts = [None if x != x or x == NA_INTEGER else f"{x:.15g}" for x in plain.values]
            plain = RObject(STRINGS, np.array(texts, object))
        elif name.startswith("wrap_") and state.kind == LIST:
            plain = state.items[0]
        return RObject(plain.kind, plain.values, plain.items, attributes)

    def _skip(self, objects: int) -> None:
        for _ in range(objects):
            self._object()

    def _skip_code(self) -> None:
        self._skip(1)
        for _ in range(self._length()):
            if (kind := self._stream.integer()) == BYTE_CODE:
                self._skip_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind == CODE_SHARED or kind in _PAIRS_IN_CODE:
            if kind == CODE_SHARED:
                _, kind = self._stream.integer(), self._stream.integer()
            self._skip(1 if kind in (PAIRLIST, CALL) else 2)
            self._skip_constant(self._stream.integer())
            kind = self._stream.integer()
        if kind == CODE_AGAIN:
            self._stream.integer()
        else:
            self._skip(1)

    def _length(self) -> int:
        if (length := self._stream.integer()) < 0:
            raise ValueError("it holds a vector of more than two billion values")
        return length

    def _counted(self, values: int, weight: int = 1) -> int:
        """Count what takes more memory here than it has bytes in the file."""
        self._count += values * weight
        self._source.check_count("cells", self._count, self._source.allowed.cells)
        return values

    def _string(self, flags: int) -> str | None:
        if (length := self._stream.integer()) < 0:
            return None
        key = (flags, self._stream.characters(length))
        if key not in self._strings:
            self._strings[key] = self._decoded(*key)
        return self._strings[key]

    def _decoded(self, flags: int, raw: bytes) -> str:
        # R on Windows may declare a code page and still write UTF-8, so that is tried first.
        own = ["cp1252", "latin-1"] if flags & _LATIN_1 else ["utf-8", self._native]
        stated = [self._source.encoding] if self._source.encoding else []
        for encoding in own + stated if flags & _UTF_8 else stated + own:
            with suppress(UnicodeError, LookupError):
                return codecs.decode(raw, encoding)
        self.guessed_encoding = True
        return raw.decode("cp1252", errors="replace")
