"""The data frames in an .rds or .RData file."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, repeat
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil.tz import tzlocal, tzstr

from ..arrays import Floats
from ..text import warn_if_guessed
from . import r_objects as r
from .cells import NESTED, squeeze
from .r_objects import RObject
from .source import DAY, Source, Tables, ValueLabels, as_times, with_labels

_TYPES = {r.LOGICAL: (bool, "boolean"), r.INTEGER: (int, "Int64"), r.DOUBLE: (float, "float64")}


def tables(source: Source) -> Tables:
    with _deep_recursion():
        file = r.Unserializer(source)
    if file.guessed_encoding:
        warn_if_guessed(source.name, "cp1252")
    # Go down through lists and slots, as far as the first level that has a data frame.
    level = [("", file.saved)]
    while level and not any(_is_frame(saved) for _, saved in level):
        level = [part for name, saved in level for part in _parts(name, saved)]
    return {name or source.stem: partial(_frame, x, source) for name, x in level if _is_frame(x)}


def _parts(name: str, saved: RObject) -> list[tuple[str, RObject]]:
    """List an object's items or slots, but not a fitted model's, which has only some data."""
    labels = chain(saved.words("names"), repeat(""))
    parts = (
        saved.attributes.items() if saved.kind == r.S4 else zip(labels, saved.items, strict=False)
    )
    found = {label or str(number): part for number, (label, part) in enumerate(parts, 1)}
    if "class" in saved.attributes and found.keys() & {"terms", "call"}:
        return []
    return [(f"{name}.{label}" if name else label, part) for label, part in found.items()]


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """A fitted model's formula nests once for each term."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, 10_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)


def _is_frame(saved: RObject) -> bool:
    return "data.frame" in saved.words("class") + saved.words(".S3Class") and saved.kind == r.LIST


def _frame(saved: RObject, source: Source) -> pd.DataFrame:
    vectors = list(_vectors(saved))
    rows = _row_count(saved) or max((len(vector.values) for _, vector in vectors), default=0)
    source.check_shape(rows, len(vectors))
    columns = (_column(vector) for _, vector in vectors)
    whole = [x if x is not None and len(x) == rows else pd.Series([NESTED] * rows) for x in columns]
    frame = pd.DataFrame(dict(enumerate(whole))).set_axis([name for name, _ in vectors], axis=1)
    frame.attrs["contrasts"] = {squeeze(name): own for name, v in vectors if (own := _contrasts(v))}
    return with_labels(frame, {name: x for name, vector in vectors if (x := _labels(vector))})


def _row_count(frame: RObject) -> int:
    """Rows that have no names of their own are stored as c(NA, -n)."""
    names = frame.attributes.get("row.names", RObject(r.NULL)).values
    return abs(int(names[1])) if len(names) == 2 and names[0] == r.NA_INTEGER else len(names)


def _vectors(frame: RObject, prefix: str = "") -> Iterator[tuple[str, RObject]]:
    """A data frame or matrix within a column, as poly() leaves, is split into columns."""
    for name, column in frame.named_items():
        shape = column.attributes.get("dim", RObject(r.NULL)).values
        if _is_frame(column):
            yield from _vectors(column, f"{prefix}{name}.")
        elif len(shape) == 2 and shape[1] > 1 and len(column.values):
            for j, values in enumerate(column.values.reshape(int(shape[1]), -1), 1):
                yield f"{prefix}{name}.{j}", RObject(column.kind, values)
        else:
            yield prefix + name, column


