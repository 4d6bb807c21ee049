"""Symbols such as `$θ_{f1}$` inside labels, for the places that have no typesetter."""

import re
import unicodedata
from collections.abc import Callable

from markupsafe import Markup, escape

# A symbol holds no space and is not followed by a digit, so "$5 to $10" and "$5-$10" are money.
MATH = re.compile(r"(?<!\\)\$([^$\s]{1,80})(?<!\\)\$(?!\d)")
_SCRIPT = re.compile(r"([_^])(?:\{([^{}]*)\}|([^&]))")
_TAGS = {"_": "sub", "^": "sup"}


def as_html(label: str) -> Markup:
    """The label escaped, with its symbols' subscripts and superscripts as tags."""

    def script(found: re.Match[str]) -> str:
        return f"<{_TAGS[found[1]]}>{found[2] or found[3] or ''}</{_TAGS[found[1]]}>"

    return Markup(_rewritten(str(escape(label)), lambda symbol: _SCRIPT.sub(script, symbol)))


def as_text(label: str) -> str:
    """The label for a CSV or LaTeX table: `$θ_{f1}$` becomes θ_f1."""
    # pdfLaTeX cannot set Unicode's subscript digits.
    label = re.sub("[₀-₉]+", lambda digits: "_" + unicodedata.normalize("NFKC", digits[0]), label)
    return _rewritten(label, lambda symbol: re.sub("[{}]", "", symbol))


def _rewritten(label: str, rewrite: Callable[[str], str]) -> str:
    """A symbol with any command but a Greek letter's is left as it was typed."""

    def replace(found: re.Match[str]) -> str:
        try:
            return rewrite(re.sub(r"\\([A-Za-z]*)", lambda name: _greek(name[1]), found[1]))
        except KeyError:
            return found[0]

    return MATH.sub(replace, label)


def _greek(name: str) -> str:
    case = "CAPITAL" if name.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
