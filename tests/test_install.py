"""The built wheel, as a user would have it. Run by `make test-install`."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]
FIT = "--id id --time day --treatment message --reference none --outcome opened"


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_commands_work_from_a_wheel_beside_a_users_own_files(tmp_path):
    litter = shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=litter)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        tops = {name.split("/")[0] for name in archive.namelist()}
    assert {name for name in tops if not name.endswith(".dist-info")} == {"simstudy"}

    home = tmp_path / "mes études"
    call(sys.executable, "-m", "venv", home / "env")
    call(home / "env/bin/python", *pip[1:], "install", "--no-compile", wheel)
    work = home / "essai n° 1"
    (work / "conf").mkdir(parents=True)
    (work / "conf" / "config.yaml").write_text("not: ours\n")
    (work / "analysis.py").write_text("raise SystemExit('the wrong analysis')\n")

    def simstudy(words):
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return call(home / "env/bin/simstudy", *words.split(), cwd=work, env=env)

    assert "n = 1197" in simstudy("size design=drink_less")
    assert "report.html" in simstudy("run study=serial_correlation thin=40 replicates=20")
    assert "report.html" in simstudy("stress replicates=200 stress.only=[aspn]")
    assert "tip" in simstudy(f"fit example {FIT} --probability prob --availability available")
