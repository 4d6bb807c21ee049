"""Tables 2 and S.1 to S.3, beside their published values."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..plots.labels import value_words
from ..plots.settings import Sweep
from . import rule
from .rule import AGREES, DIFFERS, TOO_FEW, Verdict

PUBLISHED = Path(__file__).with_name("published")
PUBLISHED_REPLICATES = 1000
ESTIMATOR_TABLES = {
    "S.1": (1, "marginal", "marginal effects, equal randomization"),
    "S.2": (1, "moderated", "moderated effects, equal randomization"),
    "S.3": (2, "marginal", "marginal effects, randomization that depends on Z"),
}
_KEYS = {"method": "Method", "arm": "Arm", "term": "Term", "n": "n"}
_MEASURES = {"bias": "Bias", "sd": "SD", "mean_se": "SE", "coverage": "Coverage"}
_FITTED = {"estimate": "Estimate", "se": "SE", "lower": "Lower", "upper": "Upper", "p_value": "p"}
_NEEDS_DATA = (
    "It needs the trial's data. Download FINAL Dataset_A.rds from https://osf.io/w3szp, and add "
    "data='FINAL Dataset_A.rds' to the command."
)


class Compared(NamedTuple):
    verdict: Verdict
    frame: pd.DataFrame | None = None


def estimator_table(name: str, sweep: Sweep | None) -> Compared:
    claim = f"Table {name}: {ESTIMATOR_TABLES[name][2]}"
    rows = None if sweep is None else _beside_published(name, sweep)
    if rows is None or rows.empty:
        return Compared(Verdict(claim))
    distances = _distances(rows)
    frame = rows[list(_KEYS)].rename(columns=_KEYS).astype({"n": int})
    for measure, heading in _MEASURES.items():
        frame[heading], frame[f"{heading}, paper"] = rows[measure], rows[f"{measure}_paper"]
    frame["Largest gap, in MCSEs"] = distances.max(axis=1).map("{:.1f}".format)
    worst, limit = distances.max(axis=None), rule.critical_z(distances.size)
    outcome = AGREES if worst <= limit and distances.notna().all(axis=None) else DIFFERS
    if (rows["replicates"] + rows["failed"]).min() < rule.TABLE_REPLICATES:
        outcome = TOO_FEW
    detail = (
        f"The largest of {distances.size} gaps, in Monte Carlo standard errors of both runs; "
        f"up to {limit:.1f} is allowed."
    )
    return Compared(Verdict(claim, outcome, f"{worst:.1f}", detail, (distances.size,)), frame)


def drink_less_table(ours: pd.DataFrame | None) -> Compared:
    claim = "Table 2: the analysis of the Drink Less trial"
    if ours is None:
        return Compared(Verdict(claim, detail=_NEEDS_DATA))
    published = pd.read_csv(PUBLISHED / "drink_less.csv", dtype=str)
    rows = published.merge(ours, on=["model", "quantity"], suffixes=("_paper", ""))
    frame, equal = rows[["model", "quantity"]].rename(columns=str.capitalize), 0
    for name, heading in _FITTED.items():
        printed = rows[name].map("{:z.3f}".format)
        frame[heading] = printed.mask((name == "p_value") & (rows[name] < 0.001), "<0.001")
        frame[f"{heading}, paper"] = rows[f"{name}_paper"]
        equal += (frame[heading] == rows[f"{name}_paper"]).sum()
    cells = len(published) * len(_FITTED)
    detail = "Cells that are equal to the three printed decimals."
    outcome = AGREES if equal == cells else DIFFERS
    return Compared(Verdict(claim, outcome, f"{equal} of {cells}", detail), frame)


def _beside_published(name: str, sweep: Sweep) -> pd.DataFrame:
    scenario, estimand, _ = ESTIMATOR_TABLES[name]
    published = pd.read_csv(PUBLISHED / "estimators.csv").rename(columns={"se": "mean_se"})
    published = published[(published["scenario"] == scenario) & (published["estimand"] == estimand)]
    chosen = sweep.simulated & (sweep.column("factor.table") == name)
    ours = sweep.with_estimates(sweep.columns(["setting_id", "n"])[chosen])
    if ours.empty:
        return ours
    ours["method"] = [value_words("method", method) for method in ours["method"]]
    return published.merge(ours, on=list(_KEYS), suffixes=("_paper", ""))


def _distances(rows: pd.DataFrame) -> pd.DataFrame:
    """Each cell's gap in standard errors of the difference between two independent runs."""
    ours, theirs = rows["replicates"], PUBLISHED_REPLICATES
    both = np.sqrt(1 / ours + 1 / theirs)
    covered = (ours * rows["coverage"] + theirs * rows["coverage_paper"]) / (ours + theirs)
    spread = {  # of a single replicate's contribution
        "bias": rows["sd_paper"],
        "sd": rows["sd_paper"] / np.sqrt(2),
        "mean_se": rows["mean_se_mcse"] * np.sqrt(ours),
        "coverage": np.sqrt(covered * (1 - covered)),
    }
    gaps = {name: (rows[name] - rows[f"{name}_paper"]).abs() for name in _MEASURES}
    return pd.DataFrame({name: gaps[name] / (spread[name] * both) for name in _MEASURES})
