import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Curves, Design, InputError
from simstudy.analysis.stress import text as stress_text
from simstudy.cli import stress as command
from simstudy.engine.in_memory import Rate, default_model
from simstudy.engine.prediction import predict
from simstudy.engine.setting import Setting
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.stress.corner import cautious_corner
from simstudy.stress.options import read_options
from simstudy.stress.procedure import stress_test
from simstudy.stress.scenarios import setting_of
from simstudy.stress.search import Search, power_at, size_for

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
SMALL = replace(PLAIN, ate=[1.2, 2], aspn=0.4, effect_shape="linear", baseline_shape="quadratic")
POINTWISE = Design(
    4,
    [[2, 1, 1], [2, 1, 1], [1, 1, 1], [1, 1, 1]],
    ate=[[1.3, 2], [1.2, 1.8], [1, 1.7], [0.9, 1.5]],
    aspn=[0.3, 0.2, 0.25, 0.2],
    aa=[0.7, 0.3, 0.6, 0.5],
)
QUICK = ["replicates=60", "workers=1", "report=false", "stress.only=aspn"]


def plan(design=PLAIN, model=None):
    return Setting(design, design, model or default_model())


def stress(design, replicates, model=None, **given):
    planned = plan(design, model)
    return stress_test(planned, read_options(planned, given), replicates, seed=1, workers=1)


def by_key(planned, **given):
    return {x.key: x for x in read_options(planned, given).assumptions}


def test_a_fresh_seed_confirms_the_simulated_n_where_the_formula_falls_short():
    found = stress(SMALL, 4000, only=[])
    rate, n = found.assumed.point.rate, found.assumed.needed.n
    assert found.formula.n == 10
    assert rate.value == pytest.approx(0.73, abs=0.005 + 3 * rate.mcse)
    short, enough = (simstudy.simulate(SMALL, n=m, replicates=4000, seed=2) for m in (n - 1, n))
    assert short.rejection_rate + 3 * short.mcse < 0.8 < enough.rejection_rate - 3 * enough.mcse
    assert found.recommendation.n == n


@pytest.mark.parametrize("aspn", [0.4, 0.2, 0.02])
def test_the_interval_for_n_covers_a_known_answer(aspn):
    planned, rng = plan(replace(PLAIN, aspn=aspn)), np.random.default_rng(1)
    predicted = predict(planned).noncentrality / 2

    def true(n):
        return 0.9 * predicted * (1 - 2 / n)

    def draw(n):
        return Rate(rng.binomial(2500, power_at(planned, n, true(n))), 2500)

    answer, covered = size_for(planned, true), 0
    for _ in range(60):
        search = Search(planned, predicted, 10**5, {planned.n: draw(planned.n)})
        while n := search.next_size(2500):
            search.add(n, draw(n))
        low, high = search.result().interval
        covered += low <= answer <= high
        assert high - low <= 0.1 * answer + 1
    assert covered >= 52  # 57 expected, less three standard errors


def test_breaks_restoring_sizes_and_the_recommendation_agree_with_the_formula():
    design = replace(PLAIN, decision_points=5)  # n is large, so the formula is near exact
    found = stress(design, 4000, only=["aspn", "aa"], aspn=[0.1, 0.3], margin=0.1)
    aspn, aa = found.findings
    error = 3 * (0.21 / 4000) ** 0.5 + 0.005
    [value] = aspn.breaks
    assert simstudy.power(replace(design, aspn=value), found.formula.n) == pytest.approx(
        0.7, abs=error
    )
    assert simstudy.power(replace(design, aspn=0.1), aspn.worst.needed.n) == pytest.approx(
        0.8, abs=2 * error
    )
    assert aa.worst.point.value(aa.assumption) == 0.8
    advice = found.recommendation
    assert advice.power.value >= 0.8
    assert simstudy.power(replace(design, aspn=0.1, aa=0.8), advice.n) == pytest.approx(
        0.808, abs=error
    )
    assert "ASPN = 0.1 and average availability = 0.8" in stress_text.recommendation(found)
    assert found.type_one_error.value == pytest.approx(0.05, abs=4 * found.type_one_error.mcse)


