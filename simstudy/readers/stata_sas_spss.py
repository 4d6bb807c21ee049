"""The table of a Stata, SAS or SPSS file, through ReadStat."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyreadstat

from ..text import warn_if_guessed
from .source import DAY, Source, Tables, as_times, with_labels

# For each reader: the day from which it counts, and the seconds in a unit of each kind of format.
# ReadStat knows a few formats by their full name; these patterns know them by their family.
_SAS = (
    "1960-01-01",
    {
        r"DATETIME|DATEAMPM|MDYAMPM|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]|NLDATM|DT[A-Z]|EURDFDT": 1.0,
        r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|([BE]|IS)8601DA|WEEKDAT|WORDDAT|NLDATE|"
        r"JULIAN|EURDF": DAY,
    },
)
_SPSS = ("1582-10-14", {r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR": 1.0})
_STATA = ("1960-01-01", {r"%-?t[cC]": 0.001, r"%-?t?d": DAY})
_CALENDARS: dict[str, tuple[str, dict[str, float]]] = {
    "read_dta": _STATA,
    **dict.fromkeys(("read_sav", "read_por"), _SPSS),
    **dict.fromkeys(("read_sas7bdat", "read_xport"), _SAS),
}


def tables(function: str, source: Source) -> Tables:
    return {source.stem: partial(_frame, function, source)}


def _frame(function: str, source: Source) -> pd.DataFrame:
    with _on_disk(source) as path:
        try:
            return _read(function, path, source, source.encoding)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            is_encoding = isinstance(error, UnicodeError) or "encoding" in str(error)
            if source.encoding or not is_encoding:
                raise
        frame = _read(function, path, source, "cp1252")
    warn_if_guessed(source.name, "cp1252")
    return frame


def _read(function: str, path: Path, source: Source, encoding: str | None) -> pd.DataFrame:
    """Declared missing values and ranges, and Stata's and SAS's .a to .z, come back missing."""
    read = partial(getattr(pyreadstat, function), str(path), disable_datetime_conversion=True)
    if encoding and function != "read_por":
        read = partial(read, encoding=encoding)
    _, stated = read(metadataonly=True)
    columns, width = stated.number_columns, sum(stated.variable_storage_width.values())

    def check(rows: int) -> None:
        source.check_shape(rows, columns)
        source.check_size(rows * width)

    if (stated.number_rows or 0) > 0:
        check(stated.number_rows)
    else:  # some formats do not state their length
        allowed = source.allowed
        most = min(allowed.rows, allowed.cells // max(columns, 1), allowed.size // max(width, 1))
        check(most + len(read(row_offset=most, row_limit=1)[0]))
    frame, details = read()
    origin, units = _CALENDARS[function]
    for name, shown in details.original_variable_types.items():
        unit = next((units[family] for family in units if re.match(family, shown or "")), None)
        if unit and details.readstat_variable_types[name] != "string":
            frame[name] = as_times(frame[name].to_numpy(float, na_value=np.nan) * unit, origin)
    return with_labels(frame, details.variable_value_labels)


@contextmanager
def _on_disk(source: Source) -> Iterator[Path]:
    if source.path:
        yield source.path
        return
    with TemporaryDirectory() as folder:
        (path := Path(folder, "unpacked")).write_bytes(source.content)
        yield path
