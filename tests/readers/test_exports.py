"""What a file declares outranks a guess, and survey exports need no cleaning."""

import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata

from conftest import REFERENCE
from reference_fits import assert_same, fit, trial
from simstudy import InputError, read_trial

pytestmark = pytest.mark.filterwarnings("error")

EXPORTS = REFERENCE / "exports"  # make.R there writes the R files
CLEAN = trial("history_dependent")
CLEAN["site"] = CLEAN.index * 7 % 11 % 3
BY_SITE = fit(CLEAN, moderators="factor(site)")
WRITERS = {
    "rds": lambda data, path: rdata.write_rds(path, data.astype({"id": object})),
    "parquet": pd.DataFrame.to_parquet,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda data, path: data.to_excel(path, index=False),
}


def with_site(*labels):
    return CLEAN.assign(site=CLEAN["site"].map(dict(enumerate(labels))).astype(object))


def from_csv(folder, text):
    (path := folder / "trial.csv").write_text(text, encoding="utf-8")
    return read_trial(path)


@pytest.mark.parametrize("ending", [*WRITERS, None])
def test_declared_digits_are_categories_but_serve_as_numbers(ending, tmp_path):
    """As text, 10 comes before 2 and 9."""
    data = with_site("10", "2", "9").astype(dict.fromkeys(["day", "y", "prob"], str))
    data = data.astype(dict.fromkeys(["day", "y", "prob"], object))
    if ending:
        WRITERS[ending](data, path := tmp_path / f"trial.{ending}")
        data = read_trial(path)
    with pytest.warns(UserWarning, match="site holds text such as 10, so it counts as categories"):
        assert_same(fit(data, moderators="site"), BY_SITE)
    numbers = with_site(10, 2, 9).astype({"site": int})
    assert_same(
        fit(data, moderators="as.numeric(site)", controls="day + lag(y)"),
        fit(numbers, moderators="site", controls="day + lag(y)"),
    )


def test_many_numbers_stored_as_text_in_a_sheet_are_numbers(tmp_path):
    CLEAN.astype({"age": str}).to_excel(path := tmp_path / "trial.xlsx", index=False)
    assert read_trial(path)["age"].tolist() == CLEAN["age"].tolist()


@pytest.mark.parametrize("kind", ["category", object])
def test_declared_label_is_a_level_whatever_it_is_called(kind):
    data = with_site("Home", "Missing", "NA").astype({"site": kind})
    found = fit(data, moderators="site")
    assert_same(found, BY_SITE)
    assert "In site, Missing is a category" in repr(found)


@pytest.mark.parametrize(
    ("separator", "labels"),
    [
        (",", ("1", "1,2", "2")),
        (",", ("0,1", "2,1", "3")),
        (";", ("1", "1,2", "2")),
        (";", ("1", "1,2", "1,2,3")),
        ("\t", ("1", "1,2", "2")),
    ],
)
def test_several_choices_are_categories(separator, labels, tmp_path):
    data = with_site(*labels)
    skipped = data.assign(site=data["site"].where(data["available"] == 1, "SKIPPED"))
    files = [from_csv(tmp_path, x.to_csv(sep=separator, index=False)) for x in (data, skipped)]
    for found in (*files, skipped, data.astype(str)):
        with pytest.warns(UserWarning, match="site holds text such as"):
            assert_same(fit(found, moderators="site", na="SKIPPED"), BY_SITE)


def test_choices_among_decimal_commas_are_decimals_only_aloud(tmp_path):
    assert from_csv(tmp_path, "id;dose\n1;1\n2;1,5\n3;2")["dose"].tolist() == [1, 1.5, 2]
    with pytest.warns(UserWarning, match="pick, commas were read as decimal marks"):
        from_csv(tmp_path, "p;pick\n0,5;1\n0,5;1,2\n0,5;2")


def test_word_for_missing_does_not_hide_the_decimal_mark(tmp_path):
    data = CLEAN.assign(steps=(1000 + 100 * CLEAN["day"]).where(CLEAN["available"] == 1))
    written = data["steps"].map("{:,.0f}".format).str.replace(",", ".").replace("nan", "SKIPPED")
    found = from_csv(tmp_path, data.assign(steps=written).to_csv(sep=";", decimal=","))
    assert_same(fit(found, moderators="steps", na="SKIPPED"), fit(data, moderators="steps"))


