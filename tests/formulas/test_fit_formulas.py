"""Formulas, lags and windows against columns made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from reference_fits import assert_same, fit, trial
from simstudy import InputError
from simstudy.formulas.vectors import alphabetical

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
        (
            "(day / 7).round() + day.clip(upper=5)",
            [(DATA["day"] / 7).round(), DATA["day"].clip(0, 5)],
        ),
        ("(z > 0).astype(int)", [DATA["z"] > 0]),
        ("lag(y.groupby(id).cumsum())", [shifted("y").groupby(DATA["id"]).cumsum()]),
        ("C(factor(z + 1), contr.treatment(3))", [DATA["z"] == 1, DATA["z"] == 2]),
        ("C(factor(z), contr.treatment(3, base=2))", [DATA["z"] == 0, DATA["z"] == 2]),
        ("C(factor(z + 1), contr.treatment('3'))", [DATA["z"] == 0, DATA["z"] == 1]),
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


def test_each_column_of_an_interaction_has_its_own_name():
    turned = fit(DATA, moderators="factor(z) + poly(day, 2) + poly(day, 2):factor(z)").table()
    plain = fit(DATA, moderators="factor(z) * poly(day, 2)").table()
    turned["term"] = [":".join(term.split(":")[::-1]) for term in turned["term"]]
    both = plain.merge(turned, on=["arm", "term"], validate="one_to_one")
    assert len(both) == len(plain) == len(turned)
    assert_allclose(both["estimate_y"], both["estimate_x"])


def test_text_is_sorted_as_r_sorts_it_in_an_english_locale():
    from_r = "<25|>55|≤3|$5|10|25-34|25+|9|a b|a_b|a-b|ab|aB|Ab|aea|æb|aec|coté|côte|e|é|è|ê|ë|"
    from_r += "ecole|Ecole|école|École|ecolf|oa|øa|ob|ssd|ße|ssf|Zoo"
    assert "|".join(alphabetical(set(from_r.split("|")))) == from_r


def with_contrasts(contrasts, levels="abc"):
    data = DATA.assign(f=pd.Categorical.from_codes(DATA["z"], list(levels)))
    data.attrs["contrasts"] = {"f": contrasts}
    return data


@pytest.mark.parametrize(
    ("contrasts", "by_level"),
    [
        ("contr.sum", [[1, 0], [0, 1], [-1, -1]]),
        (
            {"names": [], "rows": {"a": [2, 0], "b": [-1, 1], "c": [-1, -1]}},
            [[2, 0], [-1, 1], [-1, -1]],
        ),
        ({"names": ["trend"], "rows": {"a": [-1], "b": [0], "c": [3]}}, [[-1], [0], [3]]),
    ],
)
def test_factor_has_its_own_contrasts_until_it_is_made_anew(contrasts, by_level):
    data, by_hand = with_contrasts(contrasts), np.array(by_level)[DATA["z"]].T
    columns = {f"x{j}": column for j, column in enumerate(by_hand)}
    for formula in ("f", "as.factor(f)"):
        assert_same(
            fit(data, moderators=formula), fit(DATA.assign(**columns), moderators=list(columns))
        )
    assert_same(fit(data, moderators="factor(f)"), fit(DATA, moderators="factor(z)"))


def test_own_contrasts_are_dropped_with_an_unused_level_as_in_lm():
    with pytest.warns(UserWarning, match="not all of its levels occur"):
        found = fit(with_contrasts("contr.sum", "abcd"), moderators="f")
    assert_same(found, fit(DATA, moderators="factor(z)"))


START = pd.Timestamp("2023-03-01") + pd.to_timedelta(pd.factorize(DATA["id"])[0] % 5, unit="D")
DATED = DATA.assign(start=START, date=START + pd.to_timedelta(DATA["day"], unit="D"))


@pytest.mark.parametrize("time", ["day", "date"])
@pytest.mark.parametrize("written", [None, "%Y-%m-%d", "%d %b %Y"])
def test_dates_are_compared_however_they_are_held(written, time):
    date, data = DATED["date"], DATED
    if written:
        data = DATED.assign(**{x: DATED[x].dt.strftime(written) for x in ("date", "start")})
    meanings = {
        'I(date >= "2023-03-12")': date >= "2023-03-12",
        'I(date == as.Date("2023/3/7") + 1 | date < "2023-03-06")': date.dt.day.isin(
            [2, 3, 4, 5, 8]
        )
        & (date.dt.month == 3),
        "I(date > start + 7)": DATA["day"] > 7,
        "I((date - start)^2)": DATA["day"] ** 2,
        'I(weekdays(date) %in% c("Saturday", "Sunday"))': date.dt.day_of_week >= 5,
        "date.dt.dayofweek": date.dt.day_of_week,
        "log((date - start).dt.days)": np.log(DATA["day"]),
    }
    by_hand = {f"x{j}": column for j, column in enumerate(meanings.values())}
    found = fit(data, time=time, controls=list(meanings), moderators=next(iter(meanings)))
    assert_same(found, fit(DATA.assign(**by_hand), controls=list(by_hand), moderators="x0"))


def test_running_sum_in_a_simulation_is_that_of_each_trial_alone():
    design = simstudy.Design(decision_points=10, randomization=[0.5, 0.5], ate=[1.3], aspn=0.3)
    terms = {"controls": "np.cumsum(lag(outcome))", "moderators": "(time / 4).round()"}
    with pytest.warns(UserWarning, match="on to the next"):
        simulated = simstudy.simulate(design, n=30, replicates=3, workers=1, **terms)
        last = simstudy.draw(design, n=30, replicate=2, **terms)
    available = last["available"] == 1
    before = last.groupby("id")["outcome"].shift(fill_value=0)
    last = last.assign(total=(before * available).cumsum(), week=(last["time"] / 4).round())
    roles = {"time": "time", "outcome": "outcome", "probability": "probability"}
    by_hand = fit(last, **roles, controls="total", moderators="week")
    assert_allclose(
        simulated.table().loc[2, ["estimate_1", "estimate_2"]].astype(float), by_hand.estimate.beta
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": "factor(day %% 9)"}, "9 control and 2 effect terms .* needs about"),
        ({"moderators": "factor(day %% 4)"}, "1 control and 8 effect terms .* needs about"),
        ({"controls": "poly(day, 9)"}, r"in poly\(day, 9\), .* more memory than there is"),
    ],
)
def test_fit_too_large_for_the_memory_is_refused(options, message, monkeypatch):
    for module in ("variables", "model_matrix"):
        monkeypatch.setattr(f"simstudy.trials.{module}.usable_memory", lambda: 400 * len(DATA))
    assert fit(DATA).n > 0
    with pytest.raises(InputError, match=message):
        fit(DATA, **options)
