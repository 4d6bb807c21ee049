"""The forms as keys, and design files as forms. These need no browser."""

import json
import shlex
import sys

import pyreadstat
import pytest
import rdata

import simstudy
from simstudy.app import fit_options, forms
from simstudy.app.design_keys import SPELLINGS, read_plan, read_ranges
from simstudy.app.fields import in_page_words
from simstudy.app.tasks import Data, FitTrial, ListColumns, OpenDesign, SizeTrial
from simstudy.cli.main import main

FIELDS = [*forms.PLAN_FIELDS, *forms.STRESS_FIELDS, *forms.ANALYSE_FIELDS]
EXAMPLE = {item.name: item.example for item in FIELDS} | forms.EXAMPLE_COLUMNS


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(text):
    return OpenDesign("mine.yaml", text.encode()).run(int)


def saved(keys, file, check):
    simstudy.size(keys, check=check, workers=1).write_design(file)
    return file.read_text(encoding="utf-8")


def keys_of(plan, folder):
    """Return the keys of the command that the page shows, with the file that it needs."""
    (folder / "kept.yaml").write_text(json.dumps(plan.kept or {"seed": 20240229}))
    return {"design": "kept.yaml"} | dict(word.split("=", 1) for word in plan.words)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("aspn: 7%\nate: [1.2345678901234, 2]\nn: 90", set()),
        ("days: 14\npoints_per_day: 3\nnames: ['007', \"it's, [odd]\"]\ncost.day: 2", set()),
        ("outcome: continuous\neffect: 0.2\nrandomization: [0.6, 0.4]", set()),
        ("model: heterogeneous+missing\nmodel.effect_spread: 0", set()),
        (
            "policy: thompson+limit\npolicy.per_day: 1\npolicy.pooled: true\n"
            "days: 4\nate: [1, 4]\nreplicates: 50",
            set(),
        ),
        ("replicates: 1000\nseed: 9007199254740993\nanalysis.tests: [primary, each_arm]", set()),
        ("points_per_day: 4", {"design.decision_points"}),
        (
            "randomization: [2, 1, 1]\ncontrast: [[1, -2]]",
            {"design.randomization", "design.contrast"},
        ),
        ("decision_points: 3\naa: [1, 0.5, 0.2]\ntruth.aspn: 0.15", {"design.aa", "truth.aspn"}),
        ("model: missing+weekend\nmodel.weekend_effect: 0.1", {"model", "model.weekend_effect"}),
        ("model: dropout\nmodel.dropout: 0", {"model", "model.dropout"}),
        ("analysis.controls: time + lag(outcome)", {"analysis.controls"}),
        (
            "randomization: [1,1,1,1,1,1,1,1]\nate: [1,1,1,1,1,1,2]",
            {"design.randomization", "design.ate"},
        ),
    ],
)
def test_an_opened_design_is_the_same_plan(text, kept, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    check = "policy" in text  # only simulation can size it
    by_command = saved({"design": "mine.yaml"}, tmp_path / "by_command.yaml", check)
    plan = read_plan(opened(text))
    assert not plan.faults
    assert set(plan.kept) == kept
    assert ("replicates" in plan.keys) == ("replicates" in text)
    assert saved(keys_of(plan, tmp_path), tmp_path / "by_page.yaml", check) == by_command
    again = read_plan(opened(by_command))
    assert saved(keys_of(again, tmp_path), tmp_path / "again.yaml", check) == by_command


def test_emptying_a_field_takes_its_model_out_of_an_opened_design():
    form = opened("model: missing+dropout") | {"model.missing": "", "model.dropout": "0"}
    assert "model=gm0" in read_plan(form).words


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stress.aspn: [0.1, 0.3]", {"stress.aspn=[0.1,0.3]"}),
        ("stress.aspn: null\nstress.only: [aa]", set()),
    ],
)
def test_a_design_keeps_its_ranges(text, words):
    form = opened(text)
    plan = read_plan(form)
    assert set(read_ranges(form, plan).words) == words
    assert len(words) + len(plan.kept) == len(text.splitlines())


@pytest.mark.parametrize(
    "line",
    [
        "model: {code}",
        "model: dropout+{code}",
        "model: [gm0, '{code}']",
        "model: {{_target_: '{code}'}}",
        "Model._target_: '{code}'",
        "policy: {code}",
        "policy._target_: '{code}'",
        "analysis.methods: [emee, '{code}']",
        "analysis: {{methods: '{code}'}}",
        "aspn: {curve}",
        "truth.aspn: ['{curve}']",
        "randomization: {curve}",
        "effect_shape: {curve}",
        "design: {curve}",
        "violation: aspn",
        "study: all_hold",
        "out: here",
        "data: {curve}",
        "workers: 50",
        "hydra.run.dir: here",
        "defaults: [other]",
        "aspn: ${{design.aa}}",
        "analysis.controls: ${{oc.env:HOME}}",
        "aspn: 0.2,0.3",
        "aspn: range(0.1,0.5,0.1)",
        "replicates: 100001",
    ],
)
def test_a_design_cannot_name_code_or_a_file(line, tmp_path):
    code, curve = tmp_path / "code.py", tmp_path / "curve.csv"
    code.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    curve.write_text("0.2\n" * 30)
    line = line.format(code=code, curve=curve)
    with pytest.raises(simstudy.InputError, match="The page"):
        opened(line)
    # The browser holds the kept keys, so they are judged again each time that it sends them.
    key, _, value = line.partition(": ")
    assert "design_file" in read_plan(EXAMPLE | {"kept": json.dumps({key: value})}).faults
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("design.days", ""),
        ("design.days", "2.5"),
        ("design.days", "10,20"),
        ("design.aspn", "120"),
        ("design.aspn", "curve.csv"),
        ("design.ate/2", "${design.aa}"),
        ("design.ate/2", "120%"),
        ("design.randomization/0", "50"),
        ("design.names/1", ""),
        ("design.contrast", "matrix.csv"),
        ("policy", "mine.py"),
        ("replicates", "1e9"),
        ("seed", "9" * 2000),
    ],
)
def test_a_bad_input_is_a_fault_of_its_field(name, text):
    assert list(read_plan(EXAMPLE | {name: text}).faults) == [name]


