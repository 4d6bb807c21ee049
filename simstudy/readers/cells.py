"""What the text in one cell means: a missing value, a number, yes or no, or a date."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Integers

# "None" is left out because it is a usual name for the reference arm.
MISSING = frozenset(
    {"", ".", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "\\n"}
    | {"missing", "(missing)", "#n/a", "#null!", "#value!", "#div/0!", "#num!", "#ref!"}
)
TRUTH = {
    **dict.fromkeys(("1", "1.0", "yes", "y", "true", "t"), 1.0),
    **dict.fromkeys(("0", "0.0", "no", "n", "false", "f"), 0.0),
}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?(?: ?%)?"
    )
    for mark, group in (".,", ",.")
}
_DIGITS_ONLY = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(f"{group} '’%")) for mark, group in (".,", ",.")
}
_YEARS = ("%Y", "%y")
_DATE_FORMATS = [
    *(f"%Y{gap}%m{gap}%d" for gap in ("-", "/", ".", "")),
    *(f"%d{gap}%m{gap}{year}" for gap in "-/." for year in _YEARS),
    *(f"%m{gap}%d{gap}{year}" for gap in "-/" for year in _YEARS),
    *(f"%d{gap}%b{gap}{year}" for gap in ("-", " ", "") for year in _YEARS),
    *("%y-%m-%d", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
]
_CLOCK_FORMATS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def squeeze(value: object) -> str:
    """Any value as text, without stray spaces or invisible characters."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = " ".join(str(value).split())
    if text.isascii() and text.isprintable():
        return text
    visible = (character for character in text if unicodedata.category(character)[0] != "C")
    return unicodedata.normalize("NFC", "".join(visible)).strip()


def loose_name(name: object) -> str:
    """What `AUDIT score`, `audit_score` and R's `AUDIT.score` have in common."""
    return re.sub(r"[ ._]+", "_", squeeze(name).casefold())


def as_text(column: pd.Series) -> pd.Series:
    """The column as tidy strings, with None for each spelling of missing."""
    return map_distinct(column, _text_or_none)


def coded(column: pd.Series) -> tuple[Integers, list[str]]:
    """Each row's position (−1 if missing) among the column's distinct tidy strings, and those."""
    codes, distinct = _factorize(column)
    tidy = np.array([*map(_text_or_none, distinct), None], dtype=object)
    merged, texts = pd.factorize(tidy, sort=True)
    return merged[codes], texts.tolist()


def map_distinct(column: pd.Series, function: Callable[[Any], object]) -> pd.Series:
    """Apply `function` once to each distinct value. Missing values stay missing."""
    codes, distinct = _factorize(column)
    results = np.array([*map(function, distinct), None], dtype=object)
    return pd.Series(results[codes], index=column.index, dtype=object)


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
    """The number written with this decimal mark, or NaN if it is not one."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    return float(text.translate(_DIGITS_ONLY[mark])) / (100 if text.endswith("%") else 1)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks, of point and comma, under which every text is a number."""
    marks = {".", ","}
    for text in texts:
        if not text.isdecimal():
            marks = {mark for mark in marks if not math.isnan(read_number(text, mark))}
            if not marks:
                break
    return marks


def date_readings(texts: pd.Series) -> list[pd.Series]:
    """Each different way in which all of `texts` are dates. 01/02/2024 has two."""
    # The participant's own clock says which day it was, so the time zone is dropped.
    texts = texts.str.replace(r"(?<=:\d\d)(\.\d+)? ?(Z|UTC|[-+]\d\d:?\d\d)$", "", regex=True)
    texts = texts.str.replace(r"(?<=\d)T(?=\d)", " ", regex=True)
    readings: list[pd.Series] = []
    for date in _DATE_FORMATS:
        reading = _read_dates(texts, date)
        if reading is not None and not any(reading.equals(other) for other in readings):
            readings.append(reading)
    return readings


def _read_dates(texts: pd.Series, date: str) -> pd.Series | None:
    def read(some: pd.Series) -> pd.Series:
        tries = (pd.to_datetime(some, format=date + c, errors="coerce") for c in _CLOCK_FORMATS)
        return pd.concat([found.astype("datetime64[us]") for found in tries], axis=1).max(axis=1)

    if read(texts.head(1)).isna().any():
        return None
    dates = read(texts)
    return dates if dates.dt.year.between(1900, 2200).all() else None


def _factorize(column: pd.Series) -> tuple[Integers, list[Any]]:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # a cell holds a list
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    return codes, distinct.tolist()


def _text_or_none(value: object) -> str | None:
    text = squeeze(value)
    return None if text.lower() in MISSING else text
