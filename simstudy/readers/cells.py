"""What the text in one cell means: a missing value, a number, or yes or no."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Set

import numpy as np
import pandas as pd

from ..arrays import Integers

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
