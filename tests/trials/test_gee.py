"""The GEE comparators against geepack and statsmodels."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from conftest import REFERENCE
from reference_fits import fit, trial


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
