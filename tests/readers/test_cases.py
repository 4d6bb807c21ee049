"""Files from R, Stata, SPSS, SAS, Excel and survey tools, through the command.

A case has the first estimates that are right, or what must be said, or both.
"""

import json
import re
import time
import warnings

import pandas as pd
import pytest

from conftest import REFERENCE
from simstudy.cli.main import main

CASES = [
    json.loads(line) | {"folder": folder}
    for folder in (REFERENCE / "cases", REFERENCE / "exports")
    for line in (folder / "files.jsonl").read_text("utf-8").splitlines()
]


@pytest.fixture
def local_zone(monkeypatch):
    def set_to(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield set_to
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["about"])
def test_case(case, tmp_path, capsys, local_zone):
    local_zone(case.get("env", {}).get("TZ", "UTC"))
    words = [
        "fit",
        str(case["folder"] / case["file"]),
        "--csv",
        str(table := tmp_path / "table.csv"),
    ]
    for key, value in case["options"].items():
        words += [f"--{key.replace('_', '-')}", *([] if value is True else [value])]
    with warnings.catch_warnings(action="always"):
        main(words)
    said = "".join(capsys.readouterr()).replace(case["file"], "FILE")
    if wanted := case.get("estimate"):
        assert table.exists(), said
        found = pd.read_csv(table)["estimate"][: len(wanted)]
        assert found.tolist() == pytest.approx(wanted, abs=1e-3)
    else:
        assert re.search(case["says"], said)
