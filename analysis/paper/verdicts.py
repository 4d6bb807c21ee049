"""Every verdict on the paper, from whichever of its studies have run.

First come its tables beside their published values, then the claims that compare settings or
sample sizes, and last `Verdicts`, which gathers these with the catalogue's claims.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..pages.blocks import Element, Note
from ..plots.data import Sweep
from ..plots.labels import value_words
from . import catalogue, rule
from .rule import AGREES, DIFFERS, POWER_MARGIN, TONES, TOO_FEW, Verdict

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
PUBLISHED_N, PUBLISHED_ATES = 1197, (3.27, 3.62)
_NU_4 = "model.after_success"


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
    """Return each cell's gap in standard errors of the difference between two independent runs."""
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


def compared(sweeps: Mapping[str, Sweep]) -> list[Verdict]:
    return [_recursion(sweeps), _drink_less_n(sweeps), _lower_bound(sweeps)]


def _recursion(sweeps: Mapping[str, Sweep]) -> Verdict:
    claim = "Approximating τ(t) does not change how power responds to the last outcome"
    rises = []
    for name in ("endogenous_availability", "endogenous_exact"):
        if name in sweeps:
            rows = sweeps[name].columns([_NU_4, "working.knows", "rejection_rate", "replicates"])
            rows = rows[sweeps[name].simulated & (rows["working.knows"] == "curves")]
            rises += [_rise(rows)] if rows[_NU_4].nunique() > 1 else []
    if len(rises) < 2:
        return Verdict(claim)
    (approximate, first), (exact, second) = rises
    gap, mcse = approximate - exact, np.hypot(first, second)
    reach = rule.critical_z() * mcse
    outcome = rule.judge((gap - reach, gap + reach), (-POWER_MARGIN, POWER_MARGIN))
    detail = (
        f"From ν4 = −0.2 to 0.2, power rises by {approximate:z.3f} with the approximate τ(t) and "
        f"by {exact:z.3f} with the exact one. The claim is a difference within {POWER_MARGIN}."
    )
    return Verdict(claim, outcome, f"{gap:z.4f} ± {mcse:.4f}", detail, (1,))


