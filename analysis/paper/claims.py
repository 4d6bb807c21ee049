"""A claim about the rejection rates of some settings, and how it is checked against a run."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..plots.settings import Sweep
from . import rule
from .rule import AGREES, ANY, DIFFERS, LEVEL_MARGIN, POWER_MARGIN, Mean, Range, Verdict


@dataclass(frozen=True)
class Expect:
    """Ranges are measured from the target."""

    words: str
    mean: Range
    each: Range = ANY  # no single setting may be clearly outside this
    strongest: bool = False  # the mean is of the strongest violations alone
    some: bool = False  # a single setting clearly outside `each` is what is claimed


_NOT_UNDER, _NOT_OVER = (-POWER_MARGIN, np.inf), (-np.inf, POWER_MARGIN)
ADEQUATE = Expect("adequate", (-POWER_MARGIN, POWER_MARGIN), _NOT_UNDER)
UNDER = Expect("under-powered", (-np.inf, -POWER_MARGIN), strongest=True)
OVER = Expect("over-powered", (POWER_MARGIN, np.inf), strongest=True)
SOME_UNDER = Expect("under-powered for some models", UNDER.mean, _NOT_UNDER, True, True)
SOME_OVER = Expect("over-powered for some models", OVER.mean, _NOT_OVER, True, True)
ABOVE, BELOW = Expect("above the target", (0, np.inf)), Expect("below the target", (-np.inf, 0))
CONTROLLED = Expect("controlled", (-np.inf, LEVEL_MARGIN), (-np.inf, LEVEL_MARGIN))
NOMINAL = Expect("nominal", (-LEVEL_MARGIN, LEVEL_MARGIN), (-LEVEL_MARGIN, LEVEL_MARGIN))


@dataclass(frozen=True)
class Part:
    """The settings of a study that meet `where` and whose `strength` is positive.

    Both are pandas expressions, in which the dots of keys are written as underscores.
    """

    study: str
    strength: str = "1"
    where: str = ""

    def rows(self, sweep: Sweep) -> pd.DataFrame:
        """Which are strongest is settled on the whole grid, however much of it has run."""
        rows = sweep.settings[sweep.valid].rename(columns=lambda key: key.replace(".", "_"))
        try:
            rows = rows.query(self.where) if self.where else rows
            strength = pd.Series(rows.eval(self.strength), rows.index, dtype=float).round(9)
        except (pd.errors.UndefinedVariableError, TypeError):  # overridden out of the grid
            return rows[:0].assign(strongest=False)
        strength = strength[strength > 0]
        cut = strength.quantile(1 - rule.STRONGEST, interpolation="higher")
        rows = rows.loc[strength.index].assign(strongest=strength >= cut)
        return rows[rows["replicates"] > 0]


class Claim:
    def __init__(
        self, words: str, expect: Expect, *parts: Part, rate: str = "rejection_rate"
    ) -> None:
        self.words, self.expect, self.parts, self.rate = words, expect, parts, rate

    def verdict(self, sweeps: Mapping[str, Sweep]) -> Verdict:
        found = [part.rows(sweeps[part.study]) for part in self.parts if part.study in sweeps]
        if len(found) < len(self.parts) or not all(rows["strongest"].any() for rows in found):
            return Verdict(self.words)
        names = [self.rate, "replicates", "target", "strongest", "predicted_power"]
        return self._judged(pd.concat([rows[names] for rows in found], ignore_index=True))

    def _judged(self, rows: pd.DataFrame) -> Verdict:
        expect, target = self.expect, rows["target"].mean()
        pooled = rows[rows["strongest"]] if expect.strongest else rows
        mean = Mean.of(pooled[self.rate], pooled["replicates"])
        gap = (mean.interval[0] - target, mean.interval[1] - target)
        outcome, found = rule.judge(gap, expect.mean), _power_words(gap)
        detail = f"Mean of {len(pooled):,} settings" + _large_sample(pooled)
        if expect.each == ANY:
            return Verdict(self.words, outcome, str(mean), f"{detail}.", (1,), found)
        allowed = (target + expect.each[0], target + expect.each[1])
        strays = rule.clearly_outside(rows[self.rate], rows["replicates"], allowed)
        if strays:
            outcome = AGREES if expect.some else DIFFERS
            found = (
                expect.words if expect.some else SOME_UNDER.words if found != UNDER.words else found
            )
        detail += f". {strays:,} of {len(rows):,} clearly {_beyond(allowed)}."
        return Verdict(self.words, outcome, str(mean), detail, (1, len(rows)), found)


def _power_words(gap: Range) -> str:
    fitting = (x.words for x in (UNDER, ADEQUATE, OVER) if rule.judge(gap, x.mean) == AGREES)
    return next(fitting, "unclear")


def _large_sample(rows: pd.DataFrame) -> str:
    low, high = (f"{x:.3f}" for x in rows["predicted_power"].agg(["min", "max"]))
    return "" if low == high else f"; large-sample {low} to {high}"


def _beyond(allowed: Range) -> str:
    sides = zip(("below", "above"), allowed, strict=True)
    return " or ".join(f"{side} {end:.3g}" for side, end in sides if np.isfinite(end))