@pytest.mark.parametrize(
    ("changes", "ranges", "expected"),
    [
        ({}, [[1.1, 1.3], [1.5, 1.8]], [1.3, 1.5]),
        ({"ate": [1.6, 1.2]}, [[1.5, 1.8], [1.1, 1.3]], [1.5, 1.3]),
        ({"contrast": "any_effect"}, [[1.1, 1.3], [1.5, 1.8]], [None, 1.5]),
        ({"randomization": [1, 1], "ate": 0.7}, [0.6, 0.8], [0.8]),
        (
            {"randomization": [1] * 4, "ate": [1, 1.3, 2]},
            [[1, 1.1], [1, 2], [1.8, 2]],
            [1.1, None, 1.8],
        ),
    ],
)
def test_the_cautious_corner_is_the_least_favourable_point_of_the_ranges(changes, ranges, expected):
    design = replace(PLAIN, **changes)
    planned = plan(design)
    ates = read_options(planned, {"ate": ranges, "only": "ate"}).together
    corner = cautious_corner(planned, {x: x.assumed for x in ates})
    found = [corner.get(x, x.assumed) for x in ates]
    assert all(wanted in (None, value) for wanted, value in zip(expected, found, strict=True))
    others = np.random.default_rng(1).uniform(*np.atleast_2d(ranges).T, (30, len(ates)))
    lowest = min(simstudy.power(replace(design, ate=x), planned.n) for x in others)
    assert simstudy.power(replace(design, ate=found), planned.n) <= lowest


def test_ranges_that_allow_no_difference_get_no_n():
    found = stress(PLAIN, 100, only="ate", ate=[[1.1, 1.45], [1.4, 1.8]])
    assert found.recommendation.n is None
    assert stress_text.recommendation(found).startswith("No n up to 1,000,000")


def test_an_n_far_from_the_plan_is_predicted_and_labelled():
    found = stress(PLAIN, 100, only="ate_2", ate_2=1.22)
    assert found.recommendation.n == simstudy.sample_size(replace(PLAIN, ate=[1.2, 1.22])).n
    assert "too far from the plan to simulate" in stress_text.recommendation(found)


@pytest.mark.parametrize("curve", ["effect", "baseline"])
@pytest.mark.parametrize("shape", ["linear", "quadratic"])
def test_a_pattern_on_a_flat_design_is_the_papers_shape(curve, shape):
    varied = setting_of(plan(), {by_key(plan(), only=f"{curve}_{shape}").popitem()[1]: 0.3})
    papers = Curves.of(replace(PLAIN, **{f"{curve}_shape": shape, f"{curve}_theta": 0.3}))
    assert varied.true_curves.success == pytest.approx(papers.success)
    assert varied.working == PLAIN


def test_each_assumption_of_pointwise_curves_moves_its_own_average_alone():
    def averages(setting):
        x = setting.law.marginals
        return {"aspn": x.aspn, "aa": x.aa, "ate_1": x.ate[0], "ate_2": x.ate[1]}

    planned = plan(POINTWISE)
    keys = ["ate", "aspn", "aa", "effect_quadratic", "baseline_linear", "availability_linear"]
    for key, x in by_key(planned, only=keys).items():
        varied = setting_of(planned, {x: x.low})
        expected = {name: x.low if name == key else y for name, y in averages(planned).items()}
        assert averages(varied) == pytest.approx(expected)
        assert not np.allclose(varied.law.transition, planned.law.transition)


def test_ranges_are_clipped_to_valid_probabilities_with_a_note():
    given = {"only": ["aspn", "aa", "availability_linear", "dropout"], "aspn": (0.3, 0.9)}
    options = read_options(plan(), given | {"dropout": None})
    assert [(x.low, x.high) for x in options.assumptions] == [(0.2, 0.62), (0.8, 1)]
    notes = " ".join(options.notes)
    assert "stress.aspn was widened" in notes
    assert "stress.aspn was clipped to [0.2, 0.62]" in notes
    assert "stress.availability_linear was left out" in notes


