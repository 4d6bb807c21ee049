"""A run stored by any release opens whole. Never regenerate these runs: add one beside them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from runs import stored_rows
from simstudy.store.manifest import FORMAT_VERSION
from simstudy.sweep.replay import replay

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path):
    return shutil.copytree(STORED / f"format_{request.param}", tmp_path / "old")


def test_its_summaries_are_rebuilt_with_every_value(old):
    expected = {name: pd.read_parquet(old / f"{name}.parquet") for name in ("summary", "estimates")}
    assert list(expected["summary"]["status"]) == ["done", "done", "invalid", "invalid"]
    (old / "summary.parquet").unlink()
    for name, frame in expected.items():
        pd.testing.assert_frame_equal(getattr(simstudy.load(old), name)[frame.columns], frame)


def test_its_trials_replay(old):
    results = simstudy.load(old)
    for setting_id in results.summary["setting_id"][:2]:
        assert replay(results, setting_id, 3).comparison["same"].all()


def test_it_grows_with_its_rows_kept(old):
    before = stored_rows(old)
    words = simstudy.load(old).manifest["command"].split()[2:]
    assert simstudy.run([*words, "replicates=7"], out=old).summary["replicates"].sum() == 14
    after = stored_rows(old)
    pd.testing.assert_frame_equal(after[after["replicate"] < 5].reset_index(drop=True), before)


def test_it_is_reported_without_its_replicates(old, cli):
    shutil.rmtree(old / "replicates")
    assert "2 done, 2 invalid. 10 replicates" in cli("report", old).stdout
    assert (old / "report.html").is_file()
