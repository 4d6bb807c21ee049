"""Files as R, haven, pyreadstat, openpyxl and Arrow write them give the clean table's fit."""

import bz2
import datetime
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from conftest import REFERENCE
from reference_fits import assert_same, fit, trial
from simstudy import InputError, read_trial

pytestmark = pytest.mark.filterwarnings("error")

FROM_R = REFERENCE / "formats" / "from_r"  # written by make.R beside it
CLEAN = trial("eight_people")
MODEL = {"moderators": "day", "controls": "age"}
EXPECTED = fit(CLEAN, **MODEL)
CSV = CLEAN.to_csv(index=False)


def assert_clean(data):
    assert_same(fit(data, **MODEL), EXPECTED)


@pytest.mark.parametrize("file", sorted(FROM_R.iterdir()), ids=lambda file: file.name)
def test_file_from_r(file):
    assert_clean(file)


@pytest.mark.parametrize("name", ["odd_columns.rds", "ascii.rds", "version_2.rds"])
def test_odd_columns_of_r(name):
    data = read_trial(FROM_R / name)
    assert data["text"][:3].tolist() == ["", None, 'a b?\\\n"é']
    assert data["digits"][:3].tolist() == [None, "2", "3"]
    assert data["nested.a"].tolist() == list(range(1, len(CLEAN) + 1))
    assert data["never"].isna().all()
    for column in ("list", "raw", "nested.b"):
        with pytest.raises(InputError, match=f"Column {column} holds <not a plain value> in rows"):
            fit(data, controls=column)


@pytest.mark.parametrize(
    "name", ["tagged.dta", "tagged.rds", "missing_range.rds", "missing_range.zsav"]
)
def test_declared_missing_values_are_missing(name):
    assert read_trial(FROM_R / name)["age"].isna().tolist() == (CLEAN["available"] == 0).tolist()


@pytest.mark.parametrize(
    ("ending", "shown", "first", "step"),
    [
        ("dta", "%tdDD/NN/YY", 23_441, 1),
        ("dta", "%-td", 23_441, 1),
        ("dta", "%tcMon_dd_HH:MM", 23_441 * 86_400_000, 86_400_000),
        ("sav", "EDATE10", 161_216 * 86_400, 86_400),
        ("sav", "DATETIME23.2", 161_216 * 86_400, 86_400),
        ("xpt", "WORDDATE18.", 23_441, 1),
        ("xpt", "MMDDYYS10.", 23_441, 1),
        ("xpt", "DATEAMPM22.", 23_441 * 86_400, 86_400),
    ],
)
def test_any_display_format_of_a_date(ending, shown, first, step, tmp_path):
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    data = CLEAN.assign(day=first + step * (CLEAN["day"] - 1.0), unused=1e17)
    write(data, path := tmp_path / f"a.{ending}", variable_format={"day": shown, "unused": shown})
    assert read_trial(path)["day"].iloc[0] == pd.Timestamp("2024-03-06")
    assert_clean(path)


def test_value_labels_survive_a_copy_in_parquet(tmp_path):
    read_trial(FROM_R / "tagged.dta").reset_index(drop=True).to_parquet(tmp_path / "copy.parquet")
    assert_clean(tmp_path / "copy.parquet")  # whose reference, 0, is known only by its code


def test_spss_portable_file(tmp_path):
    pyreadstat.write_por(CLEAN.rename(columns={"available": "on"}), path := tmp_path / "trial.por")
    assert_same(fit(path, availability="on", **MODEL), EXPECTED)


def test_stata_file_in_a_code_page(tmp_path):
    CLEAN.assign(place="cafX").to_stata(path := tmp_path / "trial.dta", version=118)
    path.write_bytes(path.read_bytes().replace(b"cafX", b"caf\xe9"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert set(read_trial(path)["place"]) == {"café"}
    assert set(read_trial(path, encoding="cp1251")["place"]) == {"cafй"}


def test_odd_columns_of_parquet(tmp_path):
    table = pa.Table.from_pandas(
        CLEAN.assign(tags=[[1, 2]] * len(CLEAN), place=[{"x": 1}] * len(CLEAN))
    )
    far = pa.array([2**31 - 1] * len(CLEAN), pa.date32())
    pq.write_table(table.append_column("far", far), path := tmp_path / "trial.parquet")
    assert_clean(path)
    for data in (path, table):
        with pytest.raises(InputError, match="Column tags holds <not a plain value>"):
            fit(data, controls="tags")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma], ids=lambda packer: packer.__name__)
@pytest.mark.parametrize("name", ["csv2.csv", "tagged.dta", "dates.xpt"])
def test_compressed_file(packer, name, tmp_path):
    ending = {gzip: "gz", bz2: "bz2", lzma: "xz"}[packer]
    (path := tmp_path / f"{name}.{ending}").write_bytes(
        packer.compress((FROM_R / name).read_bytes())
    )
    assert_clean(path)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_zip_file(tmp_path):
    litter = {"__MACOSX/a/._trial.csv": "\0", "README.txt": "Hello", "protocol.pdf": "%PDF"}
    assert_clean(zipped(tmp_path / "a.zip", {"a/trial.csv": CSV, **litter}))
    assert_clean(zipped(tmp_path / "b.zip", {"a.rds": (FROM_R / "tagged.rds").read_bytes()}))
    both = zipped(tmp_path / "c.zip", {"a/draft.csv": "a,b\n1,2", "a/final.csv": CSV})
    with pytest.raises(InputError, match=r"several tables: a/draft\.csv, a/final\.csv"):
        read_trial(both)
    assert_clean(read_trial(both, table="final"))
    with pytest.raises(InputError, match="holds no table that can be read"):
        read_trial(zipped(tmp_path / "d.zip", {"protocol.pdf": "%PDF"}))


