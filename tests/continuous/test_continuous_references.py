"""Compare a continuous outcome's sizes, fits and simulations with those of other software."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.estimators.emee import Rows
from simstudy.estimators.outcomes import OUTCOMES

REFERENCE = Path(__file__).parents[1] / "reference" / "continuous"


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
