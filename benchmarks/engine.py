"""Drawing, fitting and testing on one core, in floors a cell.

usage: python benchmarks/engine.py [methods | steps_aside | row_fits | own_method | growth …]

A cell is one person at one decision point in one replicate.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import median

from measuring import figure, floor, head, peak_bytes, row, timed

# isort: split
import numpy as np
import statsmodels.api as sm

from simstudy import Design, Estimate, Method
from simstudy.design.analysis import READERS, Analysis
from simstudy.estimators.emee import Rows
from simstudy.estimators.method import TrialRows
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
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
Fit = Callable[[Setting, Trial], object]


class Idle(Method):
    """Asks for all that a method can have, and does nothing with it."""

    estimate = Estimate(np.zeros(2), np.eye(2))

    def fit(self, rows: TrialRows) -> Estimate:
        _ = rows.frame, rows.moderators, rows.controls
        return self.estimate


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
    """Floors a cell, and the time over what `simulation/batches.py` expects."""
    taken = timed(partial(simulate_replicates, setting, 1, 0, replicates), repeats=3)
    planned = replicates * replicate_seconds(setting)
    return taken.floors / replicates / cells(setting), taken.seconds / planned


def one_by_one(fit: Fit, setting: Setting, replicates: int) -> float:
    def work() -> None:
        for trial in drawn_trials(setting, 1, 0, replicates):
            fit(setting, trial)

    return timed(work, repeats=1).floors / replicates / cells(setting)


def statsmodels_gee(setting: Setting, trial: Trial) -> None:
    """The nearest thing in statsmodels: a log link and the bias-reduced variance."""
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


def row_fits() -> None:
    """The general fit alone, with unequal weights."""
    rng, trials, n, points = np.random.default_rng(0), 32, 100, 30
    available = rng.random((trials * n, points)) < 0.8
    person, starts = np.nonzero(available)[0], np.append(0, available.sum(axis=1).cumsum())
    arm, weight = rng.integers(3, size=len(person)), rng.uniform(0.5, 2, len(person))
    numerator, shape = np.full((len(arm), 3), 1 / 3), (len(arm), 3)

    def cost(covariates: np.ndarray, p: int, q: int) -> float:
        x = np.column_stack([np.ones(len(arm)), covariates])
        outcome = 1.0 * (rng.random(len(arm)) < 0.25 * np.exp(0.1 * (x[:, 1] + arm)))
        rows = Rows(person, n, arm, outcome, weight, numerator, x[:, :p].copy(), x[:, :q].copy())
        taken = timed(lambda: fit_emee_stack(Stack(rows, starts, n), weight), repeats=15)
        return taken.floors / available.size

    head("Covariates", "d = 4", "d = 8")
    kinds = {"Of three levels": rng.integers(3, size=shape), "Continuous": rng.normal(size=shape)}
    for name, covariates in kinds.items():
        row(name, cost(covariates, 1, 2), cost(covariates, 2, 4))


def own_method() -> None:
    built_in = setting_of()
    with_own = replace(built_in, analysis=Analysis.of(methods=["emee", Idle()]))
    simulate_replicates(with_own, 1, 0, 1)
    less, more = (timed(partial(simulate_replicates, x, 1, 0, 1000)) for x in (built_in, with_own))
    head("Beside its own code", "ms a replicate")
    row("A user's method that asks for the frame, f and g", more.seconds - less.seconds)


def growth() -> None:
    def cost(n: int, points: int, replicates: int, **keys: object) -> tuple[float, float]:
        setting = setting_of(n=n, points=points, **SHAPES[7], **keys)
        work = partial(simulate_replicates, setting, 1, 0, replicates)
        return timed(work, 1).floors / replicates / cells(setting), peak_bytes(work) / 1e6

    head("n", "T", "Replicates", "EMEE, × floor", "Peak MB", "GEE, × floor", "Peak MB")
    for size in ((100, 30, 1000), (1000, 30, 1000), (100, 300, 1000), (100, 30, 10_000)):
        row(*(f"{x:,}" for x in size), *cost(*size), *cost(*size, methods="gee_independence"))


if __name__ == "__main__":
    compile_everything()
    print(f"The floor is {1e9 * median(floor() for _ in range(21)):.1f} ns.")
    tables = {x.__name__: x for x in (methods, steps_aside, row_fits, own_method, growth)}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
