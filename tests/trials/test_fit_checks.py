"""Data that cannot be analysed get a message that says where, and never another answer."""

import warnings

import numpy as np
import pandas as pd
import pytest

from reference_fits import assert_same, fit, trial
from simstudy import InputError

pytestmark = pytest.mark.filterwarnings("error")

DATA = trial("time_trend")
AVAILABLE = DATA["available"] == 1
ROW, IDLE = AVAILABLE.idxmax(), AVAILABLE.idxmin()


def changed(column, value, row=ROW):
    data = DATA.astype({column: object})
    data.loc[row, column] = value
    return data


def without_success(where):
    return DATA.assign(y=DATA["y"].mask(where, 0))


FAULTS = {
    rf"y is not binary in row {ROW} \(2\)": (changed("y", 2), {}),
    rf"y is not binary in row {ROW} \(maybe\)": (changed("y", "maybe"), {}),
    rf"available is not binary in row {ROW} \(0.5\)": (changed("available", 0.5), {}),
    r"Duplicate id and day in rows 4 \(p01\), 4 \(p01\)": (pd.concat([DATA, DATA[4:5]]), {}),
    f"arm shows a treatment at an unavailable point in row {IDLE}": (changed("arm", 1, IDLE), {}),
    rf"prob is outside \(0, 1\] in row {ROW} \(0\)": (changed("prob", 0), {}),
    rf"prob is outside \(0, 1\] in row {ROW} \(30\)": (changed("prob", 30), {}),
    "sums to 1.1": (DATA, {"probability": [0.5, 0.3, 0.3]}),
    "has 4 value": (DATA, {"probability": [1, 1, 1, 1]}),
    "names the arms 1, 3": (DATA, {"probability": {1: 0.3, 3: 0.3}}),
    "sum to 1, and does not in rows": (DATA.assign(p=0.6), {"probability": ["p", "p"]}),
    "numerator is `estimate`": (DATA, {"numerator": "prob"}),
    "no column availble. Did you mean available": (DATA, {"availability": "availble"}),
    "2 columns are called y": (DATA.rename(columns={"z": "y"}), {}),
    "treatment and outcome are both": (DATA, {"outcome": "arm"}),
    "no arm placebo.*0, 1, 2": (DATA, {"reference": "placebo"}),
    "read_csv takes None for missing": (DATA.replace({"arm": {0: None}}), {"reference": "None"}),
    "controls are collinear.*w is a combination of z, age": (
        DATA.assign(w=DATA["z"] - DATA["age"]),
        {"controls": "z + day + age + w"},
    ),
    "moderators are collinear.*site is always a": (DATA.assign(site="a"), {"moderators": "site"}),
    "note in the controls has .* categories": (
        DATA.assign(note=[f"n{i}" for i in DATA.index]),
        {"controls": "note"},
    ),
    rf"age holds numbers, but something else in row {ROW}": (
        changed("age", "40 yrs"),
        {"controls": "age"},
    ),
    "Arm 2 of arm has no success in y": (without_success(DATA["arm"] == 2), {}),
    "Arm 1 of arm has no success where z is 2": (
        without_success((DATA["arm"] == 1) & (DATA["z"] == 2)),
        {"moderators": "C(z)"},
    ),
    "did not converge: there is no success where z is 2": (
        without_success(DATA["z"] == 2),
        {"controls": "C(z)"},
    ),
    "only one person has rows where odd is 1": (
        DATA.assign(odd=DATA["id"] == "p02"),
        {"controls": "odd"},
    ),
    "Arm 7 of arm was given to one person": (changed("arm", 7), {"probability": [1, 1, 1, 1]}),
    "success in every row": (DATA.assign(y=1), {}),
    "Too few people.*at least 4, and 3": (DATA.query("id < 'p04'"), {}),
    "longer than anyone's follow-up": (DATA, {"window": 10**9}),
    "window must be a whole number": (DATA, {"window": 0}),
    "no rows": (DATA[:0], {}),
    "DataFrame or the name of a file, not ndarray": (DATA.to_numpy(), {}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_is_named(message):
    data, options = FAULTS[message]
    with pytest.raises(InputError, match=message), warnings.catch_warnings(action="ignore"):
        fit(data, **options)


@pytest.mark.parametrize("column", ["id", "day", "available", "arm", "prob", "y", "age"])
def test_missing_value_stops_the_fit_unless_dropped(column):
    data = changed(column, "NA")
    count = f"1 of {AVAILABLE.sum()} available rows"
    with pytest.raises(InputError, match=f"{count}: {column} in row {ROW}.*drop_missing"):
        fit(data, controls="age")
    dropped = fit(data, controls="age", drop_missing=True)
    assert_same(dropped, fit(DATA.drop(ROW), controls="age"))
    assert f"Dropped {count}" in repr(dropped)


def test_people_count_if_never_available_but_not_if_dropped():
    first, people = DATA["id"] == "p01", DATA["id"].nunique()
    never = DATA.assign(available=DATA["available"].mask(first, 0), arm=DATA["arm"].mask(first, 0))
    assert fit(never).n == people
    assert fit(DATA.assign(y=DATA["y"].mask(first)), drop_missing=True).n == people - 1


def test_missing_values_at_unavailable_points_do_no_harm():
    blanked = {name: DATA[name].where(AVAILABLE) for name in ("arm", "prob", "y", "z", "age")}
    options = {"moderators": "C(z)", "controls": "scale(age) + lag(arm)", "window": 2}
    with pytest.warns(UserWarning, match="too few successes"):
        assert_same(fit(DATA.assign(**blanked), **options), fit(DATA, **options))


@pytest.mark.parametrize(
    ("message", "data", "options"),
    [
        ("sums to 1.6", DATA.assign(prob=np.where(DATA["arm"], 0.6, 0.4)), {}),
        (r"was assigned \d+ times", DATA, {"probability": [0.1, 0.45, 0.45]}),
        ("not randomized", DATA, {"availability": None}),
        ("age is 999", changed("age", 999), {"controls": "age"}),
        ("spreadsheet turned into numbers", DATA.assign(day=DATA["day"] + 45_000), {}),
        ("numerator differs", DATA.assign(q=0.2 + DATA["z"] / 10), {"numerator": ["q", "q"]}),
    ],
)
def test_doubtful_input_is_questioned(message, data, options):
    with pytest.warns(UserWarning, match=message):
        fit(data, **options)


def two_arm_trial(random, chances, rows):
    p = random.choice(chances, rows)
    arm, y = random.random((2, rows)) < [p, np.full(rows, 0.4)]
    person, day = np.divmod(np.arange(rows), 20)
    prob = np.where(arm, p, 1 - p)
    columns = {"id": person, "day": day, "arm": arm * 1, "y": y, "p": p, "prob": prob}
    return pd.DataFrame(columns).assign(available=1)


@pytest.mark.parametrize("chances", [(0.3, 0.5, 0.7), (0.4, 0.5, 0.6), (0.1, 0.3), (0.6,)])
def test_probability_of_treatment_on_every_row_is_questioned(chances):
    data = two_arm_trial(np.random.default_rng(0), chances, rows=2000)
    with pytest.warns(UserWarning, match="does not fit.*write 1=COLUMN"):
        fit(data, probability="p")
    assert_same(fit(data, probability="1=p"), fit(data))


def test_right_probabilities_are_rarely_questioned():
    random = np.random.default_rng(0)
    with warnings.catch_warnings(record=True, action="always") as heard:
        for _ in range(50):
            fit(two_arm_trial(random, (0.1, 0.5, 0.8), rows=300))
    assert len(heard) <= 1
