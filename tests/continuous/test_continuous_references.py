"""Compare a continuous outcome's sizes, fits and simulations with those of other software."""

import json

import numpy as np
import pandas as pd
import pytest

import simstudy
from conftest import REFERENCE as ALL_REFERENCES
from simstudy.estimators.emee import Rows
from simstudy.estimators.outcomes import OUTCOMES

REFERENCE = ALL_REFERENCES / "continuous"


def cases(name):
    return [json.loads(line) for line in (REFERENCE / name).read_text().splitlines()]


@pytest.mark.parametrize("case", cases("sizes.jsonl"))
def test_sample_size(case):
    design = simstudy.Design(**case["design"])
    assert simstudy.sample_size(design, case["significance"], case["power"]).n == case["n"]


def rows_of(name):
    expected = json.loads((REFERENCE / "fits" / f"{name}.json").read_text())
    everyone, model = pd.read_csv(REFERENCE / "fits" / f"{name}.csv"), expected["model"]
    data = everyone[everyone["available"] == 1].sort_values(["id", "time"])

    def columns(formula):
        return np.column_stack(
            [np.ones(len(data)), *(data[x] for x in formula.split(" + ") if x != "1")]
        )

    arm, numerator = data["arm"].to_numpy(), np.array(model["numerator"])
    return expected, Rows(
        person=pd.factorize(data["id"])[0],
        people=everyone["id"].nunique(),
        arm=arm,
        outcome=data["y"].to_numpy(),
        weight=numerator[arm] / data["prob"].to_numpy(),
        numerator=np.tile(numerator, (len(data), 1)),
        moderators=columns(model["moderators"]),
        controls=columns(model["controls"]),
    )


@pytest.mark.parametrize("name", sorted(x.stem for x in (REFERENCE / "fits").glob("*.json")))
@pytest.mark.parametrize("unit", [1, 1e-8])
def test_fit(name, unit):
    expected, rows = rows_of(name)
    found = OUTCOMES["continuous"].fit(Rows(**vars(rows) | {"outcome": unit * rows.outcome}))
    ours = {
        "alpha": found.alpha,
        "beta": found.beta,
        "se": np.sqrt(found.variance.diagonal()),
        "se_unadjusted": np.sqrt(found.variance_unadjusted.diagonal()),
    }
    for key, value in ours.items():
        assert value / unit == pytest.approx(np.ravel(expected[key]), abs=1e-6)


@pytest.mark.parametrize("case", cases("simulations.jsonl"), ids=lambda x: x["overrides"][-1])
def test_simulation(case, tmp_path):
    ours, theirs = 6_000, case["replicates"]
    overrides = [*case["overrides"], f"replicates={ours}", "workers=1", "report=false"]
    run = simstudy.run(overrides, out=tmp_path)
    (row,), rate, sd = run.summary.to_dict("records"), case["rejection_rate"], np.array(case["sd"])
    # 16 comparisons at 3.5 standard errors give a false alarm less than once in a hundred.
    error, rounding = 3.5 * np.sqrt(1 / ours + 1 / theirs), 5e-5
    assert abs(row["rejection_rate"] - rate) < error * np.sqrt(rate * (1 - rate))
    assert (abs(run.estimates["mean"] - case["mean"]) < error * sd + rounding).all()
    assert (abs(run.estimates["sd"] - sd) < error * sd / np.sqrt(2) + rounding).all()
    assert set(run.estimates["method"]) == {"wcls"}
    shares = [row[f"share_{arm}"] for arm in range(len(sd) + 1)]
    assert shares == pytest.approx(case["arm_shares"], abs=1e-3)
    assert row["marginal_aa"] == pytest.approx(case["aa"], abs=1e-3)
