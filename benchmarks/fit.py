"""The analysis of a real trial: its speed beside statsmodels, and how it grows with the data.

usage: python benchmarks/fit.py ["FINAL Dataset_A.rds"]

Without the Drink Less file, a synthetic trial of its size stands in. Times are CPU seconds on
one BLAS thread, and memory is the peak that tracemalloc sees beyond the data frame itself.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measuring import head, peak_bytes, row, seconds

# isort: split
import numpy as np
import pandas as pd
import statsmodels.api as sm

import simstudy
from simstudy.estimators.emee import Rows, fit_emee
from simstudy.trials.drink_less import fit_drink_less
from simstudy.trials.fit import Fit


def main(drink_less: str | None = None) -> None:
    beside_statsmodels(drink_less)
    growth()


def beside_statsmodels(path: str | None) -> None:
    data = simstudy.read_trial(path) if path else like_drink_less()
    rows = fit_drink_less(data)._trial.rows
    on_matrix = partial(statsmodels_gee, rows)
    times = seconds_in_turn(
        {
            "`emee`, from the data frame": partial(fit_drink_less, data),
            "… from the finished matrix": partial(fit_emee, rows),
            "statsmodels' GEE with its bias-reduced variance, from the data frame": partial(
                statsmodels_from_frame, data
            ),
            "… from the matrix": partial(on_matrix, "bias_reduced"),
            "… with no small-sample correction": partial(on_matrix, "robust"),
        }
    )
    head(f"{'Drink Less' if path else 'A trial like Drink Less'}, {len(rows.arm):,} rows", "ms")
    for name, taken in times.items():
        row(name, 1000 * taken)


def growth() -> None:
    """A T × T matrix would make the long trials cost far more a row than the short ones."""
    head("People", "Points", "`emee`, µs a row", "Bytes a row", "Reading a CSV file, µs a row")
    with tempfile.TemporaryDirectory() as folder:
        for people, points in ((1_000, 50), (8_000, 50), (200, 2_000)):
            data, count = synthetic(people, points), people * points
            data.to_csv(path := Path(folder, "trial.csv"), index=False)
            analyse, read = partial(fit, data), partial(simstudy.read_trial, path)
            costs = 1e6 * seconds(analyse), peak_bytes(analyse), 1e6 * seconds(read)
            row(f"{people:,}", f"{points:,}", *(cost / count for cost in costs))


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


def statsmodels_gee(rows: Rows, variance: str) -> object:
    design, family = rows.design(rows.arm_indicators()), sm.families.Poisson()
    model = sm.GEE(rows.outcome, design, rows.person, family=family)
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
    rounds = [{name: seconds(work) for name, work in works.items()} for _ in range(15)]
    return pd.DataFrame(rounds).median().to_dict()


if __name__ == "__main__":
    main(*sys.argv[1:2])