NOTES = [
    "Note: arm 0 = none, 1 = tip, 2 = reminder\n",
    "\nSource,pilot study\nExported,2024-05-03\n",
    "\ncode,meaning\n0,none\n1,tip\n",
    "Total,3720,200,180,90,70,120,9000\n",
    "(240 rows affected)\n",
]


@pytest.mark.parametrize("note", NOTES)
@pytest.mark.parametrize("ids", ["p0", ""])
def test_notes_under_a_table_are_left_out_aloud(note, ids, tmp_path):
    (path := tmp_path / "trial.csv").write_text(CSV.replace("\np0", f"\n{ids}") + note)
    with pytest.warns(UserWarning, match=f"left out from row {242 + note.startswith(chr(10))} on"):
        assert_clean(path)


def test_sparse_last_rows_are_no_notes(tmp_path):
    survey = {f"q{j}": CLEAN["age"].where(CLEAN["id"] != "p08") for j in range(20)}
    for data in (CLEAN.assign(**survey), pd.DataFrame(survey).join(CLEAN)):
        data.to_csv(path := tmp_path / "trial.csv", index=False)
        assert_clean(path)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(
    "note", ["1 2 3 4 5 6 7 8 9 10 11", "a;b|c,d;e|f,g;h|i,j", "C:\\", "[1,2,3,4,5,6,7,8,9,10]"]
)
def test_free_text_does_not_hide_the_separator(separator, note, tmp_path):
    CLEAN.assign(note=note).to_csv(path := tmp_path / "trial.txt", sep=separator, index=False)
    assert read_trial(path)["note"].eq(note).all()
    assert_clean(path)


def test_a_short_row_is_not_taken_in_silence(tmp_path):
    (path := tmp_path / "trial.csv").write_text(CSV.replace("p02,1,1,", "p02,1,"))
    with pytest.warns(UserWarning, match="Row 32 of trial.csv has fewer cells"):
        read_trial(path)
    path.write_text(path.read_text().replace(",", " "))
    with pytest.raises(InputError, match=r"Row 32 of trial\.csv has fewer cells"):
        read_trial(path)


def test_thousands_are_told_by_other_columns_aloud(tmp_path):
    (path := tmp_path / "trial.csv").write_text("prob;steps\n0,3;1.234\n0,4;987\n")
    with pytest.warns(UserWarning, match="1.234 was read as 1234"):
        assert read_trial(path)["steps"].tolist() == [1234, 987]


def workbook(path, cells, data=CLEAN):
    book = openpyxl.Workbook()
    for row in [list(data), *data.to_numpy(object).tolist()]:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.create_sheet("Cover", 0)["B2"] = "Pilot trial"
    book.create_sheet("Empty")
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("XFD1048576", "left out from row 1048576 on"),
        ("A9000", "left out from row 9000 on"),
        ("I7", "under no heading, as in row 7"),
        ("XFD7", "under no heading, as in row 7"),
    ],
)
def test_stray_cell_in_a_sheet(place, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        assert_clean(workbook(tmp_path / "trial.xlsx", {place: "check"}))


def test_formula_with_no_value_stops_only_a_fit_that_needs_it(tmp_path):
    path = workbook(tmp_path / "trial.xlsx", {"G5": "=1+1"})
    assert_clean(path)
    with pytest.raises(InputError, match=r"z holds <formula with no stored value> in row 5\. Open"):
        fit(path, controls="z", drop_missing=True)


def with_stored_value(path, value):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    stored = b"</f><v>%d</v>" % value
    for empty in (b"</f><v />", b"</f><v></v>", b"</f><v/>"):
        parts = {name: content.replace(empty, stored) for name, content in parts.items()}
    return zipped(path, parts)


def test_stored_value_of_a_formula_counts_unless_it_is_a_placeholder(tmp_path):
    path = tmp_path / "trial.xlsx"
    assert read_trial(with_stored_value(workbook(path, {"G5": "=1+1"}), 2))["z"][5] == 2
    with pytest.raises(InputError, match="no stored value"):
        fit(with_stored_value(workbook(path, {"G5": "=1+1"}), 0), controls="z")


def test_cells_of_a_sheet_keep_their_type(tmp_path):
    data = pd.DataFrame(
        {"text": ["0,3", "0,4"], "number": [1.234, 2.5 + 1 / 8], "flag": [True, False]}
    ).assign(when=datetime.datetime(2024, 3, 5, 9))
    found = read_trial(workbook(tmp_path / "trial.xlsx", {}, data))
    np.testing.assert_array_equal(found[["text", "number"]], [[0.3, 1.234], [0.4, 2.625]])
    assert found.iloc[0, 2:].tolist() == ["True", "2024-03-05 09:00:00"]
