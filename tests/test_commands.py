"""Each command once, from end to end. `make.py test-lowest` runs this on the oldest libraries."""

import json

import pandas as pd
import pytest

from own_files import write_files
from simstudy.cli.main import COMMANDS, main

pytestmark = pytest.mark.lowest

FIT = "--id id --time day --treatment message --reference none --outcome opened --probability prob"
OWN = "model=gm_sc,fatigue.py analysis.methods=[emee,gee_exchangeable,crude.py]"
# Each session's commands, with something that the last one prints.
SESSIONS = {
    "n = 53": ["size design.ate=[1.2,1.6] design.aspn=0.2 replicates=200"],
    "report.html": ["stress replicates=200 stress.only=[aspn]"],
    "tip": [f"fit example {FIT} --availability available --moderators day --controls lag(opened)"],
    "keeps the contract": [f"check {OWN}"],
    "2 settings, 1 invalid": ["plan design.aspn=0.2,0.7"],
    "Crude": [f"run {OWN} analysis.tests=[each_arm] n=30,40 replicates=20 out=a:b", "report a:b"],
    "The run is complete": [
        "run model=covariate+missing analysis.window=2 analysis.controls=[z] replicates=20 out=run",
        "status run",
    ],
    "The refit matches": [
        "run shards=2 hydra/launcher=basic replicates=20 report=false out=run",
        "replay run 4b85 3 --save trial.parquet",
    ],
    "summary.parquet": ["reproduce thin=200 replicates=4"],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(tmp_path)


def test_no_command_is_left_out():
    used = {line.split()[0] for lines in SESSIONS.values() for line in lines}
    assert used == set(COMMANDS) - {"app"}  # which serves until it is stopped, in tests/app


@pytest.mark.parametrize("printed", SESSIONS)
def test_the_commands_work(printed, capsys):
    for line in SESSIONS[printed]:
        assert main(line.split()) == 0, capsys.readouterr().err
        output = capsys.readouterr().out
    assert printed in output


def test_a_folder_of_mixed_files_reads_whole(capsys):
    for shape in ("constant", "quadratic"):
        main(f"run design.effect_shape={shape} replicates=5 report=false out=run --json".split())
        assert json.loads(capsys.readouterr().out)["tests"][0]["replicates"] == 5
    assert pd.read_parquet("run/replicates")["estimate_6"].count() == 5
