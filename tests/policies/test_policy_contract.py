"""One contract for our policies and a user's, and the message for each way to break it."""

import random
from dataclasses import replace

import numpy as np
import pytest

import simstudy
from simstudy import Design, InputError, Policy
from simstudy.design.analysis import Analysis
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.stratified import Stratified
from simstudy.generative_models.thompson import Thompson
from simstudy.simulation.keywords import checked_setting
from simstudy.simulation.plugin_checks import check_policy
from simstudy.simulation.replicates import simulate_replicates

DESIGN = Design(8, [1, 1], ate=1.5, aspn=0.3, aa=0.8, points_per_day=2)
HALVES = np.array([0.5, 0.5])


class Evenings(Policy):
    """Treatment is likelier in the evening."""

    boost = 2.0

    def probabilities(self, now, past):
        odds = now.randomization * [1, self.boost if now.t % 2 == 0 else 1]
        return odds / odds.sum(axis=1, keepdims=True)


class Rationed(Policy):
    def available(self, now, past):
        return past.arm.sum(axis=1) <= past.arm.sum() / len(past.arm) + 1


class KeepsNotes(Policy):
    def __init__(self):
        self._calls = []

    def probabilities(self, now, past):
        self._calls.append(now.t)
        return HALVES + np.array([1, -1]) * 0.4 / len(self._calls)


def stating(rule, method="probabilities"):
    return type("Mine", (Policy,), {method: lambda self, now, past: rule(now, past)})


@pytest.mark.parametrize(
    ("policy", "pools"),
    [
        (Thompson(), False),
        (Thompson(pooled=True), True),
        (Stratified(by="lag(outcome)", table=[[3, 7], [8, 2]]), False),
        (Limit(per_day=1), False),
        (Evenings(), False),
        (KeepsNotes(), False),
        (Rationed(), True),
        (Thompson() + Evenings() + Limit(rest=1), False),
        (Thompson(pooled=True) + Evenings(), True),
    ],
    ids=repr,
)
def test_a_policy_keeps_the_contract(policy, pools):
    setting = checked_setting(DESIGN, Dropout() + Missing(), Analysis(), policy=policy, n=30)
    marginals = check_policy(setting)
    assert marginals.ate == pytest.approx([1.5])
    assert marginals.shares.sum(axis=1) == pytest.approx(1)
    assert setting.pools_people == setting.plan.pools_people == pools
    assert setting.policy_words.endswith(".")
    assert not set("=_[") & set(setting.policy_words)
    together, alone = simulate_replicates(setting, 1, 0, 4), simulate_replicates(setting, 1, 3, 4)
    for name in ("estimate_1", "share_1", "mean_outcome"):
        assert together[name][3] == pytest.approx(alone[name][0], rel=1e-12)


def test_a_subclass_of_ours_runs_its_own_code():
    class Flat(Thompson):
        def probabilities(self, now, past):
            return [0.3, 0.7]

    assert set(simstudy.draw(DESIGN, policy=Flat, n=10)["probability_1"]) == {0.7}


def test_a_users_module_that_is_named_like_ours_runs_its_own_code():
    mine = stating(lambda now, past: [0.3, 0.7])
    mine.__module__ = "thompson"
    assert set(simstudy.draw(DESIGN, policy=mine, n=10)["probability_1"]) == {0.7}


def written_to(array):
    array[...] = 0


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda now, past: [0.5, 0.6], r"\(0.5, 0.6\) at decision point 1, which sum to 1.1"),
        (lambda now, past: [1.2, -0.2], "cannot be negative"),
        (lambda now, past: HALVES * past.arm.sum() / past.arm.sum(), "division by 0"),
        (lambda now, past: now.randomization[:, 1], r"shape \(n, K \+ 1\) = \(30, 2\)"),
        (lambda now, past: now.randomization.T, "each person a row"),
        (lambda now, past: "half", "must return numbers"),
        (lambda now, past: None, "returned nothing"),
        (lambda now, past: past.outcome[:, -1], r"test_policy_contract.py, line \d+: IndexError"),
        (lambda now, past: written_to(past.arm), "cannot write to `past`"),
        (lambda now, past: written_to(now.randomization), "cannot write to `past` or `now`"),
        (lambda now, past: np.random.dirichlet([9, 9]), "global generator.*draws nothing"),
        (lambda now, past: [p := random.uniform(0.1, 0.9), 1 - p], "global generator"),
        (lambda now, past: np.random.default_rng().dirichlet([9, 9]), "different results"),
        (
            lambda now, past: np.where(past.arm.sum(axis=1, keepdims=True) > 1, [1, 0], HALVES),
            r"could not get arm 1.*positivity.*available\(self, now, past\).*policy=limit",
        ),
    ],
)
def test_a_breach_is_named_with_the_way_out(rule, message):
    with pytest.raises(InputError, match=message):
        simstudy.simulate(DESIGN, policy=stating(rule), n=30, replicates=2)


