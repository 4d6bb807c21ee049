"""A user's own models: from a file, from a notebook, in workers, and when they are wrong."""

import math
import random
import subprocess
import sys
from dataclasses import replace
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

import simstudy
from simstudy import ArrayModel, ChainModel, Design, InputError, Trial
from simstudy.cli import check
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.models.base import Model
from simstudy.plugins import notebook
from simstudy.plugins.loading import load_plugin

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
CHAIN = """\
import simstudy

class Tired(simstudy.ChainModel):
    fatigue = 0.1

    def success(self, now, previous):
        return now.success * (1 - self.fatigue * (previous.arm > 0))
"""
ARRAYS = """\
import simstudy

class Keen(simstudy.ArrayModel):
    def draw(self, curves, n, rng):
        available = rng.random((n, curves.decision_points)) < curves.availability
        arm = curves.randomize(available, rng)
        success = curves.success_under(arm) * rng.uniform(0.5, 1.5, (n, 1))
        return simstudy.Trial(available, arm, rng.random(arm.shape) < success)
"""
NOTEBOOK = """
design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
simstudy.simulate(design, Tired(fatigue=0.3), replicates=40, workers=2).table().to_csv("Tired.csv")
simstudy.simulate(design, Keen, replicates=40, workers=2).table().to_csv("Keen.csv")
"""


def test_a_notebook_and_a_run_of_the_same_file_give_the_same_replicates(cli, tmp_path):
    (tmp_path / "plan").mkdir()
    (tmp_path / "plan/tired.py").write_text(CHAIN)
    (tmp_path / "plan/keen.py").write_text(ARRAYS)
    (tmp_path / "plan/study.yaml").write_text("model: tired.py,keen.py\nmodel.fatigue: 0.3")
    cli("run", "study=plan/study.yaml", "replicates=40", "workers=2", "report=false", "out=run")
    subprocess.run([sys.executable, "-c", CHAIN + ARRAYS + NOTEBOOK], cwd=tmp_path, check=True)
    stored = pd.read_parquet(tmp_path / "run/replicates").sort_values("replicate")
    summary = pd.read_parquet(tmp_path / "run/summary.parquet").set_index("model")
    for name in ("Tired", "Keen"):
        own = stored[stored.setting_id == summary.setting_id[f"{name.lower()}.py"]]
        in_memory = pd.read_csv(tmp_path / f"{name}.csv")
        assert in_memory.statistic.tolist() == pytest.approx(own.statistic.tolist(), rel=1e-6)


def test_a_simulation_sums_up_its_replicates_and_labels_estimated_marginals():
    result = simstudy.simulate(PLAIN, drawing(), replicates=50)
    assert result.rejection_rate == result.table().rejected.mean()
    assert "n = 53. Replicates: 50." in repr(result)
    assert "(estimated by simulation)" in repr(result)


def test_the_truth_generates_and_the_design_sizes():
    result = simstudy.simulate(PLAIN, truth=replace(PLAIN, aspn=0.1), replicates=2000)
    expected = simstudy.power(replace(PLAIN, aspn=0.1), 53)
    assert (result.n, result.predicted_power) == (53, pytest.approx(expected))
    assert result.rejection_rate == pytest.approx(expected, abs=0.015 + 3 * result.mcse)


def test_failed_fits_are_counted_and_do_not_reject():
    result = simstudy.simulate(replace(PLAIN, aspn=0.005), n=10, replicates=200)
    failed = result.table().dropna(subset="failure")
    assert result.failed == len(failed) > 50
    assert not failed.rejected.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "gm_sc"}, "must be a simstudy.ChainModel"),
        ({"truth": replace(PLAIN, decision_points=9)}, "the design's decision_points"),
        ({"replicates": 0}, "1 or more"),
        ({"hypothesis": "no_efect"}, "Did you mean no_effect"),
    ],
)
def test_simulate_refuses_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        simstudy.simulate(PLAIN, **arguments)


def chain(success):
    return type(
        "Mine", (ChainModel,), {"success": lambda self, now, previous: success(now, previous)}
    )


def drawing(change=lambda trial, curves, rng: trial, **methods):
    """A sound array model whose trial passes through `change`."""

    def draw(self, curves, n, rng):
        available = rng.random((n, curves.decision_points)) < curves.availability
        arm = curves.randomize(available, rng)
        trial = Trial(available, arm, rng.random(arm.shape) < curves.success_under(arm))
        return change(trial, curves, rng)

    return type("Mine", (ArrayModel,), {"draw": draw, **methods})


def with_outcomes(uniform, scale=1):
    def change(trial, curves, rng):
        success = scale * curves.success_under(trial.arm)
        return replace(trial, outcome=uniform(rng, trial.arm.shape) < success)

    return drawing(change)


def test_plain_python_in_a_chain_model_equals_numpy():
    def success(now, previous):
        return now.success * math.exp(0.2) if previous.outcome else now.success

    found = simstudy.check_model(chain(success))
    assert found.success == pytest.approx(simstudy.check_model(SerialCorrelation).success)


def test_changing_an_input_in_place_reaches_no_other_model():
    def success(now, previous):
        outcome = previous.outcome
        outcome *= 0
        return now.success

    found = simstudy.check_model(chain(success)() + SerialCorrelation())
    assert found.success == pytest.approx(simstudy.check_model(SerialCorrelation).success)


