"""R's functions on text and on dates. They work on the distinct labels, not on every row.

A date is a number of days since 1970, by the clock on the wall, so a time of day is a fraction.
The names of days and months are English, whatever this machine's locale is.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial, reduce

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .factors import interaction
from .vectors import Vector, alphabetical, as_datetimes, as_days, logical

_WRITTEN_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T](\d\d?)(:\d\d.*))?")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_IN_A_DAY = {"secs": 86_400, "mins": 1_440, "hours": 24, "days": 1, "weeks": 1 / 7}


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
    """The result is never missing. A pattern must mean the same in R and in Python."""
    if not fixed and not re.fullmatch(r"[\w .^$|,:/-]*", pattern):
        raise InputError("only ^, $, | and . are supported in a pattern. Or add fixed = TRUE.")
    flags = re.IGNORECASE if ignore_case else re.NOFLAG
    found = re.compile(re.escape(pattern)) if fixed else re.compile(pattern, flags)
    own = changed(str, x)
    return logical(own.looked_up([bool(found.search(level)) for level in own.levels]) == 1)


def read_date(label: str, format: str | None = None) -> datetime | None:
    """Read text with the year first, as R does, or in the given format."""
    with suppress(ValueError, re.error):
        if format is not None:
            format = format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
            return datetime.strptime(label, format).replace(tzinfo=None)
        if found := _WRITTEN_DATE.fullmatch(label):
            year, month, day, hour, rest = found.groups(default="")
            written = f"{year}-{month:0>2}-{day:0>2} {hour:0>2}{rest}"
            return datetime.fromisoformat(written).replace(tzinfo=None)
    return None


def spells_dates(x: Vector) -> bool:
    return x.has_labels and bool(x.levels) and all(map(read_date, x.levels))


def as_time(x: Vector, *, format: str | None = None) -> Vector:
    """Make dates of text, and keep their time of day."""
    if x.is_date:
        return x
    if not x.has_labels and format is None:
        raise InputError('it needs dates, not numbers. Write as.Date(x, origin = "1970-01-01").')
    own = x.labelled()
    times = [read_date(level, format) for level in own.levels]
    for place in own.present():
        if times[place] is None:
            raise InputError(
                f"{own.levels[place]} is no date. Write it as 2024-01-31, or give its format, as "
                'in as.Date(x, "%d/%m/%Y").'
            )
    return Vector(own.looked_up(as_days(np.array(times, "datetime64[us]"))), is_date=True)


def as_date(x: Vector, format: str | None = None, *, origin: Vector | None = None) -> Vector:
    if origin is not None and x.kind == "number" and not x.is_date:
        days = as_time(origin).values + x.values
    else:
        days = as_time(x, format=format).values
    return Vector(np.floor(days), is_date=True)


def difftime(time1: Vector, time2: Vector, *, units: str) -> Floats:
    """The units must be given, since those that R would choose depend on the data."""
    if len(meant := [name for name in _IN_A_DAY if name.startswith(units)]) != 1:
        raise InputError(f"units must be one of {', '.join(_IN_A_DAY)}.")
    milliseconds = np.rint((as_time(time1).values - as_time(time2).values) * 86_400_000)
    return milliseconds * _IN_A_DAY[meant[0]] / 86_400_000


def formatted(x: Vector, format: str = "%Y-%m-%d") -> Vector:
    """Write dates as text, as R's format() does."""
    if unknown := set(re.findall("%(.?)", format)) - set("aAbBdFHIjmMSuUVwWyY"):
        raise InputError(f"%{min(unknown)} is not supported in a format.")
    days = as_time(x).values
    distinct = np.unique(days[~np.isnan(days)])
    labels = [_written(time, format) for time in as_datetimes(distinct).tolist()]
    positions = np.where(np.isnan(days), np.nan, distinct.searchsorted(days))
    return Vector(positions, "text").renamed(labels, alphabetical(set(labels)))


def _written(time: datetime, format: str) -> str:
    weekday, month = _WEEKDAYS[time.weekday()], _MONTHS[time.month - 1]
    names = {"%A": weekday, "%a": weekday[:3], "%B": month, "%b": month[:3]}
    return re.sub("%.", lambda code: names.get(code[0]) or time.strftime(code[0]), format)


def weekdays(x: Vector, abbreviate: bool = False) -> Vector:
    return formatted(x, "%a" if abbreviate else "%A")


def months(x: Vector, abbreviate: bool = False) -> Vector:
    return formatted(x, "%b" if abbreviate else "%B")


# These give dates when they are given dates.
KEEPING_DATES = (
    *("+", "-", "I", "c", "lag", "min", "max", "pmin", "pmax", "mean", "median", "range"),
    *("ave", "coalesce", "if_else", "seq"),
)
OF_DATES: dict[str, Callable[..., Vector | Floats]] = {
    **{"as.Date": as_date, "as.POSIXct": as_time, "difftime": difftime},
    **{"weekdays": weekdays, "months": months, "format": formatted},
}
OF_TEXT: dict[str, Callable[..., Vector]] = {
    "as.character": partial(changed, str),
    "tolower": partial(changed, str.lower),
    "toupper": partial(changed, str.upper),
    "startsWith": partial(has_end, str.startswith),
    "endsWith": partial(has_end, str.endswith),
    **{"substr": substr, "paste": paste, "paste0": partial(paste, sep=""), "grepl": grepl},
}
