"""Runs with every kind of setting keep their ids and their trials.

A release stored each `run/` with 3 replicates, and then gave `topped_up.parquet` for 6. Never
regenerate them.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pandas as pd
import pytest

import simstudy
from runs import file_stamps, stored_rows
from simstudy.sweep.replay import replay

STORED = Path(__file__).parents[1] / "stored"
STUDIES = {
    "format_1_every_model": ("every_model.yaml", "26 done, 1 invalid. 78 replicates"),
    "format_2_every_analysis": ("every_analysis.yaml", "15 done, 1 invalid. 45 replicates"),
}
each_study = pytest.mark.parametrize("name", STUDIES)


@pytest.fixture
def old(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True))
    return tmp_path / "run"


def run_again(name, old, replicates):
    words = [f"study={STUDIES[name][0]}", "report=false", f"replicates={replicates}"]
    return simstudy.run(words, out=old)


def assert_topped_up(folder):
    expected = pd.read_parquet("topped_up.parquet")
    found = stored_rows(folder)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9)


@each_study
def test_it_loads_with_every_value(old):
    expected = {path.stem: pd.read_parquet(path) for path in old.glob("*.parquet")}
    (old / "summary.parquet").unlink()
    for table, frame in expected.items():
        pd.testing.assert_frame_equal(getattr(simstudy.load(old), table)[frame.columns], frame)


@pytest.mark.slow
@each_study
def test_it_is_reported(name, old, cli):
    assert STUDIES[name][1] in cli("report", old).stdout
    assert (old / "report.html").is_file()


@each_study
def test_it_resumes_with_nothing_recomputed_and_replays(name, old):
    expected, stamps = pd.read_parquet(old / "summary.parquet"), file_stamps(old)
    results = run_again(name, old, replicates=3)
    assert file_stamps(old) == stamps
    kept = ["setting_id", "status", "n", "replicates", "failed", "rejection_rate"]
    pd.testing.assert_frame_equal(results.summary[kept], expected[kept])
    for setting_id in expected["setting_id"][expected["status"] == "done"]:
        assert replay(results, setting_id, 2).comparison["same"].all()


@each_study
def test_it_tops_up_to_the_rows_that_the_release_gave(name, old):
    run_again(name, old, replicates=6)
    assert_topped_up(old)


@pytest.mark.parametrize("name", ["format_1_every_model"])
def test_an_edit_to_a_users_model_gives_it_new_ids(name, old):
    before = simstudy.load(old).summary
    with Path("mine.py").open("a") as file:
        file.write("# edited\n")
    after = run_again(name, old, replicates=3).summary
    is_own = before["model"].str.contains("mine.py")
    assert is_own.sum() == 3
    assert list(~before["setting_id"].isin(after["setting_id"])) == list(is_own)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds bytecode of Python 3.11")
@pytest.mark.parametrize("name", ["format_2_notebook"])
def test_a_notebooks_run_replays_and_tops_up(old):
    folder = old.with_name("from_notebook")
    results = simstudy.load(folder)
    for setting_id in results.summary["setting_id"]:
        assert replay(results, setting_id, 2).comparison["same"].all()
    if not cloudpickle.__version__.startswith("3.1."):
        pytest.skip("a notebook's ids digest its pickles, and these are from cloudpickle 3.1")
    # A script's own name is part of its classes' digest, so it must seem to lie where it did.
    script = "__file__ = '/tmp/study/notebook.py'; exec(open('notebook.py').read())"
    subprocess.run([sys.executable, "-c", script, "6"], check=True)
    assert_topped_up(folder)
