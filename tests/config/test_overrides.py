"""Overrides and study files: the grids that they give, and the mistakes that they are told of."""

import numpy as np
import pytest
import yaml
from hydra import version

import simstudy
from simstudy.config.arguments import Arguments, sweep_values
from simstudy.config.request import read_request


def settings(*words):
    return list(read_request(Arguments.split(words)).settings())


def column(key, *words):
    return [values[key] for values in settings(*words)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_range_steps_in_decimal():
    found = column("model.lag_effect", "model=gm_sc", "model.lag_effect=range(-0.4,0.5,0.1)")
    assert found == [-0.4, -0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4]


def test_truth_and_working_start_as_copies_of_the_design():
    (values,) = settings("design.aspn=0.3", "working.aspn=0.25", "truth.ate_2=1.5")
    assert (values["truth.aspn"], values["working.aspn"]) == (0.3, 0.25)
    assert (values["truth.ate"], values["working.ate"]) == ((1.2, 1.5), (1.2, 1.6))


def test_a_study_file_ties_factors_and_joins_grids(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "grid:\n"
        "  - factor.r: 0.5,2\n"
        "    working.aspn: ${truth.aspn} * ${factor.r}\n"
        "  - design.aspn: 0.3\n"
    )
    assert column("working.aspn", "study=mine.yaml") == [0.1, 0.4, 0.3]
    assert column("working.aspn", "study=mine.yaml", "factor.r=1.5") == [0.3, 0.3]


def test_a_config_dir_adds_options_to_the_groups(tmp_path):
    (tmp_path / "conf" / "design").mkdir(parents=True)
    (tmp_path / "conf" / "design" / "pilot.yaml").write_text("aspn: 0.11\n")
    assert column("truth.aspn", "--config-dir", "conf", "design=pilot,drink_less") == [0.11, 0.036]


@pytest.mark.parametrize(
    "size", ["size: 1.5", "violation: {size: 1.5}", "# @package _global_\nviolation: {size: 1.5}"]
)
@pytest.mark.parametrize("name", ["mine", "conf/violation/mine.yaml"])
def test_a_violation_file_needs_no_package_line(size, name, tmp_path):
    (folder := tmp_path / "conf" / "violation").mkdir(parents=True)
    text = f"{size}\nworking:\n  aspn: ${{truth.aspn}} * ${{violation.size}}\n"
    (folder / "mine.yaml").write_text(text)
    assert column("working.aspn", "--config-dir", "conf", f"violation={name}") == [0.3]


def test_a_tied_value_does_not_rest_on_the_processors_exp(monkeypatch):
    words = "factor.b=0.1,0.35", "design.aspn=0.1*exp(${factor.b})"
    monkeypatch.setattr(np, "exp", None)
    assert column("truth.aspn", *words) == [0.11051709180756, 0.14190675485933]


@pytest.mark.parametrize("path", [r"\\server\share\a.csv", r"C:\trials\(old)\=a.csv"])
def test_a_windows_path_keeps_its_backslashes(path):
    assert sweep_values("design.aspn", f"{path},{path}2") == [path, f"{path}2"]


def test_cfg_job_prints_the_config_and_runs_nothing(cli, tmp_path):
    printed = yaml.safe_load(cli("run", "model=gm_sc", "design.aspn=0.3", "--cfg", "job").stdout)
    assert printed["design"]["aspn"] == 0.3 and printed["model"]["lag_effect"] == 0.2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design.aspm=0.2", "Did you mean design.aspn"),
        ("aspn=0.2", "Did you mean design.aspn"),
        ("replicate=5", "Did you mean replicates"),
        ("alpha=0.01", "Did you mean significance"),
        ("sig.level=0.01", "Did you mean significance"),
        ("nsim=500", "Did you mean replicates"),
        ("design.T=40", "Did you mean design.decision_points"),
        ("availability=0.7", "Did you mean design.aa"),
        ("design.availability=0.7", "Did you mean design.aa"),
        ("model=gm_sc nu1=0.1", "Did you mean model.lag_effect"),
        ("odds.ratio=1.5", "not odds ratios"),
        ("design.ate=1.2,1.6", r"in brackets: design.ate=\[1.2,1.6]"),
        ("design.randomization=0.4,0.3,0.3", r"design.randomization=\[0.4,0.3,0.3]"),
        ("n=[50,100]", "leave out the brackets: n=50,100"),
        ("hypothesis=[alternative,no_effect]", "leave out the brackets"),
        ("model=gm_cs", "Did you mean gm_sc"),
        ("model.lag_effect=0.1", "not a parameter"),
        ("study=allhold", "Did you mean all_hold"),
        ("design.randomization=[0.5,0.3,0.3]", "sums to 1.1"),
        ("design.ate=[1.2,1.4,1.6]", "ate has 3 value"),
        ("design.contrast=[1,-1,0]", "3 columns for 2"),
        ("design.ate=[1.4,1.4]", "contrast is zero"),
        ("n=2", "n = 2 is too small"),
        ("working.aspn=0.7", "In working: The success probability of arm 2"),
        ("truth.aspn=0.7", "In truth: The success probability of arm 2"),
        ("truth.decision_points=10", "Set design.decision_points"),
        ("replicates=10,20", "cannot be swept"),
        ("replicates=0", "1 or more"),
        ("shard=7 shards=7", "0 to 6"),
        ("hydra.run.dir=x", "out="),
        ("hydra/launcher=slurm", "submitit_slurm"),
        ("'design.aspn=range(0,1e9)'", "above the limit of 2,000,000"),
        ("'n=range(10,5000)' 'seed=range(0,5000)'", "above the limit of 2,000,000"),
        ("design.ate=[1.4,1.400001]", "limit of 1,000,000 people"),
        ("design.decision_points=1e9", "above the limit of 10,000"),
        ("n=1000000 design.decision_points=2000", "above the limit of 50,000,000"),
        ("replicates=1e12", "above the limit of 10,000,000"),
    ],
)
def test_a_mistake_gets_one_line_and_no_folder(words, message, tmp_path):
    with pytest.raises(simstudy.InputError, match=message) as raised:
        simstudy.run(words)
    assert "\n" not in str(raised.value)
    assert not list(tmp_path.iterdir())


