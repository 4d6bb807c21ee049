"""The one rule by which every simulated claim is judged."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

AGREES, DIFFERS, TOO_FEW, NOT_RUN = "agrees", "differs", "too few replicates to tell", "not run"
TONES = {AGREES: "good", DIFFERS: "bad", TOO_FEW: "unsure", NOT_RUN: "unsure"}

# The paper calls powers of 0.79 to 0.81 adequate, 0.788 too low and 0.815 too high.
POWER_MARGIN = 0.01
LEVEL_MARGIN = 0.005
RISK = 0.0005  # that one family of comparisons misleads
STRONGEST = 0.1  # the share of its settings on which a direction is judged
TABLE_REPLICATES = 250  # with fewer, our error is over twice the paper's

Range = tuple[float, float]
ANY: Range = (-np.inf, np.inf)


@dataclass(frozen=True)
class Verdict:
    claim: str
    outcome: str = NOT_RUN
    measured: str = ""  # the value, with its Monte Carlo standard error
    detail: str = ""
    comparisons: tuple[int, ...] = ()  # how many in each family
    found: str = ""  # for Table 1: our own entry


@dataclass(frozen=True)
class Mean:
    value: float
    mcse: float
    interval: Range

    @classmethod
    def of(cls, rates: pd.Series, replicates: pd.Series) -> "Mean":
        """The interval treats the settings as one binomial, which can only widen it."""
        trials = len(rates) ** 2 / (1 / replicates).sum()
        mcse = np.sqrt((rates * (1 - rates) / replicates).sum()) / len(rates)
        low, high = exact_interval(rates.mean(), trials, RISK)
        return cls(rates.mean(), mcse, (float(low), float(high)))

    def __str__(self) -> str:
        return f"{self.value:z.4f} ± {self.mcse:.4f}"


def exact_interval(rate: Any, trials: Any, risk: float) -> tuple[Any, Any]:
    """Clopper and Pearson's interval, which stays honest with few replicates."""
    hits, misses = rate * trials, (1 - rate) * trials
    low = np.where(hits > 0, stats.beta.ppf(risk / 2, hits, misses + 1), 0)
    return low, np.where(misses > 0, stats.beta.isf(risk / 2, hits + 1, misses), 1)


def critical_z(comparisons: int = 1) -> float:
    return float(stats.norm.isf(RISK / 2 / comparisons))


def judge(interval: Range, claimed: Range) -> str:
    if claimed[0] <= interval[0] and interval[1] <= claimed[1]:
        return AGREES
    return DIFFERS if interval[1] < claimed[0] or interval[0] > claimed[1] else TOO_FEW


def clearly_outside(rates: pd.Series, replicates: pd.Series, allowed: Range) -> int:
    """How many single settings lie outside a range, allowing for how many are looked at."""
    low, high = exact_interval(rates, replicates, RISK / len(rates))
    return int(((high < allowed[0]) | (low > allowed[1])).sum())


def statement(verdicts: list[Verdict]) -> list[str]:
    """The rule in words, a paragraph an item."""
    families = [count for verdict in verdicts for count in verdict.comparisons]
    return [
        f"Power within {POWER_MARGIN} of its target is adequate; below that a trial is "
        "under-powered, and above it over-powered. A type I error rate has a margin of "
        f"{LEVEL_MARGIN}. A claim agrees when the {1 - RISK:.2%} interval for the mean rate of its "
        "settings lies inside the range that it claims, and differs when the interval lies "
        "outside. Otherwise there are too few replicates to tell. Values are given ± one Monte "
        "Carlo standard error.",
        f"A claim of too little or too much power is judged on the {STRONGEST:.0%} of its "
        "settings, with ties, in which the violation is strongest. A claim about some models "
        "also agrees if any single setting is clearly as it says. A claim of adequate power or "
        "of a controlled error rate is judged on all its settings, and also differs if any single "
        "one is clearly under-powered or rejects too often.",
        "A simulated table agrees when no cell is further from the published one than the Monte "
        f"Carlo error of both runs allows; this needs {TABLE_REPLICATES} replicates. The single "
        "settings of a claim, or the cells of a table, are one family with a Bonferroni "
        f"correction, and each mean is a family of its own. This report makes {sum(families):,} "
        f"comparisons in {len(families)} families, each at a risk of {RISK}, so the chance that "
        f"Monte Carlo error alone gives any wrong verdict is at most {len(families) * RISK:.1%}.",
    ]
