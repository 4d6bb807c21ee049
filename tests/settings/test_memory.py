"""A trial that is fitted row by row is limited by the memory that may be used."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

import simstudy
from simstudy.errors import InputError
from simstudy.settings import memory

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
    ],
)
def test_a_cgroup_limits_the_memory(own, files, tmp_path, monkeypatch):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.usable_memory() == 5000
