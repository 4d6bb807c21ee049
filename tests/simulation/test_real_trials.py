"""Windows, combined models, missing outcomes and numerators, against a separate implementation."""

import json
from pathlib import Path

import numpy as np
import pytest

import simstudy

LINES = (Path(__file__).parents[1] / "reference" / "real_trials.jsonl").read_text("utf-8")
OURS, THEIRS = 1000, 40_000  # replicates
TOLERANCE = 4 * np.sqrt(1 / OURS + 1 / THEIRS)  # in standard deviations of one replicate


@pytest.mark.parametrize("case", [json.loads(line) for line in LINES.splitlines()])
def test_rates_and_estimates_agree_within_monte_carlo_error(case, tmp_path):
    words = [*case["overrides"], f"replicates={OURS}", "workers=1", "report=false"]
    results = simstudy.run(words, out=tmp_path / "run")
    row, estimates = results.summary.iloc[0], results.estimates
    assert row["n"] == case.get("n", row["n"])
    rates = results.tests.set_index("test")["rejection_rate"]
    for test, key in (("primary", "rejection_rate"), ("any", "any"), ("all", "all")):
        if p := case.get(key):
            assert rates[test] == pytest.approx(p, abs=TOLERANCE * np.sqrt(p * (1 - p)))
    assert (abs(estimates["mean"] - case["mean"]) < TOLERANCE * np.array(case["sd"])).all()
    assert list(estimates["sd"]) == pytest.approx(case["sd"], rel=TOLERANCE / np.sqrt(2))
    # Large-sample theory, which these trials of 40 people or more come close to.
    assert row["predicted_power"] == pytest.approx(case["rejection_rate"], abs=0.015)
    assert list(estimates["truth"]) == pytest.approx(case["mean"], abs=0.003)
