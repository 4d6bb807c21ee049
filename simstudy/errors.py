"""Errors that the user can mend. The command prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names it and the way out."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence pointing from a mistyped name to the nearest known one, or listing them."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]}?"
    options = list(by_lower_case.values())
    if not options:
        return "There are none to choose from."
    return f"Choose from: {', '.join(options[:25])}{', …' if len(options) > 25 else ''}."
