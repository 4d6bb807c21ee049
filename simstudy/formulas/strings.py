"""R's functions on text. They work on the distinct labels, not on every row."""

import re
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ..errors import InputError
from .factors import interaction
from .vectors import Vector, alphabetical, logical


def changed(change: Callable[[str], str], x: Vector) -> Vector:
    own = x.labelled()
    labels = [change(level) for level in (("FALSE", "TRUE") if x.kind == "logical" else own.levels)]
    return Vector(own.values, "text").renamed(labels, alphabetical(set(labels)))


def substr(x: Vector, start: int, stop: int) -> Vector:
    return changed(lambda label: label[max(start - 1, 0) : max(stop, 0)], x)


def paste(x: Vector, *others: Vector, sep: str = " ") -> Vector:
    """As in R, a missing value becomes the text NA."""
    parts = (changed(str, part) for part in (x, *others))
    whole = [Vector(np.fmin(x.values, len(x.levels)), "text", (*x.levels, "NA")) for x in parts]
    return changed(str, reduce(partial(interaction, sep=sep), whole))


def has_end(test: Callable[[str, str], bool], x: Vector, end: str) -> Vector:
    own = changed(str, x)
    return logical(own.looked_up([test(level, end) for level in own.levels]))


def grepl(pattern: str, x: Vector, ignore_case: bool = False, *, fixed: bool = False) -> Vector:
    """Never missing. Only patterns that mean the same in R and in Python are taken."""
    if not fixed and not re.fullmatch(r"[\w .^$|,:/-]*", pattern):
        raise InputError("only ^, $, | and . are supported in a pattern. Or add fixed = TRUE.")
    found = re.compile(re.escape(pattern) if fixed else pattern, re.I * (ignore_case and not fixed))
    own = changed(str, x)
    return logical(own.looked_up([bool(found.search(level)) for level in own.levels]) == 1)


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    "as.character": partial(changed, str),
    "tolower": partial(changed, str.lower),
    "toupper": partial(changed, str.upper),
    "startsWith": partial(has_end, str.startswith),
    "endsWith": partial(has_end, str.endswith),
    **{"substr": substr, "paste": paste, "paste0": partial(paste, sep=""), "grepl": grepl},
}
