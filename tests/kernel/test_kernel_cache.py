import math
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from simstudy.kernel.cache import building, cache_folder, is_sealed, warm_up

WARM_UP = """
import sys
from simstudy.kernel.cache import warm_up
warm_up()
print("numba" in sys.modules)
"""
SIMULATE = """
from simstudy import ChainModel
from simstudy import Design
from simstudy.simulation.replicates import simulate_replicates
from simstudy.settings.setting import Setting
from simstudy.kernel.compiling import _SIGNATURES
design = Design(30, (1, 1), ate=1.5, aspn=0.3)
print(simulate_replicates(Setting(design, design, ChainModel()), 1, 0, 1)["statistic"][0])
print(sum(len(function.stats.cache_misses) for function in _SIGNATURES))
"""
# The whole kernel would take half a minute to compile, so this keeps one function of it.
ONE_ENTRY_POINT = """
import numpy as np
from simstudy.kernel import algebra, cache, compiling
compiling.walk_packages = lambda *arguments: []
compiling._SIGNATURES = {algebra.exponentiate: compiling._SIGNATURES[algebra.exponentiate]}
cache.warm_up()
compiling.load_kernel()
algebra.exponentiate(values := np.ones(1))
print(values[0], len(algebra.exponentiate.stats.cache_misses))
"""


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """Take the home folder away, and give the warm cache that was in use."""
    warm_up()
    warm = cache_folder()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"HOME": tmp_path / "missing", "TMPDIR": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return warm


def test_a_whole_cache_is_only_loaded(homeless):
    shutil.copytree(homeless, cache_folder())
    (has_numba, _, compiled), notice = python(WARM_UP + SIMULATE)
    assert (has_numba, compiled, notice) == ("False", "0", "")


def test_a_truncated_cache_is_compiled_again_and_then_only_loaded(homeless):
    shutil.copytree(homeless, cache_folder())
    os.truncate(next(cache_folder().glob("*/*exponentiate*.nbc")), 100)
    (value, compiled), notice = python(ONE_ENTRY_POINT)
    assert notice.startswith("Compiling") and notice.count("\n") == 1
    assert (float(value), compiled) == (pytest.approx(math.e), "1")
    assert python(ONE_ENTRY_POINT) == ([value, "0"], "")


def test_without_a_usable_home_the_cache_is_in_a_private_temporary_folder(homeless, tmp_path):
    root = cache_folder().parent
    assert list(tmp_path.iterdir()) == [root]
    assert root.stat().st_mode & 0o077 == 0
    (tmp_path / "missing").mkdir()
    (tmp_path / "missing" / ".cache").touch()
    assert cache_folder().parent == root


def test_a_temporary_folder_that_others_can_write_to_is_not_used(homeless):
    cache_folder().parent.chmod(0o777)
    assert cache_folder() is None


def test_another_processor_gets_another_cache(homeless, monkeypatch):
    before = cache_folder()
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert cache_folder() != before


def test_builders_that_race_leave_one_whole_cache(tmp_path):
    folder, together = tmp_path / "cache", Barrier(8)

    def build(number):
        with building(folder) as draft:
            (draft / "kernel").mkdir()
            for name in ("a.nbi", "a.nbc"):
                (draft / "kernel" / name).write_text(str(number))
                together.wait()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(build, range(8)))
    assert list(tmp_path.iterdir()) == [folder] and is_sealed(folder)
    assert len({file.read_text() for file in folder.glob("*/*")}) == 1


def test_an_interrupted_build_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), building(tmp_path / "cache"):
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_build_clears_the_drafts_of_builders_killed_long_ago(tmp_path):
    for name in ("tmp_old", "tmp_in_use"):
        (tmp_path / name / "draft").mkdir(parents=True)
    os.utime(tmp_path / "tmp_old", (0, 0))
    with building(tmp_path / "cache"):
        pass
    assert {path.name for path in tmp_path.iterdir()} == {"cache", "tmp_in_use"}
