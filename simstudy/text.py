"""Text from a file's bytes, whichever program saved it."""

import codecs
import warnings
from contextlib import suppress

from .errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it must be tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NAME_IT = "If its labels look wrong, name its encoding, as in --encoding cp1251."


def decode(raw: bytes, source: str, encoding: str | None = None) -> str:
    """Return the text of the file named `source`, without any byte-order mark."""
    encoding = encoding_of(raw, encoding)
    try:
        return raw.decode(encoding)
    except UnicodeError:
        name = encoding.removesuffix("-sig").upper()
        raise InputError(f"{source} is not valid {name} text. Save it again as UTF-8.") from None


def encoding_of(raw: bytes, stated: str | None = None) -> str:
    """A byte-order mark decides, then the user's word, then the bytes themselves.

    No code page can be told from its bytes, so what is not Unicode counts as Western European.
    """
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if known := marked or stated or _unmarked_utf16(raw[:2000]):
        return known
    for name in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            raw.decode(name)
            return name
    return "latin-1"


def warn_if_guessed(source: object, encoding: str, advice: str = _NAME_IT) -> None:
    """Say so if `encoding_of` had to guess a code page."""
    if not encoding.startswith("utf"):
        warnings.warn(
            f"{source} is not UTF-8, so it was read as Western European text. {advice}",
            stacklevel=3,
        )


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return None
