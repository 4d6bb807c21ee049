"""However the work is divided, the rows are the same."""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from submitit.core.job_environment import SignalHandler
from submitit.core.utils import DelayedSubmission

import simstudy
from figure_checks import skip_rendering
from runs import assert_same_results, stored_rows
from simstudy.cli.main import main
from simstudy.config.arguments import Arguments
from simstudy.config.request import read_request
from simstudy.shell import split_words
from simstudy.simulation.batches import cut_batches, replicate_bytes
from simstudy.simulation.workers import map_batches, usable_cores
from simstudy.sweep import simulator
from simstudy.sweep.launcher import until_stopped

SWEEP = ["model=gm0,gm_ea", "design.aspn=0.2,0.3,0.7", "replicates=500", "report=false"]


@pytest.fixture(scope="module")
def one_worker(tmp_path_factory):
    return simstudy.run([*SWEEP, "workers=1"], out=tmp_path_factory.mktemp("one")).path


def test_two_workers_give_the_same_rows(one_worker, tmp_path, monkeypatch):
    monkeypatch.setattr("simstudy.simulation.workers.WORTH_WORKERS", 0)
    simstudy.run([*SWEEP, "workers=2", "shards=3"], out=tmp_path)
    assert_same_results(tmp_path, one_worker)


def test_seven_shards_by_hand_give_the_same_rows(one_worker, tmp_path, monkeypatch, capsys):
    def printed(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    skip_rendering(monkeypatch)
    for shard in (6, 0, 3, 1, 2, 5):
        simstudy.run([*SWEEP, "shards=7", f"shard={shard}"], out="out")
    assert "To finish: " in printed("status", "out")
    assert "simstudy report out" in printed("run", *SWEEP, "shards=7", "shard=4", "out=out")
    assert "4 done, 2 invalid" in printed("report", "out")
    assert_same_results(tmp_path / "out", one_worker)


def test_status_counts_and_its_command_finishes_a_moved_run(cli, one_worker, tmp_path):
    cli("run", *SWEEP, "shards=3", "shard=0", "out=first")
    out = (tmp_path / "first").rename(tmp_path / "moved ; here")
    lines = cli("status", out.name).stdout.splitlines()
    counts = dict(line.rsplit(maxsplit=1) for line in lines[:7])
    assert [counts[x] for x in ("done", "partial", "missing", "invalid")] == ["1", "1", "2", "2"]
    assert int(counts["replicates"].replace(",", "")) == len(stored_rows(out))
    cli(*split_words(lines[-1].removeprefix("To finish: simstudy")))
    assert_same_results(out, one_worker)


@pytest.mark.parametrize(
    "launcher", ["basic", "submitit_local"] if os.name == "posix" else ["basic"]
)
def test_a_hydra_launcher_gives_the_same_rows(launcher, cli, one_worker, tmp_path):
    cli("run", *SWEEP, "shards=2", f"hydra/launcher={launcher}", "out=it's é here")
    assert [path.name for path in tmp_path.iterdir()] == ["it's é here"]
    assert_same_results(tmp_path / "it's é here", one_worker)


def test_a_missing_cluster_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hydra_plugins.hydra_submitit_launcher", None)
    with pytest.raises(simstudy.InputError, match=r"\.\[cluster]"):
        simstudy.run("hydra/launcher=submitit_slurm", out=tmp_path)


def test_overlapping_files_are_counted_once(one_worker, tmp_path):
    simstudy.run([*SWEEP, "shards=5"], out=tmp_path)
    for path in one_worker.glob("replicates/*"):
        os.link(path, tmp_path / "replicates" / path.name)
    results, expected = simstudy.load(tmp_path), simstudy.load(one_worker)
    pd.testing.assert_frame_equal(results.summary, expected.summary)
    assert len(results.replicates(results.summary["setting_id"][0])) == 500


def test_a_run_starts_no_more_workers_than_its_trials_leave_room_for(tmp_path, monkeypatch):
    words = ["n=20,200", "analysis.controls=lag(outcome)", "replicates=2", "report=false"]
    request = read_request(Arguments.split(words))
    largest = max(replicate_bytes(values.setting()) for values in request.settings())
    offered = []
    monkeypatch.setattr("simstudy.sweep.workflow.usable_cores", lambda workers: 64)
    monkeypatch.setattr("simstudy.settings.memory._shared_memory", lambda: 8 * largest)
    monkeypatch.setattr("simstudy.settings.memory._IDLE_WORKER", 0)
    monkeypatch.setattr(simulator, "pool_size", lambda workers, *_: offered.append(workers) or 0)
    assert "trial_bytes" not in simstudy.run(words, out=tmp_path).summary
    assert offered == [8]


def test_workers_keep_to_the_cores_that_the_scheduler_gave(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert usable_cores() == usable_cores(8) == 1


@given(
    st.lists(st.sampled_from([0, 1e-6, 3e-5, 1e-3, 0.02]), min_size=1, max_size=30).filter(any),
    st.integers(1, 3000),
    st.integers(1, 60),
)
def test_shards_cover_each_replicate_once_and_are_balanced(seconds, replicates, shards):
    batches = cut_batches(seconds, replicates, shards)
    covered, load = np.zeros((len(seconds), replicates)), np.zeros(len(batches))
    for number, batch in enumerate(batches):
        for setting, start, stop in batch:
            covered[setting, start:stop] += 1
            load[number] += seconds[setting] * (stop - start)
    assert (covered == (np.array(seconds) > 0)[:, None]).all()
    assert len(batches) % shards == 0
    assert abs(load - load.mean()).max() <= max(seconds) * 1.001


def test_workers_follow_a_change_of_folder(tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path.parent):
        monkeypatch.chdir(folder)
        assert list(map_batches(lambda jobs: Path.cwd(), [[0], [1]], 2)) == [folder.resolve()] * 2


@pytest.mark.skipif(os.name != "posix", reason="Slurm's signal is POSIX's")
@pytest.mark.parametrize(
    ("limit", "ran", "message"),
    [
        (10, 1, "pre-empted or told to stop, after 1 of its 10 minutes"),
        (600, 500, "pre-empted"),
        (600, 598.5, "reached its time limit"),
    ],
)
def test_a_job_that_is_stopped_early_is_not_out_of_time(limit, ran, message, monkeypatch):
    """submitit's real handler takes all three for jobs that timed out."""
    job = DelayedSubmission(print)
    job.set_timeout(limit, 0)
    handler = SignalHandler(SimpleNamespace(global_rank=0), None, job)
    handler._start_time -= 60 * ran
    clock = SimpleNamespace(monotonic=iter([0, 60 * ran]).__next__)
    monkeypatch.setattr("simstudy.sweep.launcher.time", clock)
    before = signal.signal(signal.SIGUSR2, handler.checkpoint_and_try_requeue)
    try:
        options = {"timeout_min": limit, "signal_delay_s": 5}
        with pytest.raises(simstudy.InputError, match=message), until_stopped(options):
            signal.raise_signal(signal.SIGUSR2)
    finally:
        signal.signal(signal.SIGUSR2, before)
