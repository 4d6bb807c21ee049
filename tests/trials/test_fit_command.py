"""`simstudy fit`, and what a fit prints, draws and writes."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import simstudy
from conftest import REFERENCE
from reference_fits import ROLES, fit, trial
from simstudy.cli import fit as command

FILE = REFERENCE / "fits/time_trend.csv"
FLAGS = [f"--{role}={column}" for role, column in ROLES.items()]
DATA = trial("time_trend")
LABELS = {0: "none", 1: "=<b>$5 & up</b>", 2: r"_$\oops$ 10%"}


@pytest.fixture(scope="module")
def awkward():
    return fit(DATA.assign(arm=DATA["arm"].map(LABELS)), reference="none", moderators="day")


def test_command_prints_and_writes_the_fit(cli, tmp_path):
    asked = ["--moderators", "~ day", "--by", "day", "--combination", "-1,0,1,0"]
    files = ["--csv", "a.csv", "--latex", "a.tex", "--plot", "a.pdf", "--write-design", "a.yaml"]
    done = cli("fit", FILE, *FLAGS, *asked, "--contrast", "0,1,0,0;0,0,0,1", *files)
    expected = fit(DATA, moderators="day")
    assert repr(expected).partition("Joint tests")[0] in done.stdout
    test = expected.test([[0, 1, 0, 0], [0, 0, 0, 1]])
    assert f"[1:day] = 0; [2:day] = 0  {test.statistic:.2f}  {test.f:.2f}" in done.stdout
    assert done.stderr == ""
    tables = [expected.table(), expected.differences(), expected.effects("day")]
    tables = pd.concat([*tables, expected.combination([-1, 0, 1, 0])])
    assert_allclose(pd.read_csv(tmp_path / "a.csv").iloc[:, 2:], tables.iloc[:, 2:], rtol=1e-10)
    tests, headings = 4, 5
    assert (tmp_path / "a.tex").read_text().count(r"\\") == len(tables) + tests + headings
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert yaml.safe_load((tmp_path / "a.yaml").read_text())["randomization"] == [0.4, 0.3, 0.3]


def test_command_warns_and_fails_without_a_traceback(cli):
    done = cli("fit", FILE, *FLAGS, "--probability=0.1,0.45,0.45", "--controls=agee", fails=True)
    warning, error = done.stderr.splitlines()
    assert warning.startswith("Warning: probability does not fit")
    assert error.endswith("Did you mean age?")


def test_example_in_the_help_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command.main(shlex.split(command.EXAMPLE.replace("\\\n", ""))[3:])
    assert "80 people, 1,911 available rows" in capsys.readouterr().out
    assert (tmp_path / "effect.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--moderator", "z"], "Did you mean --moderators"),
        (["--controls", "z", "+", "age"], "Put quotes round"),
        (["--csv", "trial.csv"], "would overwrite the data file"),
        (["--csv", "a", "--latex", "a"], "would overwrite the file of --csv"),
        (["--csv", "absent/a.csv"], "no folder absent"),
        (["--csv", "."], "is a folder"),
        (["--plot", "a.doc"], "must end in"),
        (["--by", "z"], "not among the moderators"),
        (["--combination", "1,0,1"], "Give 2, in the order 1:Intercept, 2:Intercept"),
        (["--contrast", "0,0"], "zeros tests nothing"),
        (["--contrast", "effect_changes"], "Give moderators"),
        (["--window", "2", "--write-design", "a.yaml"], "window 1"),
        (["--reference", "1", "--write-design", "a.yaml"], "Fit with reference 0"),
    ],
)
def test_bad_flag_is_explained(extra, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("trial.csv")
    with pytest.raises(simstudy.InputError, match=message):
        command.main(["trial.csv", *FLAGS, *extra])
    assert [path.name for path in tmp_path.iterdir()] == ["trial.csv"]


def test_design_holds_marginal_values_whatever_the_moderators(tmp_path):
    found = fit(DATA, moderators="day", controls="z")
    found.write_design(path := tmp_path / "next.yaml")
    design = simstudy.Design(**yaml.safe_load(path.read_text()))
    assert_allclose(design.ate, fit(DATA, controls="z").table()["relative_risk"], rtol=1e-7)
    assert design.aspn == pytest.approx(DATA.query("available == 1 and arm == 0")["y"].mean())
    assert design.aa == pytest.approx(DATA["available"].mean())
    assert design.decision_points == DATA["day"].max()
    with pytest.raises(simstudy.InputError, match="already exists"):
        found.write_design(path)


def test_drink_less_as_a_pilot_gives_1191(cli, outside_data):
    flags = "--id ID --time days_since_download --treatment subversion --reference Z "
    flags += "--outcome primary_outcome --probability prob_B --write-design trial.yaml"
    controls = "days_since_download + age + gender + C(employment_type) + AUDIT_score"
    controls += " + lag(primary_outcome)"
    cli("fit", outside_data("FINAL Dataset_A.rds"), *flags.split(), "--controls", controls)
    assert json.loads(cli("size", "design=trial.yaml", "check=false", "--json").stdout)["n"] == 1191


def test_example_trial_has_the_effects_that_it_states():
    roles = {"treatment": "message", "outcome": "opened", "reference": "none"}
    table = fit(simstudy.example_trial(), **roles, moderators="day").table()
    assert (abs(table["estimate"] - [0.3, 0, 0.9, -0.02]) < 3 * table["se"]).all()


def test_labels_stay_text_in_every_output(awkward, tmp_path):
    assert LABELS[1] in repr(awkward)
    assert "&lt;b&gt;$5 &amp; up" in awkward._repr_html_()
    assert "<b>$5" not in awkward._repr_html_()
    assert r"\_\$\textbackslash{}oops\$ 10\%" in awkward.to_latex()
    awkward.to_csv(tmp_path / "fit.csv")
    assert pd.read_csv(tmp_path / "fit.csv")["arm"][0] == "'" + LABELS[1]
    for figure in (awkward.plot(), awkward.plot("day")):
        assert figure._repr_png_()[0].startswith(b"\x89PNG")  # \oops would fail as mathematics
    assert len(figure.legends[0].texts) == 2  # Matplotlib skips a label that starts with _


@pytest.mark.filterwarnings("ignore:There are too few successes")
def test_forest_draws_each_interval():
    found = fit(DATA, moderators="C(z)")
    drawn = [line.get_xdata() for axes in found.plot("z").axes for line in axes.lines[:-1:2]]
    table = found.effects("z").sort_values("term", kind="stable")
    assert_allclose(drawn, table[["relative_risk_lower", "relative_risk_upper"]])


def test_band_follows_the_interval(awkward):
    axes = awkward.plot("day").axes[0]
    first = awkward.effects("day", [1]).iloc[0]
    outline = axes.collections[0].get_paths()[0].vertices
    ends = np.unique(outline[outline[:, 0] == 1, 1])
    assert_allclose(np.log(ends), [first["lower"], first["upper"]])
    assert axes.lines[0].get_ydata()[0] == pytest.approx(first["relative_risk"])


def test_json_is_one_document_with_every_result(tmp_path, capsys):
    asked = ["--moderators=day", "--by=day", "--contrast=each_arm", "--contrast=0,1,0,-1"]
    asked += ["--probability=0.1,0.45,0.45", f"--csv={tmp_path / 'a.csv'}"]
    command.main([str(FILE), *FLAGS, *asked, "--json"])
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    with pytest.warns(UserWarning, match="does not fit"):
        expected = fit(DATA, moderators="day", probability=[0.1, 0.45, 0.45])
    for name, table in {
        "coefficients": expected.table(),
        "effects": expected.effects("day"),
    }.items():
        assert_allclose(pd.DataFrame(document[name]).iloc[:, 2:], table.iloc[:, 2:])
    tests = {test["contrast"]: test["p_value"] for test in document["tests"]}
    assert list(tests)[:5] == ["any_effect", "arms_differ", "effect_changes", "arm_1", "arm_2"]
    assert tests["0,1,0,-1"] == pytest.approx(expected.test([0, 1, 0, -1]).p_value)
    assert (document["n"], document["files"]) == (expected.n, [str(tmp_path / "a.csv")])
    assert printed.err == f"Warning: {document['warnings'][0]}\n"


@pytest.mark.parametrize("moderators", ["factor(z)", "0 + factor(z)", "C(z, contr.sum)"])
@pytest.mark.filterwarnings("ignore:There are too few successes")
def test_effect_changes_does_not_depend_on_the_coding(moderators):
    slopes = np.delete(np.eye(6), [0, 3], axis=0)
    expected = fit(DATA, moderators="factor(z)").test(slopes)
    found = fit(DATA, moderators=moderators).test("effect_changes")
    assert (found.df, found.statistic) == (expected.df, pytest.approx(expected.statistic))
