"""A real trial fitted by GEE, against geepack and statsmodels, and by a user's own method."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from conftest import REFERENCE
from reference_fits import ROLES, fit, trial
from simstudy.cli import fit as command


@pytest.mark.parametrize(
    ("correlation", "tolerance"), [("independence", 1e-6), ("exchangeable", 1e-3)]
)
def test_agrees_with_geepack(correlation, tolerance):
    expected = json.loads((REFERENCE / "fits/history_dependent.json").read_text())["gee"]
    table = fit(trial("history_dependent"), controls="z").gee(correlation)
    for column in ("estimate", "se"):
        assert_allclose(table[column], expected[correlation][column][2:], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ["three_arms_ragged", "history_dependent"])
@pytest.mark.parametrize("correlation", ["independence", "exchangeable"])
def test_agrees_with_statsmodels(name, correlation):
    data = trial(name).query("available == 1")
    table = fit(data, moderators="z", controls="z + age").gee(correlation)
    f = data[["available", "z"]].to_numpy()
    effects = [f * data[["arm"]].eq(k).to_numpy() for k in range(1, data["arm"].max() + 1)]
    model = sm.GEE(
        data["y"].to_numpy(),
        np.column_stack([f, data["age"], *effects]),
        data["id"].to_numpy(),
        family=sm.families.Poisson(),
        cov_struct=getattr(sm.cov_struct, correlation.title())(),
    )
    # Without the degrees of freedom that it subtracts, statsmodels has geepack's correlation.
    expected = model.fit(ctol=1e-10, maxiter=200, ddof_scale=0)
    assert_allclose(table["estimate"], expected.params[3:], rtol=0, atol=1e-6)
    assert_allclose(table["se"], expected.bse[3:], rtol=0, atol=1e-6)
    assert_allclose(table["p_value"], expected.pvalues[3:], rtol=0, atol=1e-6)


METHODS = """
import numpy as np
import simstudy

class Crude(simstudy.Method):
    def fit(self, rows):
        print("fitting")
        risk = rows.frame.groupby("arm")["outcome"].agg(["mean", "sum"]).to_numpy()
        variance = (1 - risk[:, 0]) / risk[:, 1]
        covariance = np.diag(variance[1:]) + variance[0]
        return simstudy.Estimate(np.log(risk[1:, 0] / risk[0, 0]), covariance, df=7)

class Broken(simstudy.Method):
    def fit(self, rows):
        return rows.frame["weight_kg"]
"""
FLAGS = [str(REFERENCE / "fits/marginal.csv"), *(f"--{x}={y}" for x, y in ROLES.items())]


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(METHODS)


def test_gee_as_the_method_gives_the_same_table():
    data = trial("history_dependent")
    expected = fit(data, controls="z").gee("exchangeable")
    pd.testing.assert_frame_equal(
        fit(data, controls="z", method="gee_exchangeable").table(), expected
    )


def test_own_method_has_its_own_degrees_of_freedom(mine, capsys, tmp_path):
    command.main([*FLAGS, "--method=mine.py:Crude", "--json", "--latex=a.tex", "--plot=a.png"])
    document = json.loads(capsys.readouterr().out)
    table, test = pd.DataFrame(document["coefficients"]), document["tests"][0]
    assert_allclose(table["estimate"], fit(trial("marginal")).estimate.beta)
    assert_allclose(table["upper"] - table["estimate"], stats.t.ppf(0.975, 7) * table["se"])
    assert (document["method"], test["df1"], test["df2"]) == ("Crude", 2, 7)
    assert test["p_value"] == pytest.approx(stats.f.sf(test["statistic"] / 2, 2, 7))
    assert "2, 7" in (tmp_path / "a.tex").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method=mine.py:Broken", r"Broken failed: .*line 15.*weight_kg"),
        ("--method=mine.py", "Crude"),
        ("--method=gee", "Choose from: emee"),
        ("--method=emee_per_decision --window=2", "--window-outcome any"),
        ("--method=mine.py --latex=mine.py", "would overwrite the file of --method"),
    ],
)
def test_fault_in_a_method_is_a_message(words, message, mine):
    with pytest.raises(simstudy.InputError, match=message):
        command.main([*FLAGS, *words.split()])


def test_own_method_gets_the_frame_of_a_simulation_and_the_other_columns(tmp_path):
    design = simstudy.Design(8, [2, 1, 1], ate=[1.2, 1.5], aspn=0.3, aa=0.8)
    saved = tmp_path / "rows.pickle"

    class Saver(simstudy.Method):
        def fit(self, rows):
            rows.frame.to_pickle(saved)
            return simstudy.Estimate([0.1, 0.2], np.eye(2) / 100)

    data = simstudy.draw(design, n=30, window=2).assign(site="north")
    data = data.rename(columns={"time": "day", "outcome": "y", "probability": "prob"})
    found = fit(data.sample(frac=1, random_state=0), method=Saver, window=2, window_outcome="any")
    real = pd.read_pickle(saved)
    simstudy.simulate(design, n=30, replicates=1, workers=1, methods=Saver, window=2)
    expected = pd.read_pickle(saved)
    pd.testing.assert_frame_equal(real[expected.columns], expected)
    assert set(real["site"]) == {"north"}
    assert found.test("any_effect").p_value == pytest.approx(stats.chi2.sf(5, 2))
