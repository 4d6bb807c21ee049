"""CPU time a cell of drawing, fitting and both tests on one core, beside the floor.

A cell is one person at one decision point in one replicate. The floor is the time NumPy takes
to put one random number in a cached buffer. It is measured again before every timing, so the
multiples hold on a machine whose speed drifts.
"""

import os
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import statsmodels.api as sm

from simstudy import Design
from simstudy.engine.cost import replicate_seconds
from simstudy.engine.fitting import fit_rows, rows_of, simulate_replicates
from simstudy.engine.in_memory import Job, rejection_rates
from simstudy.engine.setting import Setting
from simstudy.engine.streams import drawn_trials
from simstudy.estimation.emee import Rows
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.weekend import Weekend
from simstudy.kernel.warm_up import warm_up
from simstudy.models.base import Model

MODELS = {
    "GM-0": Independent(),
    "GM-SC": SerialCorrelation(),
    "GM-EA": EndogenousAvailability(),
    "Weekend": Weekend(),
}
SHAPES: dict[int, dict[str, Any]] = {  # by d, with two active arms
    3: {},
    4: {"baseline_shape": "linear"},
    7: {"baseline_shape": "quadratic", "effect_shape": "linear"},
}
PEOPLE = (20, 100, 1000)
Work = Callable[[Setting, int], Any]


def setting_of(model: Model, d: int, n: int, points: int = 30, arms: int = 2) -> Setting:
    ate = np.linspace(1.2, 1.6, arms).tolist()
    design = Design(points, (1,) * (arms + 1), ate=ate, aspn=0.3, aa=0.8, **SHAPES[d])
    setting = Setting(design, design, model, given_n=n)
    setting.check()
    return setting


def engine(setting: Setting, replicates: int) -> None:
    simulate_replicates(setting, 1, 0, replicates)


def each_trial(fit: Callable[[Setting, Rows], Any], setting: Setting, replicates: int) -> None:
    for trials in drawn_trials(setting, 1, 0, replicates):
        for trial in trials:
            fit(setting, rows_of(setting, trial))


def statsmodels_gee(setting: Setting, rows: Rows) -> None:
    """The nearest thing in statsmodels: a log link and the bias-reduced variance."""
    terms = rows.design(rows.arm_indicators())
    model = sm.GEE(rows.outcome, terms, rows.person, family=sm.families.Poisson())
    model.fit(cov_type="bias_reduced")


def seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def floor() -> float:
    """In ns a number."""
    rng, buffer = np.random.default_rng(0), np.zeros(20_000)
    return seconds(lambda: [rng.random(out=buffer) for _ in range(100)]) * 1e9 / (100 * 20_000)


def measure(work: Work, setting: Setting, replicates: int, repeats: int = 5) -> tuple[float, float]:
    """Medians of ns a cell, and of its multiple of the floor."""
    cells = setting.n * setting.truth.decision_points * replicates
    timings = []
    for _ in range(repeats):
        unit, ns = floor(), seconds(lambda: work(setting, replicates)) * 1e9 / cells
        timings.append((ns, ns / unit))
    return tuple(np.median(timings, axis=0))


def peak_megabytes(setting: Setting, replicates: int) -> float:
    """Compiled code allocates nothing, so Python sees all the memory that a simulation takes."""
    tracemalloc.start()
    engine(setting, replicates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(ns: float, multiple: float) -> str:
    return f"{ns:12,.1f} {multiple:7,.1f}×"


def compare_methods() -> None:
    plain = partial(each_trial, partial(fit_rows, method="emee"))
    methods: list[tuple[str, Work, dict[str, Model], int, int]] = [  # cells a timing, and timings
        ("statsmodels GEE", partial(each_trial, statsmodels_gee), MODELS, 6_000, 1),
        ("plain NumPy", plain, MODELS, 30_000, 3),
        ("engine", engine, MODELS, 6_000_000, 5),
        ("engine", engine, {"Dropout (arrays)": Dropout()}, 600_000, 5),
    ]
    print(f"\n{'ns a cell, × floor; T = 30':36}", *(f"{f'n = {n}':>21}" for n in PEOPLE))
    for method, work, models, cells, repeats in methods:
        for d, (name, model) in product(SHAPES, models.items()):
            timings = (
                measure(work, setting_of(model, d, n), min(1000, cells // (30 * n) or 1), repeats)
                for n in PEOPLE
            )
            print(f"{method:16}{name:17}d={d}", *(show(*timing) for timing in timings), flush=True)


def scale_up() -> None:
    usual = {"n": 100, "points": 30}
    cases = {
        "n = 100, T = 30, 1,000 replicates": (usual, 1000),
        "n = 1,000": (usual | {"n": 1000}, 1000),
        "T = 300": (usual | {"points": 300}, 1000),
        "10,000 replicates": (usual, 10_000),
        "T = 2,000, 100 replicates": (usual | {"points": 2000}, 100),
        "10 arms (d = 23)": (usual | {"arms": 10}, 1000),
    }
    print(
        f"\n{'Engine, GM-SC, d = 7':36}{'ns a cell, × floor':>22}{'peak MB':>10}{'÷ planned':>11}"
    )
    for name, (size, replicates) in cases.items():
        setting = setting_of(MODELS["GM-SC"], 7, **size)
        ns, multiple = measure(engine, setting, replicates, repeats=3)
        estimate = replicate_seconds(setting) * 1e9 / (size["n"] * size["points"])
        peak = peak_megabytes(setting, replicates)
        print(f"{name:36} {show(ns, multiple)}{peak:10.0f}{ns / estimate:11.1f}", flush=True)


def two_workers() -> None:
    """Wall time, once the workers have started. `commands.py` counts their start too."""
    jobs = [Job(setting_of(MODELS["GM-SC"], 7, 100), 0, 100_000)]

    def wall(workers: int) -> float:
        start = time.perf_counter()
        rejection_rates(jobs, 1, workers)
        return time.perf_counter() - start

    wall(2)
    low, *_, high = gains = sorted(wall(1) / wall(2) for _ in range(7))
    print(f"\nTwo workers against one: {np.median(gains):.2f}× ({low:.2f} to {high:.2f})")


def main() -> None:
    warm_up()
    engine(setting_of(Independent(), 3, 20), 1)
    print(f"Floor: {np.median([floor() for _ in range(21)]):.2f} ns a random number")
    compare_methods()
    scale_up()
    two_workers()


if __name__ == "__main__":
    main()
