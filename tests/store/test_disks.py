"""A disk that falters is not a damaged file, and a folder reads whole from outside."""

import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import simstudy
from runs import file_stamps
from simstudy import atomic
from simstudy.cli.main import main

QUICK = ["replicates=5", "report=false", "workers=1"]
WORDS = ["run", "design.aspn=0.2,0.7", "model=gm0,gm_ea", *QUICK, "out=run"]


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(atomic, "PAUSES", (0,) * len(atomic.PAUSES))
    return shutil.copytree(Path(__file__).parents[1] / "stored" / "format_2", tmp_path / "run")


def falter(monkeypatch, folder, faults):
    """Each read of a Parquet file in `folder` meets the next fault: an error, or other bytes."""
    faults, read_bytes = iter(faults), Path.read_bytes

    def read(path):
        is_hit = path.parent.name == folder and path.suffix == ".parquet"
        fault = next(faults, None) if is_hit else None
        if isinstance(fault, BaseException):
            raise fault
        return fault(read_bytes(path)) if fault else read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", read)
    monkeypatch.setattr(pa, "OSFile", lambda name: pa.BufferReader(read(Path(name))))


FAULTS = {
    "input/output error": OSError(errno.EIO, "Input/output error"),
    "stale handle": OSError(errno.ESTALE, "Stale file handle"),
    "permission": PermissionError(errno.EACCES, "Permission denied"),
    "short read": lambda content: content[:100],
}


@pytest.mark.parametrize("fault", [*FAULTS.values(), lambda content: bytes(len(content))])
def test_a_passing_fault_is_ridden_out(fault, run, monkeypatch, capsys):
    before = file_stamps(run)
    falter(monkeypatch, "replicates", [fault] * 2)
    assert main(WORDS) == 0
    assert file_stamps(run) == before and "Damaged" not in capsys.readouterr().err


@pytest.mark.parametrize("folder", ["replicates", "plans"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_fails_the_command_and_changes_nothing(
    fault, folder, run, monkeypatch, capsys
):
    before = file_stamps(run), (run / "summary.parquet").read_bytes()
    falter(monkeypatch, folder, [FAULTS[fault]] * 1000)
    for command in ("report", "status"):
        assert main([command, "run"]) == 1
        assert f"Cannot read {Path('run', folder)}" in capsys.readouterr().err
    assert (file_stamps(run), (run / "summary.parquet").read_bytes()) == before


def test_a_folder_that_cannot_be_listed_is_not_taken_for_empty(run, monkeypatch):
    def iterdir(path):
        raise OSError(errno.EIO, "Input/output error", str(path))

    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert main(["report", "run"]) == 1
    assert pd.read_parquet(run / "summary.parquet")["replicates"].sum() == 10


def test_what_killed_runs_left_is_cleared(run):
    left = [run / folder / f".{'0f' * 16}.tmp" for folder in ("", "plans", "replicates")]
    for path in [*left, run / ".notes.tmp"]:
        path.write_bytes(b"PAR1")
    assert main(WORDS) == 0
    assert [path.name for path in run.rglob("*.tmp")] == [".notes.tmp"]


def test_the_plain_call_gives_every_column_of_every_command(run):
    wider = ["design.effect_shape=quadratic"], ["analysis.tests=[each_arm]"]
    for words in wider:
        results = simstudy.run([*words, *QUICK], out=run)
    rows = pd.read_parquet(run / "replicates")
    assert (len(rows), rows["estimate_6"].count(), rows["test_arm_2"].count()) == (20, 5, 5)
    assert results.summary["replicates"].sum() == 20


def test_a_colon_and_the_systems_own_files_are_no_obstacle(tmp_path):
    (out := Path("10.30" if os.name == "nt" else "10:30")).mkdir()
    for name in ("desktop.ini", "Thumbs.db", ".DS_Store", "._manifest.json"):
        (out / name).touch()
    assert simstudy.run(QUICK, out=out).summary["replicates"][0] == 5
    assert main(["status", str(out)]) == 0


def test_results_that_never_arrive_fail_the_run(monkeypatch):
    monkeypatch.setattr("simstudy.store.replicates.write_whole", lambda path, write: None)
    with pytest.raises(simstudy.InputError, match=r"failed in 1 setting"):
        simstudy.run(QUICK, out="lost")
