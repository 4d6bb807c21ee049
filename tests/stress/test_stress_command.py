"""`simstudy stress`, and the folder that it writes."""

import html
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from simstudy import InputError
from simstudy.answers import stress_folder as stress_workflow
from simstudy.cli import size
from simstudy.cli import stress as command

QUICK = [
    "replicates=60",
    "workers=1",
    "report=false",
    "stress.only=aspn",
    "design.decision_points=5",
    "design.aspn=0.4",
    "design.ate=[1.1,1.9]",
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def document_of(capsys, *words):
    command.main([*words, "--json"])
    return json.loads(capsys.readouterr().out)


def files(folder="out"):
    return {x.as_posix(): x.read_bytes() for x in Path(folder).rglob("*") if x.is_file()}


def test_the_command_with_a_users_files(capsys, tmp_path):
    (tmp_path / "tired.py").write_text(
        "import simstudy\n"
        "print('loading')\n"
        "class Tired(simstudy.ChainModel):\n"
        "    fatigue = 0.0\n"
        "    labels = {'fatigue': '<b>Cost $5 & $\\\\oops$'}\n"
        "    def success(self, now, previous):\n"
        "        return now.success * (1 - self.fatigue * (previous.arm > 0))\n"
    )
    (tmp_path / "trial.yaml").write_text(
        "randomization: [1, 1]\nate: 1.5\nmodel: tired.py\n"
        "stress:\n  only: [ate, fatigue]\n  ate: [1.48, 1.6]\n  fatigue: [0, 0.9]\n"
    )
    document = document_of(capsys, "design=trial.yaml", "replicates=200", "workers=1")
    [folder] = (tmp_path / "runs").iterdir()
    summary = pd.read_csv(folder / "summary.csv").set_index("result")
    assert (document["n"], document["recommended_n"]) == (*summary.n[["power", "recommended_n"]],)
    assert summary.scenario["recommended_n"] == "fatigue=0.9"
    assert [x["assumption"] for x in document["assumptions"]] == ["fatigue", "ate_1"]
    assert "much of this is noise" in document["warnings"][0]
    report = (tmp_path / document["report"]).read_text("utf-8")
    assert report.count("<img") == len(list(folder.glob("figures/*.pdf"))) == 4
    assert "&lt;b&gt;Cost" in report
    assert html.escape((folder / "stress.yaml").read_text("utf-8").splitlines()[-1]) in report
    assert "<b>Cost" not in report


@pytest.mark.parametrize(
    "words", [["stress.names=[tip,nudge]"], ["n=90", "model=gm_sc", "design.names=[tip,nudge]"]]
)
def test_the_saved_design_repeats_the_calculation(capsys, words):
    more = ["analysis.tests=[each_arm]", "size_for=[primary,arm_2]", "seed=3"]
    first = document_of(capsys, *QUICK, *more, *words, "stress.aspn=[0.3,0.5]", "out=out")
    assert "nudge" in first["protocol"]
    assert (
        document_of(capsys, "design=out/stress.yaml", "report=false", "workers=1", "out=out")
        == first
    )


def test_it_takes_the_file_that_size_wrote_and_follows_a_change_to_it(capsys):
    size.main(
        [
            "design.decision_points=5",
            "design.ate=[1.1,2.5]",
            "replicates=60",
            "--write-design",
            "a.yaml",
            "--json",
        ]
    )
    advised = json.loads(capsys.readouterr().out)["advised_n"]
    words = ["design=a.yaml", "stress.only=[]", "report=false"]
    assert document_of(capsys, *words)["n"] == advised
    assert document_of(capsys, *words, "design.aspn=0.1")["n"] > 1.5 * advised


def test_results_depend_on_the_seed_and_not_on_workers():
    def tables(*words):
        command.main([*QUICK, *words])
        return {path: path.read_text() for path in Path().glob("runs/*/*.csv")}

    first = tables()
    assert tables("workers=2", "design.aspn=40%") == first
    assert len(set(tables("seed=5").values())) == 2 * len(first) == 12
    [record] = {path.with_name("stress.json") for path in first}
    assert json.loads(record.read_text())["config"]["replicates"] == 60


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    command.main([*QUICK, f"out={folder}"])
    return folder


def test_an_earlier_result_goes_only_once_the_new_one_is_whole(earlier, monkeypatch):
    shutil.copytree(earlier, "out")
    for name in ("report.html", "notes.txt"):
        Path("out", name).write_text("earlier")
    before = files()

    def interrupted(stress, folder):
        (folder / "summary.csv").write_text("half")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(stress_workflow, "write_tables", interrupted)
        with pytest.raises(KeyboardInterrupt):
            command.main([*QUICK, "out=out", "seed=2"])
    assert files() == before
    abandoned = Path("out", f".{'0' * 32}.tmp")
    abandoned.mkdir()
    command.main([*QUICK, "out=out", "seed=2"])
    assert files()["out/summary.csv"] != before["out/summary.csv"]
    assert before.keys() - files().keys() == {"out/report.html"}
    assert not abandoned.exists()


def test_a_file_that_cannot_be_moved_leaves_the_earlier_result_whole(earlier, monkeypatch):
    shutil.copytree(earlier, "out")
    before, move = files(), Path.replace

    def move_unless_open(source, target):
        if source == Path("out/sizes.csv"):
            raise PermissionError(13, "in use")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", move_unless_open)
    monkeypatch.setattr("simstudy.atomic.PAUSES", ())
    with pytest.raises(InputError, match=r"Cannot replace sizes\.csv"):
        command.main([*QUICK, "out=out", "seed=2"])
    assert files() == before


def test_somebody_elses_folder_is_left_alone():
    Path("summary.csv").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        command.main([*QUICK, "out=."])
    assert files(".") == {"summary.csv": b"mine"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design.aspn=0.2,0.3", "one design, not a sweep"),
        ("stress.aspn=0.1,0.3", r"stress.aspn=\[0.1,0.3\]"),
        ("stress.apsn=[0.1,0.3]", "Did you mean aspn"),
        ("design.randomization=[1,1] design.ate=1.5 stress.ratio=[1,2]", "two active arms"),
        ("stress.names=[none,tip,nudge]", "none for no treatment"),
        ("size_for=[arm_1]", "analysis.tests"),
        ("hypothesis=no_effect", "takes no hypothesis"),
        ("design.ate=[1.4,1.4] n=50", "contrast is zero"),
        ("analysis.window=40", "longer than the trial"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(words, message):
    with pytest.raises(InputError, match=message):
        command.main([*QUICK, "out=new", *words.split()])
    assert not Path("new").exists()
