"""Fits whose answers are on record: from R's model.matrix, and from version 0.1.0."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import simstudy
from conftest import REFERENCE

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(later rows too|on to the next)")

READ = simstudy.read_trial(REFERENCE / "cases/formulas.csv")
NUMBERS = READ[["id", "age"]].astype(int)
INDOORS = READ["indoors"].astype(str).str.upper() == "TRUE"
TYPED = READ.assign(
    **{"w": NUMBERS["id"] % 2, "k": NUMBERS["id"] % 3, "my age": NUMBERS["age"]},
    indoors=INDOORS,
    tf=INDOORS.map({True: "TRUE", False: "FALSE"}),
    yn=INDOORS.map({True: "yes", False: "no"}),
)


def each_line(path):
    cases = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return pytest.mark.parametrize("case", list(cases), ids=lambda case: case["moderators"])


def fit(data, moderators):
    roles = {"id": "id", "time": "day", "treatment": "arm", "outcome": "y", "probability": 0.5}
    return simstudy.emee(data, **roles, moderators=moderators, drop_missing=True)


@each_line(REFERENCE / "cases/formulas.jsonl")
def test_statistic_is_that_of_r(case):
    found = fit(READ, case["moderators"])
    assert f"{case['rows']} available rows" in repr(found)
    assert len(found.table()) == case["terms"]
    assert found.test("any_effect").statistic == pytest.approx(case["statistic"], abs=1e-5)


@pytest.mark.parametrize(
    ("scaled", "plain"),
    [
        ("2:day", "I(2 * day)"),
        ("day + age:2", "day + I(2 * age)"),
        ("0.5:day:place", "I(day / 2):place"),
        ("2:(day + age)", "I(2 * day) + I(2 * age)"),
    ],
)
def test_number_in_an_interaction_multiplies_it_once(scaled, plain):
    with pytest.warns(UserWarning, match="is multiplied by"):
        found = fit(TYPED, scaled).table()
    assert_allclose(found["estimate"], fit(TYPED, plain).table()["estimate"])


@each_line(Path(__file__).with_name("released.jsonl"))
def test_released_formula_keeps_its_names_and_estimates(case):
    table = fit(TYPED, case["moderators"]).table()
    assert list(table["term"]) == case["terms"]
    assert_allclose(table["estimate"], case["estimates"], rtol=1e-6, atol=1e-9)
