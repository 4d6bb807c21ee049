"""The estimator against the authors' R code, the paper, and its own definition."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.api import MNLogit

import simstudy
from conftest import REFERENCE
from reference_fits import assert_same, fit, trial
from simstudy.trials.drink_less import fit_drink_less, table_two

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["eight_people", "history_dependent", "marginal", "one_arm"]
NAMES += ["three_arms_ragged", "time_trend", "window_three"]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_the_authors_estimator(name, shuffled):
    expected = json.loads((REFERENCE / "fits" / f"{name}.json").read_text())
    data = trial(name).sample(frac=1, random_state=0) if shuffled else trial(name)
    found = fit(data, **expected["model"])
    table, test = found.table(), found.test(expected["wald"]["contrast"])
    values = {"alpha": found.estimate.alpha, "beta": table["estimate"]}
    values |= {key: table[key] for key in ("se", "lower", "upper")}
    values["se_unadjusted"] = np.sqrt(np.diag(found.estimate.variance_unadjusted))
    for key, value in values.items():
        assert_allclose(value, expected[key], rtol=0, atol=1e-6, err_msg=key)
    assert test.statistic == pytest.approx(expected["wald"]["statistic"], abs=1e-6)
    assert test.p_value == pytest.approx(expected["wald"]["p_value"], abs=1e-6)


def test_correction_equals_the_hat_matrix_form():
    data = trial("history_dependent").query("available == 1")
    found = fit(data, controls="z", numerator=[1, 1, 1])
    y, weight = data["y"].to_numpy(), 1 / 3 / data["prob"].to_numpy()
    design = np.column_stack([np.ones(len(y)), data["z"], np.eye(3)[data["arm"], 1:] - 1 / 3])

    def residual(theta):
        return np.exp(-design[:, 2:] @ theta[2:]) * y - np.exp(design[:, :2] @ theta[:2])

    theta = optimize.root(lambda theta: (weight * residual(theta)) @ design, np.zeros(4)).x
    slope = np.column_stack([residual(theta - h) - residual(theta + h) for h in 1e-6 * np.eye(4)])
    slope, weighted = slope / 2e-6, design.T * weight
    inverse_bread = np.linalg.inv(weighted @ slope)
    influences = []
    for own in data.groupby("id").indices.values():
        hat = slope[own] @ inverse_bread @ weighted[:, own]
        inflated = np.linalg.solve(np.eye(len(own)) - hat, residual(theta)[own])
        influences.append((inverse_bread @ weighted[:, own] @ inflated)[2:])
    assert_allclose(found.estimate.beta, theta[2:], atol=1e-6)
    assert_allclose(found.estimate.variance, np.transpose(influences) @ influences, atol=1e-6)


def test_marginal_fit_is_the_log_ratio_of_the_rates():
    data = trial("marginal")
    rates = data.query("available == 1").groupby("arm")["y"].mean()
    assert_allclose(fit(data).table()["relative_risk"], rates[1:] / rates[0])


def test_recovers_the_marginal_effect_when_randomization_follows_history():
    random = np.random.default_rng(3)
    z = random.integers(3, size=60_000)
    chances = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])[z]
    arm = (random.random((len(z), 1)) > chances.cumsum(axis=1)).sum(axis=1)
    baseline, effects = np.array([0.2, 0.5, 0.4]), np.array([0, 0.1, 0.25])
    y = random.random(len(z)) < baseline[z] * np.exp(effects[arm] + 0.3 * z * (arm > 0))
    person, day = np.divmod(np.arange(len(z)), 30)
    data = pd.DataFrame({"id": person, "day": day, "arm": arm, "y": y, "z": z})
    data[["p0", "p1", "p2"]] = chances
    table = fit(data, availability=None, probability=["p1", "p2"], controls="z").table()
    truth = effects[1:] + np.log(np.average(np.exp(0.3 * np.arange(3)), weights=baseline))
    assert (abs(table["estimate"] - truth) < 4 * table["se"]).all()
    assert table["se"].max() < 0.02  # ignoring the weights would be off by 0.07 and more


def test_numerator_is_estimated_by_multinomial_regression_when_randomization_varies():
    data = trial("history_dependent").query("available == 1").copy()
    data[["q0", "q1", "q2"]] = MNLogit(data["arm"], data[["available", "z"]]).fit(disp=0).predict()
    given = fit(data, moderators="z", numerator=["q0", "q1", "q2"])
    assert_same(fit(data, moderators="z"), given)
    assert_same(fit(data, moderators="z", numerator="estimate"), given)


def test_numerator_is_the_randomization_when_that_is_constant():
    data = trial("time_trend")
    assert_same(fit(data, controls="z"), fit(data, controls="z", numerator=[0.4, 0.3, 0.3]))


@pytest.mark.parametrize(
    "probability",
    [
        [0.4, 0.3, 0.3],
        [0.3, 0.3],
        [4, 3, 3],
        "c(0.4, 0.3, 0.3)",
        "2=30%,1=p",
        {2: 0.3, 0: 0.4, 1: "p"},
        pd.Series({2: 0.3, 0: 0.4, 1: 0.3}),
    ],
)
def test_probability_may_be_given_arm_by_arm(probability):
    data = trial("time_trend").assign(p=0.3)
    assert_same(fit(data, controls="z", probability=probability), fit(data, controls="z"))


def test_any_arm_can_be_the_reference():
    data = trial("time_trend")
    plain = fit(data, controls="z")
    named = data.assign(arm=data["arm"].map({0: "none", 1: "tip", 2: "nudge"}))
    table = fit(named, controls="z", reference="Tip").table().set_index("arm")
    columns = ["estimate", "se"]
    assert_allclose(
        table.loc["nudge", columns].tolist(), plain.differences().loc[0, columns].tolist()
    )
    assert table.loc["none", "estimate"] == pytest.approx(-plain.estimate.beta[0])


def test_units_of_a_moderator_change_no_test():
    data = trial("time_trend")
    plain, moved = (fit(data, moderators=m, controls=m) for m in ("day", "I(1e6 * (day + 2024))"))
    assert moved.test().statistic == pytest.approx(plain.test().statistic, rel=1e-7)


def test_differences_combinations_effects_and_tests_agree():
    found = fit(trial("time_trend"), moderators="day", controls="day")
    weights = np.array([-1, -5, 1, 5])
    combination = found.combination(weights).iloc[0]
    estimate, se = (
        weights @ found.estimate.beta,
        np.sqrt(weights @ found.estimate.variance @ weights),
    )
    assert (combination["estimate"], combination["se"]) == pytest.approx((estimate, se))
    assert combination["p_value"] == pytest.approx(2 * stats.t.sf(abs(estimate / se), found.n - 3))
    assert found.test([weights]).p_value == pytest.approx(combination["p_value"])
    assert found.effects("day", [5])["upper"].iloc[-1] == pytest.approx(combination["upper"])
    assert found.differences()["se"][1] == pytest.approx(found.combination([0, -1, 0, 1])["se"][0])
    assert found.test([[1, -1], [-2, 2]]).p_value == pytest.approx(found.test().p_value)


@pytest.mark.parametrize("basis", ["poly(day, 2)", "scale(day) + I(center(day)^2)"])
def test_effects_do_not_depend_on_the_basis(basis):
    data = trial("time_trend")
    one, other = (fit(data, moderators=m).effects("day", [2, 9]) for m in (basis, "day + I(day^2)"))
    assert_allclose(one[["estimate", "se"]], other[["estimate", "se"]], atol=1e-8)


def test_agrees_with_mrtanalysis(outside_data):
    data = simstudy.read_trial(outside_data("data_binary.rda"))
    roles = {"id": "userid", "time": "time", "treatment": "A", "outcome": "Y"}
    roles |= {"availability": "avail", "moderators": "~ time_var1", "numerator": "1=rand_prob"}
    found = fit(data, **roles, probability="1=rand_prob", controls="time_var1 + time_var2")
    assert_allclose(found.estimate.beta, [0.08502509, 0.41260611], rtol=0, atol=1e-6)
    plain = np.sqrt(np.diag(found.estimate.variance_unadjusted))
    assert_allclose(plain, [0.1250711, 0.1810747], rtol=0, atol=1e-6)
    assert_allclose(found.table()["se"], [0.1267885, 0.1835580], rtol=0, atol=1e-6)
    as_emee2 = roles | {"numerator": "randomization", "probability": "1=rand_prob"}
    assert_same(fit(data, **as_emee2, controls="time_var1 + time_var2"), found)
    with pytest.warns(UserWarning, match="does not fit the observed assignments.*1=COLUMN"):
        fit(data, **roles, probability="rand_prob")


def test_drink_less_table_to_the_printed_digit(outside_data):
    found = table_two(outside_data("FINAL Dataset_A.rds"))
    printed = found.map(lambda x: x if isinstance(x, str) else f"{x:.3f}")
    printed["p_value"] = printed["p_value"].mask(found["p_value"] < 0.001, "<0.001")
    expected = pd.read_csv(REFERENCE / "paper_drink_less.csv", dtype=str)
    assert printed.to_dict("records") == expected.to_dict("records")


def test_drink_less_pooled_probability_is_questioned(outside_data):
    data = simstudy.read_trial(outside_data("FINAL Dataset_A.rds"))
    with pytest.warns(UserWarning, match="sums to 1.6"):
        fit_drink_less(data.assign(prob_B=data["prob_A"]))


@pytest.mark.parametrize(("moderators", "most_apart"), [("1", 1e-7), ("day", 0.02)])
def test_relation_to_the_estimator_that_does_not_centre_the_exponent(moderators, most_apart):
    data = trial("one_arm").query("available == 1")
    found = fit(data, moderators=moderators, controls="day + z", numerator=[0.6, 0.4]).estimate
    g = np.column_stack([np.ones(len(data)), data["day"], data["z"]])
    f, (arm, y, p) = g[:, : len(found.beta)], data[["arm", "y", "prob"]].to_numpy().T
    weighted = np.where(arm, 0.4, 0.6) / p * np.column_stack([g, (arm - 0.4)[:, None] * f]).T

    def equation(theta):
        return weighted @ (np.exp(-arm * (f @ theta[3:])) * y - np.exp(g @ theta[:3]))

    beta = optimize.root(equation, np.append(found.alpha, found.beta), tol=1e-12).x[3:]
    assert_allclose(beta, found.beta, rtol=0, atol=most_apart)
