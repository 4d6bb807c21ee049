"""Drawing, fitting and testing on one core, in floors a cell.

usage: python benchmarks/engine.py [TABLE …]

The tables are methods, steps_aside, policies_and_outcomes, row_fits, own_methods and growth.

A cell is one person at one decision point in one replicate.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from measuring import figure, floor, head, peak_bytes, row, timed

# isort: split
import numpy as np
import statsmodels.api as sm

from simstudy import Design, Estimate, Method, Past, Point, Policy
from simstudy.design.analysis import READERS, Analysis
from simstudy.estimators.emee import Rows
from simstudy.estimators.method import TrialRows
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.stratified import Stratified
from simstudy.generative_models.thompson import Thompson
from simstudy.generative_models.weekend import Weekend
from simstudy.kernel.by_row.emee import fit_emee_stack
from simstudy.kernel.by_row.stack import Stack
from simstudy.kernel.compiling import compile_everything
from simstudy.models.base import Model, Trial
from simstudy.settings.setting import Setting
from simstudy.simulation.batches import replicate_seconds
from simstudy.simulation.fitting import fit_trial
from simstudy.simulation.replicates import simulate_replicates
from simstudy.simulation.rows import trial_rows
from simstudy.simulation.streams import drawn_trials

CHAINS = Independent(), SerialCorrelation(), EndogenousAvailability(), Weekend()
SHAPES = {  # by d, with two active arms
    3: {},
    4: {"baseline_shape": "linear"},
    7: {"baseline_shape": "quadratic", "effect_shape": "linear"},
}
RARE = {"randomization": (27, 1, 1, 1), "ate": (1.4, 1.43, 3.65), "aspn": 0.02, "aa": 1}
RARE |= {"contrast": "any_effect", "effect_shape": "linear", "baseline_shape": "linear"}
IDLE_IN_R = "function(rows) list(coefficients = c(0, 0), covariance = diag(2))\n"
Fit = Callable[[Setting, Trial], object]


class Idle(Method):
    """This asks for all that a method can have, and does nothing with it."""

    estimate = Estimate(np.zeros(2), np.eye(2))

    def fit(self, rows: TrialRows) -> Estimate:
        _ = rows.frame, rows.moderators, rows.controls
        return self.estimate


class AsDesigned(Policy):
    """This is asked at every decision point, and leaves the probabilities as they are."""

    def probabilities(self, now: Point, past: Past) -> np.ndarray:
        return now.randomization


def setting_of(
    model: Model = CHAINS[1], n: int = 100, points: int = 30, arms: int = 2, **keys: object
) -> Setting:
    """`keys` are the design's and the analysis's."""
    analysis = Analysis.of(**{key: keys.pop(key) for key in READERS if key in keys})
    usual = {"randomization": (1,) * (arms + 1), "ate": np.linspace(1.2, 1.6, arms).tolist()}
    design = Design(points, **usual | {"aspn": 0.3, "aa": 0.8} | keys)
    setting = Setting(design, design, model, given_n=n, analysis=analysis)
    setting.check()
    return setting


def cells(setting: Setting) -> int:
    return setting.n * setting.truth.decision_points


def engine(setting: Setting, replicates: int = 1000) -> tuple[float, float]:
    """Return floors a cell, and the time over what `simulation/batches.py` expects."""
    simulate_replicates(setting, 1, 0, 1)  # what a setting works out once is part of its planning
    taken = timed(partial(simulate_replicates, setting, 1, 0, replicates), repeats=3)
    planned = replicates * replicate_seconds(setting)
    return taken.floors / replicates / cells(setting), taken.seconds / planned


def one_by_one(fit: Fit, setting: Setting, replicates: int) -> float:
    def work() -> None:
        for trial in drawn_trials(setting, 1, 0, replicates):
            fit(setting, trial)

    return timed(work, repeats=1).floors / replicates / cells(setting)


def statsmodels_gee(setting: Setting, trial: Trial) -> None:
    """Fit the nearest thing in statsmodels: a log link and the bias-reduced variance."""
    rows = trial_rows(setting, trial, 1, 0)._rows
    terms = rows.design(rows.arm_indicators())
    model = sm.GEE(rows.outcome, terms, rows.person, family=sm.families.Poisson())
    model.fit(cov_type="bias_reduced")


def methods() -> None:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(map(figure, (min(values), max(values)))))

    people = (20, 100, 1000)
    head("Method", "d", *(f"n = {n:,}" for n in people))
    for d, shapes in SHAPES.items():
        settings = ([setting_of(model, n, **shapes) for model in CHAINS] for n in people)
        row("The engine", str(d), *(span([engine(x)[0] for x in alike]) for alike in settings))
    loops: dict[str, tuple[Fit, int]] = {  # with the people that each fits in all
        "Our plain NumPy estimator": (partial(fit_trial, seed=1, replicate=0), 5000),
        "A loop over statsmodels' GEE": (statsmodels_gee, 1000),
    }
    for name, (fit, in_all) in loops.items():
        for d in (3, 7):
            costs = (one_by_one(fit, setting_of(n=n, **SHAPES[d]), in_all // n) for n in people)
            row(name, str(d), *costs)


def steps_aside() -> None:
    traits = Dropout() + Heterogeneous() + Missing()
    every = SerialCorrelation() + EndogenousAvailability() + Weekend() + traits + Covariate()
    by_z = {"moderators": ["z"], "controls": ["z"]}
    all_three = ["emee", "gee_independence", "gee_exchangeable"]
    cases = {
        "Ten arms, d = 23": setting_of(arms=10, **SHAPES[7]),
        "A rare outcome, where a quarter of the fits fail": setting_of(CHAINS[0], 123, **RARE),
        "A window of 3": setting_of(window=3),
        "A window of 7, per-decision weights": setting_of(window=7, methods="emee_per_decision"),
        "Dropout and GM-SC": setting_of(Dropout() + SerialCorrelation()),
        "Seven built-in models combined": setting_of(every, aspn=0.1),
        "… with a window of 3": setting_of(every, aspn=0.1, window=3),
        "Adaptive randomization": setting_of(Covariate(adaptive=True)),
        "An estimated numerator": setting_of(numerator="estimate"),
        "`time + lag(outcome)` as controls": setting_of(controls="time + lag(outcome)"),
        "A covariate as control and moderator": setting_of(Covariate(), **by_z),
        "… by EMEE and both GEEs": setting_of(Covariate(), **by_z, methods=all_three),
        "`scale(z)` as a control": setting_of(Covariate(), controls="scale(z)"),
    }
    head("Setting", "× floor", "Time ÷ planned")
    for name, setting in cases.items():
        row(name, *engine(setting, 500))


def policies_and_outcomes() -> None:
    two_models = SerialCorrelation() + Dropout()
    pooled, limit = Thompson(pooled=True), Limit(per_day=2, rest=1)
    strata = Stratified(by="lag(outcome)", table=((3, 7), (8, 2)))
    cases = {
        "`thompson`, GM-0": (under(Thompson(), CHAINS[0]), "30"),
        "… with two active arms": (under(Thompson(), CHAINS[0], arms=2), ""),
        "Pooled `thompson`, GM-SC and dropout": (under(pooled, two_models), "20"),
        "`limit`, five points a day, likewise": (under(limit, two_models, points_per_day=5), "20"),
        "`stratified` by the last outcome, GM-0": (under(strata, CHAINS[0]), ""),
        "A user's policy, GM-0": (under(AsDesigned(), CHAINS[0]), ""),
        "A continuous outcome, GM-SC and dropout": (continuous(two_models), "15"),
        "… GM-SC and `heterogeneous`": (continuous(SerialCorrelation() + Heterogeneous()), "15"),
    }
    head("Policy or outcome", "× floor", "Target", "Time ÷ planned", "MB, 1,000", "MB, 5,000")
    for name, (setting, target) in cases.items():
        floors, over_plan = engine(setting, 1000 if target else 200)
        peaks = [megabytes(setting, x) if target else None for x in (1000, 5000)]
        row(name, floors, target, over_plan, *peaks)


def megabytes(setting: Setting, replicates: int) -> float:
    return peak_bytes(partial(simulate_replicates, setting, 1, 0, replicates)) / 1e6


def under(policy: Policy, model: Model, arms: int = 1, **keys: object) -> Setting:
    return replace(setting_of(model, arms=arms, **keys), policy=policy)


def continuous(model: Model) -> Setting:
    design = Design(30, (1, 1, 1), outcome="continuous", effect=(0.1, 0.28), aa=0.8)
    return Setting(design, design, model, given_n=100)


def row_fits() -> None:
    """Time the general fit alone, with unequal weights."""
    rng, trials, n, points = np.random.default_rng(0), 32, 100, 30
    available = rng.random((trials * n, points)) < 0.8
    person, starts = np.nonzero(available)[0], np.append(0, available.sum(axis=1).cumsum())
    arm, weight = rng.integers(3, size=len(person)), rng.uniform(0.5, 2, len(person))
    numerator, shape = np.full((len(arm), 3), 1 / 3), (len(arm), 3)

    def cost(covariates: np.ndarray, p: int, q: int) -> float:
        x = np.asfortranarray(np.column_stack([np.ones(len(arm)), covariates]))  # as a formula's
        outcome = 1.0 * (rng.random(len(arm)) < 0.25 * np.exp(0.1 * (x[:, 1] + arm)))
        rows = Rows(person, n, arm, outcome, weight, numerator, x[:, :p], x[:, :q])
        taken = timed(lambda: fit_emee_stack(Stack(rows, starts, n), weight), repeats=15)
        return taken.floors / available.size

    head("Covariates", "d = 4", "d = 8")
    kinds = {"Of three levels": rng.integers(3, size=shape), "Continuous": rng.normal(size=shape)}
    for name, covariates in kinds.items():
        row(name, cost(covariates, 1, 2), cost(covariates, 2, 4))


def own_methods() -> None:
    head("A method of your own", "ms a replicate", "Target")
    row("In Python, asking for the frame, f and g", added_milliseconds(Idle()), "0.3")
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "idle.R")).write_text(IDLE_IN_R)
            row("In R", added_milliseconds(str(path)), "2")


def added_milliseconds(method: Method | str) -> float:
    """Return what a method adds to a replicate, by the clock, since R is another process."""

    def seconds_of_a_thousand(setting: Setting) -> float:
        start = time.perf_counter()
        found = simulate_replicates(setting, 1, 0, 1000)
        assert not found["failure"].any(), set(found["failure"])
        return time.perf_counter() - start

    settings = setting_of(), setting_of(methods=["emee", method])
    less, more = (median(seconds_of_a_thousand(x) for _ in range(3)) for x in settings)
    return more - less


def growth() -> None:
    def cost(n: int, points: int, replicates: int, **keys: object) -> tuple[float, float]:
        setting = setting_of(n=n, points=points, **SHAPES[7], **keys)
        work = partial(simulate_replicates, setting, 1, 0, replicates)
        return timed(work, 1).floors / replicates / cells(setting), megabytes(setting, replicates)

    head("n", "T", "Replicates", "EMEE, × floor", "Peak MB", "GEE, × floor", "Peak MB")
    for size in ((100, 30, 1000), (1000, 30, 1000), (100, 300, 1000), (100, 30, 5000)):
        row(*(f"{x:,}" for x in size), *cost(*size), *cost(*size, methods="gee_independence"))


if __name__ == "__main__":
    compile_everything()
    print(f"The floor is {1e9 * median(floor() for _ in range(201)):.1f} ns.")
    makers = methods, steps_aside, policies_and_outcomes, row_fits, own_methods, growth
    tables = {x.__name__: x for x in makers}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
