"""Costs, the cheapest design of a sweep, and the best randomization."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import simstudy
from simstudy import Design, InputError
from simstudy.generative_models.dropout import Dropout
from size_command import answer, document

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
DAYS = ["design.days=10,20,30,45,60,90", "cost.person=200", "cost.day=5", "check=false"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_expected_cost_is_what_drawn_trials_cost():
    design = replace(PLAIN, decision_points=20, points_per_day=2)
    model, people = Dropout(dropout=0.5), 4000
    prices = {"person": 10, "day": 3, "prompt": 2}
    expected = simstudy.size(design, model, n=people, cost=prices, check=False).cost / people
    data = simstudy.draw(design, model, n=people)
    days = data[data["time"] % 2 == 1].groupby("id")["available"].sum()
    costs = 10 + 3 * days + 2 * (data["arm"] > 0).groupby(data["id"]).sum()
    assert expected == pytest.approx(costs.mean(), abs=4 * costs.std() / math.sqrt(people))


def test_dropout_days_gives_every_length_one_rate():
    def remaining(days, **parameters):
        design = replace(PLAIN, decision_points=2 * days, points_per_day=2)
        return simstudy.check_model(Dropout(dropout=0.3, **parameters), design).availability

    assert remaining(60, dropout_days=20)[39] == pytest.approx(0.7)
    np.testing.assert_allclose(remaining(10, dropout_days=20), remaining(20)[:20])


def test_a_sweep_names_its_cheapest_design_and_what_that_rests_on():
    found = document(*DAYS)
    costs = [row["advised_n"] * (200 + 5 * row["design.days"]) for row in found["settings"]]
    assert [row["cost"] for row in found["settings"]] == costs
    assert found["best"] == found["settings"][np.argmin(costs)]
    said = " ".join(found["warnings"])
    assert "nobody drops out and everyone has the same effect" in said
    assert "at the edge of the sweep, at design.days=90" in said


def test_dropout_and_a_spread_leave_an_optimum_inside_and_its_neighbours_are_shown():
    words = [*DAYS, "model=dropout+heterogeneous", "model.effect_spread=0.2"]
    words.append("design.days=20,30,45,60,90,180")
    assert "Set model.dropout_days" in " ".join(document(*words)["warnings"])
    found = document(*words, "model.dropout_days=30")
    assert not any("edge" in x or "assumes" in x or "dropout_days" in x for x in found["warnings"])
    near = {
        x["design.days"] for x in found["settings"] if x["cost"] <= 1.05 * found["best"]["cost"]
    }
    lines = answer(*words, "model.dropout_days=30")
    assert {int(x.split()[0]) for x in lines if x[:1].isdigit()} == near
    assert 1 < len(near) < 6


def test_a_budget_buys_the_most_powerful_design_and_its_plan_is_saved():
    found = document(*DAYS, "cost.budget=12000", "--write-design", "best.yaml")
    for row in found["settings"]:
        assert row["advised_n"] == 12000 // (200 + 5 * row["design.days"])
    assert found["best"]["power"] == max(row["power"] for row in found["settings"])
    assert document("design=best.yaml", "check=false")["advised_n"] == found["best"]["advised_n"]


def test_a_design_that_only_the_formula_likes_is_not_chosen():
    words = ["design.randomization=[0.97,0.03],[0.7,0.3]", "design.ate=[2.5]", "design.aspn=0.05"]
    words += ["cost.person=1", "cost.prompt=1"]
    assert document(*words, "check=false")["best"]["randomization"] == [0.97, 0.03]
    assert document(*words, "replicates=3000")["best"]["randomization"] == [0.7, 0.3]


@pytest.mark.parametrize(
    ("contrast", "keywords"),
    [
        ("arms_differ", {}),
        ("any_effect", {"cost": {"person": 10, "prompt": 1}}),
        ("arms_differ", {"tests": ["each_arm"], "size_for": ["primary", "arm_1"]}),
    ],
)
def test_the_best_randomization_is_as_good_as_any_on_the_grid(contrast, keywords):
    def outlay(randomization):
        design = replace(PLAIN, aspn=0.05, contrast=contrast, randomization=randomization)
        found = simstudy.size(design, check=False, **keywords)
        return found.cost or found.advised_n

    pairs = itertools.product(range(1, 9), repeat=2)
    grid = [(a, b, 10 - a - b) for a, b in pairs if a + b < 10]
    assert outlay("best") <= min(map(outlay, grid)) < outlay((1, 1, 1))


def test_the_best_randomization_is_rounded_kept_above_the_minimum_and_set_against_equal():
    words = ["design.randomization=best", "design.min_probability=0.2", "replicates=1000"]
    # The arms share the rest as their standard deviations do: √(0.76/0.24) to √(0.68/0.32).
    assert document(*words)["randomization"] == [0.2, 0.45, 0.35]
    assert "equal ones need 5" in " ".join(answer(*words))


def test_the_plot_takes_any_number_of_designs(tmp_path):
    keys = {"design.days": range(5, 60, 5), "design.points_per_day": [1, 2], "cost.person": 9}
    found = simstudy.size(keys | {"cost.day": 1}, check=False)
    axes = found.plot().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Days", "Expected cost")
    assert list(axes.lines[0].get_ydata()) == [row["cost"] for row in found.settings[::2]]
    answer("design.days=range(5,60,5)", "check=false", "--plot", "n.png")
    assert (tmp_path / "n.png").is_file()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cost.day=-1", "cost.day must be 0 or more"),
        ("cost.budget=100", "has nothing to buy"),
        ("cost.person=100 cost.budget=500", "buys 5 people"),
        ("cost.person=100 cost.budget=500 design.days=10,20", "buys 5 people"),
        ("cost.person=1 cost.budget=500 n=20", "Drop one"),
        ("cost.person=1 design.days=3,4 design.aa=[1,1,0.5]", "give it as a shape"),
        ("cost.persons=1", "Did you mean cost.person"),
        ("design.randomization=best design.min_probability=0.4", "0.333 or less"),
        ("model=dropout model.dropout_days=-3", "dropout_days must be"),
    ],
)
def test_bad_input_gets_a_message(words, message):
    with pytest.raises(InputError, match=message):
        answer(*words.split(), "check=false")


def test_only_size_chooses_a_randomization():
    with pytest.raises(InputError, match="is for `size`"):
        simstudy.simulate(replace(PLAIN, randomization="best"))