def _rise(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the least-squares change in power over 0.4 of ν4, and its MCSE."""
    centred = rows[_NU_4] - rows[_NU_4].mean()
    weights, rates = 0.4 * centred / (centred @ centred), rows["rejection_rate"]
    pooled = (rates @ rows["replicates"] + 1) / (rows["replicates"].sum() + 2)
    return weights @ rates, np.sqrt(weights**2 @ (pooled * (1 - pooled) / rows["replicates"]))


def _drink_less_n(sweeps: Mapping[str, Sweep]) -> Verdict:
    claim = f"A new Drink Less trial needs {PUBLISHED_N} people"
    n = _sizes(sweeps).get(PUBLISHED_ATES)
    if n is None:
        return Verdict(claim)
    return Verdict(claim, AGREES if n == PUBLISHED_N else DIFFERS, f"{n:.0f}", "Calculated.")


def _lower_bound(sweeps: Mapping[str, Sweep]) -> Verdict:
    """The rule is conservative if the n at both lower bounds does for any ATEs in range."""
    claim = "Taking the lower bound of each ATE is conservative"
    sizes, (first, second) = _sizes(sweeps), PUBLISHED_ATES
    low_1, low_2 = map(min, zip(PUBLISHED_ATES, *sizes, strict=True))
    pairs = [(low_1, low_2), (low_1, second), (first, low_2), PUBLISHED_ATES]
    if len({*pairs} & sizes.keys()) < len(pairs):
        return Verdict(claim)
    both, arm_1, arm_2, neither = (sizes[pair] for pair in pairs)
    larger = sum(n > both for n in sizes.values())
    detail = (
        f"Calculated: the Drink Less n with both ATEs at the foot of Figure 1(a)'s ranges, "
        f"{low_1:g} and {low_2:g}. The estimates need {neither:.0f}; lowering arm 1 alone gives "
        f"{arm_1:.0f}, and arm 2 alone {arm_2:.0f}. Of {len(sizes):,} pairs in the ranges, "
        f"{larger:,} need more than {both:.0f}; the most is {max(sizes.values()):.0f}."
    )
    return Verdict(claim, DIFFERS if larger else AGREES, f"{both:.0f}", detail)


def _sizes(sweeps: Mapping[str, Sweep]) -> dict[tuple[float, float], float]:
    """Return n by ATE₁ and ATE₂, on the grid of Figure 1(a)."""
    if "drink_less_sizes" not in sweeps:
        return {}
    sweep = sweeps["drink_less_sizes"]
    rows = sweep.columns(["design.ate_1", "design.ate_2", "n"])
    rows = rows[sweep.valid & (sweep.column("factor.figure") == "1a")]
    return {(first, second): n for first, second, n in rows.itertuples(index=False)}


@dataclass(frozen=True)
class Verdicts:
    table_one: list[Verdict]
    main: list[Verdict]  # type I error, and power when all assumptions hold
    in_the_text: list[Verdict]
    tables: dict[str, Compared]

    @classmethod
    def of(cls, sweeps: Mapping[str, Sweep], drink_less: pd.DataFrame | None = None) -> "Verdicts":
        tables = {
            name: estimator_table(name, sweeps.get("consistency")) for name in ESTIMATOR_TABLES
        }
        return cls(
            [claim.verdict(sweeps) for claims in catalogue.TABLE_ONE.values() for claim in claims],
            [claim.verdict(sweeps) for claim in (*catalogue.TYPE_I_ERROR, *catalogue.ALL_HOLD)],
            [*(claim.verdict(sweeps) for claim in catalogue.IN_THE_TEXT), *compared(sweeps)],
            {"2": drink_less_table(drink_less), **tables},
        )

    @property
    def of_tables(self) -> list[Verdict]:
        return [table.verdict for table in self.tables.values()]

    @property
    def all(self) -> list[Verdict]:
        return [*self.table_one, *self.main, *self.of_tables, *self.in_the_text]

    def tally(self) -> str:
        outcomes = Counter(verdict.outcome for verdict in self.all)
        listed = "; ".join(f"{name}: {outcomes[name]}" for name in TONES if outcomes[name])
        return f"Verdicts on {outcomes.total()} claims ({listed})."

    def table_one_frame(self) -> pd.DataFrame:
        rows = [(name, x) for name, claims in catalogue.TABLE_ONE.items() for x in claims]
        frame = frame_of(self.table_one).rename(columns={"Claim": "Violation", "Measured": "Power"})
        frame.insert(0, "Assumption", [name for name, _ in rows])
        frame.insert(2, "Paper", [claim.expect.words for _, claim in rows])
        frame.insert(3, "This run", [verdict.found for verdict in self.table_one])
        return frame


def frame_of(verdicts: list[Verdict]) -> pd.DataFrame:
    rows = [(x.claim, x.outcome, x.measured, x.detail) for x in verdicts]
    return pd.DataFrame(rows, columns=["Claim", "Verdict", "Measured", "Basis"])


def headline(sweeps: dict[str, Sweep], verdicts: Verdicts) -> Iterator[Element]:
    """Yield the count of each verdict, the claims that differ, and what they rest on."""
    settings = sum(len(sweep.settings) for sweep in sweeps.values())
    trials = sum(sweep.settings["replicates"].sum() for sweep in sweeps.values())
    yield (
        f"{verdicts.tally()} They rest on {len(sweeps)} of the paper's studies, with {settings:,} "
        f"settings and {trials:,} simulated trials."
    )
    if differing := [f"“{x.claim}”" for x in verdicts.all if x.outcome == rule.DIFFERS]:
        yield f"This run does not bear out: {'; '.join(differing)}."
    if unfinished := [k for k, x in sweeps.items() if (x.settings["status"] == "partial").any()]:
        yield Note(
            f"Unfinished: {', '.join(unfinished)}. Verdicts rest on the settings simulated so "
            "far. Give the command again to finish."
        )
    if any(x.results.manifest.get("config", {}).get("thin", "1") != "1" for x in sweeps.values()):
        yield Note("The grids are thinned, so verdicts rest on a part of the paper's settings.")
