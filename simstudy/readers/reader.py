"""One reader for the files that trials and curves are kept in."""

import codecs
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path, PurePosixPath

import pandas as pd

from .. import limits
from ..errors import InputError, suggestion
from . import delimited, parquet, r_files, stata_sas_spss, workbooks
from .cells import IS_TEXT, squeeze
from .source import Grid, Source, Tables
from .table_finder import table_in

Format = tuple[str, Callable[[Source], Tables]]
_STACKING = (
    "If there is one table a person, stack them into one with a column for the id, as "
    'dplyr::bind_rows(tables, .id = "id") or pandas.concat(tables, names=["id"]) does.'
)


def read_trial(
    path: str | PathLike[str], *, table: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, R, Stata, SAS or SPSS file, which may be compressed.

    Args:
        path: The file. Its first bytes, or else its ending, tell its format.
        table: The sheet, R data frame or zipped file to read. By default there must be only one.
        encoding: The code page, such as `"cp1251"`. It is needed only when labels come out
            garbled; by default, text that is not Unicode counts as Western European.

    Returns:
        A data frame whose index is each row's number in the file. Its `attrs` keep what else the
        file declares, such as value labels and a factor's contrasts, for `emee` to use.

    Example:
        >>> import simstudy
        >>> simstudy.example_trial().to_csv("pilot.csv", sep=";", decimal=",", index=False)
        >>> data = simstudy.read_trial("pilot.csv")
        >>> print(data.shape, data.index[0], data["prob"].min())
        (2400, 8) 2 0.3
    """
    file = Path(path).expanduser()
    _check_request(file, encoding)
    with _within_memory(file):
        way_out = f"Choose one with --table, or with read_trial(file, table=…). {_STACKING}"
        found = _read(Source.of(file, limits.TRIAL_FILE, encoding), table, way_out)
        if isinstance(found, Grid):
            return table_in(found)
    texts = [name for name, kind in found.dtypes.items() if pd.api.types.is_string_dtype(kind)]
    found.attrs.setdefault(IS_TEXT, dict.fromkeys(map(squeeze, texts), True))
    return found.set_axis(pd.RangeIndex(1, len(found) + 1, name="row"))


def read_cells(file: Path, allowed: limits.FileLimits) -> Grid:
    """Read the cells of a file's one table as text, for a table that may have no header."""
    found = _read(Source.of(file, allowed, None), None, "Keep one.")
    if isinstance(found, Grid):
        return found
    rows = [[squeeze(cell) for cell in row] for row in found.to_numpy(object)]
    return Grid(file.name, dict(enumerate(rows, 1)))


def _check_request(file: Path, encoding: str | None) -> None:
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name the data file in it. {_STACKING}")
    if not file.exists():
        beside = [other.name for other in file.parent.glob("*") if _is_data(other.name)]
        raise InputError(
            f"There is no file {file}. {suggestion(file.name, beside) if beside else ''}".strip()
        )
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding}. Try utf-8, cp1252 or cp1251.") from None


def _read(source: Source, wanted: str | None, way_out: str) -> Grid | pd.DataFrame:
    with _explained(source, "a compressed file"):
        if members := _zipped_files(source):
            is_choice = len(members) > 1 or wanted in members
            source = source.member(_choose(members, wanted if is_choice else None, source, way_out))
            wanted = None if is_choice else wanted
        source = source.decompressed()
    kind, tables_in = _format_of(source)
    with _explained(source, kind):
        tables = tables_in(source)
        return tables[_choose(list(tables), wanted, source, way_out)]()


def _zipped_files(source: Source) -> list[str]:
    """List the data files of a zip archive that is no workbook."""
    if not source.content.startswith(_ZIP) or source.ending in (".xlsx", ".xlsm"):
        return []
    names = source.archive().namelist()
    if "[Content_Types].xml" in names:
        return []
    if "mimetype" in names or not (found := list(filter(_is_data, names))):
        raise InputError(f"{source.name} holds no table that can be read. Save it as CSV or .xlsx.")
    return [name for name in found if "readme" not in name.lower()] or found


def _is_data(name: str) -> bool:
    path = PurePosixPath(name.lower())
    return not path.name.startswith(".") and any(ending in _BY_ENDING for ending in path.suffixes)


def _format_of(source: Source) -> Format:
    """The first bytes decide where they can, since files often have the wrong ending."""
    for mark, known in _BY_FIRST_BYTES.items():
        if source.content.startswith(mark):
            return known
    return _BY_ENDING.get(source.ending, _TEXT)


def _choose(names: list[str], wanted: str | None, source: Source, way_out: str) -> str:
    if not names:
        raise InputError(f"{source.name} holds no table with a header and rows below it.")
    if wanted is None and len(names) > 1:
        raise InputError(f"{source.name} holds several tables: {', '.join(names[:25])}. {way_out}")
    if wanted is None or wanted in names:
        return wanted or names[0]
    for name in names:
        spellings = (name, PurePosixPath(name).name, PurePosixPath(name).stem)
        if squeeze(wanted).casefold() in (squeeze(each).casefold() for each in spellings):
            return name
    raise InputError(f"{source.name} has no table {wanted}. {suggestion(str(wanted), names)}")


@contextmanager
def _explained(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # each library reports a damaged file in its own way
        reason = squeeze(error)[:120] or type(error).__name__
        raise InputError(
            f"{source.name} cannot be read as {kind} ({reason}). Save it again, or as CSV."
        ) from error


@contextmanager
def _within_memory(file: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        way_out = limits.TRIAL_FILE.way_out
        raise InputError(f"There is too little memory to read {file.name}. {way_out}") from None


def _program(kind: str, function: str) -> Format:
    return kind, partial(stata_sas_spss.tables, function)


_ZIP = b"PK\x03\x04"
_TEXT: Format = ("text", delimited.tables)
_R: Format = ("an R file", r_files.tables)
_BY_ENDING: dict[str, Format] = {
    # A true workbook is known by its first bytes.
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls"), _TEXT),
    **dict.fromkeys((".parquet", ".pq"), ("Parquet", parquet.tables)),
    **dict.fromkeys((".rds", ".rdata", ".rda"), _R),
    **dict.fromkeys((".sav", ".zsav"), _program("an SPSS file", "read_sav")),
    ".por": _program("an SPSS portable file", "read_por"),
    ".dta": _program("a Stata file", "read_dta"),
    ".sas7bdat": _program("a SAS file", "read_sas7bdat"),
    ".xpt": _program("a SAS transport file", "read_xport"),
}
_BY_FIRST_BYTES: dict[bytes, Format] = {
    _ZIP: ("an Excel workbook", workbooks.xlsx_tables),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", workbooks.xls_tables),
    b"PAR1\x15": _BY_ENDING[".parquet"],
    b"<stata_dta>": _BY_ENDING[".dta"],
    **dict.fromkeys((b"$FL2", b"$FL3"), _BY_ENDING[".sav"]),
    **dict.fromkeys((b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), _R),
}
