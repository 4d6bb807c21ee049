"""Standard output and error: on consoles that lack our characters, and for other programs.

What `--json` prints: one document that R and other programs can read.
"""

import codecs
import io
import json
import math
import os
import sys
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import PurePath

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


def print_json(document: Mapping[str, object]) -> None:
    print(as_json(document))


def as_json(document: Mapping[str, object]) -> str:
    return json.dumps(_plain(document), indent=1, allow_nan=False)


def _plain(value: object) -> object:
    """JSON has no NaN or infinity, so those become null. A data frame becomes a list of rows."""
    if hasattr(value, "columns") and hasattr(value, "astype") and hasattr(value, "isna"):
        value = value.astype(object).mask(value.isna(), None).to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
