"""`run` with a dictionary, and with a model and a method that have no file."""

import numpy as np
import pytest

import simstudy
from runs import assert_same_results, file_stamps
from simstudy.config.dictionary import arguments_of
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.weekend import Weekend

SMALL = {"replicates": 20, "report": False, "workers": 1}
CELL = """
import numpy as np, simstudy
class Tired(simstudy.ChainModel):
    wear = 0.1
    def success(self, now, previous):
        return now.success * (1 - self.wear * (previous.arm > 0))
class Fixed(simstudy.Method):
    def fit(self, rows):
        return simstudy.Estimate([SIZE, 0], np.eye(2))
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_cell(size):
    names = {"__name__": "__main__", "SIZE": size}
    exec(CELL, names)
    keys = {"model": names["Tired"](wear=0.2), "analysis.methods": ["emee", names["Fixed"]]}
    return simstudy.run(keys | SMALL, out="runs/cell")


@pytest.mark.parametrize(
    ("given", "word"),
    [
        ({"design.aspn": [0.2, 0.3]}, "design.aspn=0.2,0.3"),
        ({"design": {"ate": [1.2, 1.6]}}, "design.ate=[1.2,1.6]"),
        ({"design.ate": [[1.2, 1.6], [1.2, 1.4]]}, "design.ate=[1.2,1.6],[1.2,1.4]"),
        ({"design.aspn": (0.2, 0.3)}, "design.aspn=[0.2,0.3]"),
        ({"n": range(20, 50, 10)}, "n=20,30,40"),
        ({"n": np.array([20, 30])}, "n=20,30"),
        ({"n": None}, "n=null"),
        ({"analysis.tests": ["each_arm", "each_pair"]}, 'analysis.tests=["each_arm","each_pair"]'),
    ],
)
def test_a_list_is_a_sweep_unless_the_key_takes_a_list(given, word):
    assert arguments_of(given).words() == [word]


def test_objects_give_the_run_that_their_words_give(tmp_path):
    design = simstudy.Design(14, [2, 1, 1], ate=[1.2, 1.7], aspn=0.25)
    keys = {"design": design, "model": SerialCorrelation(lag_effect=-0.3) + Weekend()}
    objects = simstudy.run(keys | {"design.aa": [0.7, 1]} | SMALL, out="objects")
    words = simstudy.run(
        "design.decision_points=14 design.randomization=[2,1,1] design.ate=[1.2,1.7] "
        "design.aspn=0.25 design.aa=0.7,1 model=gm_sc+weekend model.lag_effect=-0.3 "
        "replicates=20 report=false workers=1",
        out="words",
    )
    assert len(objects.summary) == 2
    assert_same_results(objects.path, words.path)


def test_a_notebooks_classes_resume_until_they_are_edited():
    first = run_cell(size=5)
    stamps = file_stamps(first.path)
    assert first.summary["model.wear"].tolist() == [0.2]
    assert first.estimates.query("method == 'Fixed'")["mean"].iloc[0] == pytest.approx(5)
    assert file_stamps(run_cell(size=5).path) == stamps
    edited = run_cell(size=6).estimates.query("method == 'Fixed'")
    assert edited["mean"].tolist() == pytest.approx([6, 0])


def test_a_notebooks_class_still_follows_the_notebook_after_it_was_used():
    names = {"__name__": "__main__", "SIZE": 1}
    exec(CELL.replace("self.wear", "SIZE / 10"), names)
    design, model, method = (
        simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2),
        names["Tired"],
        names["Fixed"],
    )
    simstudy.run({"model": model, "analysis.methods": [method]} | SMALL, out="runs/cell")
    first = simstudy.simulate(design, model, methods=[method], replicates=2)
    names["SIZE"] = 2
    second = simstudy.simulate(design, model, methods=[method], replicates=2)
    assert second.table()["estimate_1"].tolist() == [2, 2]
    assert second.marginals.aspn < first.marginals.aspn