def test_a_generator_seeded_from_the_one_passed_in_is_sound():
    model = with_outcomes(lambda rng, shape: default_rng(rng.integers(2**62)).random(shape))
    assert simstudy.check_model(model).aspn == pytest.approx(0.2, abs=0.004)


SHARED = np.random.default_rng(0)
FAULTS = {
    "of shape (n, T)": drawing(lambda x, *_: replace(x, outcome=x.outcome.T)),
    "whole numbers from 0 to 1": drawing(lambda x, *_: replace(x, outcome=x.outcome * 0.5)),
    "whole numbers from 0 to 2": drawing(lambda x, *_: replace(x, arm=x.arm + 1)),
    "treatment while unavailable": drawing(lambda x, *_: replace(x, arm=x.arm | 1 & ~x.available)),
    "probability must lie in (0, 1]": drawing(lambda x, *_: replace(x, probability=x.arm)),
    "must return simstudy.Trial": drawing(lambda x, *_: (x.available, x.arm, x.outcome)),
    "does not assign arm": drawing(lambda x, *_: replace(x, arm=x.arm % 2)),
    "a probability is 1.28": with_outcomes(lambda rng, shape: rng.random(shape), scale=4),
    "global generator": with_outcomes(lambda rng, shape: np.random.random(shape)),
    "generator of its own": with_outcomes(lambda rng, shape: default_rng(1).random(shape)),
    "makes a generator": with_outcomes(lambda _, shape: np.random.default_rng().random(shape)),
    "different results": with_outcomes(lambda rng, shape: SHARED.random(shape)),
    "disagrees with its draws": drawing(marginals=lambda _, x: (x.availability, 1.1 * x.success)),
    "draws nothing": chain(lambda now, _: now.success * random.random()),
    "arm 2 is 1.28 at decision point 1": chain(lambda now, _: 4 * now.success),
    "is nan": chain(lambda now, _: np.sqrt(-now.success)),
    "returned nothing": chain(lambda now, _: None),
    "array of shape (30,)": chain(lambda now, _: now.curves.baseline),
}


@pytest.mark.parametrize("message", FAULTS)
def test_the_contract_check_names_each_fault(message):
    with pytest.raises(InputError) as caught:
        simstudy.check_model(FAULTS[message])
    assert message in str(caught.value)
    assert np.random.default_rng is default_rng


def test_the_command_passes_a_sound_file_and_points_to_a_broken_line(cli, tmp_path, capsys):
    (tmp_path / "keen.py").write_text(ARRAYS)
    check.main([f"model={tmp_path / 'keen.py'}"])
    assert capsys.readouterr().out.startswith("Keen() keeps the contract.")
    (tmp_path / "tired.py").write_text(CHAIN.replace("self.fatigue", "self.fatige"))
    assert "tired.py, line 7: AttributeError" in cli("check", "model=tired.py", fails=True).stderr


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (CHAIN.replace("previous):", "previous)"), r"mine.py, line 6: expected ':'"),
        ("import not_a_module\n" + CHAIN, "mine.py, line 1: ModuleNotFoundError"),
        ("x = 1", "defines no subclass"),
        (CHAIN + ARRAYS, "Pick one, as in model=mine.py:Tired"),
        (CHAIN.replace("def success", "def sucess"), "Did you mean success"),
        (CHAIN.replace("(self, now", "(now"), r"success\(self, now, previous\)"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        simstudy.check_model(load_plugin(str(tmp_path / "mine.py"), Model).kind)


def test_an_edit_to_a_models_helper_is_picked_up(tmp_path):
    (tmp_path / "mine.py").write_text("from my_rates import RATE\n" + CHAIN.replace("0.1", "RATE"))
    loaded = []
    for rate in (0.1, 0.2):
        (tmp_path / "my_rates.py").write_text(f"RATE = {rate}")
        loaded.append(load_plugin(str(tmp_path / "mine.py"), Model))
    assert [plugin.kind.fatigue for plugin in loaded] == [0.1, 0.2]
    assert loaded[0].code != loaded[1].code


def test_each_file_gets_its_own_neighbour(tmp_path):
    for rate in (0.1, 0.2):
        (folder := tmp_path / str(rate)).mkdir()
        (folder / "mine.py").write_text(
            "from my_rates import RATE\n" + CHAIN.replace("0.1", "RATE")
        )
        (folder / "my_rates.py").write_text(f"RATE = {rate}")
        assert load_plugin(str(folder / "mine.py"), Model).kind.fatigue == rate


def test_a_notebooks_class_keeps_its_digest_and_loads_when_our_modules_move(tmp_path, monkeypatch):
    class Mine(ChainModel):
        def success(self, now: simstudy.Now, previous):
            return simstudy.Curves.elsewhere

    before = notebook.save(Mine, tmp_path / "before")
    with monkeypatch.context() as move:
        home = ModuleType("simstudy.elsewhere")
        move.setitem(sys.modules, home.__name__, home)
        for kind in (ChainModel, simstudy.Now):
            setattr(home, kind.__name__, kind)
            move.setattr(kind, "__module__", home.__name__)
        after = notebook.save(Mine, tmp_path / "after")
        assert ChainModel.__module__ == home.__name__
    assert b"simstudy.elsewhere" in after.read_bytes()
    loaded, code = notebook.load(after)
    assert issubclass(loaded, ChainModel)
    assert code == before.parent.name
