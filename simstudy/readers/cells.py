"""What the text in one cell means: a missing value, a number, or yes or no.

Dates and times, from text or from pandas' own types.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers

# "None" is left out because it is a usual name for the reference arm.
MISSING = frozenset(
    {"", ".", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "\\n"}
    | {"missing", "(missing)", "#n/a", "#null!", "#value!", "#div/0!", "#num!", "#ref!"}
)
# In declared text only these are missing: an empty cell, and what Python prints for one.
EMPTY = frozenset({"", "nan", "<na>"})
TRUTH = {
    **dict.fromkeys(("1", "1.0", "yes", "y", "true", "t", "checked", "selected"), 1.0),
    **dict.fromkeys(("0", "0.0", "no", "n", "false", "f", "unchecked", "not selected"), 0.0),
}
# Keys of a data frame's attrs: whether each column of strings is meant as text, even if it spells
# numbers; and the decimal mark of the file's other columns.
IS_TEXT, DECIMAL_MARK = "is_text", "decimal_mark"
_LETTER = re.compile(r"[^\W\d_]")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?(?: ?%)?"
    )
    for mark, group in (".,", ",.")
}
_CHOICES = re.compile(r"(0|[1-9]\d?)(, ?[1-9]\d?)*")
_BARE = re.compile(r"[-.\d]+")
_DIGITS_ONLY = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(f"{group} '’%")) for mark, group in (".,", ",.")
}
# What stands in a cell that has no usable value, with the way out. Only its use is an error.
NESTED, UNCOMPUTED = "<not a plain value>", "<formula with no stored value>"
UNUSABLE = {
    NESTED: "Give each row one number, word or date.",
    UNCOMPUTED: "Open the workbook in a spreadsheet program, recalculate it, and save it.",
}


def squeeze(value: object) -> str:
    """Return any value as text, without stray spaces or invisible characters."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = " ".join(str(value).split())
    if text.isascii() and text.isprintable():
        return text
    visible = (character for character in text if unicodedata.category(character)[0] != "C")
    return unicodedata.normalize("NFC", "".join(visible)).strip()


def loose_name(name: object) -> str:
    """Return what `AUDIT score`, `audit_score` and R's `AUDIT.score` have in common."""
    return re.sub(r"[ ._]+", "_", squeeze(name).casefold())


def count_words(row: Iterable[str]) -> int:
    """Count the cells that hold a letter."""
    return sum(bool(_LETTER.search(cell)) for cell in row)


def as_text(column: pd.Series) -> pd.Series:
    """Return the column as tidy strings, with None for each spelling of missing."""
    codes, texts = coded(column)
    return pd.Series(np.array([*texts, None], dtype=object)[codes], column.index, dtype=object)


def coded(column: pd.Series, missing: Set[str] = MISSING) -> tuple[Integers, list[str]]:
    """Return each row's position (−1 if missing) among the distinct tidy strings, and those."""
    codes, distinct = _factorize(column)
    tidy = np.array([*_texts_or_none(distinct, missing), None], dtype=object)
    merged, texts = pd.factorize(tidy, sort=True)
    return merged[codes], texts.tolist()


def map_distinct(texts: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """Apply `function` once to each distinct text. Missing values stay missing."""
    codes, distinct = pd.factorize(texts)
    results = np.array([*map(function, distinct), None], dtype=object)
    return pd.Series(results[codes], index=texts.index, dtype=object)


def without_blank_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows in which every cell is missing."""
    blank = np.ones(len(frame), dtype=bool)
    # Numbers first: they are quick to check, and one full column settles it.
    for position in np.argsort([dtype.kind not in "biuf" for dtype in frame.dtypes], stable=True):
        cells = frame.iloc[:, position][blank]
        blank[blank] = cells.isna() if cells.dtype.kind in "biuf" else coded(cells)[0] < 0
        if not blank.any():
            return frame
    return frame[~blank]


def read_number(text: str, mark: str) -> float:
    """Read a number that is written with this decimal mark. Return NaN if it is not one."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    if mark == "." and _BARE.fullmatch(text):  # the usual case, and much the quicker
        return float(text)
    return float(text.translate(_DIGITS_ONLY[mark])) / (100 if text.endswith("%") else 1)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Find the decimal marks, of point and comma, under which every text is a number."""
    marks = {".", ","}
    for text in texts:
        if not text.isdecimal():
            marks = {mark for mark in marks if not math.isnan(read_number(text, mark))}
            if not marks:
                break
    return marks


def may_be_choices(texts: Set[str], strictly: bool = False) -> bool:
    """Say whether a column's texts may be a pick-several answer, such as 1,2.

    Where decimal commas are usual, judge `strictly`: pairs must be in order, and some occur alone.
    """
    if not all(map(_CHOICES.fullmatch, texts)):
        return False
    lists = [[int(item) for item in text.split(",")] for text in texts if "," in text]
    are_chances = all(text.startswith("0") or text == "1" for text in texts)
    if not lists or are_chances or any(len(set(items)) < len(items) for items in lists):
        return False
    if not strictly or max(map(len, lists)) > 2:
        return True
    occur_alone = any(set(map(str, items)) <= texts for items in lists)
    return occur_alone and all(items == sorted(items) for items in lists)


def _factorize(column: pd.Series) -> tuple[Integers, list[object]]:
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # a cell holds a list
        codes, distinct = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    return codes, distinct.tolist()


def _texts_or_none(values: list[object], missing: Set[str]) -> list[str | None]:
    texts = [squeeze(value) for value in values]
    if not {"+", "++"}.isdisjoint(texts):  # then a minus is a result or a point on a scale
        missing = missing - {"-", "--", "–"}
    return [None if text.lower() in missing else text for text in texts]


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
