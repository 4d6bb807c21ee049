"""Standard output and error: on consoles that lack our characters, and for other programs."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

_SPELLED = {
    **{"−": "-", "–": "-", "—": "-", "…": "...", "×": "x", "·": "*", "±": "+/-", "⁄": "/"},
    **{"≥": ">=", "≤": "<=", "≠": "!=", "≈": "~", "→": "->", "√": "sqrt", "∞": "inf"},
    **{"‘": "'", "’": "'", "“": '"', "”": '"', "λ": "lambda", "\u0302": "_hat", "\u0303": "~"},
}


def prepare_console() -> None:
    """Spell out what the encoding lacks. A `?` in place of a minus sign would change a number."""
    codecs.register_error("simstudy", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="simstudy", line_buffering=True)


@contextmanager
def only_to_stderr() -> Iterator[None]:
    """Keep what a user's code prints, here or in a worker, out of the document of `--json`."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character.isascii() or character in _SPELLED:
        return _SPELLED.get(character, character)
    name = unicodedata.name(character, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        return name.split()[3].lower() if character.islower() else name.split()[3].title()
    plain = "".join(
        x for x in unicodedata.normalize("NFKD", character) if not unicodedata.combining(x)
    )
    if plain != character:
        spelled = "".join(map(_in_ascii, plain))
        return f"^{spelled}" if name.startswith("SUPERSCRIPT") else spelled
    return character.encode("ascii", "backslashreplace").decode()
