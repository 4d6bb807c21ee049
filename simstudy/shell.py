"""Commands as text: printed so that they can be pasted, and split as they were meant."""

import os
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import PurePath

from .errors import InputError

WINDOWS = sys.platform == "win32"


def command_line(words: Iterable[str | PurePath], folder: PurePath | None = None) -> str:
    """Quote the words for this system's shell. With a `folder`, the command goes there first."""
    quote = _windows_word if WINDOWS else shlex.quote
    line = " ".join(quote(str(word)) for word in words)
    if folder is None:
        return line
    if WINDOWS:  # cmd's `cd` stays on its drive, and Windows PowerShell has no &&
        return f"pushd {quote(str(folder))}\n{line}"
    return f"cd {quote(str(folder))} && {line}"


def split_words(text: str) -> list[str]:
    """Split at spaces outside quotes. The backslashes of a Windows path are kept."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if WINDOWS or re.search(r"\\\w", text):
        lexer.escape = ""
    try:
        return list(lexer)
    except ValueError as error:
        raise InputError(
            f"{text} cannot be split into words: {str(error).lower()}. Give the words as a list."
        ) from None


def as_meant(words: Sequence[str]) -> list[str]:
    """cmd knows no single quotes, so it leaves them in and splits the words inside them."""
    if not WINDOWS:
        return list(words)
    found, rest = [], list(words)
    while rest:
        ends = (
            [i for i, word in enumerate(rest) if word.endswith("'")] if rest[0][:1] == "'" else []
        )
        count = ends[0] + 1 if ends else 1
        found.append(" ".join(rest[:count])[1:-1] if ends else rest[0])
        del rest[:count]
    return found


def _windows_word(word: str) -> str:
    """Double quotes serve cmd and PowerShell alike, unless PowerShell would expand the word."""
    if re.fullmatch(r"[\w=+./:\\-]+", word):
        return word
    if re.search(r"[$`]", word) and "PROMPT" not in os.environ:  # cmd alone sets PROMPT
        return "'" + word.replace("'", "''") + "'"
    # Backslashes count double before a quote, and two quotes stand for one.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'
