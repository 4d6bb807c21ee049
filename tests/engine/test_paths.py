"""A trial that is fitted row by row is limited by the machine's memory."""

from types import SimpleNamespace

import pytest

import simstudy
from simstudy.errors import InputError

# 200 × (30 + 3) × (3 + 8) numbers, which take 1,452,000 bytes.
GEE = ["analysis.methods=[emee,gee_independence]", "n=200", "report=false", "workers=1"]


def test_a_large_trial_is_refused_only_where_it_does_not_fit(tmp_path, monkeypatch, capsys):
    def top_up(replicates, memory):
        monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=memory))
        return simstudy.run([*GEE, f"replicates={replicates}"], out=tmp_path)

    monkeypatch.setattr("simstudy.limits.NUMBERS_IN_ROWS", 1000)
    with pytest.raises(InputError, match="n = 200 is above the limit of 199"):
        top_up(2, memory=1_451_999)
    (setting_id,) = top_up(2, memory=1_452_000).summary["setting_id"]
    with pytest.raises(InputError, match="The rest is stored"):
        top_up(3, memory=1_451_999)
    assert "use a machine with more memory" in capsys.readouterr().err
    assert len(simstudy.load(tmp_path).replicates(setting_id)) == 2 * 2
    assert len(top_up(3, memory=1_452_000).replicates(setting_id)) == 2 * 3
