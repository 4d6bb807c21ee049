"""`na`, `fill`, `subset` and a time in two columns give what a table cleaned beforehand would."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from simstudy import InputError, read_trial
from simstudy.trials.selection import select_rows
from simstudy.trials.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("error")

FORMS = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 2],
        "form": [None, "prompt", "prompt", "prompt", "prompt", "intake"],
        "day": [np.nan, 1, 2, 1, 2, 2],
        "age": [50, np.nan, -9, np.nan, np.nan, 31],
        "mood": ["SKIPPED", "3", "skipped", "1", "5", "2"],
        "place": pd.Categorical(["home", "refused", "work", "home", "home", "work"]),
    },
    index=pd.RangeIndex(2, 8, name="row"),
)


def test_na_then_fill_then_subset():
    before = FORMS.copy()
    na, subset = ["SKIPPED", -9.0, "refused"], "form == 'prompt' & age > 20"
    columns = select_rows(FORMS, id="id", na=na, fill="age", subset=subset)
    assert columns.frame.index.tolist() == [3, 4, 5, 6]
    assert columns.variable("age").tolist() == [50, 50, 31, 31]
    np.testing.assert_array_equal(columns.variable("mood"), [3, np.nan, 1, 5])
    assert list(columns.raw("place").cat.categories) == ["home", "work"]
    assert "1 in age, 2 in mood, 1 in place" in columns.notes[0]
    assert "keeps 4 of 6 rows. It is missing in row 2" in columns.notes[-1]
    pd.testing.assert_frame_equal(FORMS, before)


@pytest.mark.parametrize("na", [9, "refused"])
@pytest.mark.parametrize("others", [{}, {1: "low", 2: "high"}])
def test_na_takes_a_label_or_its_code_and_minds_no_other_column(na, others, tmp_path):
    data, labels = pd.DataFrame({"id": 1, "mood": [1, 9, 2]}), {"mood": others | {9: "Refused"}}
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels=labels)
    data = read_trial(tmp_path / "a.sav").assign(tags=[[1], [2], []])
    np.testing.assert_array_equal(
        select_rows(data, id="id", na=na).quantity("mood"), [1, np.nan, 2]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fill": "age"}, r"id 1 has two values of age, in rows 2 \(50\), 4 \(-9\)"),
        ({"fill": "form,aeg"}, "fill: there is no column aeg"),
        ({"subset": "day > 9"}, "no row meets day > 9"),
        ({"subset": "day"}, "day is not binary"),
        ({"subset": "lag(day) > 1"}, "lag.. is not supported"),
        ({"subset": FORMS["day"] > 1}, "must be a condition in quotes"),
    ],
)
def test_bad_selection_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        select_rows(FORMS, id="id", **options)


def test_na_warns_of_a_code_that_is_an_ordinary_value_elsewhere():
    with pytest.warns(UserWarning, match="na made 31 missing in age"):
        select_rows(FORMS, id="id", na=31)


def previous_rows(frame, time, **options):
    columns = select_rows(frame, id="id", **options)
    return Timeline(columns, "id", time, np.ones(len(columns.frame), bool)).neighbour(-1)


def test_lag_warns_only_if_the_subset_takes_decision_points_away():
    previous_rows(FORMS, "day", subset="form == 'prompt'")
    previous_rows(FORMS, "day", subset="form == 'prompt' & id == 1")
    with pytest.warns(UserWarning, match="a person's times, as in rows 3, 5,"):
        previous_rows(FORMS, "day", subset="form == 'prompt' & day > 1")


FULL = pd.MultiIndex.from_product([[1, 2], range(1, 6), range(3)], names=["id", "day", "slot"])
# A first slot, a last one, a middle one and a whole day are absent.
BEEPS = FULL.to_frame(index=False).drop([0, 5, 7, 21, 22, 23]).sample(frac=1, random_state=0)
DATES = pd.Timestamp("2024-03-08") + pd.to_timedelta(BEEPS["day"] + 9 * BEEPS["id"], "D")
CLOCK = pd.to_timedelta(60 * (9 + 4 * BEEPS["slot"]) + BEEPS.index * 37 % 100, "min")
DAYS = {
    "number": BEEPS["day"],
    "week": 7 * BEEPS["day"] + BEEPS["id"],
    "date": DATES,
    "text": DATES.dt.strftime("%Y-%m-%d"),
}
SLOTS = {
    "beep": BEEPS["slot"] + 1,
    "named": "Beep " + (BEEPS["slot"] + 9).astype(str),
    "hour": BEEPS["slot"].map({0: 9, 1: 13, 2: 20}),
    "words": BEEPS["slot"].map({0: "Morning", 1: "Afternoon", 2: "Evening"}),
    "factor": pd.Categorical.from_codes(BEEPS["slot"], ["wake", "commute", "dinner"]),
    "clock": (DATES + CLOCK).dt.strftime("%H:%M"),
    "American": (DATES + CLOCK).dt.strftime("%I:%M:%S %p"),
    "time": (DATES + CLOCK).dt.time,
    "duration": CLOCK,
    "stamp": DATES + CLOCK,
}


@pytest.mark.parametrize(
    ("day", "slot"), [*((day, "beep") for day in DAYS), *(("date", slot) for slot in SLOTS)]
)
def test_two_columns_count_gaps_as_the_numbered_points_do(day, slot):
    data = BEEPS.assign(point=3 * BEEPS["day"] + BEEPS["slot"], day=DAYS[day], slot=SLOTS[slot])
    np.testing.assert_array_equal(previous_rows(data, "day,slot"), previous_rows(data, "point"))


def test_random_times_serve_for_a_lag_only_if_no_day_is_short():
    data = FULL.to_frame(index=False).assign(point=np.arange(30))
    data["slot"] = [f"{hour}:15" for hour in 2 * data["day"] + data["slot"]]
    expected = previous_rows(data, "point")
    np.testing.assert_array_equal(previous_rows(data, ["day", "slot"]), expected)
    with pytest.raises(InputError, match="shorter days, as in rows 3, 5"):
        previous_rows(data.drop(4), "day,slot")


@pytest.mark.parametrize(
    ("slot", "time", "message"),
    [
        (1, "day,slot", "Duplicate id and day, slot"),
        ("first", "day,slot", "slot is not a time within the day"),
        (1, "slot,day", "time takes the day first, as in day,slot"),
        (1, "day,day", "time takes one column, or a day and"),
    ],
)
def test_bad_pair_of_times_is_explained(slot, time, message):
    with pytest.raises(InputError, match=message):
        previous_rows(BEEPS.assign(slot=slot), time)
