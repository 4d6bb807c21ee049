"""Dates and times, from text or from pandas' own types."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats

_YEARS = ("%Y", "%y")
_DATE_FORMATS = [
    *(f"%Y{gap}%m{gap}%d" for gap in ("-", "/", ".", "")),
    *(f"%d{gap}%m{gap}{year}" for gap in "-/." for year in _YEARS),
    *(f"%m{gap}%d{gap}{year}" for gap in "-/" for year in _YEARS),
    *(f"%d{gap}%b{gap}{year}" for gap in ("-", " ", "/", "") for year in _YEARS),
    *("%y-%m-%d", "%Y-%b-%d", "%d %B %Y", "%d-%B-%Y", "%b %d %Y", "%B %d %Y"),
]
_PARTS_OF_DAY = {
    **{"morning": 8, "am": 8, "midday": 12, "noon": 12, "lunch": 12, "afternoon": 15, "pm": 15},
    **{"evening": 19, "night": 22, "bedtime": 23},
}
_PARTS = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<date>.{6,30}?)
    (?: (?:,?\ (?:at\ )?|[T:_])
        (?P<hour>[01]?\d|2[0-3]) : (?P<minute>[0-5]\d) (?: :(?P<second>[0-5]\d(?:[.,]\d+)?) )?
        (?:\ ?(?P<half>[ap])\.?m\.?)?
        (?:\ ?(?:Z|UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?
        (?:\ ?[(\[]?(?P<zone>Z|[a-z]{3,5}|[a-z]+/[\w/-]+)[)\]]?)?
    )?""",
    re.IGNORECASE | re.VERBOSE,
)
# Hours ahead of UTC. Only their changes within a person count, so it does no harm that China's
# CST is not Chicago's, or that another zone's are 0.
_ZONES = {
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AST": -4, "ADT": -3, "AKST": -9, "AKDT": -8, "BST": 1, "IST": 1, "WEST": 1},
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "ACST": 9.5, "ACDT": 10.5},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}


@dataclass(frozen=True)
class Moments:
    """Both are in days, and NaN where there is no date."""

    clock: Floats  # what a clock on the wall showed, since 1970
    ahead: Floats  # of UTC, or 0 if that is unknown


def moments_of(times: pd.Series) -> Moments:
    """Return the moments of a column that has a type for times."""
    clock = _days(times.dt.tz_localize(None))
    return Moments(clock, clock - _days(times.dt.tz_convert(None)) if times.dt.tz else 0 * clock)


def date_readings(texts: list[str]) -> list[Moments]:
    """List each different way in which the most of `texts` are dates. 01/02/2024 has two."""
    parts = [_parts(text) for text in texts]
    codes, dates = pd.factorize(np.array([date for date, _, _ in parts], dtype=object))
    fraction, ahead = np.array([part[1:] for part in parts]).reshape(-1, 2).T
    readings: list[Floats] = []
    for pattern in _DATE_FORMATS:
        if not np.isnan(_read(dates[:20].tolist(), pattern)).all():
            days = _read(dates.tolist(), pattern)[codes]
            if not any(np.array_equal(days, other, equal_nan=True) for other in readings):
                readings.append(days)
    fewest = min((np.isnan(days).sum() for days in readings), default=0)
    return [Moments(days + fraction, ahead) for days in readings if np.isnan(days).sum() == fewest]


def time_of_day(text: str) -> float:
    """Read `9:30`, `9 pm`, `evening` or a date's time as a fraction of a day, or return NaN."""
    if text.lower() in _PARTS_OF_DAY:
        return _PARTS_OF_DAY[text.lower()] / 24
    clock = re.sub(r"(?i)^(\d\d?)(?= ?[ap]\.?m)", r"\1:00", text)
    for spelling in (f"1970-01-01 {clock}", text):
        if (found := _PARTS.fullmatch(spelling)) and found["hour"] and ":" not in found["date"]:
            return _parts(spelling)[1]
    return np.nan


def _parts(text: str) -> tuple[str, float, float]:
    """Split text into the date, the time as a fraction of a day, and the zone's lead on UTC."""
    found = _PARTS.fullmatch(text)
    if not found:
        return "", 0, 0
    hour, minute, second, hours, minutes = (
        float((found[name] or "0").replace(",", "."))
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    if found["sign"]:
        ahead = (hours + minutes / 60) * (-1 if found["sign"] == "-" else 1)
    else:
        ahead = _ZONES.get((found["zone"] or "").upper(), 0)
    date = re.sub(r"(?<=\d)(st|nd|rd|th)\b|,", "", found["date"])
    return date, (hour + minute / 60 + second / 3600) / 24, ahead / 24


def _read(dates: list[str], pattern: str) -> Floats:
    found = pd.to_datetime(pd.Series(dates, dtype=object), format=pattern, errors="coerce")
    return _days(found.where(found.dt.year.between(1900, 2200)))


def _days(times: pd.Series) -> Floats:
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
