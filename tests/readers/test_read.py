"""Files and data frames as people keep them give the fit of the clean table."""

import codecs
import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata

from conftest import REFERENCE
from reference_fits import assert_same, fit, trial
from simstudy import InputError, read_trial
from simstudy.text import decode

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = trial("history_dependent")
MODEL = {"moderators": "day", "controls": "age + z + lag(y)"}
EXPECTED = fit(CLEAN, **MODEL)
CSV = CLEAN.to_csv(index=False)
LABELLED = CLEAN.assign(arm=CLEAN["arm"].map({0: "None", 1: "café", 2: "thé"}))
ODD = CLEAN.index % 3 == 0
DATES = pd.Timestamp("2024-02-20") + pd.to_timedelta(CLEAN["day"], "D")


def saved(folder, content, name="trial.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


TEXTS = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "gzip": gzip.compress(CSV.encode()),
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Pilot trial, wave 2\nExported 3 May\n\n" + CSV,
    "blank rows": CSV.replace("\np02,1,", "\n\n,,,,,,,\np02,1,") + "\n\n",
    "blank columns": CSV.replace("\n", ",,\n"),
    "stray spaces": CSV.replace(",", " ,\N{NO-BREAK SPACE} "),
    "repeated header": CSV.replace("\np02,1,", f"\n{CSV.split()[0]}\np02,1,"),
    "write.csv": CLEAN.to_csv(quoting=2),
    "write.table": CLEAN.to_csv(sep=" ", index_label=False),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_file_as_saved(kind, tmp_path):
    assert_same(fit(saved(tmp_path, TEXTS[kind]), **MODEL), EXPECTED)


TABLES = {
    "names in capitals": CLEAN.rename(columns=lambda name: f" {name.upper()} "),
    "yes and no": CLEAN.assign(y=CLEAN["y"].map({0: "No", 1: " yes"})),
    "TRUE and FALSE": CLEAN.assign(available=CLEAN["available"].map({0: "FALSE", 1: "TRUE"})),
    "booleans": CLEAN.astype({"y": bool, "available": "boolean"}),
    "percentages": CLEAN.assign(prob=CLEAN["prob"].map("{:.0%}".format)),
    "decimal commas": CLEAN.assign(prob=CLEAN["prob"].map(lambda p: str(p).replace(".", ","))),
    "leading zeros": CLEAN.assign(id=CLEAN["id"].str.replace("p", "0")),
    "long ids": CLEAN.assign(id=CLEAN["id"].str.replace("p", "9" * 18)),
    "dates": CLEAN.assign(day=DATES),
    "day first": CLEAN.assign(day=DATES.dt.strftime("%d/%m/%Y")),
    "month first": CLEAN.assign(day=DATES.dt.strftime("%m/%d/%y 20:00")),
    "SAS dates": CLEAN.assign(day=DATES.dt.strftime("%d%b%Y").str.upper()),
    "blank row": CLEAN.reindex([*CLEAN.index[:9], -1, *CLEAN.index[9:]]),
    **{
        f"missing as {word}": CLEAN.assign(
            age=CLEAN["age"].astype(str).where(CLEAN["available"] == 1, word)
        )
        for word in ("NA", ".", "#N/A", "NULL")
    },
}


@pytest.mark.parametrize("kind", TABLES)
def test_table_as_typed_in_a_file_and_a_frame(kind, tmp_path):
    assert_same(fit(TABLES[kind], **MODEL), EXPECTED)
    assert_same(fit(saved(tmp_path, TABLES[kind].to_csv(index=False)), **MODEL), EXPECTED)


FRAMES = {
    "text": CLEAN.astype(str),
    "nullable": CLEAN.convert_dtypes(),
    "Arrow columns": CLEAN.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow table": pa.Table.from_pandas(CLEAN),
    "factors": CLEAN.astype(dict.fromkeys(["id", "day", "arm", "y", "prob"], "category")),
    "id and time in the index": CLEAN.set_index(["id", "day"]),
    "repeated index": CLEAN.set_axis([0] * len(CLEAN)),
    "a column of lists": CLEAN.assign(tags=[[1]] * len(CLEAN))[["tags", *CLEAN]],
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frame_of_any_make(kind):
    assert_same(fit(FRAMES[kind], **MODEL), EXPECTED)


def test_users_frame_is_left_as_it_was():
    data = TABLES["blank row"].copy()
    fit(data, **MODEL)
    pd.testing.assert_frame_equal(data, TABLES["blank row"])


def plain_types(data):
    return data.astype({"id": object})


WRITERS = {
    "xlsx": lambda data, path: data.to_excel(path, startrow=2, startcol=1, index=False),
    "parquet": lambda data, path: data.set_index("id").to_parquet(path),
    "rds": lambda data, path: rdata.write_rds(path, plain_types(data)),
    "RData": lambda data, path: rdata.write_rda(path, {"mrt": plain_types(data), "seed": 1}),
    "dta": lambda data, path: data.to_stata(path),
    "xpt": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format(ending, tmp_path):
    WRITERS[ending](CLEAN, path := tmp_path / f"trial.{ending}")
    assert_same(fit(path, **MODEL), EXPECTED)


@pytest.mark.parametrize("ending", ["xls", "sas7bdat"])
def test_formats_that_python_does_not_write(ending):
    found = fit(REFERENCE / "formats" / f"eight_people.{ending}", controls="age")
    assert_same(found, fit(trial("eight_people"), controls="age"))


def test_workspace_saved_by_r():
    """Beside a function and an lm, it holds factors, dates, logicals, integer64 and matrices."""
    data = read_trial(REFERENCE / "formats/eight_people.RData")
    found = fit(data, reference="none", moderators="day", controls="age + trend.2")
    clean = trial("eight_people")
    assert_same(found, fit(clean, moderators="day", controls="age + I(day^2)"))
    assert list(found.table()["arm"].unique()) == ["thé", "café"]
    assert data["steps"].iloc[:3].tolist() == [0, pd.NA, 2**40]


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "dta"])
def test_dates_of_each_format(ending, tmp_path):
    WRITERS[ending](TABLES["dates"], path := tmp_path / f"trial.{ending}")
    assert_same(fit(path, **MODEL), EXPECTED)


def test_each_persons_first_date_is_day_one():
    entry = pd.to_timedelta(CLEAN["id"].str[1:].astype(int) * 11, "D")
    assert_same(fit(CLEAN.assign(day=DATES + entry), **MODEL), EXPECTED)


def test_stata_value_labels_name_the_arms(tmp_path):
    labels = {"arm": {0: "silent", 1: "tip", 2: "nudge"}, "y": {0: "closed", 1: "opened"}}
    CLEAN.to_stata(path := tmp_path / "trial.dta", value_labels=labels)
    found = fit(path, **MODEL)
    assert_same(found, EXPECTED)
    assert list(found.table()["arm"].unique()) == ["tip", "nudge"]


def test_labels_forgive_case_and_spaces():
    data = LABELLED.assign(arm=LABELLED["arm"].mask(ODD, LABELLED["arm"].str.upper() + " "))
    found = fit(data, reference="none", **MODEL)
    assert_same(found, EXPECTED)
    assert "CAFÉ as café" in repr(found)


def test_code_page_is_guessed_aloud_or_named(tmp_path):
    path = saved(tmp_path, LABELLED.to_csv().encode("cp1252"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert set(read_trial(path)["arm"]) == {"None", "café", "thé"}
    path = saved(
        tmp_path, LABELLED.replace({"café": "кофе", "thé": "чай"}).to_csv().encode("cp1251")
    )
    assert set(read_trial(path, encoding="cp1251")["arm"]) == {"None", "кофе", "чай"}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_decode(encoding):
    assert decode("dose: 5 µg – é".encode(encoding), "file") == "dose: 5 µg – é"


def test_ids_that_differ_in_leading_zeros():
    twins = CLEAN.assign(id=CLEAN["id"].replace({"p01": "007", "p02": "7"}))
    with pytest.warns(UserWarning, match="different people"):
        assert_same(fit(twins, **MODEL), EXPECTED)
    ids = CLEAN["id"].str.replace("p", "0")
    with pytest.warns(UserWarning, match="one person"):
        assert_same(fit(CLEAN.assign(id=ids.mask(ODD, ids.str.lstrip("0"))), **MODEL), EXPECTED)


def test_workbook_with_several_tables_needs_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        CLEAN[:5].to_excel(book, sheet_name="Draft")
        CLEAN.to_excel(book, sheet_name="Final")
    with pytest.raises(InputError, match="several tables: Draft, Final"):
        read_trial(path)
    assert_same(fit(read_trial(path, table="final"), **MODEL), EXPECTED)


def test_message_gives_the_line_of_the_file(tmp_path):
    lines = TEXTS["title"].splitlines()
    lines[4] = "p01,1,1,2,0.3,7,0,47"
    with pytest.raises(InputError, match=r"y is not binary in row 5 \(7\)"):
        fit(saved(tmp_path, "\n".join(lines)))


UNREADABLE = {
    "ambiguous dates: 02/01/2024": CLEAN.query("day < 13").assign(
        day=lambda data: data["day"].map("{:02}/01/2024".format)
    ),
    "decimals or thousands": CLEAN.assign(prob=np.where(ODD, "0,3", "0.3")),
    "neither all numbers nor all dates": CLEAN.assign(day=CLEAN["day"].map("day {}".format)),
    "holds no table": "",
    "not closed": CSV.replace("p02,1,", '"p02,1,'),
    "Row 2 .* more cells than the header": CSV.replace("0.3", "0,3", 1),
    "not a text file": bytes(range(256)),
    "not valid UTF-8": codecs.BOM_UTF8 + CSV.encode() + b"\xff",
}


@pytest.mark.parametrize("message", UNREADABLE)
def test_ambiguous_or_broken_file_is_explained(message, tmp_path):
    content = UNREADABLE[message]
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    with pytest.raises(InputError, match=message):
        fit(saved(tmp_path, content))


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "rds", "dta", "xpt", "sav"])
def test_truncated_file_is_explained(ending, tmp_path):
    WRITERS[ending](CLEAN, path := tmp_path / f"trial.{ending}")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be read as"):
        read_trial(path)


def test_mistyped_file_name_gets_a_suggestion(tmp_path):
    saved(tmp_path, CSV)
    with pytest.raises(InputError, match=r"Did you mean trial\.csv"):
        read_trial(tmp_path / "trail.csv")
