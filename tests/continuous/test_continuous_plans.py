"""Plan a trial with a continuous outcome, and carry the plan out as a user would."""

import re
from dataclasses import replace

import numpy as np
import pytest

import simstudy
from simstudy import Curves, Design, InputError
from simstudy.design.calculator import average_effects
from simstudy.design.plan import Plan
from simstudy.generative_models.dropout import Dropout
from simstudy.sweep.replay import replay

DESIGN = Design(30, [1, 1, 1], outcome="continuous", effect=[0.1, 0.28])
BINARY_WORDS = re.compile(r"relative risk|success|\bate\b|aspn|EMEE|log\(", re.IGNORECASE)


@pytest.mark.parametrize("gap_theta", [None, 0, -0.5])
def test_shapes_keep_the_average_effects(gap_theta):
    shapes = {"effect_shape": "linear", "effect_theta": 0.6, "gap_theta": gap_theta}
    waning = {"aa": 0.6, "availability_shape": "linear", "availability_theta": 0.3}
    design = replace(DESIGN, **shapes, **waning)
    curves = Curves.of(design)
    first, gap = curves.effect[:, 0], np.diff(curves.effect)[:, 0]
    assert first[0] / first[-1] == pytest.approx(1.6 / 0.4)
    theta = 0.6 if gap_theta is None else gap_theta
    assert gap[0] / gap[-1] == pytest.approx((1 + theta) / (1 - theta))
    assert average_effects(replace(design, effect=curves.effect)) == pytest.approx((0.1, 0.28))


def test_the_detectable_effect_has_the_power():
    effect = simstudy.detectable_effect(DESIGN, n=100)
    assert effect[0] == 0.1
    assert simstudy.power(replace(DESIGN, effect=effect), 100) == pytest.approx(0.8)


def test_the_answer_and_the_plan_speak_of_mean_differences():
    wavy = np.outer(1 + np.sin(range(30)), [0.1, 0.6])
    design = replace(DESIGN, effect=wavy, contrast=[[2, -1]], baseline_theta=0.5)
    plan, answer = Plan(design), simstudy.sample_size(design)
    assert "several active arms and fewer than 40 people" in str(answer)
    assert "baseline_theta has no effect" in str(answer)
    assert "--outcome-type continuous --moderators effect_1 " in plan.real.command
    assert "the mean difference of arm 1" in plan.null_in_words()
    assert not BINARY_WORDS.search(f"{answer} {plan.words} {plan.real.command}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ate": [1.2, 1.6]}, "ate is for a binary outcome. Leave it out"),
        ({"aspn": 0.2}, "aspn is for a binary outcome"),
        ({"effect": None}, "needs effect"),
        ({"effect": [0.1]}, "one mean difference an arm"),
        ({"effect": [150, 400]}, "in standard deviations"),
        ({"outcome": "binary"}, "Set outcome=continuous"),
        ({"outcome": "count"}, "not planned or simulated"),
        ({"effect": [0.2, 0.2]}, "a mean difference other than 0"),
    ],
)
def test_a_wrong_key_gets_the_way_out(changes, message):
    with pytest.raises(InputError, match=message):
        simstudy.sample_size(replace(DESIGN, **changes))


def test_wcls_is_refused_for_a_binary_outcome():
    with pytest.raises(InputError, match="Use emee"):
        simstudy.simulate(Design(30, [1, 1], ate=1.3, aspn=0.2), methods="wcls")


@pytest.mark.parametrize("knows", ["averages", "curves"])
def test_a_plan_may_know_of_dropout(knows):
    def n(knows):
        return simstudy.simulate(
            DESIGN, Dropout(dropout=0.5), knows=knows, replicates=2, workers=1
        ).n

    aa = np.mean(0.5 ** np.linspace(0, 1, 30))
    assert n(knows) == simstudy.sample_size(replace(DESIGN, aa=aa)).n > n("nothing")


class Pooled(simstudy.Method):
    def fit(self, rows):
        by_arm = rows.frame.groupby("arm")["outcome"]
        mean, variance = by_arm.mean().to_numpy(), by_arm.sem().to_numpy() ** 2
        return simstudy.Estimate(mean[1:] - mean[0], np.diag(variance[1:]) + variance[0])


def test_a_drawn_trial_gives_the_simulated_fit():
    options = {"n": 30, "seed": 4}
    methods = ["emee", Pooled]
    table = simstudy.simulate(DESIGN, methods=methods, replicates=1, workers=1, **options).table()
    assert table["method"].tolist() == ["wcls", "Pooled"]
    roles = {"treatment": "arm", "availability": "available"}
    roles |= {name: name for name in ("id", "time", "outcome", "probability")}
    fit = simstudy.wcls(simstudy.draw(DESIGN, **options), **roles)
    for estimates in table[["estimate_1", "estimate_2"]].to_numpy():
        assert estimates == pytest.approx(fit.table()["estimate"].to_numpy())


def test_a_stored_run_replays_with_the_plain_estimators(tmp_path):
    words = ["design.outcome=continuous", "design.effect=[0.1,0.28]", "model=gm_sc+missing"]
    words += ["analysis.methods=[wcls,gee_independence]", "analysis.tests=[each_arm]"]
    words += ["hypothesis=no_effect", "replicates=4", "workers=1", "report=false"]
    results = simstudy.run(words, out=tmp_path)
    assert (results.estimates["truth"] == 0).all()
    (setting_id,) = results.summary["setting_id"]
    assert [replay(results, setting_id, r).problem for r in range(4)] == [None] * 4
