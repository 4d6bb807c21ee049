"""A stored run elsewhere: its folder moved, its user's files gone, another NumPy installed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from figure_checks import skip_rendering
from own_files import write_files
from simstudy.cli.main import main
from simstudy.sweep.replay import replay

# Stored by a release, on a machine that had the user's files. Never regenerate it.
STORED = Path(__file__).parents[1] / "stored" / "format_2_own_code"
QUICK = ["report=false", "workers=1", "n=20"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def moved():
    return Path(shutil.copytree(STORED, "moved"))


def test_it_replays_from_its_own_copies_and_names_them_first(moved, capsys):
    results = simstudy.load(moved)
    for setting_id in results.summary["setting_id"]:
        assert [replay(results, setting_id, r).problem for r in range(6)] == [None] * 6
    compared = replay(results, results.summary["setting_id"][0], 0).comparison
    assert {"df", "test_arm_1", "se_2"} < set(compared["quantity"])
    notes = capsys.readouterr().err
    copies = [path.resolve() for path in moved.glob("code/*/[cf]*.py")]
    assert len(copies) == 2 and all(f"About to run the code in {x}" in notes for x in copies)


def test_it_is_summarised_and_reported_with_none_of_its_code_run(moved, monkeypatch):
    skip_rendering(monkeypatch)
    for path in moved.glob("code/*/*.py"):
        path.write_text("open('ran', 'w')")
    (moved / "summary.parquet").unlink()
    assert main(["status", "moved"]) == main(["report", "moved"]) == 0
    assert not Path("ran").exists()
    for name in ("summary", "estimates", "tests"):
        expected = pd.read_parquet(STORED / f"{name}.parquet")
        pd.testing.assert_frame_equal(
            getattr(simstudy.load(moved), name)[expected.columns], expected
        )


def test_without_its_copies_it_says_how_to_get_them_back(moved, tmp_path):
    shutil.rmtree(moved / "code")
    results = simstudy.load(moved)
    (setting_id, _), files = results.summary["setting_id"], sorted(moved.glob("replicates/*"))
    with pytest.raises(simstudy.InputError, match=r"fatigue\.py, which is gone"):
        replay(results, setting_id, 0)
    write_files(tmp_path)
    results = simstudy.run([*results.manifest["words"][2:], "workers=1"], out=moved)
    assert sorted(moved.glob("replicates/*")) == files
    (tmp_path / "tiring.py").write_text("RATE = 0.5\n")
    assert replay(results, setting_id, 0).problem is None


def test_a_method_that_breaks_after_planning_stops_the_run_and_stores_nothing(tmp_path):
    write_files(tmp_path)
    code = Path("crude.py").read_text().replace("successes[0] % 3 == 0", "os.path.exists(RUN)")
    Path("crude.py").write_text(f"import os; RUN = {str(tmp_path / 'run')!r}\n{code}")
    with pytest.raises(simstudy.InputError, match=r"crude\.py, line 11.*\nIt worked when"):
        simstudy.run(["analysis.methods=[emee,crude.py]", *QUICK], out="run")
    assert not list(tmp_path.glob("run/replicates/*"))


@pytest.mark.parametrize("draws_differ", [True, False])
def test_another_numpy_is_named_only_if_its_trials_differ(draws_differ, monkeypatch, recwarn):
    words = ["model=heterogeneous", *QUICK]
    (setting_id,) = simstudy.run([*words, "replicates=3"], out="run").summary["setting_id"]
    manifest = json.loads(Path("run/manifest.json").read_text())
    manifest["versions"]["numpy"] = "1.0"
    Path("run/manifest.json").write_text(json.dumps(manifest))
    if draws_differ:
        monkeypatch.setattr(
            np.random, "default_rng", lambda x: np.random.Generator(np.random.SFC64(x))
        )
    results = simstudy.run([*words, "replicates=5"], out="run")
    assert bool(replay(results, setting_id, 0).problem) == draws_differ
    warned = [x for x in recwarn if "stored under NumPy 1.0" in str(x.message)]
    assert len(warned) == 2 * draws_differ


def test_a_trial_too_large_for_the_plain_estimator_still_replays(monkeypatch, capsys):
    results = simstudy.run([*QUICK, "replicates=3"], out="run")
    monkeypatch.setattr("simstudy.limits.NUMBERS_IN_ROWS", 1000)
    found = replay(results, results.summary["setting_id"][0], 2)
    assert len(found.data) == 20 * 30 and found.comparison["same"].all()
    assert "the compiled one refits it" in capsys.readouterr().err
