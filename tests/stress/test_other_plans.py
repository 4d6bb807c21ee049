"""The stress test of a continuous outcome, of a policy, and of a design that `size` chooses."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import simstudy
from simstudy import Design
from simstudy.analysis.plots.style import words_in
from simstudy.analysis.stress import figures, tables
from simstudy.analysis.stress.wording import change
from simstudy.design.calculator import average_effects
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.thompson import Thompson
from simstudy.settings.setting import Setting
from simstudy.simulation.keywords import default_model
from simstudy.sizing.pilot import PilotEvidence
from simstudy.stress.options import read_options
from simstudy.stress.scenarios import setting_of

BINARY = Design(12, [1, 1], ate=1.6, aspn=0.3, points_per_day=4)
CONTINUOUS = Design(12, [1, 1, 1], outcome="continuous", effect=[-0.1, 0.3], aa=0.7)


class Rarely(simstudy.Policy):
    chance = 0.5

    def probabilities(self, now, past):
        return np.broadcast_to([1 - self.chance, self.chance], now.randomization.shape)


def plan(design, model=None, policy=None):
    return Setting(design, design, model or default_model(), policy=policy or simstudy.Policy())


def by_key(planned, pilot=None, **given):
    return {x.key: x for x in read_options(planned, given, pilot).assumptions}


def stress(design, replicates=300, **keywords):
    return simstudy.stress_test(design, replicates=replicates, workers=1, **keywords)


def test_continuous_ranges_suit_the_scale():
    tried = by_key(plan(CONTINUOUS))
    assert not {"aspn", "baseline_linear", "baseline_quadratic"} & tried.keys()
    assert (tried["effect_1"].low, tried["effect_1"].high) == (-0.15, -0.05)
    corner = {tried["effect_1"]: -0.05, tried["effect_2"]: tried["effect_2"].low}
    assert setting_of(plan(CONTINUOUS), corner).truth.effect == (-0.05, 0.25)
    fading = setting_of(plan(CONTINUOUS), {tried["effect_linear"]: 0.5}).truth
    assert_allclose(average_effects(fading), CONTINUOUS.effect)
    assert_allclose(fading.effect[0], [-0.15, 0.45])
    assert by_key(plan(CONTINUOUS, SerialCorrelation(lag_effect=0.6)))["lag_effect"].high < 1


def test_gap_moves_the_higher_effect_with_the_lower():
    tried = by_key(plan(CONTINUOUS), gap=[0.2, 0.5], effect_1=[-0.2, 0.1])
    assert "effect_2" not in tried
    truth = setting_of(plan(CONTINUOUS), {tried["effect_1"]: 0.1, tried["gap"]: 0.2}).truth
    assert truth.effect == (0.1, 0.3)


def test_continuous_scenario_needs_the_formula_s_n_and_has_its_own_words():
    only = ["effect", "lag_effect", "weekend_effect"]
    found = stress(CONTINUOUS, only=only, ranges={"effect_2": [0.15, 0.3], "effect_1": None})
    narrower = simstudy.sample_size(replace(CONTINUOUS, effect=[-0.1, 0.15])).n
    assert narrower <= found.recommended_n < 1.35 * narrower
    shown = [found, found.protocol, words_in(figures.assumed_curves(found._stress))]
    shown += [x(found._stress).to_csv() for x in (tables.curves, tables.details)]
    text = " ".join(map(str, [*shown, found.ranges.to_csv()]))
    assert "standardised effect of arm 2 is 0.15, not 0.3" in text
    assert not re.search(r"risk|success|aspn|\bate", text, re.IGNORECASE)


def test_continuous_pilot_sets_the_ranges(tmp_path):
    data = simstudy.draw(CONTINUOUS, SerialCorrelation(lag_effect=0.4), n=60)
    roles = {"id": "id", "time": "time", "treatment": "arm", "availability": "available"}
    fit = simstudy.wcls(data.eval("y = 7 * outcome"), **roles, outcome="y", probability=[1, 1, 1])
    fit.write_design(file := tmp_path / "next.yaml")
    design = Design(**yaml.safe_load(file.read_text()))
    pilot = PilotEvidence.read(design.pilot)
    tried = by_key(plan(design), pilot)
    narrowed = np.diff(design.effect) - (tried["effect_2"].low - tried["effect_1"].high)
    error = fit.differences()["se"] / pilot.standard_deviation
    assert_allclose(narrowed, error, rtol=0.01)
    lag = tried["lag_effect"]
    assert (lag.source, lag.high) == (
        "pilot",
        pytest.approx(pilot.lag_effect_interval[1], abs=1e-3),
    )
    assert setting_of(plan(design), {lag: lag.high}).truth == design


@pytest.mark.parametrize(
    ("planned", "given", "message"),
    [
        (plan(CONTINUOUS), {"aspn": [0.1, 0.3]}, "does not bear on its power"),
        (plan(CONTINUOUS), {"ate_1": [1, 2]}, "use stress.effect or stress.gap"),
        (plan(CONTINUOUS), {"only": "ate"}, "use stress.effect or stress.gap"),
        (plan(CONTINUOUS), {"effect": [0.1, 0.2]}, r"stress.effect_2=\[0.4,0.8\]"),
        (plan(BINARY), {"gap": [0.1, 0.2]}, "use stress.ate or stress.ratio"),
        (plan(BINARY), {"floor": [0.1, 0.2]}, "Add policy=thompson"),
        (plan(BINARY, policy=Thompson()), {"only": "floor"}, "Give it a range"),
        (plan(BINARY, policy=Thompson()), {"pooled": [0, 1]}, "policy.pooled is false"),
        (plan(BINARY, policy=Limit(rest=1)), {"per_day": [1, 2]}, "Give policy.per_day a number"),
    ],
)
def test_key_of_another_plan_is_refused_with_the_way_out(planned, given, message):
    with pytest.raises(simstudy.InputError, match=message):
        read_options(planned, given)


def test_policy_s_range_is_clipped_and_keeps_its_other_parameters():
    planned = plan(BINARY, policy=Thompson(pooled=True) + Limit(per_day=2))
    tried = by_key(planned, floor=[0.05, 0.9], per_day=[0, 3])
    assert tried["floor"].high == pytest.approx(0.5, abs=0.002)
    assert (tried["per_day"].low, tried["per_day"].high) == (1, 3)
    policy = setting_of(planned, {tried["floor"]: 0.05, tried["per_day"]: 1}).policy
    assert repr(policy) == repr(Thompson(pooled=True, floor=0.05) + Limit(per_day=1))


def test_cap_is_tried_at_whole_numbers():
    found = stress(BINARY, policy=Limit(per_day=4), ranges={"per_day": [1, 4]}, only="per_day")
    assert found.ranges["value"].tolist() == [1, 2, 4]
    assert found.assumptions["break_low"].item() in (1, 2)
    # A cap of one leaves 1 + 1/2 + 1/4 + 1/8 of a day's four points.
    left = simstudy.sample_size(replace(BINARY, aa=1.875 / 4)).n
    assert found.recommended_n == pytest.approx(left, rel=0.3)
    assert "Limit(per_day=4" in str(found)


def test_user_s_policy_is_stressed_by_simulation_alone():
    keys = {"ranges": {"chance": [0.1, 0.5]}, "only": ["chance", "aspn"]}
    short = Design(2, [1, 1], ate=1.6, aspn=0.3)
    found = stress(short, 100, policy=Rarely(), **keys, together=["chance", "aspn"])
    assert found.scenarios["scenario"].iloc[-1] == "aspn=0.225 chance=0.1"
    assert "The policy's chance is 0.1, not 0.5" in found.scenarios["name"].tolist()
    assert found.ranges["predicted_power"].isna().all()
    rare = simstudy.sample_size(replace(short, randomization=[9, 1], aspn=0.225)).n
    assert found.recommended_n == pytest.approx(rare, rel=0.4)


@pytest.mark.parametrize("budget", [None, 3000])
def test_design_and_n_are_those_that_size_chooses(budget):
    design = replace(BINARY, randomization="best")
    cost = {"person": 10, "prompt": 10, "budget": budget}
    sized = simstudy.size(design, cost=cost, replicates=300, workers=1)
    found = stress(design, cost=cost, only="aspn")
    assert sized.randomization[1] < 0.5
    assert list(found._stress.design.randomization) == sized.randomization
    assert found.n == (sized.n if budget else sized.advised_n)
    assert f"The expected cost is {sized.cost:,.0f}" in " ".join(str(found).split())


def test_scenario_keeps_the_days_to_dropout():
    planned = plan(BINARY, Dropout(dropout=0.1, dropout_days=2))
    dropout = by_key(planned)["dropout"]
    availability = setting_of(planned, {dropout: 0.4}).law.marginals.availability
    assert availability[7] == pytest.approx(0.6)
    assert change(dropout, 0.4, BINARY) == "40% drop out by the end of day 2, not 10%"
