"""The analysis of a real trial: its speed beside statsmodels, and how it grows with the data.

usage: python benchmarks/fit.py ["FINAL Dataset_A.rds"]

Without the Drink Less file, a synthetic trial of its size stands in. Times are CPU seconds on
one BLAS thread, and memory is the peak that tracemalloc sees beyond the data frame itself.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import simstudy
from simstudy.estimation.emee import Rows, fit_emee
from simstudy.estimation.gee import fit_gee
from simstudy.trials.drink_less import fit_drink_less
from simstudy.trials.fit import Fit

CORRELATIONS = {
    "independence": sm.cov_struct.Independence,
    "exchangeable": sm.cov_struct.Exchangeable,
}


def main(drink_less: str | None = None) -> None:
    beside_statsmodels(drink_less)
    comparators()
    growth()
    reading()


def beside_statsmodels(path: str | None) -> None:
    data = simstudy.read_trial(path) if path else like_drink_less()
    rows = fit_drink_less(data)._trial.rows
    on_matrix = partial(statsmodels_gee, rows, "independence")
    times = seconds_in_turn(
        {
            "emee, from the data frame": partial(fit_drink_less, data),
            "emee's estimator, from the matrix": partial(fit_emee, rows),
            "statsmodels, from the data frame": partial(statsmodels_from_frame, data),
            "statsmodels, from the matrix": partial(on_matrix, "bias_reduced"),
            "the same with no small-sample correction": partial(on_matrix, "robust"),
        }
    )
    print(f"{'Drink Less' if path else 'A trial like Drink Less'}, {len(rows.arm):,} rows")
    for name, taken in times.items():
        print(f"  {name:<42}{1000 * taken:6.1f} ms {taken / next(iter(times.values())):6.2f}")


def comparators() -> None:
    rows = fit(synthetic(100, 30), controls="z")._trial.rows
    print("\nGEE on 100 people and 30 points, the consistency study's largest trial")
    for correlation in CORRELATIONS:
        ours = seconds(partial(fit_gee, rows, correlation == "exchangeable"), 50)
        theirs = seconds(partial(statsmodels_gee, rows, correlation, "robust"), 3)
        print(
            f"  {correlation}: {15_000 * ours:.0f} s for 15,000 fits; "
            f"statsmodels takes {theirs / ours:.0f} times as long"
        )


def growth() -> None:
    """A T × T matrix would make the long trials cost far more a row than the short ones."""
    print("\nemee, a row at a time and against the first line")
    print(f"  {'people':>7} {'points':>7} {'µs':>6} {'ratio':>6} {'bytes':>6} {'ratio':>6}")
    first = None
    for people, points in ((2_000, 50), (6_000, 50), (20_000, 50), (50, 2_000), (500, 2_000)):
        analyse = partial(fit, synthetic(people, points))
        cost = np.array([1e6 * seconds(analyse, 2), peak_bytes(analyse)]) / (people * points)
        first = cost if first is None else first
        (micro, size), (slower, larger) = cost, cost / first
        print(f"  {people:7,} {points:7,} {micro:6.2f} {slower:6.2f} {size:6.0f} {larger:6.2f}")


def reading() -> None:
    print("\nread_trial on a CSV file")
    with tempfile.TemporaryDirectory() as folder:
        for people in (2_000, 20_000):
            synthetic(people, 50).to_csv(path := Path(folder, "trial.csv"), index=False)
            micro = 1e6 * seconds(partial(simstudy.read_trial, path), 1) / (50 * people)
            print(f"  {50 * people:9,} rows: {micro:.2f} µs a row")


def synthetic(people: int, points: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    person, day = np.divmod(np.arange(people * points), points)
    arm, z = random.choice(3, len(day), p=[0.4, 0.3, 0.3]), random.integers(3, size=len(day))
    y = random.random(len(day)) < 0.2 * np.exp(0.2 * arm + 0.1 * z)
    age = random.integers(18, 66, people)[person]
    return pd.DataFrame({"id": person, "day": day, "arm": arm, "y": y * 1, "z": z, "age": age})


def like_drink_less() -> pd.DataFrame:
    data = synthetic(349, 30)
    return data.rename(
        columns={"id": "ID", "day": "days_since_download", "y": "primary_outcome"}
    ).assign(
        subversion=np.array(["Z", "X", "Y"])[data["arm"]],
        prob_B=np.where(data["arm"], 0.3, 0.4),
        gender=data["id"] % 2,
        employment_type=data["id"] % 3,
        AUDIT_score=8 + data["id"] % 29,
    )


def fit(data: pd.DataFrame, controls: str = "day + age + C(z) + lag(y)") -> Fit:
    roles = {"id": "id", "time": "day", "treatment": "arm", "outcome": "y"}
    return simstudy.emee(data, **roles, probability=[0.4, 0.3, 0.3], controls=controls)


def statsmodels_gee(rows: Rows, correlation: str, variance: str) -> object:
    design, structure = rows.design(rows.arm_indicators()), CORRELATIONS[correlation]()
    family = sm.families.Poisson()
    model = sm.GEE(rows.outcome, design, rows.person, family=family, cov_struct=structure)
    return model.fit(cov_type=variance)


def statsmodels_from_frame(data: pd.DataFrame) -> object:
    data = data.sort_values(["ID", "days_since_download"])
    data = data.assign(
        before=data.groupby("ID")["primary_outcome"].shift(fill_value=0),
        subversion=data["subversion"].astype(str),
    )
    data = data.astype(dict.fromkeys(data.select_dtypes("number"), float))
    formula = "primary_outcome ~ subversion + days_since_download + age + gender"
    formula += " + C(employment_type) + AUDIT_score + before"
    model = sm.GEE.from_formula(formula, "ID", data, family=sm.families.Poisson())
    return model.fit(cov_type="bias_reduced")


def seconds_in_turn(works: dict[str, Callable[[], object]]) -> dict[str, float]:
    """Taking turns exposes each to the same load on the machine."""
    rounds = [{name: seconds(work, 1) for name, work in works.items()} for _ in range(15)]
    return pd.DataFrame(rounds).median().to_dict()


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    main(*sys.argv[1:2])
