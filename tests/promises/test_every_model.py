"""A run of format 1 with every kind of setting keeps its ids and its trials.

The release stored `run/` with 3 replicates, and then gave `topped_up.parquet` for 6. Never
regenerate them.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from runs import file_stamps, stored_rows
from simstudy.sweep.replay import replay

STORED = Path(__file__).parents[1] / "stored" / "format_1_every_model"
COMMAND = ["study=every_model.yaml", "report=false"]


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path, dirs_exist_ok=True))
    return tmp_path / "run"


@pytest.mark.parametrize("name", ["summary", "estimates"])
def test_it_loads_with_every_value(old, name):
    expected = pd.read_parquet(old / f"{name}.parquet")
    (old / "summary.parquet").unlink()
    pd.testing.assert_frame_equal(getattr(simstudy.load(old), name)[expected.columns], expected)


def test_it_is_reported(old, cli):
    assert "26 done, 1 invalid. 78 replicates" in cli("report", old).stdout
    assert (old / "report.html").is_file()


def test_it_resumes_with_nothing_recomputed_and_replays(old):
    expected, stamps = pd.read_parquet(old / "summary.parquet"), file_stamps(old)
    results = simstudy.run([*COMMAND, "replicates=3"], out=old)
    assert file_stamps(old) == stamps
    kept = ["setting_id", "status", "n", "replicates", "failed", "rejection_rate"]
    pd.testing.assert_frame_equal(results.summary[kept], expected[kept])
    for setting_id in expected["setting_id"][expected["status"] == "done"]:
        assert replay(results, setting_id, 2).comparison["same"].all()


def test_it_tops_up_to_the_rows_that_the_release_gave(old):
    simstudy.run([*COMMAND, "replicates=6"], out=old)
    expected = pd.read_parquet("topped_up.parquet")
    found = stored_rows(old)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9)


def test_an_edit_to_a_users_model_gives_it_new_ids(old):
    before = simstudy.load(old).summary
    with Path("mine.py").open("a") as file:
        file.write("# edited\n")
    after = simstudy.run([*COMMAND, "replicates=3"], out=old).summary
    is_own = before["model"].str.contains("mine.py")
    assert is_own.sum() == 3
    assert list(~before["setting_id"].isin(after["setting_id"])) == list(is_own)
