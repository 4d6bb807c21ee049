"""Things die. Each test uses real processes, and compares with a run that nothing disturbed."""

import json
import os
import random
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import simstudy
from conftest import COMMAND
from runs import assert_same_results, file_stamps, stored_rows, stored_summary
from simstudy.cli.main import main

IS_POSIX = os.name == "posix"
# It draws as GM-0 does. The environment makes it slow or faulty without changing its code.
MODEL = """\
import os, time
import numpy as np
import simstudy

class Fragile(simstudy.ArrayModel):
    def draw(self, curves, n, rng):
        if n == 21 and os.environ.get("FAULT") == "raise":
            raise RuntimeError("no such luck")
        if n == 21 and os.environ.get("FAULT") == "die":
            os.kill(os.getpid(), 9)
        time.sleep(float(os.environ.get("PAUSE", 0)) * (n < 100))
        available = np.ones((n, curves.decision_points), bool)
        arm = curves.randomize(available, rng)
        success = curves.success[np.arange(curves.decision_points), arm]
        return simstudy.Trial(available, arm, rng.random(arm.shape) < success)
"""


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    model = tmp_path_factory.mktemp("model") / "fragile.py"
    model.write_text(MODEL)
    return [f"model={model}", "n=20,21,22", "replicates=300", "workers=2", "report=false"]


@pytest.fixture(scope="module")
def undisturbed(words, tmp_path_factory):
    return simstudy.run(words, out=tmp_path_factory.mktemp("undisturbed")).path


@contextmanager
def started(words, out, pause=0.02):
    """The command in a process group of its own, as a shell would start it."""
    process = subprocess.Popen(
        [COMMAND, "run", *words, f"out={out}"],
        env=os.environ | {"PAUSE": str(pause)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if IS_POSIX else None,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL) if IS_POSIX else process.kill()
        process.communicate()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def living_members(group):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, own_group = stat.read_text().rpartition(")")[2].split()[:3]
            if int(own_group) == group and state != "Z":
                found.append(stat.parent.name)
    return found


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self").exists(), reason="lists processes through /proc")
def test_signals_lose_no_finished_work_and_leave_no_worker(words, undisturbed, tmp_path):
    moments, kept = random.Random(0), {}
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        with started(words, tmp_path) as process:
            wait_until(lambda: len(file_stamps(tmp_path)) > len(kept))  # noqa: B023
            time.sleep(moments.uniform(0, 0.5))
            # A terminal sends Ctrl-C to the whole group; `kill` reaches the parent alone.
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            process.wait()
            wait_until(lambda: not living_members(process.pid))
            assert process.returncode in (128 + number, -number)
            assert "Traceback" not in process.stderr.read()
        assert kept.items() < file_stamps(tmp_path).items()
        kept = file_stamps(tmp_path)
        summary = simstudy.load(tmp_path).summary
        assert summary["replicates"].sum() == len(stored_rows(tmp_path)) < 900
        assert list(summary["status"] == "done") == list(summary["replicates"] == 300)
    simstudy.run(words, out=tmp_path)
    assert not list(Path(tempfile.gettempdir()).glob(f"simstudy-workers-*-{process.pid}-*"))
    assert kept.items() < file_stamps(tmp_path).items()
    assert_same_results(tmp_path, undisturbed)


@pytest.mark.parametrize(
    ("fault", "workers", "message"),
    [
        ("raise", 1, "fragile.py, line 8: RuntimeError: no such luck"),
        pytest.param("die", 2, "worker process died", marks=pytest.mark.slow),
    ],
)
def test_a_faulty_setting_is_named_and_the_others_finish(
    fault, workers, message, cli, words, undisturbed, tmp_path
):
    few = ["replicates=60", f"workers={workers}"]  # every death costs a new pool of workers
    done = cli("run", *words, *few, "out=out", env=os.environ | {"FAULT": fault}, fails=True)
    assert "(n=21)" in done.stderr and message in done.stderr
    summary = stored_summary(tmp_path / "out").set_index("n").sort_index()
    assert list(summary["status"]) == ["done", "partial", "done"]
    assert message in summary["reason"][21]
    assert_same_results(simstudy.run(words, out=tmp_path / "out").path, undisturbed)


@pytest.mark.slow
def test_the_same_command_twice_at_once_stores_no_row_twice(words, undisturbed, tmp_path):
    with started(words, tmp_path, 0.002) as first, started(words, tmp_path, 0.002) as second:
        assert (first.wait(), second.wait()) == (0, 0)
    assert_same_results(tmp_path, undisturbed)


def test_damaged_and_deleted_files_are_named_and_redone(words, undisturbed, tmp_path, capsys):
    out = shutil.copytree(undisturbed, tmp_path / "out")
    cut, deleted, scribbled, *_ = sorted(out.glob("replicates/*.parquet"))
    cut.write_bytes(cut.read_bytes()[:500])
    deleted.unlink()
    content = bytearray(scribbled.read_bytes())
    content[content.index(b"emee")] ^= 1
    scribbled.write_bytes(content)
    assert main(["status", str(out)]) == 0
    status = capsys.readouterr().out
    simstudy.run(words, out=out)  # on the workers that are already up
    rerun = capsys.readouterr().err
    assert "To finish: " in status
    for path in (cut, deleted, scribbled):
        assert path.name in status and path.name in rerun
    assert_same_results(out, undisturbed)


def test_a_disk_that_fills_leaves_a_store_that_opens(cli, tmp_path):
    resource = pytest.importorskip("resource", reason="Windows cannot limit a file's size")

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    simstudy.run("replicates=20 report=false", out=tmp_path / "out")
    done = cli("run", "replicates=5000", "out=out", preexec_fn=no_room, fails=True)
    assert "Cannot write to out/replicates" in done.stderr
    assert not list(tmp_path.glob("out/**/*.tmp"))
    summary = simstudy.load(tmp_path / "out").summary
    assert (summary["status"][0], summary["replicates"][0]) == ("partial", 20)


def test_folders_that_are_not_ours_are_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("")
    for out, message in [
        (tmp_path, "not empty and is not a run"),
        (tmp_path / "thesis.tex", "is a file"),
        (tmp_path / "thesis.tex" / "below", "Cannot write to"),
    ]:
        with pytest.raises(simstudy.InputError, match=message):
            simstudy.run(out=out)
    (tmp_path / "manifest.json").write_text('{"name": "a web app"}')
    with pytest.raises(simstudy.InputError, match="not simstudy's"):
        simstudy.run(out=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["manifest.json", "thesis.tex"]


def test_a_newer_format_is_refused_by_name(undisturbed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    manifest = shutil.copytree(undisturbed, tmp_path / "out") / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    for words in (["run", "out=out"], ["status", "out"], ["report", "out"]):
        assert main(words) == 1 and "format version 99" in capsys.readouterr().err


@pytest.mark.parametrize("lost", ["manifest.json", "summary.parquet", "plans/*[0-9a-f].parquet"])
def test_losing_any_other_file_costs_no_result(lost, words, undisturbed, tmp_path):
    out = shutil.copytree(undisturbed, tmp_path / "out")
    before = file_stamps(out)
    next(out.glob(lost)).unlink()
    simstudy.run(words, out=out)
    assert file_stamps(out) == before
    assert_same_results(out, undisturbed)
