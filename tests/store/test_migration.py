"""A run of format 1 gains the newer tables and columns."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.sweep.folder import gather

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(STORED / "format_1", tmp_path / "old")


def test_it_is_summarised_as_the_same_run_of_format_2_is(old):
    gather(old)
    for name in ("estimates.parquet", "tests.parquet"):
        found, expected = (pd.read_parquet(x / name) for x in (old, STORED / "format_2"))
        pd.testing.assert_frame_equal(found[expected.columns], expected)
    assert list(simstudy.load(old).estimates["target"]) == pytest.approx(np.log([1.2, 1.6] * 2))


def test_a_top_up_makes_it_format_2(old):
    simstudy.run([*simstudy.load(old).manifest["words"][2:], "replicates=6"], out=old)
    assert json.loads((old / "manifest.json").read_text())["format_version"] == 2


def test_a_copy_without_replicates_gains_what_its_summaries_allow(old, tmp_path):
    whole = simstudy.load(STORED / "format_1")
    (old / "replicates").rename(tmp_path / "aside")
    gather(old)
    copy, known = simstudy.load(old), ["target", "target_bias", "relative_bias", "mse", "sd"]
    pd.testing.assert_frame_equal(copy.tests, whole.tests)
    pd.testing.assert_frame_equal(copy.estimates[known], whole.estimates[known])
    assert copy.estimates["model_se"].isna().all()
    (tmp_path / "aside").rename(old / "replicates")
    assert simstudy.load(old).estimates["model_se"].notna().all()


def test_a_users_model_gains_a_target_without_being_run(monkeypatch):
    monkeypatch.setattr("simstudy.plugins.loading._load_file", pytest.fail)
    results = simstudy.load(STORED / "format_1_every_model" / "run")
    rows = results.estimates.merge(results.summary, on="setting_id")
    own = rows[rows["model"].str.contains("Fatigue")]
    ate = np.where(own["arm"] == 1, own["marginal_ate_1"], own["marginal_ate_2"])
    assert len(own) == 4 and list(own["target"]) == pytest.approx(np.log(ate))
    assert rows["target"][rows["term"] == "time"].notna().all()
