"""A trial that is fitted row by row is limited by the memory that may be used."""

import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import simstudy
from against_plain import setting_of
from simstudy.errors import InputError
from simstudy.generative_models.covariate import Covariate
from simstudy.settings import memory
from simstudy.simulation import in_memory
from simstudy.simulation.batches import replicate_bytes
from simstudy.theory.prediction import predict

# 200 × (30 + 3) × (3 + 8) numbers, which take 1,452,000 bytes.
GEE = ["analysis.methods=[emee,gee_independence]", "n=200", "report=false", "workers=1"]


def test_a_large_trial_is_refused_only_where_it_does_not_fit(tmp_path, monkeypatch, capsys):
    def top_up(replicates, total):
        monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=total))
        return simstudy.run([*GEE, f"replicates={replicates}"], out=tmp_path)

    monkeypatch.setattr("simstudy.limits.NUMBERS_IN_ROWS", 1000)
    with pytest.raises(InputError, match="n = 200 is above the limit of 199"):
        top_up(2, total=1_451_999)
    (setting_id,) = top_up(2, total=1_452_000).summary["setting_id"]
    with pytest.raises(InputError, match="The rest is stored"):
        top_up(3, total=1_451_999)
    assert "use a machine with more memory" in capsys.readouterr().err
    assert len(simstudy.load(tmp_path).replicates(setting_id)) == 2 * 2
    assert len(top_up(3, total=1_452_000).replicates(setting_id)) == 2 * 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_gee_near_the_limit_of_cells_is_refused_under_a_cap_of_4_gb(tmp_path):
    words = ["design.decision_points=1000", "n=49000", GEE[0], "replicates=2", f"out={tmp_path}"]
    capped = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", sys.executable, "-m", "simstudy"]
    done = subprocess.run([*capped, "run", *words], capture_output=True, text=True, check=False)
    assert done.returncode != 0 and "n = 49,000 is above the limit of" in done.stderr


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "5000"}),
        ("0::/", {"memory.max": "5000"}),
        ("5:cpu:/a\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": "5000"}),
        ("0::/job", {"job/memory.max": "9000", "job/memory.high": "5000"}),
        ("4:cpu,memory:/a", {"memory,cpu/a/memory.limit_in_bytes": "5000"}),
    ],
)
def test_a_cgroup_limits_the_memory(own, files, tmp_path, monkeypatch):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.usable_memory() == 5000


def with_memory(monkeypatch, total):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=total))


def test_fewer_workers_start_if_their_trials_would_not_fit_together(monkeypatch):
    def record(work, batches, workers):
        started.append(workers)
        return []

    started = []
    with_memory(monkeypatch, 4_000_000_000)
    monkeypatch.setattr(in_memory, "map_batches", record)
    for n in (100, 5_000, 15_000):  # which take 0.02, 1.1 and 3.3 GB
        setting = setting_of(n, 1000, methods="gee_independence")
        list(in_memory.run_jobs([in_memory.Job(setting, 0, 8)], seed=1, workers=8, keep=len))
    assert started == [8, 3, 0]


@pytest.mark.parametrize(
    "keys",
    [{}, {"window": 3}, {"methods": "gee_exchangeable"}, {"model": Covariate(adaptive=True)}],
)
def test_a_replicate_takes_about_the_bytes_that_are_planned_for_it(keys):
    setting = setting_of(20_000, 100, **keys)
    in_memory.all_replicates(in_memory.Job(setting_of(20, 10), 0, 1), seed=1)
    tracemalloc.start()
    in_memory.all_replicates(in_memory.Job(setting, 0, 1), seed=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert replicate_bytes(setting) / 4 < peak < replicate_bytes(setting)


def test_a_trial_too_large_to_draw_is_refused(monkeypatch):
    with_memory(monkeypatch, 2_000_000_000)
    design = simstudy.Design(1000, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
    with pytest.raises(InputError, match="n = 49,000 is above the limit of 29,411 for this model"):
        simstudy.simulate(design, Covariate(adaptive=True), n=49_000, replicates=1)


def test_more_terms_than_any_trial_in_memory_could_fit_are_refused(monkeypatch):
    with_memory(monkeypatch, 4_000_000_000)
    with pytest.raises(InputError, match="moderators gives 1,800 coefficients"):
        setting_of(50, 900, moderators="factor(time)").check()


def test_a_window_too_long_to_work_through_leaves_the_prediction_unknown():
    setting = setting_of(10, 10_000, window=3000)
    setting.check()
    assert np.isnan(predict(setting).target).all()