def _column(vector: RObject) -> pd.Series | None:
    classes = vector.words("class")
    if "POSIXlt" in classes:
        return _clock_times(vector)
    if vector.kind == r.STRINGS:
        return _without_declared_missing(pd.Series(vector.values, dtype=object), vector)
    if vector.kind not in _TYPES:
        return None
    if "integer64" in classes:  # kept in the bits of a double, the least of which means NA
        integers = vector.values.astype(float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    numbers = _numbers(vector)
    if "factor" in classes:
        return _factor(numbers, vector)
    if "Date" in classes:
        return as_times(numbers * DAY, "1970-01-01")
    if "POSIXct" in classes:
        return _in_own_zone(as_times(numbers, "1970-01-01").dt.tz_localize("UTC"), vector)
    column = _without_declared_missing(pd.Series(numbers), vector)
    plain, nullable = _TYPES[vector.kind]
    return column.astype(nullable if column.hasnans else plain)


def _numbers(vector: RObject) -> Floats:
    """Every NA, tagged or not, becomes a plain NaN."""
    values = vector.values.astype(float)
    return np.where(
        np.isnan(values) if vector.kind == r.DOUBLE else values == r.NA_INTEGER, np.nan, values
    )


def _factor(numbers: Floats, vector: RObject) -> pd.Series:
    # A level may be NA, or occur twice.
    positions, levels = pd.factorize(vector.attributes["levels"].values)
    codes = np.append(-1, positions)[np.nan_to_num(numbers).astype(int)]
    return pd.Series(pd.Categorical.from_codes(codes, levels, "ordered" in vector.words("class")))


def _contrasts(factor: RObject) -> str | dict[str, object] | None:
    """Return a factor's own contrasts: a function's name, or a matrix with a row for each level."""
    stored, levels = factor.attributes.get("contrasts"), factor.words("levels")
    if stored is None or not levels:
        return None
    if stored.kind == r.STRINGS:
        return str(stored.values[0])
    rows = _numbers(stored).reshape(-1, len(levels)).T.tolist()
    dimnames = stored.attributes.get("dimnames")
    names = dimnames.items[1].values.tolist() if dimnames else []
    return {"names": names, "rows": dict(zip(map(squeeze, levels), rows, strict=True))}


def _in_own_zone(times: pd.Series, vector: RObject) -> pd.Series:
    """As in R, no zone means this computer's, and an unknown one UTC."""
    name = next(iter(vector.words("tzone")), "")
    with suppress(KeyError, ValueError, OSError):
        return times.dt.tz_convert(ZoneInfo(name) if name else tzlocal())
    # A POSIX zone, such as PST8, states its own offset. Its summer time is by default the US's.
    rule = re.sub(r"<[-+\w]+>", "ZONE", name)
    with suppress(ValueError):
        zone = tzstr(
            rule + ",M3.2.0,M11.1.0" if re.search(r"\d[A-Z]+$", rule) else rule, posix_offset=True
        )
        quarters = times.dt.floor("15min")
        ahead = {x: x.to_pydatetime().astimezone(zone).utcoffset() for x in set(quarters.dropna())}
        return times.dt.tz_localize(None) + pd.to_timedelta(quarters.map(ahead))
    return times


def _clock_times(vector: RObject) -> pd.Series:
    """strptime() gives a list of seconds, minutes, hours, days, months and years."""
    second, minute, hour, day, month, year = np.broadcast_arrays(*map(_numbers, vector.items[:6]))
    months = np.nan_to_num(12 * (year - 70) + month).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1
    return as_times(days * DAY + 3600 * hour + 60 * minute + second, "1970-01-01")


def _without_declared_missing(column: pd.Series, vector: RObject) -> pd.Series:
    """haven keeps SPSS's missing values and range beside the codes."""
    if values := vector.attributes.get("na_values"):
        column = column.mask(column.isin(values.values.tolist()))
    if span := vector.attributes.get("na_range"):
        column = column.mask(column.between(*span.values.tolist()))
    return column


def _labels(vector: RObject) -> ValueLabels:
    labels = vector.attributes.get("labels")
    if not labels or {"haven_labelled", "labelled"}.isdisjoint(vector.words("class")):
        return {}
    pairs = zip(labels.values.tolist(), labels.words("names"), strict=False)
    return {code: label for code, label in pairs if code is not None}
