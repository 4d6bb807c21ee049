"""The one rule by which every simulated claim is judged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..plots.rates import exact_interval

AGREES, DIFFERS, TOO_FEW, NOT_RUN = "agrees", "differs", "too few replicates to tell", "not run"
TONES = {AGREES: "good", DIFFERS: "bad", TOO_FEW: "unsure", NOT_RUN: "unsure"}

# Both margins are our choice. The paper does not say how near the target counts as on it.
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


def critical_z(comparisons: int = 1) -> float:
    return float(stats.norm.isf(RISK / 2 / comparisons))


def judge(interval: Range, claimed: Range) -> str:
    if claimed[0] <= interval[0] and interval[1] <= claimed[1]:
        return AGREES
    return DIFFERS if interval[1] < claimed[0] or interval[0] > claimed[1] else TOO_FEW


def clearly_outside(rates: pd.Series, replicates: pd.Series, allowed: Range) -> int:
    """How many single settings lie outside a range, allowing for how many are looked at."""
    low, high = exact_interval(np.asarray(rates), np.asarray(replicates), RISK / len(rates))
    return int(((high < allowed[0]) | (low > allowed[1])).sum())


def statement(verdicts: list[Verdict]) -> list[str]:
    """The rule in words, a paragraph an item."""
    families = [count for verdict in verdicts for count in verdict.comparisons]
    return [
        "The paper does not say how near its target a rate must be, so the margins here are our "
        f"choice: {POWER_MARGIN} for power, and {LEVEL_MARGIN} for a type I error rate. A rate is "
        f"clearly inside or outside a margin when all of its {1 - RISK:.2%} interval is. A claim "
        "agrees when it clearly holds and differs when it clearly does not. Otherwise there are "
        "too few replicates to tell. Values are given ± one Monte Carlo standard error.",
        "A result earns at most one of Table 1's entries, the first of these that fits, so a claim "
        "and its opposite cannot both agree. It is under-powered, or over-powered, if mean power "
        f"is clearly so in the {STRONGEST:.0%} of its settings, with ties, where the violation is "
        "strongest. It is under-powered for some models, or else over-powered for some, if any one "
        "setting or the mean of all is clearly so. It is adequate if the mean of all is clearly "
        "inside the margin, and the strongest settings' mean is estimated to be inside too. A "
        "claim about some models is also met by the stronger entry in its direction.",
        "A claim about type I error is judged on the mean of its settings, and also differs if any "
        "one setting is clearly outside what it allows.",
        "A simulated table agrees when no cell is further from the published one than the Monte "
        f"Carlo error of both runs allows; this needs {TABLE_REPLICATES} replicates. The single "
        "settings of a claim, or the cells of a table, are one family with a Bonferroni "
        f"correction, and each mean is a family of its own. This report makes {sum(families):,} "
        f"comparisons in {len(families)} families, each at a risk of {RISK}, so the chance that "
        f"Monte Carlo error alone makes any of them mislead is at most {len(families) * RISK:.1%}.",
    ]
