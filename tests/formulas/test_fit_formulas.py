"""Formulas, lags and windows against columns made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reference_fits import assert_same, fit, trial
from simstudy import InputError

pytestmark = pytest.mark.filterwarnings("error")

DATA = trial("window_three")


def shifted(column, steps=1, first=0):
    return DATA.groupby("id")[column].shift(steps, fill_value=first)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ Z + AGE", [DATA["z"], DATA["age"]]),
        (["z", "age"], [DATA["z"], DATA["age"]]),
        ("as.factor(z)", [DATA["z"] == 1, DATA["z"] == 2]),
        ("relevel(z, ref=1)", [DATA["z"] == 0, DATA["z"] == 2]),
        ("z * day", [DATA["z"], DATA["day"], DATA["z"] * DATA["day"]]),
        ("I(day^2) + log(age)", [DATA["day"] ** 2, np.log(DATA["age"])]),
        ("I(day %% 7) + pmin(day, 5)", [DATA["day"] % 7, DATA["day"].clip(upper=5)]),
        ("lag(y)", [shifted("y")]),
        ("lag(y, 2)", [shifted("y", 2)]),
        ("lag(lag(y))", [shifted("y", 2)]),
        ("lag(z, n=2, default=1)", [shifted("z", 2, first=1)]),
        ("lag(arm > 0)", [shifted("arm") > 0]),
        ("C(lag(arm))", [shifted("arm") == 1, shifted("arm") == 2]),
        ("lag(C(z))", [shifted("z") == 1, shifted("z") == 2]),
    ],
)
def test_formula_means_these_columns(formula, columns):
    by_hand = {f"x{j}": column for j, column in enumerate(columns)}
    found = fit(DATA.sample(frac=1, random_state=1), moderators=formula)
    assert_same(found, fit(DATA.assign(**by_hand), moderators=list(by_hand)))


@pytest.mark.parametrize("name", ["age (years)", "âge", "lambda", "a.b", "C", "2nd", "x~y"])
def test_any_column_name_can_be_a_term(name):
    found = fit(DATA.rename(columns={"age": name}), controls=f"z + `{name}`")
    assert_same(found, fit(DATA, controls="z + age"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z + agee", "no column agee. Did you mean age?"),
        ("y ~ z", "only what follows the ~"),
        ("day^2", r"Write I\(day \*\* 2\)"),
        ("z + (age + day^2)", "is no power"),
        (".", "Name each term"),
        ("z | id", "Name each term"),
        ("z +", "ends where a term should follow"),
        ("lag(y", "not closed"),
        ("lag(y, -1)", "1 or more whole steps"),
        ("0", "has no terms"),
        ("log(z)", r"log\(z\) is infinite or undefined in rows"),
        ("y", r"known before the treatment.*lag\(y\)"),
        ("z:arm", "known before the treatment"),
    ],
)
def test_bad_formula_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        fit(DATA, controls=formula)


def test_column_called_1_is_not_the_intercept():
    assert_same(fit(DATA.rename(columns={"age": 1})), fit(DATA))


def test_summaries_keep_their_value_at_new_points():
    centred = fit(DATA, moderators="I(age - mean(age))").effects("age", [30, 40])
    plain = fit(DATA, moderators="age").effects("age", [30, 40])
    assert_allclose(centred[["estimate", "se"]], plain[["estimate", "se"]])


@pytest.mark.parametrize("options", [{"controls": "lag(y)"}, {"window": 2}])
@pytest.mark.parametrize("absent", ["day == 7", "day == 7 and id < 'p05'"])
def test_gap_in_time_stops_a_lag_or_window(options, absent):
    with pytest.raises(InputError, match="gap in time"):
        fit(DATA.query(f"not ({absent})"), **options)


def test_gap_in_time_is_harmless_otherwise():
    unavailable = DATA.assign(available=DATA["available"].mask(DATA["day"] == 7, 0))
    unavailable.loc[DATA["day"] == 7, "arm"] = 0
    assert_same(fit(DATA.query("day != 7"), controls="z"), fit(unavailable, controls="z"))


def test_rows_after_a_gap_are_dropped_or_filled_on_request():
    data = DATA.assign(before=shifted("y").mask(DATA["day"] == 8, 0)).query("day != 7")
    dropped = fit(data, controls="lag(y)", drop_missing=True)
    assert_same(dropped, fit(data.query("day != 8"), controls="before"))
    assert_same(fit(data, controls="lag(y, missing=0)"), fit(data, controls="before"))


def test_window_that_reaches_a_gap_is_dropped_whatever_the_treatment():
    dropped = fit(DATA.query("day != 7"), window=3, drop_missing=True)
    unseen = DATA.assign(y=DATA["y"].mask(DATA["day"].isin([5, 6, 7])))
    assert_same(dropped, fit(unseen, window=3, drop_missing=True))


@pytest.mark.parametrize(
    "time",
    [
        DATA["day"] * 7,
        DATA["day"] / 30,
        pd.to_timedelta(DATA["day"], unit="h"),
        pd.date_range("2024-03-20 20:00", periods=99, tz="Europe/London")[DATA["day"]],
    ],
    ids=["weeks", "fractions", "durations", "dates over a clock change"],
)
def test_any_even_clock_gives_the_same_lag_and_window(time):
    options = {"controls": "lag(z)", "window": 3}
    assert_same(fit(DATA.assign(day=time), **options), fit(DATA, **options))


def test_uneven_clock_is_refused_for_a_lag():
    with pytest.raises(InputError, match="even steps"):
        fit(DATA.assign(day=DATA["day"] ** 1.1), controls="lag(y)")


def test_lagged_outcome_inside_the_window_is_questioned():
    with pytest.warns(UserWarning, match=r"partly after the treatment.*lag\(y, 3\)"):
        fit(DATA, controls="lag(y, n = 2)", window=3)
    assert fit(DATA, controls="lag(y, 3)", window=3).n == DATA["id"].nunique()


def test_factor_keeps_its_order_and_its_unused_levels():
    levels = ["unused", "low", "mid", "high"]
    data = DATA.assign(grade=pd.Categorical.from_codes(DATA["z"] + 1, levels, ordered=True))
    assert_same(fit(data, moderators="as.numeric(grade)"), fit(data, moderators="I(z + 2)"))
    assert_same(fit(data, moderators="I(grade >= 'mid')"), fit(data, moderators="I(z >= 1)"))


def test_summaries_come_from_the_available_rows_and_say_so():
    found = fit(DATA, moderators="I(z - mean(z))")
    middle = DATA.query("available == 1")["z"].mean()
    assert_same(found, fit(DATA.assign(z=DATA["z"] - middle), moderators="z"))
    assert "Computed from the available rows alone: mean(z)." in repr(found)
