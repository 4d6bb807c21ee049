import pytest

import simstudy

BROKEN = """\
import simstudy

class Broken(simstudy.ChainModel):
    def success(self, now, previous):
        return now.sucess
"""
SWEEP = ["model=broken.py", "design.aspn=range(0.1,0.25,0.005)", "n=20", "workers=1"]


@pytest.fixture(autouse=True)
def broken(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.py").write_text(BROKEN)


def test_planning_stops_when_a_users_code_fails_on_each_of_the_first_settings():
    with pytest.raises(simstudy.InputError, match=r"first 20 settings all failed.*sucess"):
        simstudy.run([*SWEEP, "replicates=2", "report=false"], out="run")