def test_a_breach_that_the_first_checks_miss_still_stops_the_run():
    late = stating(lambda now, past: [1, 0] if now.t == 120 else HALVES)
    with pytest.raises(InputError, match=r"decision point 120.*positivity"):
        simstudy.draw(replace(DESIGN, decision_points=120), policy=late, n=20)


def test_a_zero_is_allowed_at_a_point_that_is_withheld():
    def resting(now, past):
        return np.where(past.arm[:, -1:].sum(axis=1, keepdims=True), [1, 0], HALVES)

    assert len(simstudy.draw(DESIGN, policy=stating(resting)() + Limit(rest=1), n=10)) == 80


def test_an_arm_that_the_schedule_leaves_out_stays_out():
    design = replace(DESIGN, randomization=[[1, 1, 1], [1, 1, 0]] * 4, ate=[1.2, 1.5])
    with pytest.raises(InputError, match="point 2, where the design's randomization leaves arm 2"):
        simstudy.draw(design, policy=stating(lambda now, past: np.ones(3) / 3), n=10)
    in_turn = Stratified(by="I(time %% 2)", table=[[1, 3, 0], [2, 1, 1]])
    assert set(simstudy.draw(design, policy=in_turn, n=10)["probability_2"]) == {0, 0.25}


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (
            lambda now, past: now.randomization > 0,
            r"True or False for each person, in shape \(n,\)",
        ),
        (lambda now, past: 0.5, "True or False"),
        (lambda now, past: False, "nobody is ever available"),
    ],
)
def test_a_wrong_availability_is_named(rule, message):
    with pytest.raises(InputError, match=message):
        simstudy.simulate(DESIGN, policy=stating(rule, "available"), n=30, replicates=2)


@pytest.mark.parametrize("name", ["probability", "availability", "choose"])
def test_a_misnamed_method_is_refused(name):
    with pytest.raises(InputError, match=f"Mine.{name} is never called"):
        stating(None, name)


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        (Thompson, {"floor": 0}, "floor must be above 0"),
        (Thompson, {"floor": 0.51}, "at most 1/2"),
        (Thompson, {"update_days": 1.5}, "update_days must be a whole number"),
        (Thompson, {"update_days": 0}, "update_days is 1 or more"),
        (Thompson, {"prior_weight": 0}, "prior_weight is a number of decision points"),
        (Thompson, {"pooled": "perhaps"}, "true or false"),
        (Thompson, {"pooled": 0.5}, "true or false"),
        (Thompson, {"flor": 0.1}, "Did you mean floor"),
        (Limit, {"per_day": 0}, "per_day is 1 or more"),
        (Limit, {"rest": -1}, "rest must be a whole number"),
        (Stratified, {}, "needs a term"),
        (Stratified, {"by": "z", "table": [[1, 1]] * 2}, r"needs 3 rows.*\(0, 1, 2\)"),
        (Stratified, {"by": "z", "table": [[1, 1], [1], [1, 1]]}, "needs 3 rows"),
        (Stratified, {"by": "z", "table": [[1, -1]] * 3}, "negative"),
        (Stratified, {"by": "lag(arm)", "table": [[1, 1], [1, 0]]}, "0 for arm 1.*policy=limit"),
        (Stratified, {"by": "lag(arm, 2)", "table": [[1, 1], [0, 1]]}, "0 for arm 0"),
        (Stratified, {"by": "outcome", "table": [[1, 1]] * 2}, r"use lag\(outcome\)"),
        (Stratified, {"by": "z + time", "table": [[1, 1]]}, "takes one term"),
        (Stratified, {"by": "z > mean(z)", "table": [[1, 1]] * 2}, "draws on other rows"),
        (Stratified, {"by": "mood", "table": [[1, 1]]}, "no covariate mood"),
    ],
)
def test_a_wrong_parameter_is_named(kind, parameters, message):
    with pytest.raises(InputError, match=message):
        simstudy.draw(DESIGN, Covariate(), policy=kind(**parameters), n=30)


def test_a_model_that_randomizes_for_itself_takes_no_policy():
    class Own(simstudy.ArrayModel):
        def draw(self, curves, n, rng):
            available = np.ones((n, curves.decision_points))
            return simstudy.Trial(available, *rng.integers(2, size=(2, *available.shape)))

    with pytest.raises(InputError, match="Own draws whole trials"):
        simstudy.draw(DESIGN, Own, policy=Thompson, n=30)
    design = replace(DESIGN, randomization=[1, 1, 1], ate=[1.2, 1.4])
    with pytest.raises(InputError, match=r"sets the probabilities itself.*policy.by=z"):
        simstudy.draw(design, Covariate(adaptive=True), policy=Limit(rest=1), n=30)


def test_with_no_n_the_answer_says_that_the_formula_ignores_the_policy():
    result = simstudy.simulate(DESIGN, policy=Thompson(pooled=True), replicates=5)
    assert result.n == simstudy.sample_size(DESIGN).n
    assert np.isnan(result.predicted_power)
    said = " ".join(str(result).split())
    assert "ignores the policy" in said
    assert "treat as independent" in said
