"""A label is text in which `$θ_{f1}$` is a symbol, and a backslash makes a dollar sign plain.

`literal` puts a user's words into a label. `as_html`, `as_text` and `style.label` show one.
"""

import re
import unicodedata
from collections.abc import Callable

from markupsafe import Markup, escape

# A symbol holds no space and is not followed by a digit, so "$5 to $10" and "$5-$10" are money.
MATH = re.compile(r"(?<!\\)\$([^$\s]{1,80})(?<!\\)\$(?!\d)")
_SCRIPT = re.compile(r"([_^])(?:\{([^{}]*)\}|([^&]))")
_TAGS = {"_": "sub", "^": "sup"}


def literal(text: object) -> str:
    """Return a label that shows a user's text as it was typed, dollar signs and all."""
    return str(text).replace("$", r"\$")


def as_html(label: str) -> Markup:
    """Escape the label, with its symbols' subscripts and superscripts as tags."""

    def script(found: re.Match[str]) -> str:
        return f"<{_TAGS[found[1]]}>{found[2] or found[3] or ''}</{_TAGS[found[1]]}>"

    return Markup(_rewritten(str(escape(label)), lambda symbol: _SCRIPT.sub(script, symbol)))


def as_text(label: str) -> str:
    """Return the label for a terminal, or a CSV or LaTeX table: `$θ_{f1}$` becomes θ_f1."""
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

    return MATH.sub(replace, label).replace(r"\$", "$")


def _greek(name: str) -> str:
    case = "CAPITAL" if name.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
