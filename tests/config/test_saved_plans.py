"""A saved plan gives back its setting, and so its trials, to every command."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import Design, InputError
from simstudy.config.design_file import design_text, read_plan, without_advised_n, write_design
from simstudy.config.dictionary import arguments_of
from simstudy.config.request import read_request
from simstudy.design.analysis import Analysis
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.simulation.keywords import checked_setting

DESIGN = Design(12, [1, 1, 1], ate=[1.2, 1.7], aspn=1 / 3, contrast="any_effect")
MODEL = """
import numpy as np, simstudy
class Lossy(simstudy.TraitModel):
    lost = 0.1
    def traits(self, curves):
        return simstudy.Traits(missing=np.full((curves.arms + 1, 2), self.lost))
"""
METHOD = """
import numpy as np, simstudy
class Fixed(simstudy.Method):
    def fit(self, rows):
        return simstudy.Estimate([1, 0], np.eye(2))
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def request(words):
    return read_request(arguments_of(words))


def setting(words):
    (values,) = without_advised_n(request(words)).settings()
    return values.setting()


@pytest.mark.parametrize(
    "words",
    [
        "",
        "design.days=7 design.points_per_day=3 design.aspn=1/3 design.contrast=average_effect",
        "design.decision_points=10 design.points_per_day=3 significance=1e-7 n=40",
        "model=gm_ea+dropout model.after_arm=[-0.1,-0.2] violation=effect_ratio",
        "violation=effect_pattern working.knows=curves hypothesis=no_effect design.gap_theta=0",
        "design.gap_theta=0.2 design.effect_shape=linear truth.gap_theta=null",
        "analysis.tests=[primary,each_arm,[[1,2]]] analysis.multiplicity=holm analysis.window=2",
        "model=covariate analysis.moderators=[z] 'analysis.controls=log(time) + I(z == 1)'",
        "analysis.methods=[gee_independence,emee] analysis.controls=[] analysis.numerator=average",
    ],
)
def test_words_come_back_as_the_same_setting(words):
    planned = setting(words)
    write_design("trial.yaml", planned, advised_n=82, seed=5)
    again = setting("design=trial.yaml")
    assert (again.content, again.stream) == (planned.content, planned.stream)
    assert next(request("design=trial.yaml").settings()).seed == 5


def test_objects_come_back_with_every_digit_and_name():
    rng = np.random.default_rng(1)
    names = ["“007”: #1, ${x}\xa0é", "true"]
    design = replace(DESIGN, ate=1 + rng.random((12, 2)), aa=rng.random(12), names=names)
    model, truth = EndogenousAvailability(after_arm=-1e-5), replace(design, aspn=0.1 + 0.2)
    planned = checked_setting(design, model, Analysis(), truth=truth)
    write_design("trial.yaml", planned, advised_n=50, seed=1)
    again = setting("design=trial.yaml")
    assert (again.working, again.truth, again.stream) == (design, truth, planned.stream)
    assert again.working.arm_names == tuple(names)


def test_run_takes_the_advised_n_and_the_same_trials():
    write_design("trial.yaml", setting("design.aspn=0.3"), advised_n=31, seed=7, replicates=5)
    results = simstudy.run("design=trial.yaml report=false workers=1", out="run")
    design = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.3)
    expected = simstudy.simulate(design, n=31, seed=7, replicates=5, workers=1).table()
    found = results.replicates(results.summary["setting_id"][0])
    assert found["statistic"].tolist() == pytest.approx(expected["statistic"].tolist())


def test_only_the_advised_n_counts_as_not_given():
    path = write_design("trial.yaml", setting(""), advised_n=82, seed=1)
    assert setting("design=trial.yaml").given_n is None
    assert setting("design=trial.yaml n=82").given_n == 82
    path.write_text(path.read_text().replace("\nn: 82", "\nn: 90"))
    assert setting("design=trial.yaml").given_n == 90
    write_design(path, setting("n=82"), advised_n=82, seed=1)
    assert setting("design=trial.yaml").given_n == 82


def test_the_command_line_overrides_the_file():
    write_design("trial.yaml", setting("model=dropout model.dropout=0.3 truth.aspn=0.1"), seed=1)
    for words in ("design.ate=[1.1,1.3]", "design.days=9", "model=gm_sc+dropout"):
        expected = setting(f"model=dropout model.dropout=0.3 truth.aspn=0.1 {words}")
        assert setting(f"design=trial.yaml {words}").content == expected.content
    assert setting("design=trial.yaml model=gm0").content == setting("truth.aspn=0.1").content
    with pytest.raises(InputError, match="needs model=dropout"):
        setting("design=trial.yaml model=gm0 model.dropout=0.2")


def test_a_users_files_move_with_the_plan_and_fit_does_not_run_the_model():
    Path("study/code").mkdir(parents=True)
    Path("study/code/lossy.py").write_text(MODEL)
    Path("study/fixed.py").write_text(METHOD)
    planned = setting("model=gm_sc+study/code/lossy.py analysis.methods=[study/fixed.py]")
    assert planned.plan.real.flags[-3:] == [
        "--method",
        str(Path("study/fixed.py")),
        "--drop-missing",
    ]
    write_design("study/plans/trial.yaml", planned, advised_n=40, seed=1)
    shutil.move("study", "moved")
    assert setting("design=moved/plans/trial.yaml").content == planned.content
    Path("moved/code/lossy.py").write_text("raise SystemExit")
    plan, n = read_plan("moved/plans/trial.yaml")
    assert (n, plan.drops_missing, plan.analysis.method_names) == (40, True, ("Fixed",))


def test_a_notebooks_classes_are_saved_beside_the_plan():
    cell = {"__name__": "__main__"}
    exec(MODEL + METHOD, cell)
    analysis = Analysis.of(methods=["emee", cell["Fixed"]])
    planned = checked_setting(DESIGN, cell["Lossy"](lost=0.3), analysis)
    with pytest.raises(InputError, match="Fixed has no file"):
        design_text(planned, seed=1)
    write_design("trial.yaml", planned, seed=1)
    assert setting("design=trial.yaml").content == planned.content


def test_what_keys_cannot_say_is_not_written():
    twice = SerialCorrelation(lag_effect=0.1) + SerialCorrelation(lag_effect=-0.2)
    with pytest.raises(InputError, match="was not written"):
        write_design("trial.yaml", checked_setting(DESIGN, twice, Analysis()), seed=1)
    assert not list(Path().iterdir())


def test_another_file_is_never_overwritten():
    Path("mine.yaml").write_text("aspn: 0.3\n")
    with pytest.raises(InputError, match="Choose another name"):
        write_design("mine.yaml", setting("design=mine.yaml"), seed=1)
    assert Path("mine.yaml").read_text() == "aspn: 0.3\n"


def test_a_released_pilots_file_is_a_plan_and_keeps_its_pilot():
    released = Path(__file__).parents[1] / "stored" / "documents" / "pilot.yaml"
    plan, n = read_plan(released)
    assert (n, plan.design.arm_names) == (None, ("reminder", "tip"))
    write_design("trial.yaml", setting([f"design={released}"]), seed=1)
    assert read_plan("trial.yaml")[0].design.pilot == plan.design.pilot
