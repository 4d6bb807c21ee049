"""Symbols such as `$θ_{f1}$` inside labels, for the places that have no typesetter."""

import re

from markupsafe import Markup, escape

# Pandoc's rule, under which "$5 to $10" is money and no formula.
MATH = re.compile(r"(?<!\\)\$(?=\S)([^$\n]{1,80})(?<=[^\s\\])\$(?!\d)")
_SCRIPT = re.compile(r"([_^])(?:\{([^{}]*)\}|([^&]))")
_TAGS = {"_": "sub", "^": "sup"}


def as_html(label: str) -> Markup:
    """The label escaped, with its symbols' subscripts and superscripts as tags."""

    def script(found: re.Match[str]) -> str:
        return f"<{_TAGS[found[1]]}>{found[2] or found[3] or ''}</{_TAGS[found[1]]}>"

    return Markup(MATH.sub(lambda found: _SCRIPT.sub(script, found[1]), str(escape(label))))


def as_text(label: str) -> str:
    """The label for a terminal or a CSV file: `$θ_{f1}$` becomes θ_f1."""
    return MATH.sub(lambda found: re.sub("[{}]", "", found[1]), label)
