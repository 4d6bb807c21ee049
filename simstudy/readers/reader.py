"""One reader for the files that trials are kept in."""

import codecs
import warnings
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from ..errors import InputError, suggestion
from .cells import squeeze
from .table_finder import read_text, table_in

Tables = dict[str, pd.DataFrame]
Reader = Callable[[Path, str | None], Tables]


def read_trial(
    path: str | PathLike[str], *, table: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, R, Stata, SAS or SPSS file.

    `table` picks a sheet or an R data frame where the file holds several. `encoding` is needed
    only when labels come out garbled. The index is the row's number in the file.
    """
    file = Path(path).expanduser()
    _check_request(file, encoding)
    kind, read = _format_of(file)
    try:
        tables = read(file, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library reports a damaged file in its own way
        reason = squeeze(error)[:120] or type(error).__name__
        raise InputError(
            f"{file.name} cannot be read as {kind} ({reason}). Save it again, or export it as CSV."
        ) from error
    return _choose(tables, table, file.name)


def _check_request(file: Path, encoding: str | None) -> None:
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name the data file in it.")
    if not file.exists():
        beside = [other.name for other in file.parent.glob("*") if other.suffix.lower() in _ENDINGS]
        raise InputError(
            f"There is no file {file}. {suggestion(file.name, beside) if beside else ''}".strip()
        )
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding}. Try utf-8, cp1252 or cp1251.") from None


def _format_of(file: Path) -> tuple[str, Reader]:
    """A workbook is known by its first bytes, since CSV and Excel files often swap endings."""
    with file.open("rb") as stream:
        if stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return "an Excel workbook", _read_excel
    return _ENDINGS.get(file.suffix.lower(), _TEXT)


def _choose(tables: Tables, wanted: str | None, source: str) -> pd.DataFrame:
    if not tables:
        raise InputError(f"{source} holds no table with a header and rows below it.")
    if wanted is None and len(tables) > 1:
        raise InputError(
            f"{source} holds several tables: {', '.join(tables)}. Choose one with --table, or "
            "with read_trial(file, table=…)."
        )
    for name, frame in tables.items():
        if wanted is None or squeeze(wanted).casefold() == squeeze(name).casefold():
            return frame
    raise InputError(f"{source} has no table {wanted}. {suggestion(str(wanted), tables)}")


def _read_delimited(file: Path, encoding: str | None) -> Tables:
    return {file.stem: read_text(file, encoding)}


def _read_excel(file: Path, _encoding: str | None) -> Tables:
    with file.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        sheets = pd.read_excel(stream, sheet_name=None, header=None, dtype=object, na_filter=False)
    tables, faults = {}, []
    for name, grid in sheets.items():
        try:
            tables[name] = table_in(_numbered(grid), f"{file.name} (sheet {name})")
        except InputError as fault:
            # A cover sheet or a codebook may be anything, but a fault in the data must be heard.
            faults += [fault] if grid.size == max(other.size for other in sheets.values()) else []
    if faults:
        raise faults[0]
    return tables


def _read_parquet(file: Path, _encoding: str | None) -> Tables:
    frame = pd.read_parquet(file)
    return {file.stem: _numbered(frame.reset_index(drop=not any(frame.index.names)))}


def _read_r(file: Path, encoding: str | None) -> Tables:
    from .r_files import data_frames

    return {name: _numbered(frame) for name, frame in data_frames(file, encoding).items()}


def _read_labelled(function: str, file: Path, encoding: str | None) -> Tables:
    """Stata, SAS and SPSS. A column whose every value has a label becomes a category."""
    import pyreadstat

    frame, details = getattr(pyreadstat, function)(str(file), encoding=encoding)
    frame.attrs["codes"] = {}
    for name, labels in details.variable_value_labels.items():
        if frame[name].dropna().isin(labels).all() and len(set(labels.values())) == len(labels):
            frame[name] = pd.Categorical(frame[name].map(labels), list(labels.values()))
            frame.attrs["codes"][name] = {label: squeeze(code) for code, label in labels.items()}
    return {file.stem: _numbered(frame)}


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


_TEXT = ("text", _read_delimited)
_ENDINGS: dict[str, tuple[str, Reader]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx", ".xls"), _TEXT),
    **dict.fromkeys((".parquet", ".pq"), ("Parquet", _read_parquet)),
    **dict.fromkeys((".rds", ".rdata", ".rda"), ("an R file", _read_r)),
    ".dta": ("a Stata file", partial(_read_labelled, "read_dta")),
    ".sas7bdat": ("a SAS file", partial(_read_labelled, "read_sas7bdat")),
    ".xpt": ("a SAS transport file", partial(_read_labelled, "read_xport")),
    ".sav": ("an SPSS file", partial(_read_labelled, "read_sav")),
}