def test_days_give_the_setting_of_the_equal_decision_points():
    for more in ("design.aspn=0.3", "design.aspn=7"):  # the second makes no valid setting
        (by_days,) = settings(
            "design.days=10", "design.points_per_day=2", "design.names=[a,b]", more
        )
        (by_points,) = settings("design.decision_points=20", "design.points_per_day=2", more)
        assert by_days.stated() == by_points.stated()
    (values,) = settings("design.days=10", "design.points_per_day=2", "design.names=[a,b]")
    (plain,) = settings("design.decision_points=20", "design.points_per_day=2")
    assert values.setting().content == plain.setting().content


def test_days_and_decision_points_override_each_other_in_a_file(tmp_path):
    (tmp_path / "days.yaml").write_text("days: 10\npoints_per_day: 2")
    key = "design.decision_points"
    assert column(key, "design=days.yaml", "design.points_per_day=3") == [30]
    assert column(key, "design=days.yaml", f"{key}=14") == [14]
    assert column(key, "design=drink_less", "design.days=7,14") == [7, 14]


def test_names_stay_as_they_are_written(tmp_path):
    (tmp_path / "design").mkdir()
    (tmp_path / "design" / "named.yaml").write_text("names: [007, no]")
    for words in (["design=design/named.yaml"], ["design=named", "--config-dir=."]):
        assert column("design.names", *words) == [("007", "no")]
    assert column("design.names", "design.names=[1.10,log(5$/10$)]") == [("1.10", "log(5$/10$)")]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design.days=3 design.decision_points=30", "Give one of the two"),
        ("design.names=tip,nudge", "cannot be swept"),
        ("design.dropout=0.2", "model.dropout. It needs model=dropout"),
        ("design.dropuot=0.2", "model.dropout"),
        ("design.heterogeneous=1", "model=heterogeneous"),
        ("model=gm_ea model.after_arm=true", "must be numeric"),
        ("model=gm_ea model.after_arm=[0.1,false]", "must be numeric"),
        ("model=gm_ea model.after_arm=[0,0] model.after_arm_2=true", "must be numeric"),
        (f"n=50,{'9' * 20}", "above its limit"),
        ("analysis.window=1e30", "above its limit"),
        (f"design.days={2**62} design.points_per_day=4", "above its limit"),
        pytest.param(f"design.ate=[1,{'9' * 5000}]", "above its limit", id="5000 digits"),
    ],
)
def test_a_slip_is_named_with_the_way_out(words, message):
    with pytest.raises(simstudy.InputError, match=message):
        settings(*words.split())


def test_hydras_version_base_is_left_as_a_users_app_set_it(monkeypatch):
    monkeypatch.setattr(version.VersionBase.instance(), "version_base", version.getbase())
    version.setbase("1.2")
    settings("model=gm_sc")
    assert str(version.getbase()) == "1.2"
