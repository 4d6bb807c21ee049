"""Policies and a method's parameters as keys: set, swept, stored, replayed and saved in a plan."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import simstudy
from figure_checks import collisions, skip_rendering
from simstudy.cli.main import main
from simstudy.config.design_file import read_plan, write_design
from simstudy.config.dictionary import arguments_of
from simstudy.config.request import read_request
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.thompson import Thompson

QUICK = {"n": 30, "replicates": 6, "report": False, "workers": 1}
EVENINGS = """\
import simstudy


class Evenings(simstudy.Policy):
    boost = 2.0

    def probabilities(self, now, past):
        odds = now.randomization * [1, 1, self.boost if now.t % 2 == 0 else 1]
        return odds / odds.sum(axis=1, keepdims=True)
"""
CONSTANT = """\
import numpy as np
import simstudy


class {name}(simstudy.Method):
    value = {value}
    options = {{"no key": "could hold this"}}

    def fit(self, rows):
        return simstudy.Estimate([self.value, rows.frame["outcome"].mean()], np.eye(2))
"""
DRAWN = """\
import simstudy


class Drawn(simstudy.ArrayModel):
    def draw(self, curves, n, rng):
        available = rng.random((n, curves.decision_points)) < curves.availability
        arm = curves.randomize(available, rng)
        outcome = rng.random(arm.shape) < curves.success_under(arm)
        return simstudy.Trial(available, arm, outcome, covariates={"x": rng.random(arm.shape)})
