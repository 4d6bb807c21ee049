"""`simstudy run` and `plan`: what is stored, and that it depends on the setting alone."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats

import simstudy
from runs import file_stamps, stored_rows, stored_summary
from simstudy.store.replicates import BLOCKS_A_GROUP
from simstudy.sweep.replay import replay


def run(out, *overrides):
    return simstudy.run(["replicates=40", "workers=1", "report=false", *overrides], out=out)


def test_a_sweep_names_its_invalid_setting_and_runs_the_rest(cli, tmp_path):
    done = cli("run", "-m", "design.aspn=0.2,0.3,0.7", "replicates=50")
    assert "design.aspn=0.7" in done.stderr and "arm 2 is 1.12" in done.stderr
    assert "2 done, 1 invalid" in done.stdout
    report = tmp_path / done.stdout.split("Report: ")[1].strip()
    assert report.name == "report.html" and report.parents[1] == tmp_path / "runs"
    assert report.is_file()
    summary = stored_summary(report.parent).set_index("truth.aspn").sort_index()
    assert list(summary["status"]) == ["done", "done", "invalid"]
    assert list(summary["replicates"]) == [50, 50, 0]
    assert "arm 2 is 1.12" in summary["reason"][0.7]
    manifest = json.loads((report.parent / "manifest.json").read_text())
    assert manifest["format_version"] == 2
    assert manifest["config"]["design.aspn"] == "0.2,0.3,0.7"
    for path in report.parent.glob("**/*.parquet"):
        for field in pq.read_schema(path):
            assert field.type in (pa.string(), pa.bool_(), pa.float64(), pa.int64(), pa.int32())


def test_a_sweep_with_no_valid_setting_fails_and_leaves_no_folder(cli, tmp_path):
    assert "None of the 2 settings" in cli("run", "design.aspn=0.7,0.8", fails=True).stderr
    assert not list(tmp_path.iterdir())


def test_plan_lists_settings_and_writes_nothing(cli, tmp_path):
    lines = cli("plan", "design.aspn=0.2,0.7").stdout.splitlines()
    assert lines[1].split()[1:] == ["0.2", "53", "0.806"]
    assert "arm 2 is 1.12" in lines[2]
    assert "2 settings, 1 invalid" in lines[4] and "Disk" in lines[6]
    assert not list(tmp_path.iterdir())


def test_every_model_crosses_with_every_violation(tmp_path):
    summary = run(tmp_path, "model=glob(*)", "violation=glob(*)", "replicates=2").summary
    assert len(summary) == summary["model"].nunique() * summary["violation"].nunique() >= 32
    assert (summary["status"] == "done").all()
    violated = summary[summary["model"] == "gm0"].set_index("violation")["predicted_power"]
    assert violated["aspn"] < 0.7 < 0.8 < violated["none"]


def test_a_replicate_depends_on_the_seed_the_content_and_its_number_alone(tmp_path):
    alone = run(tmp_path / "a", "model=gm_sc", "replicates=25")
    (setting_id,) = alone.summary["setting_id"]
    spelled_otherwise = ["design.randomization=[0.33,0.33,0.33]", "design.aspn=0.3,20%"]
    crowd = run(tmp_path / "b", "model=weekend,gm_sc", *spelled_otherwise, "replicates=60")
    pd.testing.assert_frame_equal(alone.replicates(setting_id), crowd.replicates(setting_id)[:25])
    reseeded = run(tmp_path / "c", "model=gm_sc", "replicates=25", "seed=1")
    assert not set(stored_rows(reseeded.path)["statistic"]) & set(
        stored_rows(alone.path)["statistic"]
    )


def test_different_settings_get_independent_streams(tmp_path):
    results = run(tmp_path, "design.aspn=0.2,0.2001", "n=50", "replicates=2000")
    first, second = (results.replicates(x)["estimate_1"] for x in results.summary["setting_id"])
    assert abs(first.corr(second)) < 4 / np.sqrt(2000)


def test_only_what_is_missing_is_simulated(tmp_path):
    out = tmp_path / "grown"
    run(out)
    first = file_stamps(out)
    run(out)
    assert file_stamps(out) == first
    run(out, "replicates=70", "design.aspn=0.3,0.2")
    assert first.items() < file_stamps(out).items()
    run(tmp_path / "whole", "replicates=70", "design.aspn=0.2,0.3")
    pd.testing.assert_frame_equal(stored_rows(out), stored_rows(tmp_path / "whole"))
    assert len(stored_rows(out)) == 140


def test_a_narrower_command_keeps_earlier_work_and_a_new_seed_does_not_mix(tmp_path):
    run(tmp_path, "design.aspn=0.2,0.3")
    narrowed = run(tmp_path, "replicates=10").summary
    assert list(narrowed["requested"]) == [True, False]
    assert list(narrowed["replicates"]) == [40, 40]
    reseeded = run(tmp_path, "design.aspn=0.2,0.3", "seed=5", "replicates=10").summary
    assert list(reseeded["replicates"]) == [10, 10]
    assert len(stored_rows(tmp_path)) == 100


def test_an_edited_model_never_mixes_with_its_old_rows(tmp_path):
    model, out = tmp_path / "mine.py", tmp_path / "out"
    code = "import simstudy\nclass Mine(simstudy.ChainModel):\n  def success(s, now, previous):\n"
    model.write_text(code + "    return now.success\n")
    before = run(out, f"model={model}").summary
    model.write_text(code + "    return now.success * 0.5\n")
    after = run(out, f"model={model}", "replicates=15").summary
    assert list(after["replicates"]) == [15]
    assert after["setting_id"][0] != before["setting_id"][0]
    assert after["marginal_aspn"][0] == pytest.approx(0.1)
    assert replay(simstudy.load(out), before["setting_id"][0], 0).problem is None
    model.write_text(code + "    return now.success * s.factor\n  factor = 0.6\n")
    assert list(run(out, f"model={model}").summary["model.factor"]) == [0.6]


def test_the_summaries_are_what_the_rows_give_with_failed_fits_counted(tmp_path):
    results = run(
        tmp_path, "design.aspn=0.02", "design.effect_shape=linear", "n=12", "replicates=600"
    )
    rows, (summary,) = stored_rows(tmp_path), results.summary.to_dict("records")
    failed = rows["failure"].notna()
    assert len(rows) == summary["replicates"] == 600
    assert 0 < failed.sum() == summary["failed"] < 600
    assert not rows["rejected"][failed].any() and rows["statistic"][failed].isna().all()
    rate = rows["rejected"].mean()
    assert summary["rejection_rate"] == rate
    assert summary["rejection_rate_unadjusted"] == rows["rejected_unadjusted"].mean()
    assert summary["mcse"] == pytest.approx(np.sqrt(rate * (1 - rate) / 600))
    found = results.estimates.set_index(["arm", "term"]).loc[2, "intercept"]
    estimate, se = rows["estimate_3"].dropna(), rows["se_3"].dropna()
    covered = abs(estimate - np.log(1.6)) <= stats.t.ppf(0.975, 12 - 1 - 4) * se
    expected = {
        "bias": estimate.mean() - np.log(1.6),
        "bias_mcse": estimate.sem(),
        "sd": estimate.std(),
        "mean_se": se.mean(),
        "mean_se_mcse": se.sem(),
        "coverage": covered.mean(),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_each_method_is_summarised_from_its_own_rows(tmp_path):
    results = run(tmp_path, "analysis.methods=[emee,gee_exchangeable]", "replicates=8")
    by_method = stored_rows(tmp_path).groupby("method")[["se_1", "se_2"]].mean()
    assert list(results.estimates["mean_se"]) == pytest.approx(by_method.to_numpy().ravel())


def test_settings_with_different_numbers_of_coefficients_share_one_schema(tmp_path):
    run(tmp_path, "design.effect_shape=constant,quadratic", "shards=2")
    rows = pd.read_parquet(tmp_path / "replicates")
    assert len(rows) == 80 and rows["estimate_6"].notna().sum() == 40


def test_replay_matches_the_stored_row_and_saves_a_trial_that_fit_reads(cli, tmp_path):
    results = run(tmp_path / "out", "model=gm_ea")
    (setting_id,) = results.summary["setting_id"]
    assert "matches" in cli("replay", "out", setting_id, 31, "--save", "trial.csv").stdout
    columns = {"id": "id", "time": "time", "treatment": "arm", "outcome": "outcome"}
    data = pd.read_csv(tmp_path / "trial.csv")
    fit = simstudy.emee(data, **columns, probability="probability", availability="available")
    stored = results.replicates(setting_id).loc[31]
    assert list(fit.table()["se"]) == pytest.approx([stored["se_1"], stored["se_2"]])
    assert "0 to 39" in cli("replay", "out", setting_id, 40, fails=True).stderr


def test_many_short_settings_in_one_file_are_all_read_back(tmp_path):
    count = BLOCKS_A_GROUP + 5
    words = f"n=20 replicates=2 seed=range(0,{count}) report=false"
    results = simstudy.run(words, out=tmp_path)
    [file] = tmp_path.glob("replicates/*.parquet")
    assert pq.read_metadata(file).num_row_groups == 2
    assert list(results.summary["replicates"]) == [2] * count
    assert list(results.replicates(results.summary["setting_id"].iloc[-1])["replicate"]) == [0, 1]


def test_plan_says_when_its_n_is_not_for_the_analysis(cli):
    warned = cli("plan", "analysis.window=1,3", "n=null,60").stderr
    assert warned.count("does not allow for a window of 3 decision points") == 1
    assert "more setting" not in warned
