"""What a claim expects of its settings' rejection rates, and whether a run bears that out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from . import rule
from .rule import AGREES, ANY, DIFFERS, LEVEL_MARGIN, POWER_MARGIN, TOO_FEW, Mean, Range, Verdict

_TOO_LOW, _TOO_HIGH = (-np.inf, -POWER_MARGIN), (POWER_MARGIN, np.inf)
_WITHIN = (-POWER_MARGIN, POWER_MARGIN)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Some settings' results. Every range that they are held against is measured from `target`."""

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
        return rule.judge(self.mean.interval, self._absolute(claimed))

    def strays(self, allowed: Range) -> int:
        rates, replicates = self.rows["rate"], self.rows["replicates"]
        return rule.clearly_outside(rates, replicates, self._absolute(allowed))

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
    """One of the five things that Table 1 can say of power.

    A result earns at most one entry, so two that contradict each other cannot both agree.
    """

    words: str
    implied_by: "Entry | None" = None

    def verdict(self, claim: str, evidence: Evidence) -> Verdict:
        earned, accepted = _earned(evidence), {self, self.implied_by or self}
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


def _earned(evidence: Evidence) -> Entry | None:
    """The first entry that the results clearly support."""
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
    """The entries that the means could still earn with more replicates."""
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