@pytest.mark.parametrize(
    ("changes", "name", "words"),
    [
        ({"design.aspn": "90"}, "design.aspn", "“Success with no prompt” or “Relative risk”"),
        ({"cost.budget": "5"}, "cost.budget", "“Cost of a person”"),
        ({"policy": "thompson", "policy.floor": "50"}, "policy.floor", "“Floor” must"),
        ({"n": "2"}, "n", "“People you can enrol”"),
    ],
)
def test_a_refusal_of_size_is_put_in_the_pages_words(changes, name, words):
    plan = read_plan(EXAMPLE | changes)
    with pytest.raises(simstudy.InputError) as refusal:
        SizeTrial(plan.words, plan.kept, check=False).run(int)
    at_fault, text = in_page_words(str(refusal.value), forms.PLAN_FIELDS, SPELLINGS)
    assert at_fault == name
    assert words in text


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"outcome": "age"}, "outcome"),
        ({"id": "place"}, "time"),
        ({"treatment": "age"}, "treatment"),
        ({"adjust_for": ["message"]}, "adjust_for"),
        ({"controls": "system('ls')"}, "controls"),
        ({"probability": "", "chances_by_arm": "0.2"}, "chances_by_arm"),
        ({"na": "55", "adjust_for": ["age"]}, "drop_missing"),
    ],
)
def test_a_refusal_of_fit_finds_its_field(changes, name):
    options, _ = fit_options.read_options(EXAMPLE | changes)
    with pytest.raises(simstudy.InputError) as refusal:
        FitTrial(Data("example", None, {}), options).run(int)
    at_fault, text = fit_options.explained(str(refusal.value), EXAMPLE | changes)
    assert at_fault == name
    assert "--" not in text


def test_the_command_of_a_fit_gives_its_estimates(tmp_path, monkeypatch):
    monkeypatch.setattr("simstudy.cli.main._prepare_process", lambda: None)
    odd = {"age": "Age (years)", "place": "where; $HOME", "opened": "mood score"}
    data = simstudy.example_trial().rename(columns=odd)
    data[odd["opened"]] += data["day"] % 3
    data.loc[5, odd["age"]] = -99
    data.to_csv(file := tmp_path / "my trial.csv", index=False)
    form = EXAMPLE | {"outcome": odd["opened"], "outcome_type": "continuous", "by": odd["place"]}
    form |= {"adjust_for": [odd["age"]], "na": "-99", "drop_missing": "true", "tests": "each_arm"}
    shown = FitTrial(Data(file.name, file.read_bytes(), {}), fit_options.read_options(form)[0]).run(
        int
    )
    assert main([*shlex.split(shown.command)[1:], "--csv", "by_command.csv"]) == 0
    assert shown.files["estimates.csv"] == (tmp_path / "by_command.csv").read_bytes()
    assert shown.as_pilot["design.outcome"] == "continuous"


@pytest.mark.parametrize(
    ("ending", "write"),
    [
        ("tsv", lambda data, file: data.to_csv(file, sep="\t", index=False)),
        ("zip", lambda data, file: data.to_csv(file.with_suffix(".csv.zip"), index=False)),
        ("parquet", lambda data, file: data.to_parquet(file)),
        ("dta", pyreadstat.write_dta),
        ("por", lambda data, file: pyreadstat.write_por(data[["id", "day"]], file)),
        ("xpt", pyreadstat.write_xport),
        ("rds", lambda data, file: rdata.write_rds(file, data[["id", "day"]])),
    ],
)
def test_an_upload_is_read_as_its_file_is(ending, write, tmp_path):
    write(simstudy.example_trial()[:60], tmp_path / f"trial.{ending}")
    (file,) = tmp_path.iterdir()
    assert Data(file.name, file.read_bytes(), {}).read().equals(simstudy.read_trial(file))


@pytest.mark.parametrize("name", ["../trial.csv", "/trial.csv", "a.csv/../../b", "", "x.\0csv"])
def test_an_uploads_name_is_no_path_and_the_file_is_deleted(name, tmp_path, monkeypatch):
    (folder := tmp_path / "job").mkdir()
    monkeypatch.chdir(folder)
    contents = ListColumns(Data(name, b"id,arm\n1,0\n2,1\n", {})).run(int)
    assert contents.columns == {"id": ["1", "2"], "arm": ["0", "1"]}
    assert list(tmp_path.rglob("*")) == [folder]


def test_without_shiny_the_command_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr("simstudy.cli.main._prepare_process", lambda: None)
    monkeypatch.setitem(sys.modules, "shiny", None)
    assert main(["app"]) == 1
    assert 'pip install ".[app]"' in capsys.readouterr().err
