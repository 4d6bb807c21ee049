"""Commands and paths on Windows, as far as they can be tried without it."""

import ntpath
import os
import shlex
from pathlib import Path, PureWindowsPath

import pytest

from simstudy import InputError, shell
from simstudy.sweep import folder as run_folder


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    monkeypatch.setenv("PROMPT", "$P$G")


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"out=C:\runs\a", r"out=C:\runs\a"),
        ("design.ate=[1.2,1.6]", '"design.ate=[1.2,1.6]"'),
        ("out=O'Brien & co", '"out=O\'Brien & co"'),
        ("out=D:\\my runs\\", '"out=D:\\my runs\\\\"'),
        ('label="a"', '"label=""a"""'),
    ],
)
def test_a_word_is_quoted_for_windows(word, quoted, windows):
    assert shell.command_line(["simstudy", word]) == f"simstudy {quoted}"


def test_powershell_is_given_no_variable_to_expand(windows, monkeypatch):
    assert shell.command_line(["n=${power}"]) == '"n=${power}"'
    monkeypatch.delenv("PROMPT")
    assert shell.command_line(["n=${power}"]) == "'n=${power}'"


def test_a_command_can_start_on_another_drive(windows):
    line = shell.command_line(["simstudy", "run"], PureWindowsPath("D:/my trial"))
    assert line == 'pushd "D:\\my trial"\nsimstudy run'


def test_a_posix_shell_gets_the_words_back(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", False)
    words = ["out=it's; $HOME", "n=${power}", "design.ate=[1.2,1.6]"]
    assert shlex.split(shell.command_line(words)) == words
    assert shell.split_words(r"out=a\ b n=3") == ["out=a b", "n=3"]


@pytest.mark.parametrize("is_windows", [True, False])
def test_backslashes_in_paths_survive_splitting(is_windows, monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", is_windows)
    words = shell.split_words(r'model=\\server\new\mine.py out="C:\my runs\#1"')
    assert words == [r"model=\\server\new\mine.py", r"out=C:\my runs\#1"]
    with pytest.raises(InputError, match="as a list"):
        shell.split_words(r"out=C:\Users\O'Brien")


def test_a_run_on_another_drive_remembers_where_it_was_started(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    relpath = ntpath.relpath
    monkeypatch.setattr(os.path, "relpath", lambda *_: relpath("C:/trial", "D:/runs"))
    assert Path(run_folder._path_to_here(Path("runs"))) == tmp_path.resolve()


def test_single_quotes_typed_into_cmd_work_as_they_do_elsewhere(windows):
    typed = "run 'analysis.controls=time + z' out=O'Brien 'design.ate=[1.2,1.6]' 'odd"
    meant = ["run", "analysis.controls=time + z", "out=O'Brien", "design.ate=[1.2,1.6]", "'odd"]
    assert shell.as_meant(typed.split()) == meant
