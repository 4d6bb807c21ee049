"""Errors that the user can mend. The command prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Every function raises this `ValueError` for input that it cannot use.

    The message names the key, file, row or value at fault, and the way out.

    Example:
        >>> import simstudy
        >>> try:
        ...     simstudy.load("nowhere")
        ... except simstudy.InputError as error:
        ...     print(error)
        nowhere does not exist, so it is not a run. Give the folder that a run wrote.
    """


def suggestion(name: str, known: Iterable[str]) -> str:
    """Point from a mistyped name to the nearest known one, or list them, in a sentence."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]}?"
    options = list(by_lower_case.values())
    if not options:
        return "There are none to choose from."
    return f"Choose from: {', '.join(options[:25])}{', …' if len(options) > 25 else ''}."
