"""Outcomes, availability and treatments as public trial files hold them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from conftest import REFERENCE
from reference_fits import assert_same, fit, trial
from simstudy import InputError

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = trial("window_three")
DATA = PLAIN.assign(
    steps=PLAIN["y"] * (1 + PLAIN["z"]),
    state=PLAIN["available"].map({1: "idle", 0: "driving"}),
    opened=PLAIN["y"].map({1: "yes", 0: "no"}),
    tip=(PLAIN["arm"] == 1).map({True: "TRUE", False: "FALSE"}),
    nudge=1 * (PLAIN["arm"] == 2),
    nothing=PLAIN["arm"] == 0,
)
IDLE = DATA.index[DATA["available"] == 0][:2]


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "steps > 0"},
        {"outcome": "opened == 'yes'"},
        {"outcome": "!(steps %in% 0)"},
        {"availability": "state != 'driving'"},
        {"treatment": ["tip", "nudge"]},
        {"treatment": "tip, nudge"},
        {"treatment": ["arm"]},
        {"treatment": ["tip", "nothing", "nudge"], "reference": "nothing"},
    ],
    ids=str,
)
def test_role_can_be_derived(options):
    assert_same(fit(DATA, window=2, **options), fit(DATA, window=2))


def test_arms_go_by_their_columns_in_the_order_given():
    found = fit(DATA, treatment=["nudge", "tip"], controls="lag(tip)").table()
    assert list(found["arm"]) == ["nudge", "tip"]
    assert_allclose(found["estimate"], fit(DATA, controls="lag(arm == 1)").estimate.beta[::-1])


def test_column_of_that_very_name_wins():
    data = DATA.assign(**{"z > 0": DATA["y"], "nudge,tip": DATA["arm"]})
    assert_same(fit(data, outcome="z > 0", treatment="nudge,tip"), fit(DATA))


def test_lag_of_an_outcome_in_words_can_be_compared_with_them():
    found = fit(DATA, outcome="opened", controls="lag(opened == 'yes')")
    assert_same(found, fit(DATA, controls="lag(y)"))


def test_condition_on_a_missing_value_is_missing():
    gappy = DATA.assign(steps=DATA["steps"].mask(DATA["day"] == 3))
    with pytest.raises(InputError, match=r"missing in .*steps > 0 in rows"):
        fit(gappy, outcome="steps > 0")
    assert_same(fit(gappy, outcome="steps > 0", drop_missing=True), fit(DATA.query("day != 3")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "step > 0"}, "outcome: there is no column step. Did you mean steps"),
        ({"outcome": "I(steps + 1)"}, "neither true nor false in rows"),
        ({"outcome": "1 > 0"}, "same in every row"),
        ({"availability": "lag(arm) == 0"}, r"lag\(\) is not supported here"),
        ({"outcome": "steps > 0", "controls": "log1p(steps)"}, r"use lag\(steps\)"),
        ({"treatment": ["tip", "nudge"], "controls": "nudge"}, "known before the treatment"),
        ({"treatment": ["tip", "opened"]}, "More than one of tip, opened is 1 in rows"),
        ({"treatment": ["tip", "z"]}, "z is not binary"),
        ({"treatment": ["tip", "tip"]}, "both column tip"),
        ({"treatment": ["tip", "nothing", "nudge"]}, "Set reference .*tip, nothing, nudge"),
        ({"treatment": []}, "names no column"),
        ({"window_outcome": "all"}, "window_outcome"),
    ],
    ids=str,
)
def test_bad_role_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(DATA, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"availability": "available & y < 2"}, "availability depends on y"),
        ({"outcome": "steps > z", "controls": "z"}, "z, which is part of the outcome"),
    ],
)
def test_role_that_may_follow_the_treatment_is_questioned(options, message):
    with pytest.warns(UserWarning, match=message):
        fit(DATA, **options)


@pytest.mark.parametrize("slip", [{"arm": 2}, {"arm": 9}, {"nudge": 1}], ids=str)
def test_treatment_at_unavailable_points_is_left_out_on_request(slip):
    data = DATA.copy()
    data.loc[IDLE, list(slip)] = list(slip.values())
    options = {"window": 2, "controls": f"lag({next(iter(slip))})"}
    options |= {"treatment": "arm" if "arm" in slip else "tip,nudge"}
    with pytest.raises(InputError, match="--ignore-unavailable"):
        fit(data, **options)
    found = fit(data, **options, ignore_unavailable=True)
    assert_same(found, fit(DATA, **options))
    assert "Ignored the treatment at 2 unavailable points" in repr(found)


@pytest.mark.parametrize("name", ["one_arm", "two_arms", "moderated"])
def test_window_of_events_agrees_with_the_reference(name):
    expected = json.loads((REFERENCE / f"any_event/{name}.json").read_text())
    data = pd.read_csv(REFERENCE / f"any_event/{name}.csv").sample(frac=1, random_state=0)
    found = fit(data, **expected["model"]).estimate
    assert_allclose(found.beta, expected["beta"], rtol=0, atol=1e-6)
    for key, variance in {"se": found.variance, "se_unadjusted": found.variance_unadjusted}.items():
        assert_allclose(np.sqrt(variance.diagonal()), expected[key], rtol=0, atol=1e-6)


def test_window_of_events_needs_those_at_unavailable_points():
    data = DATA.assign(y=DATA["y"].where(DATA["available"] == 1))
    with pytest.raises(InputError, match=r"the window in rows.*unknown treatment or event"):
        fit(data, window=2, window_outcome="any")
    assert_same(fit(data, window_outcome="any"), fit(DATA))