"""


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("simstudy.sweep.planner.pool_size", lambda *_: 0)
    monkeypatch.setattr("simstudy.sweep.simulator.pool_size", lambda *_: 0)
    Path("evenings.py").write_text(EVENINGS)
    Path("one.py").write_text(CONSTANT.format(name="One", value=1.0))
    Path("two.py").write_text(CONSTANT.format(name="Two", value=2.0))


def setting_of(keys):
    return next(read_request(arguments_of(keys)).settings()).setting()


def test_a_parameter_is_swept_only_where_its_policy_is():
    plain = simstudy.run(QUICK, out="plain").summary
    keys = {"policy": "fixed,thompson,thompson+limit", "policy.floor": [0.05, 0.2]}
    results = simstudy.run(QUICK | keys | {"policy.rest": 1}, out="run")
    summary = results.summary
    assert summary["policy"].tolist() == ["fixed", *["thompson"] * 2, *["thompson+limit"] * 2]
    assert summary["setting_id"][0] == plain["setting_id"][0]
    assert summary["policy.floor"].isna().tolist() == [True, *[False] * 4]
    assert (summary["marginal_aa"] < 0.7).tolist() == [False] * 3 + [True] * 2
    assert summary.loc[0, ["share_0", "mean_outcome"]].tolist() == pytest.approx([1 / 3, 0.76 / 3])
    assert summary.filter(regex=r"^share_").sum(axis=1).tolist() == pytest.approx([1] * 5)


def test_the_shares_and_the_mean_outcome_are_those_of_the_trials():
    keys = QUICK | {"policy": Thompson(floor=0.05) + Limit(rest=1)}
    simstudy.run(keys | {"replicates": 2}, out="run")
    (row,) = simstudy.run(keys, out="run").summary.to_dict("records")
    design, policy = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2), keys["policy"]
    trials = [simstudy.draw(design, policy=policy, n=30, replicate=r) for r in range(6)]
    points = [trial[trial["available"] == 1] for trial in trials]
    arm, outcome = (np.concatenate([x[name] for x in points]) for name in ("arm", "outcome"))
    assert (row["share_2"], row["mean_outcome"]) == pytest.approx(
        [np.mean(arm == 2), outcome.mean()]
    )
    residuals = [(x["outcome"] - outcome.mean()).sum() for x in points]
    assert row["mean_outcome_mcse"] == pytest.approx(np.std(residuals, ddof=1) * 6**0.5 / len(arm))


def test_your_policy_is_kept_with_the_run_and_an_edit_replaces_it(capsys):
    keys = QUICK | {"policy": "evenings.py", "policy.boost": [2, 4]}
    first = simstudy.run(keys, out="run").summary
    Path("evenings.py").write_text(EVENINGS.replace("== 0", "== 1"))
    assert main(["replay", "run", first["setting_id"][1], "3"]) == 0
    assert "the run's copy" in capsys.readouterr().err
    second = simstudy.run(keys | {"policy.boost": 2}, out="run").summary
    assert len(second) == 1 and second["setting_id"][0] not in set(first["setting_id"])


def test_a_notebooks_policy_is_swept_as_objects():
    class Never(simstudy.Policy):
        every = 2

        def available(self, now, past):
            return now.t % self.every > 0

    policies = [None, Never, Never(every=3) + Thompson()]
    summary = simstudy.run(QUICK | {"policy": policies}, out="run").summary
    assert summary["policy"].tolist() == ["fixed", "Never", "Never+thompson"]
    assert summary["marginal_aa"].tolist() == pytest.approx([1, 1 / 2, 2 / 3])


def test_a_table_of_strata_is_one_value():
    keys = {"policy": "stratified", "policy.by": "lag(outcome)"}
    table = [[2, 1, 1], [1, 1, 2]]
    typed = "policy=stratified policy.by='lag(outcome)' policy.table=[[2,1,1],[1,1,2]]"
    assert setting_of(keys | {"policy.table": table}).content == setting_of(typed).content


def test_a_methods_parameter_is_swept_on_the_same_trials():
    keys = QUICK | {"analysis.methods": ["one.py"]}
    default = simstudy.run(keys, out="default").summary
    results = simstudy.run(keys | {"method.value": [1, 5]}, out="run")
    assert results.summary["method.value"].tolist() == [1, 5]
    assert results.summary["setting_id"][0] == default["setting_id"][0]
    first, outcome, second, same = results.estimates["mean"]
    assert (first, second, outcome) == pytest.approx((1, 5, same), abs=1e-12)
    shutil.move("one.py", "moved.py")
    assert main(["replay", "run", results.summary["setting_id"][1], "0"]) == 0


@pytest.mark.parametrize(("given", "values"), [({}, [1, 2]), ({"method.value": 2}, [2, 2])])
def test_methods_that_share_a_parameter_keep_their_own_defaults(given, values):
    setting = setting_of({"analysis.methods": ["one.py", "two.py"]} | given)
    assert [method.value for method in setting.analysis.own_methods] == values


def test_a_saved_plan_holds_the_policy_and_the_methods_parameters():
    keys = {"policy": "evenings.py+limit", "policy.boost": 3, "policy.rest": 1, "n": 30}
    setting = setting_of(keys | {"analysis.methods": ["emee", "one.py"], "method.value": 7})
    write_design("trial.yaml", setting, seed=1)
    again = setting_of("design=trial.yaml")
    assert again.content == setting.content and again.analysis.own_methods[0].value == 7
    assert not setting_of("design=trial.yaml policy=fixed analysis.methods=[emee]").has_policy
    Path("evenings.py").write_text("raise SystemExit")
    assert read_plan("trial.yaml")[0].is_adaptive


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plan policy.floor=0.2", "It needs policy=thompson."),
        ("plan floor=0.2", "Did you mean policy.floor? It needs policy=thompson."),
        ("plan policy=thompson policy.flor=0.2", "Did you mean policy.floor?"),
        ("plan policy=thompson policy.pooled=0.2", "policy.pooled must be true or false"),
        ("plan policy=evenings", "For your file, write policy=evenings.py."),
        ("plan method.value=2", "as in analysis.methods=[mine.py]"),
        ("plan analysis.methods=[one.py] method.value=high", "method.value must be numeric"),
        ("plan cost.day=2", "cost.day is for `simstudy size`"),
        ("run cost.budget=2000", "cost.budget is for `simstudy size`"),
        ("check policy=evenings.py policy.boost=-1", "cannot be negative"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(words, message, capsys):
    assert main(words.split()) != 0
    assert message in capsys.readouterr().err


def test_check_takes_a_policy(capsys):
    assert main(["check", "policy=evenings.py"]) == 0
    assert "Evenings(boost=2) keeps the contract." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ("model=drawn.py", "Give it a method marginals("),
        ("model=drawn.py analysis.moderators=[x] n=30", "Give it a method true_effects("),
        ("analysis.tests=[primary,each_arm] analysis.multiplicity=holm", "adjusted for others"),
        ("policy=thompson", "n is the formula's"),
    ],
)
def test_a_plan_says_what_it_cannot_know(words, warning, capsys):
    Path("drawn.py").write_text(DRAWN)
    assert main(["plan", *words.split()]) == 0
    assert warning in capsys.readouterr().err


def test_the_study_of_policies_shows_the_trade(monkeypatch):
    skip_rendering(monkeypatch)
    results = simstudy.run("study=policies policy.floor=0.02,0.25 replicates=60 workers=1")
    pooled = results.summary[results.summary["policy.pooled"].eq(True)]
    for name in ("share_2", "mean_outcome"):
        assert pooled[name].is_monotonic_decreasing
    assert pooled["rejection_rate"].is_monotonic_increasing
    assert "What the policy gives participants" in (results.path / "report.html").read_text("utf-8")
    assert not collisions(results.plot("probabilities"))
