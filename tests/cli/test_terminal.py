"""What the commands of a sweep print."""

import io
import json
import os
import sys

import pytest

from simstudy.cli.console import only_to_stderr, prepare_console
from simstudy.cli.main import main

QUICK = ["replicates=4", "report=false", "workers=1", "out=run"]
COMPARED = ["analysis.methods=[emee,gee_independence]", "analysis.tests=[each_arm]"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("sizes", ["n=30", "n=range(30,38)"], ids=["listed", "spread"])
def test_a_run_shows_every_method_and_test(sizes, capsys):
    assert main(["run", sizes, *COMPARED, *QUICK]) == 0
    rows = [set(line.split()) for line in capsys.readouterr().out.splitlines()]
    for method in ("emee", "gee_independence"):
        for test in ("primary", "arm_1", "arm_2", "any", "all"):
            assert sum({method, test} <= row for row in rows) == 1


def test_json_is_all_that_reaches_standard_output(capfd):
    assert main(["run", "design.aspn=0.2,0.7", *COMPARED, "--json", *QUICK]) == 0
    document = json.loads(capfd.readouterr().out)
    assert (document["folder"], document["report"]) == ("run", None)
    assert [len(document[name]) for name in ("summary", "estimates", "tests")] == [2, 4, 10]
    with only_to_stderr():
        print("from a model")
        os.write(1, b"from a worker")
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_warning_is_given_once_for_the_settings_that_share_it(command, capsys):
    assert main([command, "design.aspn=0.01,0.011,0.012,0.3", "n=40", *QUICK]) == 0
    (warning,) = [x for x in capsys.readouterr().err.splitlines() if x.startswith("Warning")]
    assert "(design.aspn=0.01) and 2 more setting(s)" in warning


@pytest.mark.parametrize(("shards", "warns"), [(1000, False), (1001, True)])
def test_plan_warns_of_an_array_that_slurm_may_refuse(shards, warns, capsys):
    assert main(["plan", f"shards={shards}"]) == 0
    assert ("MaxArraySize" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(("command", "resumes"), [("size", 0), ("plan", 0), ("run", 1)])
def test_only_a_command_that_stores_work_speaks_of_resuming(command, resumes, monkeypatch, capsys):
    def interrupted(words):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"simstudy.cli.{command}.main", interrupted)
    assert main([command]) == 130
    assert capsys.readouterr().err.count("resumes") == resumes


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("cp1252", "theta1 = -0.4, chi² >= 3, café \\u65e5"),
        ("ascii", "theta1 = -0.4, chi^2 >= 3, cafe \\u65e5"),
    ],
)
def test_a_console_that_lacks_a_character_gets_it_spelled_out(encoding, shown, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), encoding))
    prepare_console()
    print("θ₁ = −0.4, χ² ≥ 3, café 日")
    assert raw.getvalue().decode(encoding).strip() == shown


def test_the_fringe_of_a_large_sweep_is_counted_after_its_result(capsys):
    words = ["run", "design.aspn=range(0.1,0.66,0.015)", "n=200", *QUICK]
    assert main(words) == 0
    printed = capsys.readouterr()
    assert "Invalid" not in printed.err
    assert "why each invalid setting cannot occur" in " ".join(printed.out.split())
    assert main([*words, "--json"]) == 0
    assert "Invalid: " in capsys.readouterr().err
