"""Whole runs against rejection rates from a separate implementation."""

import json

import numpy as np
import pytest

import simstudy
from conftest import REFERENCE

CASES = [json.loads(line) for line in (REFERENCE / "power.jsonl").read_text().splitlines()]
OURS, THEIRS = 20_000, 100_000


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case["overrides"])[:60])
def test_size_and_power_agree_with_the_reference(case, tmp_path):
    overrides = [*case["overrides"], f"replicates={OURS}", "workers=1", "report=false"]
    (row,) = simstudy.run(overrides, out=tmp_path).summary.to_dict("records")
    assert row["n"] == case["n"]
    assert row["predicted_power"] == pytest.approx(case["predicted_power"], abs=1e-3)
    for name in ("rejection_rate", "rejection_rate_unadjusted"):
        error = np.sqrt(case[name] * (1 - case[name]) * (1 / OURS + 1 / THEIRS))
        # 28 comparisons at 3.5 standard errors give a false alarm about once in a hundred.
        assert abs(row[name] - case[name]) < 3.5 * error
