"""A user's method in a file, through the commands."""

import pandas as pd
import pytest

import simstudy
from runs import stored_rows

MINE = """\
import numpy as np
import simstudy

class Crude(simstudy.Method):
    def fit(self, rows):
        counts = rows.frame.groupby("arm")["outcome"].agg(["sum", "size"]).to_numpy()
        log_rate = np.log(counts[:, 0] / counts[:, 1])
        variance = 1 / counts[:, 0] - 1 / counts[:, 1]
        return simstudy.Estimate(log_rate[1:] - log_rate[0], np.diag(variance[1:]) + variance[0])
"""
SMALL = ["replicates=20", "report=false", "workers=1"]


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "mine.py").write_text(MINE)
    return path


def test_it_runs_on_workers_beside_ours_and_replays(cli, tmp_path):
    assert "Crude keeps the contract" in cli("check", "analysis.methods=[mine.py]").stdout
    cli("run", "analysis.methods=[emee,mine.py]", *SMALL[:2], "workers=2", "out=both")
    both, alone = stored_rows(tmp_path / "both"), simstudy.run(SMALL, out="alone")
    ours = both[both["method"] == "emee"].reset_index(drop=True)
    names = ["estimate_1", "estimate_2", "se_1", "statistic", "rejected"]
    pd.testing.assert_frame_equal(ours[names], stored_rows(alone.path)[names], rtol=1e-7)
    assert set(both["method"]) == {"emee", "Crude"}
    assert "Crude" in cli("replay", "both", both["setting_id"][0], "7").stdout


def test_an_edit_gives_a_new_id_and_the_old_rows_give_way(mine):
    words = ["analysis.methods=[emee,mine.py]", *SMALL]
    before = simstudy.run(words, out="run").summary
    mine.write_text(MINE.replace("+ variance[0]", "+ 2 * variance[0]"))
    after = simstudy.run(words, out="run").summary
    assert len(after) == 1 and after["setting_id"][0] != before["setting_id"][0]


def test_one_that_always_fails_names_its_file_and_line(mine, tmp_path):
    mine.write_text(MINE.replace('"outcome"', '"result"'))
    with pytest.raises(simstudy.InputError, match=r"mine.py, line 6: KeyError"):
        simstudy.run(["analysis.methods=[emee,mine.py]", *SMALL], out="run")
    assert not list(tmp_path.glob("run/replicates/*"))


@pytest.mark.parametrize("source", ["np.random.default_rng(1)", "np.random"])
def test_a_model_that_ignores_its_generator_is_refused(source, tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\nimport simstudy\n"
        "class Own(simstudy.ArrayModel):\n"
        "    def draw(self, curves, n, rng):\n"
        f"        rng = {source}\n"
        "        available = np.ones((n, curves.decision_points), bool)\n"
        "        arm = curves.randomize(available, rng)\n"
        "        outcome = rng.random(arm.shape) < curves.success_under(arm)\n"
        "        return simstudy.Trial(available, arm, outcome)\n"
    )
    with pytest.raises(simstudy.InputError, match="rng"):
        simstudy.run(["model=own.py", *SMALL], out="run")


def test_simulate_takes_the_file_too():
    design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
    result = simstudy.simulate(design, methods=["emee", "mine.py:Crude"], replicates=20)
    stored = simstudy.run(["analysis.methods=[emee,mine.py]", *SMALL], out="run")
    pd.testing.assert_frame_equal(result.tests, stored.tests.drop(columns="setting_id"))
