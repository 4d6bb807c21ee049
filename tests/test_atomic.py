import errno
from pathlib import Path

import pytest

from simstudy import InputError, atomic


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(atomic, "PAUSES", (0, 0, 0))


def hold_open(monkeypatch, tries):
    """Windows refuses to rename onto a file that another program has open."""
    refusals, replace = iter(range(tries)), Path.replace

    def refusing(path, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(path), None, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    hold_open(monkeypatch, 2)
    atomic.write_file(tmp_path / "table.csv", "new")
    assert (tmp_path / "table.csv").read_text() == "new"


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    (path := tmp_path / "table.csv").write_text("old")
    hold_open(monkeypatch, 99)
    with pytest.raises(InputError, match=r"table\.csv\. Close it"):
        atomic.write_file(path, "new")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_writer_survives_another_process_clearing_up(tmp_path):
    tries = []

    def write(to):
        to.write_text("whole")
        tries.append(to)
        if len(tries) == 1:
            atomic.clear_temporaries(tmp_path)

    atomic.write_whole(tmp_path / "file", write)
    assert len(tries) == 2 and (tmp_path / "file").read_text() == "whole"