def test_a_planned_model_is_varied_joined_or_displaced():
    planned = plan(model=SerialCorrelation(lag_effect=0.1))
    options = read_options(planned, {"only": ["lag_effect", "weekend_effect", "dropout"]})
    assert [repr(setting_of(planned, {x: x.high}).model) for x in options.assumptions] == [
        "SerialCorrelation(lag_effect=0.5)",
        "SerialCorrelation(lag_effect=0.1) + Weekend(weekend_effect=0.3)",
        "Dropout(dropout=0.3)",
    ]
    assert "dropout ran in place of SerialCorrelation" in options.notes[0]


@pytest.mark.parametrize(
    ("design", "model", "only"),
    [
        (POINTWISE, None, ["ate", "availability_periodic", "effect_spread"]),
        (replace(PLAIN, aspn=0.625, decision_points=1), None, ["ate", "aspn", "baseline_spread"]),
        (replace(PLAIN, contrast=[[0, 1]]), Dropout(), ["ate_2", "lag_effect"]),
    ],
)
def test_unusual_designs_get_a_recommendation(design, model, only):
    found = stress(design, 100, model, only=only)
    assert found.recommendation.n >= max(x.worst.needed.n for x in found.findings)
    assert f"With {found.recommendation.n} participants" in stress_text.protocol(found)


def test_the_command_with_a_users_files(cli, tmp_path):
    (tmp_path / "tired.py").write_text(
        "import simstudy\n"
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
    printed = cli("stress", "design=trial.yaml", "replicates=200", "workers=1").stdout
    [folder] = (tmp_path / "runs").iterdir()
    summary = pd.read_csv(folder / "summary.csv").set_index("result")
    assert f"Recommended over these ranges: n = {summary.n['recommended_n']}." in printed
    assert summary.scenario["recommended_n"] == "fatigue=0.9"
    assert pd.read_csv(folder / "assumptions.csv").assumption.tolist() == ["fatigue", "ate_1"]
    report = (folder / "report.html").read_text("utf-8")
    assert report.count("<img") == len(list(folder.glob("figures/*.pdf"))) == 4
    assert "&lt;b&gt;Cost" in report
    assert "<b>" not in report


def test_results_depend_on_the_seed_and_not_on_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def tables(*words):
        command.main([*QUICK, *words])
        return {path: path.read_text() for path in tmp_path.glob("runs/*/*.csv")}

    first = tables()
    assert tables("workers=2", "design.aspn=20%") == first
    assert len(set(tables("seed=5").values())) == 2 * len(first) == 8
    [record] = {path.with_name("stress.json") for path in first}
    assert json.loads(record.read_text())["config"]["replicates"] == 60


def test_somebody_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        command.main([*QUICK, f"out={tmp_path}"])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design.aspn=0.2,0.3", "one design, not a sweep"),
        ("stress.aspn=0.1,0.3", r"stress.aspn=\[0.1,0.3\]"),
        ("stress.apsn=[0.1,0.3]", "Did you mean aspn"),
        ("stress.aspn=[0.1,0.2,0.3]", r"as \[low,high\]"),
        ("stress.ate=[1.1,1.3]", "each of the 2 active arm"),
        ("stress.ate_3=[1.1,1.3]", "ate_3 is not an assumption"),
        ("stress.only=[dropuot]", "Did you mean dropout"),
        ("stress.margin=5", "not 5"),
        ("stress.only=[dropout,lag_effect] stress.together=[dropout,lag_effect]", "at once"),
        ("hypothesis=no_effect", "takes no hypothesis"),
        ("design.ate=[1.4,1.4] n=50", "contrast is zero"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        command.main([*QUICK, f"out={tmp_path / 'new'}", *words.split()])
    assert not (tmp_path / "new").exists()
