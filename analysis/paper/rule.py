"""The one rule by which every simulated claim is judged.

A claim names some settings, and what it expects of their rejection rates. The verdict says whether
a run bears that out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from ..plots.data import Sweep, exact_interval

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
_TOO_LOW, _TOO_HIGH = (-np.inf, -POWER_MARGIN), (POWER_MARGIN, np.inf)
_WITHIN = (-POWER_MARGIN, POWER_MARGIN)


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
    """Count how many single settings lie outside a range, allowing for how many are looked at."""
    low, high = exact_interval(np.asarray(rates), np.asarray(replicates), RISK / len(rates))
    return int(((high < allowed[0]) | (low > allowed[1])).sum())


def statement(verdicts: list[Verdict]) -> list[str]:
    """Put the rule in words, a paragraph an item."""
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


@dataclass(frozen=True, eq=False)
class Evidence:
    """Some settings' results are held against ranges, each measured from `target`."""

    rows: pd.DataFrame  # rate, replicates, nominal, predicted_power, strongest

    @cached_property
    def target(self) -> float:
        return self.rows["nominal"].mean()

    @cached_property
    def mean(self) -> Mean:
        return Mean.of(self.rows["rate"], self.rows["replicates"])

    @cached_property
    def strongest(self) -> "Evidence":
        return Evidence(self.rows[self.rows["strongest"]])

    def mean_in(self, claimed: Range) -> str:
        return judge(self.mean.interval, self._absolute(claimed))

    def strays(self, allowed: Range) -> int:
        rates, replicates = self.rows["rate"], self.rows["replicates"]
        return clearly_outside(rates, replicates, self._absolute(allowed))

    def describe_mean(self, which: str = "") -> str:
        low, high = (f"{x:.3f}" for x in self.rows["predicted_power"].agg(["min", "max"]))
        large_sample = "" if low == high else f"; large-sample {low} to {high}"
        return f"Mean of {which}{len(self.rows):,} settings{large_sample}."

    def describe_strays(self, allowed: Range) -> str:
        low, high = self._absolute(allowed)
        below, above = (allowed[0], np.inf), (-np.inf, allowed[1])
        sides = {f"below {low:.3g}": below, f"above {high:.3g}": above}
        counts = {side: self.strays(x) for side, x in sides.items() if x != ANY}
        found = [f"{count:,} clearly {side}" for side, count in counts.items() if count]
        words = " and ".join(found) or f"none clearly {' or '.join(counts)}"
        return f"Of {len(self.rows):,} settings, {words}."

    def _absolute(self, offsets: Range) -> Range:
        return self.target + offsets[0], self.target + offsets[1]


@dataclass(frozen=True)
class InRange:
    """The mean rate lies in one range, and no single setting is clearly outside another."""

    words: str
    mean: Range
    each: Range = ANY

    def verdict(self, claim: str, evidence: Evidence) -> Verdict:
        outcome, detail = evidence.mean_in(self.mean), evidence.describe_mean()
        if self.each == ANY:
            return Verdict(claim, outcome, str(evidence.mean), detail, (1,))
        outcome = DIFFERS if evidence.strays(self.each) else outcome
        detail += f" {evidence.describe_strays(self.each)}"
        return Verdict(claim, outcome, str(evidence.mean), detail, (1, len(evidence.rows)))


@dataclass(frozen=True)
class Entry:
    """An entry is one of the five things that Table 1 can say of power.

    A result earns at most one entry, so two that contradict each other cannot both agree.
    """

    words: str
    implied_by: "Entry | None" = None

    def verdict(self, claim: str, evidence: Evidence) -> Verdict:
        earned, accepted = _supported_entry(evidence), {self, self.implied_by or self}
        outcome = TOO_FEW if accepted & _not_ruled_out(evidence) else DIFFERS
        shown = strongest = evidence.strongest
        detail = strongest.describe_mean("the strongest ")
        if self == ADEQUATE:
            shown, detail = evidence, evidence.describe_mean()
            if len(strongest.rows) < len(evidence.rows):
                detail += f" The strongest {len(strongest.rows):,} give {strongest.mean}."
        return Verdict(
            claim,
            AGREES if earned in accepted else outcome,
            str(shown.mean),
            f"{detail} {evidence.describe_strays(_WITHIN)}",
            (1, 1, len(evidence.rows)),
            earned.words if earned else "unclear",
        )