@pytest.mark.parametrize("quoted", ['"{}"', "'{}'", '="{}"', "“{}”"])
def test_quotes_inside_a_cell_are_left_out(quoted, tmp_path):
    data = CLEAN.assign(age=CLEAN["age"].map(quoted.format))
    assert from_csv(tmp_path, data.to_csv())["age"].tolist() == CLEAN["age"].tolist()


@pytest.mark.parametrize(
    "wording",
    ['Who?,"Which day,\nin all?",Free,Sent,Chance,Walked,Z,Age,Site', ",days,0/1,,,0/1,,years,"],
)
def test_wording_under_the_header_is_left_out(wording, tmp_path):
    header, rows = CLEAN.to_csv(index=False).split("\n", 1)
    with pytest.warns(UserWarning, match="wording under its header"):
        data = from_csv(tmp_path, f"{header}\n{wording}\n{rows}")
    assert data.to_numpy().tolist() == CLEAN.to_numpy().tolist()


def test_first_row_with_no_answers_is_data(tmp_path):
    text = "id,day,mood\nann,Mon,SKIPPED\n" + "ann,Tue,3\nann,Wed,4\nann,Thu,1\nbo,Mon,2\n" * 2
    assert len(from_csv(tmp_path, text)) == 9


def test_nul_in_a_cell_is_left_out(tmp_path):
    with pytest.warns(UserWarning, match="NUL characters, first in row 3"):
        assert from_csv(tmp_path, "id,note\n1,a\n2,b\0\n")["note"].tolist() == ["a", "b"]


def test_ticks_keep_the_order_of_r():
    data = with_site("Checked", "Unchecked", "Unchecked")
    assert_same(fit(data, moderators="site"), fit(CLEAN, moderators="I(site > 0)"))


def test_merged_cells_fill_their_rows_but_a_title_stays_one(tmp_path):
    book = openpyxl.Workbook()
    rows = [["The pilot trial"], ["id", "Prompt"], [None, "arm", "y"], ["a", 1, 0], [None, 0], []]
    for row in [*rows, ["b", 1, 1]]:
        book.active.append(row)
    for area in ("A1:C1", "A2:A3", "B2:C2", "A4:A6", "B5:C5"):
        book.active.merge_cells(area)
    book.save(path := tmp_path / "trial.xlsx")
    assert read_trial(path).to_dict("list") == {"id": [*"aab"], "arm": [1, 0, 1], "y": [0, 0, 1]}


@pytest.mark.parametrize("name", ["s4_slot.rds", "s4_frame.rds", "s3_list.RData"])
def test_data_frame_inside_another_object(name):
    expected = trial("eight_people").to_numpy().tolist()
    assert read_trial(EXPORTS / name).to_numpy().tolist() == expected


def test_zones_and_contrasts_of_r():
    data = read_trial(EXPORTS / "declared.rds")
    for zone in data.columns[1:-2]:
        clock = data[zone].dt.strftime("%d %H:%M").fillna("").tolist()
        assert clock == ["15 23:30", "31 23:30", ""], zone
    assert data.attrs["contrasts"] == {
        "named": "contr.helmert",
        "matrix": {"names": ["trend"], "rows": {"a": [-1], "b": [0], "c": [2]}},
    }


def test_zstd_of_any_file(tmp_path):
    packed = pa.compress(CLEAN.to_csv(index=False).encode(), "zstd", asbytes=True)
    (path := tmp_path / "trial.csv.zst").write_bytes(packed)
    assert read_trial(path).shape == CLEAN.shape
    path.write_bytes(packed[:-50])
    with pytest.raises(InputError, match="cannot be read as a compressed file"):
        read_trial(path)


def test_one_table_a_person_is_explained():
    for data in (EXPORTS / "split.rds", EXPORTS):
        with pytest.raises(InputError, match=r"one table a person.*bind_rows"):
            read_trial(data)
    nested = pd.DataFrame({"id": [1, 2], "data": [[1, 2], [3]]})
    with pytest.raises(InputError, match=r"no column day.*one table a person.*unnest"):
        fit(nested)
