"""The built-in policies against their definitions, their plain twins and a separate program."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import simstudy
from simstudy import Design
from simstudy.config.arguments import Arguments
from simstudy.config.request import read_request
from simstudy.design.analysis import Analysis
from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.stratified import Stratified
from simstudy.generative_models.thompson import Thompson, chance_of_best
from simstudy.settings.setting import Setting
from simstudy.simulation.replicates import simulate_replicates
from simstudy.simulation.streams import drawn_batches
from simstudy.theory.prediction import predict

REFERENCE = Path(__file__).parents[1] / "reference" / "policies.jsonl"
CASES = [json.loads(line) for line in REFERENCE.read_text(encoding="utf-8").splitlines()]
ONE = Design(12, [1, 1], ate=1.5, aspn=0.2, aa=0.8, points_per_day=3)
TWO = replace(ONE, randomization=[2, 1, 1], ate=[1.2, 1.6])
FOUR = replace(ONE, randomization=[1] * 5, ate=[1, 1.2, 1.4, 1.6])
SCHEDULE = [[1, 1, 1, 1], [1, 1, 0, 1], [1, 0, 1, 0], [2, 1, 1, 0]] * 3
SCHEDULED = replace(ONE, randomization=SCHEDULE, ate=[1.2, 1.4, 1.6])
MEASURED = Design(12, [2, 1, 1], outcome="continuous", effect=[0.2, 0.5], aa=0.8, points_per_day=3)
MEMORY = SerialCorrelation(lag_effect=0.4) + EndogenousAvailability() + CarryOver()
EVERYTHING = MEMORY + Dropout() + Heterogeneous() + Missing(missing_if_success=2) + Covariate()
AFTER_SUCCESS = Stratified(by="lag(outcome)", table=[[2, 3, 5], [8, 1, 1]])


def setting_of(design, model, policy, n=40, **analysis):
    setting = Setting(design, design, model, given_n=n, analysis=Analysis.of(**analysis))
    return replace(setting, policy=policy)


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_a_separate_implementation_gives_the_same_results(case):
    (values,) = read_request(Arguments.split(case["overrides"])).settings()
    setting, replicates = values.setting(), 2000
    found = simulate_replicates(setting, 1, 0, replicates)
    error = 4 * np.sqrt(1 / replicates + 1 / case["replicates"])  # for a standard deviation of 1
    rate = case["rejection_rate"]
    assert found["rejected"].mean() == pytest.approx(rate, abs=error * np.sqrt(rate * (1 - rate)))
    for j, (mean, sd) in enumerate(zip(case["mean"], case["sd"], strict=True), 1):
        estimates = found[f"estimate_{j}"][~found["failure"].astype(bool)]
        assert estimates.mean() == pytest.approx(mean, abs=error * sd)
        sd_of_squares = np.std((estimates - mean) ** 2)
        assert estimates.var() == pytest.approx(sd**2, abs=error * sd_of_squares)
    shares = {f"share_{arm}": share for arm, share in enumerate(case["arm_shares"])}
    for name, expected in (shares | {"available_share": case["aa"]}).items():
        rounding = 5e-5
        assert found[name].mean() == pytest.approx(
            expected, abs=error * found[name].std() + rounding
        )


@pytest.mark.parametrize("arms", [2, 3, 4, 9, 21])
def test_the_chance_of_being_best_is_right_however_lopsided_the_counts(arms):
    rng = np.random.default_rng(arms)
    sd = 10 ** rng.uniform(-2.5, 0, (arms, 6))
    sd[:, 0] = 1
    mean = sd * rng.normal(size=sd.shape)
    found = chance_of_best(mean, sd**2)
    for m, s, chances in zip(mean.T, sd.T, found.T, strict=True):
        grid = np.unique(m + s * np.linspace(-7, 7, 1001)[:, None])[:, None]
        below = stats.norm.cdf(grid, m, s).clip(1e-300)
        density = stats.norm.pdf(grid, m, s) * below.prod(axis=1, keepdims=True) / below
        assert chances == pytest.approx(integrate.trapezoid(density, grid, axis=0), abs=1e-4)


@pytest.mark.parametrize(
    ("design", "model", "policy"),
    [
        (ONE, Independent(), Thompson()),
        (TWO, EVERYTHING, Thompson(prior_weight=0.5)),
        (TWO, EVERYTHING, Thompson(pooled=True, update_days=2) + Limit(rest=1)),
        (MEASURED, EVERYTHING, Thompson() + Limit(per_day=2)),
        (MEASURED, MEMORY, Thompson(pooled=True)),
        (FOUR, Missing(), Thompson(floor=0.05)),
        (SCHEDULED, Dropout(), Thompson()),
        (SCHEDULED, MEMORY, Thompson(pooled=True)),
        (SCHEDULED, MEMORY, Stratified(by="lag(arm) > 0", table=[[1, 2, 3, 4], [4, 3, 2, 1]])),
        (TWO, EVERYTHING, Limit(per_day=2, rest=4)),
        (TWO, EVERYTHING, AFTER_SUCCESS + Thompson(update_days=2) + Limit(per_day=1)),
        (TWO, EVERYTHING, Thompson() + AFTER_SUCCESS),
        (ONE, Covariate(), Stratified(by="z:lag(outcome)", table=np.arange(1, 13).reshape(6, 2))),
        (ONE, Missing(), Stratified(by="day", table=[[1, 1], [1, 2], [1, 3], [1, 4]])),
    ],
)
def test_the_kernel_draws_the_trials_of_the_plain_policy(design, model, policy):
    law, n = setting_of(design, model, policy).policy_law, 60
    chances = [law.model.chances(n, np.random.default_rng(seed)) for seed in (1, 2)]
    assert law.tables is not None
    fast, plain = law.draw(chances, n, 2, every_arm=True).trial(1), law.plain(chances[1], n)
    for name in ("available", "arm", "missing"):
        assert np.array_equal(getattr(fast, name), getattr(plain, name))
    assert fast.outcome == pytest.approx(plain.outcome, abs=1e-12)
    assert fast.probability == pytest.approx(plain.probability, abs=1e-9)
    assert ((plain.probability > 0) == law.planned.curves.possible).all()


def test_thompson_learns_from_what_was_recorded_up_to_the_last_update():
    policy = Thompson(floor=0.2, update_days=2, prior_weight=3)
    truth = replace(ONE, aspn=0.4)  # the prior is the plan's, whatever the truth
    trial = simstudy.draw(ONE, Missing(missing=0.4) + Dropout(), policy=policy, n=20, truth=truth)
    assert (trial.query("time <= 6")["probability_1"] == 0.5).all()
    for _, rows in trial.groupby("id"):
        seen = rows.query("time <= 6 and available == 1").dropna()
        count, total = (np.bincount(seen["arm"], x, 2) for x in (None, seen["outcome"]))
        mean, variance = (3 * 0.2 + total) / (3 + count), 0.16 / (3 + count)
        best = stats.norm.cdf((mean[1] - mean[0]) / np.sqrt(variance.sum()))
        assert rows.query("time > 6")["probability_1"].to_numpy() == pytest.approx(0.2 + 0.6 * best)


def test_a_cap_withholds_just_the_points_that_it_must():
    design = replace(ONE, decision_points=15, points_per_day=5, aa=1)
    trial = simstudy.draw(design, policy=Limit(per_day=2, rest=1), n=200)
    available, arm = (trial[x].to_numpy().reshape(200, 3, 5) for x in ("available", "arm"))
    is_capped = arm.cumsum(axis=2) - arm >= 2
    is_resting = trial.groupby("id")["arm"].shift(fill_value=0).to_numpy().reshape(arm.shape) > 0
    assert np.array_equal(available == 0, is_capped | is_resting)


@pytest.mark.parametrize(
    ("by", "rows", "expected"),
    [
        ("time", 12, "time - 1"),
        ("day", 4, "(time - 1) // 3"),
        ("I(time %% 2)", 2, "time % 2"),
        ("cut(time, 2)", 2, "(time > 6) * 1"),
        ("factor(z, levels = c(2, 1, 0))", 3, "2 - z"),
        ("z:lag(outcome)", 6, "2 * z + last"),
        ("lag(outcome, 2)", 2, "older"),
    ],
)
def test_each_stratum_has_its_row_and_an_unknown_one_the_designs(by, rows, expected):
    treated = np.linspace(0.1, 0.8, rows)
    policy = Stratified(by=by, table=np.column_stack([1 - treated, treated]))
    trial = simstudy.draw(ONE, Covariate() + Missing(), policy=policy, n=30)
    for steps, name in enumerate(("last", "older"), 1):
        trial[name] = trial.groupby("id")["outcome"].shift(steps, fill_value=0)
    stratum = trial.eval(expected).fillna(-1).astype(int)
    assert trial["probability_1"].to_numpy() == pytest.approx(np.append(treated, 0.5)[stratum])


@pytest.mark.parametrize(
    ("design", "model", "policy", "is_exact"),
    [
        (TWO, EVERYTHING, AFTER_SUCCESS + Limit(per_day=2, rest=1), True),
        (TWO, Dropout() + Heterogeneous(), Thompson(prior_weight=1), True),
        (TWO, EVERYTHING, Thompson(prior_weight=1) + Limit(rest=1), False),
        (TWO, MEMORY, Thompson(pooled=True), False),
        (MEASURED, CarryOver() + Heterogeneous() + Covariate(), Limit(rest=1), True),
        (MEASURED, EVERYTHING, Thompson(prior_weight=1) + Limit(rest=1), False),
        (TWO, Covariate(adaptive=True) + MEMORY, simstudy.Policy(), True),
    ],
)
def test_the_marginals_are_those_of_many_trials(design, model, policy, is_exact):
    setting, replicates = setting_of(design, model, policy), 1500
    marginals = setting.marginals
    batches = list(drawn_batches(setting, 1, 0, replicates))
    here, arm, outcome = (
        np.concatenate([getattr(x, name).reshape(x.shape) for x in batches])
        for name in ("available", "arm", "outcome")
    )
    assert marginals.exact == is_exact
    tau = marginals.availability
    pairs = [(here, tau), (here * outcome, tau * marginals.outcomes)]
    pairs += [(here * (arm == k), tau * marginals.shares[:, k]) for k in range(3)]
    sampled = 0 if marginals.exact_shares else 1 / 200  # it has the people of 200 trials or more
    for drawn, expected in pairs:
        by_trial = drawn.mean(axis=1)
        error = 4.5 * by_trial.std(axis=0) * np.sqrt(1 / replicates + sampled)
        assert (abs(by_trial.mean(axis=0) - expected) <= error).all()


@pytest.mark.parametrize(
    ("policy", "analysis"),
    [
        (Limit(rest=2), {}),
        (Limit(per_day=1), {"window": 2}),
        (AFTER_SUCCESS, {"moderators": "lag(outcome)", "numerator": "estimate"}),
        (Thompson(prior_weight=1) + Limit(rest=1), {"moderators": "z"}),
    ],
)
def test_the_truth_is_where_the_estimates_settle(policy, analysis):
    design = replace(TWO, aa=1, ate=[1.5, 2], aspn=0.1, effect_shape="linear", effect_theta=0.8)
    model = SerialCorrelation() + CarryOver() + Missing(missing_if_treated=2) + Covariate()
    setting = setting_of(design, model, policy, n=20_000, **{"moderators": "1"} | analysis)
    prediction, found = predict(setting), simulate_replicates(setting, 1, 0, 4)
    assert np.isnan(prediction.power)
    for j, truth in enumerate(prediction.beta, 1):
        error = 4 * found[f"se_{j}"].mean() / np.sqrt(4)
        assert found[f"estimate_{j}"].mean() == pytest.approx(truth, abs=error)


@pytest.mark.parametrize("policy", [Thompson(), AFTER_SUCCESS + Limit(rest=1), Limit(per_day=1)])
@pytest.mark.parametrize("window", [1, 2])
def test_a_drawn_trial_fitted_as_a_real_one_gives_the_simulated_row(policy, window):
    keywords = {"policy": policy, "n": 60, "window": window}
    stored = simstudy.simulate(TWO, Dropout(), replicates=3, **keywords).table().iloc[2]
    trial = simstudy.draw(TWO, Dropout(), replicate=2, **keywords)
    fit = simstudy.emee(
        trial,
        id="id",
        time="time",
        treatment="arm",
        outcome="window_outcome" if window > 1 else "outcome",
        availability="available",
        probability=["probability_0", "probability_1", "probability_2"],
        numerator=[0.5, 0.25, 0.25],
        window=window,
    )
    found = fit.table()[["estimate", "se"]].to_numpy().ravel()
    assert found == pytest.approx(stored[["estimate_1", "se_1", "estimate_2", "se_2"]].to_list())
    used = trial.query("available == 1")
    assert stored["share_2"] == pytest.approx((used["arm"] == 2).mean())
    assert stored["mean_outcome"] == pytest.approx(used["outcome"].mean())


@pytest.mark.parametrize(
    ("model", "policy", "analysis", "is_exact"),
    [
        (Dropout() + Heterogeneous(), Thompson(), {"controls": "lag(outcome)"}, True),
        (Dropout(), Thompson(pooled=True), {"window": 2}, True),
        (MEMORY, Limit(rest=1), {"moderators": "lag(outcome)"}, True),
        (MEMORY, Thompson(), {}, False),
    ],
)
def test_the_truth_says_whether_it_is_exact(model, policy, analysis, is_exact):
    design = replace(ONE, effect_shape="linear", effect_theta=0.5)
    setting = setting_of(design, model, policy, **{"moderators": "1"} | analysis)
    prediction, fixed = predict(setting), predict(replace(setting, policy=simstudy.Policy()))
    assert prediction.exact == is_exact
    assert np.isfinite([*prediction.beta, *prediction.target]).all()
    assert np.allclose(prediction.beta, fixed.beta, rtol=0, atol=1e-9) == (model is not MEMORY)


def test_a_fixed_policy_is_in_no_id_and_any_other_is():
    policies = [simstudy.Policy(), Thompson(), Thompson(floor=0.2), Thompson() + Limit(rest=1)]
    ids = [setting_of(TWO, Independent(), policy).content for policy in policies]
    assert ids[0] == Setting(TWO, TWO, Independent(), given_n=40).content
    assert len(set(ids)) == len(ids)
