"""make.py's own decisions. Its tasks are run by .ci/run."""

import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAKE = runpy.run_path(str(ROOT / "make.py"))


def test_an_old_python_is_told_what_to_do_and_leaves_nothing(tmp_path, monkeypatch):
    with (
        monkeypatch.context() as patch,
        pytest.raises(SystemExit, match=r"3\.11 or later.* 3\.9\."),
    ):
        patch.setattr(sys, "version_info", (3, 9, 18))
        MAKE["install"](str(tmp_path / "venv"))
    assert not list(tmp_path.iterdir())


def test_a_folder_that_is_no_environment_is_not_cleared(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(SystemExit, match="not a Python environment"):
        MAKE["install"](str(tmp_path))
    assert (tmp_path / "thesis.tex").exists()


def test_every_dependency_has_a_lowest_version(monkeypatch):
    monkeypatch.chdir(ROOT)
    pins = MAKE["lowest_versions"]()
    assert "numpy==2.0" in pins and all("==" in pin for pin in pins)