UNDER, ADEQUATE, OVER = Entry("under-powered"), Entry("adequate"), Entry("over-powered")
SOME_UNDER = Entry("under-powered for some models", implied_by=UNDER)
SOME_OVER = Entry("over-powered for some models", implied_by=OVER)
ABOVE, BELOW = InRange("above the target", (0, np.inf)), InRange("below the target", (-np.inf, 0))
CONTROLLED = InRange("controlled", (-np.inf, LEVEL_MARGIN), (-np.inf, LEVEL_MARGIN))
NOMINAL = InRange("nominal", (-LEVEL_MARGIN, LEVEL_MARGIN), (-LEVEL_MARGIN, LEVEL_MARGIN))


def _supported_entry(evidence: Evidence) -> Entry | None:
    """Return the first entry that the results clearly support."""
    strongest = evidence.strongest
    is_near = abs(strongest.mean.value - evidence.target) <= POWER_MARGIN
    supported = {
        UNDER: strongest.mean_in(_TOO_LOW) == AGREES,
        OVER: strongest.mean_in(_TOO_HIGH) == AGREES,
        SOME_UNDER: evidence.mean_in(_TOO_LOW) == AGREES or _has_low_stray(evidence),
        SOME_OVER: evidence.mean_in(_TOO_HIGH) == AGREES or evidence.strays(_WITHIN) > 0,
        ADEQUATE: evidence.mean_in(_WITHIN) == AGREES and is_near,
    }
    return next((entry for entry, holds in supported.items() if holds), None)


def _not_ruled_out(evidence: Evidence) -> set[Entry]:
    """Return the entries that the means could still earn with more replicates."""
    of_strongest = {UNDER: _TOO_LOW, ADEQUATE: _WITHIN, OVER: _TOO_HIGH}
    possible = {x for x, at in of_strongest.items() if evidence.strongest.mean_in(at) != DIFFERS}
    if ADEQUATE not in possible:
        return possible
    possible.remove(ADEQUATE)
    if _has_low_stray(evidence):
        return possible | {SOME_UNDER}
    middle = SOME_OVER if evidence.strays(_WITHIN) else ADEQUATE
    of_all = {_TOO_LOW: SOME_UNDER, _WITHIN: middle, _TOO_HIGH: SOME_OVER}
    return possible | {x for at, x in of_all.items() if evidence.mean_in(at) != DIFFERS}


def _has_low_stray(evidence: Evidence) -> bool:
    return evidence.strays((-POWER_MARGIN, np.inf)) > 0


@dataclass(frozen=True)
class Part:
    """A part is the settings of a study that meet `where` and whose `strength` is positive.

    Both are pandas expressions, in which the dots of keys are written as underscores.
    """

    study: str
    strength: str = "1"
    where: str = ""

    def rows(self, sweep: Sweep) -> pd.DataFrame:
        """Choose the settings. The strongest are those of the whole grid, run or not."""
        rows = sweep.settings[sweep.valid].rename(columns=lambda key: key.replace(".", "_"))
        try:
            rows = rows.query(self.where) if self.where else rows
            strength = pd.Series(rows.eval(self.strength), rows.index, dtype=float).round(9)
        except (pd.errors.UndefinedVariableError, TypeError):  # overridden out of the grid
            return rows[:0].assign(strongest=False)
        strength = strength[strength > 0]
        cut = strength.quantile(1 - STRONGEST, interpolation="higher")
        rows = rows.loc[strength.index].assign(strongest=strength >= cut)
        return rows[rows["replicates"] > 0]


class Claim:
    def __init__(
        self, words: str, expect: Entry | InRange, *parts: Part, rate: str = "rejection_rate"
    ) -> None:
        self.words, self.expect, self.parts, self.rate = words, expect, parts, rate

    def verdict(self, sweeps: Mapping[str, Sweep]) -> Verdict:
        found = [part.rows(sweeps[part.study]) for part in self.parts if part.study in sweeps]
        if len(found) < len(self.parts) or not all(rows["strongest"].any() for rows in found):
            return Verdict(self.words)
        # A claim holds power against its target, even where the user has chosen n.
        found = [rows.assign(nominal=rows["nominal"].fillna(rows["power"])) for rows in found]
        names = [self.rate, "replicates", "nominal", "strongest", "predicted_power"]
        rows = pd.concat([rows[names] for rows in found], ignore_index=True)
        return self.expect.verdict(self.words, Evidence(rows.rename(columns={self.rate: "rate"})))
