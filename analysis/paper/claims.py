"""A claim about the rejection rates of some settings, and how it is checked against a run."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ..plots.settings import Sweep
from . import rule
from .expectations import Entry, Evidence, InRange
from .rule import Verdict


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
        self, words: str, expect: Entry | InRange, *parts: Part, rate: str = "rejection_rate"
    ) -> None:
        self.words, self.expect, self.parts, self.rate = words, expect, parts, rate

    def verdict(self, sweeps: Mapping[str, Sweep]) -> Verdict:
        found = [part.rows(sweeps[part.study]) for part in self.parts if part.study in sweeps]
        if len(found) < len(self.parts) or not all(rows["strongest"].any() for rows in found):
            return Verdict(self.words)
        names = [self.rate, "replicates", "nominal", "strongest", "predicted_power"]
        rows = pd.concat([rows[names] for rows in found], ignore_index=True)
        return self.expect.verdict(self.words, Evidence(rows.rename(columns={self.rate: "rate"})))
