"""Machine code is made when it is first needed, and is reused only while it is sound."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numba
import numpy as np
import pytest

from simstudy.kernel import cache
from simstudy.kernel.cache import cache_folder, read_sealed, turn_to_write, write_sealed

KERNEL = """
from typing import NamedTuple
from simstudy.kernel.compiling import REAL, entry_point, record, step

FACTOR = 2.0

class Pair(NamedTuple):
    first: float
    second: float

@step
def scaled(x):
    return FACTOR * x

@entry_point(REAL)
def inner(x):
    return scaled(x) + 1

@entry_point(REAL, REAL)
def outer(x, y):
    pair = Pair(x, y)
    return inner(pair.first)

@entry_point(record(Pair, REAL, REAL))
def given_a_pair(pair):
    return pair.first

@entry_point(REAL)
def apart(x):
    return x + 5
"""
FIELDS, SWAPPED = "first: float\n    second: float", "second: float\n    first: float"
TWO_WORKERS = """
import os, pathlib, time
from simstudy.simulation.workers import map_batches

def work(jobs):
    import numpy as np
    from simstudy.kernel.algebra import exponentiate
    pathlib.Path(f"{os.getpid()}.ready").touch()
    while len(list(pathlib.Path().glob("*.ready"))) < 2:
        time.sleep(0.01)
    exponentiate(values := np.zeros(1))
    return int(values[0]), len(exponentiate.loaded.stats.cache_misses)

print(sorted(map_batches(work, [[1], [2]], workers=2)))
"""


class Kernel:
    """The functions of some source code, as a new process would find them."""

    def __init__(self, source=KERNEL):
        sys.modules["tiny_kernel"] = module = type(sys)("tiny_kernel")
        exec(source, vars(module))
        self.module = module

    def answers(self):
        return self.module.outer(3.0, 4.0), self.module.apart(1.0)

    def compiled(self):
        functions = {name: getattr(self.module, name) for name in ("inner", "outer", "apart")}
        return {name for name, x in functions.items() if x.dispatcher.stats.cache_misses}


@pytest.fixture(autouse=True)
def homeless(tmp_path, monkeypatch):
    """Take the home folder away, which leaves an empty cache."""
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"HOME": tmp_path / "missing", "TMPDIR": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setitem(sys.modules, "tiny_kernel", None)


def test_only_what_is_called_is_compiled_and_then_only_loaded(capsys):
    first = Kernel()
    assert first.module.outer(3.0, 4.0) == 7
    assert first.compiled() == {"inner", "outer"}
    assert capsys.readouterr().err.count("Compiling the simulation kernel") == 1
    later = Kernel("# A comment moves every line.\n" + KERNEL)
    assert (later.answers(), later.compiled()) == ((7, 6), {"apart"})


@pytest.mark.parametrize(
    ("old", "new", "answers", "compiled"),
    [
        ("x + 5", "x + 6", (7, 7), {"apart"}),
        ("inner(pair.first)", "inner(pair.second)", (9, 6), {"outer"}),
        ("FACTOR * x", "FACTOR + x", (6, 6), {"inner", "outer"}),
        ("FACTOR = 2.0", "FACTOR = 3.0", (10, 6), {"inner", "outer"}),
        (FIELDS, SWAPPED, (9, 6), {"outer"}),
    ],
)
def test_a_change_recompiles_what_it_bears_on_and_no_more(old, new, answers, compiled):
    Kernel().answers()
    changed = Kernel(KERNEL.replace(old, new))
    assert (changed.answers(), changed.compiled()) == (answers, compiled)


@pytest.mark.parametrize("damage", [lambda x: x[:100], lambda x: x[:-9] + bytes(9), lambda x: b""])
def test_a_damaged_file_is_compiled_again_and_then_only_loaded(damage):
    Kernel().module.apart(1.0)
    (file,) = cache_folder().glob("apart*")
    file.write_bytes(damage(file.read_bytes()))
    for compiled in ({"apart"}, set()):
        kernel = Kernel()
        assert (kernel.module.apart(1.0), kernel.compiled()) == (6, compiled)


def test_the_fields_of_an_argument_count_as_code():
    swapped = Kernel(KERNEL.replace(FIELDS, SWAPPED))
    assert swapped.module.given_a_pair.fingerprint != Kernel().module.given_a_pair.fingerprint


def test_another_processor_gets_other_files(monkeypatch):
    before = Kernel().module.apart.fingerprint
    assert Kernel().module.apart.fingerprint == before
    monkeypatch.setattr(numba.config, "CPU_NAME", "another")
    assert Kernel().module.apart.fingerprint != before


def test_threads_may_all_be_the_first_to_call():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(Kernel().module.apart, [1.0, 2.0, 3.0, 4.0])) == [6, 7, 8, 9]


def test_an_entry_point_refuses_another_type():
    with pytest.raises(TypeError, match="No matching definition"):
        Kernel().module.apart(np.ones(2))


def test_workers_compile_a_function_once_between_them_with_one_notice(tmp_path):
    command = [sys.executable, "-c", TWO_WORKERS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.stderr == "Compiling the simulation kernel. This takes some seconds, once.\n"
    assert done.stdout == "[(1, 0), (1, 1)]\n"


def test_without_a_usable_home_the_cache_is_in_a_private_temporary_folder(tmp_path):
    folder = cache_folder()
    assert list(tmp_path.iterdir()) == [folder]
    assert folder.stat().st_mode & 0o077 == 0
    (tmp_path / "missing").mkdir()
    (tmp_path / "missing" / ".cache").touch()
    assert cache_folder() == folder


def test_a_temporary_folder_that_others_can_write_to_is_not_used(capsys):
    (folder := cache_folder()).chmod(0o777)
    assert Kernel().module.apart(1.0) == 6
    assert "at each run, until NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert not list(folder.iterdir())


def test_a_file_that_cannot_be_written_costs_the_cache_and_not_the_run():
    function = Kernel().module.apart
    (cache_folder() / f"apart-{function.fingerprint}.nbc").mkdir()
    assert function(1.0) == 6


def test_writers_that_race_leave_one_whole_file(tmp_path):
    path, together = tmp_path / "code", Barrier(8)
    contents = [bytes([number]) * 100_000 for number in range(8)]

    def write(content):
        together.wait()
        write_sealed(path, content)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, contents))
    assert list(tmp_path.iterdir()) == [path] and read_sealed(path) in contents


@pytest.mark.parametrize(
    ("owner", "age"), [(2**22 + 1, 0), (os.getpid(), 3600), ("", 10)], ids=["dead", "old", "empty"]
)
def test_nobody_waits_for_a_claim_that_is_dead_old_or_empty(owner, age, tmp_path, monkeypatch):
    (claim := tmp_path / "code.claim").write_text(str(owner))
    os.utime(claim, (time.time() - age,) * 2)
    monkeypatch.setattr(cache.time, "sleep", lambda seconds: pytest.fail("It waited."))
    with pytest.raises(KeyboardInterrupt), turn_to_write(tmp_path / "code.nbc"):
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())
