"""Randomization by strata: each level of a formula's term has its own row of probabilities.

Someone whose level is not known, as after a missing outcome, gets the design's randomization.
"""

import numpy as np

import simstudy

IN_WORDS = {
    "time": "the decision point",
    "day": "the day",
    "lag(outcome)": "the outcome at the decision point before",
    "lag(arm)": "the option given at the decision point before",
    "lag(available)": "availability at the decision point before",
}


class Stratified(simstudy.Policy):
    by: str = ""
    table: tuple[tuple[float, ...], ...] | None = None  # in any units, with no treatment first
    labels = {"by": "Strata", "table": "Randomization in each stratum"}
    _overrides = True

    def probabilities(self, now: simstudy.Point, past: simstudy.Past) -> np.ndarray:
        table, design = self._table(now), now.curves.randomization[now.t - 1]
        stratum = now.stratum(self.by, past)
        odds = np.vstack([table * (design > 0), design])[stratum]
        for person, arm in np.argwhere((odds == 0) & (design > 0))[:1]:
            raise simstudy.InputError(
                f"policy.table has a 0 for arm {arm} where {self.by} is "
                f"{now.strata(self.by)[stratum[person]]}, which breaks positivity and would bias "
                "the estimates. Keep a floor under each arm. To withhold treatment, make the point "
                "unavailable, with policy=limit or a policy's available(). A 0 that depends on "
                "time alone belongs in design.randomization too."
            )
        return odds / odds.sum(axis=1, keepdims=True)

    def describe(self, now: simstudy.Point) -> str:
        design, table = now.design, self._table(now)
        arms = ["no treatment", *map(design.arm_label, range(1, design.arms + 1))]
        if arms[1:] == ["arm 1"]:
            arms[1] = "treatment"
        rows = [
            f"{_listed([f'{p:.3g}' for p in row / row.sum()])} where it is {level}"
            for level, row in zip(now.strata(self.by), table, strict=True)
        ]
        term = IN_WORDS.get(self.by.replace(" ", ""), f"the value of {self.by}")
        words = (
            f"Randomization will be stratified by {term}. The probabilities of {_listed(arms)} "
            f"will be {'; '.join(rows)}."
        )
        if not now.curves.possible.all():
            words += " Where an option is not on offer, the others keep these proportions."
        if "outcome" in self.by:
            words += " Where it is not recorded, the design's own probabilities apply."
        return words

    def _table(self, now: simstudy.Point) -> np.ndarray:
        if not (isinstance(self.by, str) and self.by) or self.table is None:
            raise simstudy.InputError(
                "policy=stratified needs a term and a row of probabilities for each of its levels, "
                "as in policy.by='lag(outcome)' policy.table=[[3,7],[8,2]]."
            )
        levels, arms = now.strata(self.by), now.curves.arms + 1
        try:
            table = np.array(self.table, float)
        except (TypeError, ValueError):
            table = np.empty(0)
        if table.shape != (len(levels), arms):
            shown = ", ".join(levels[:8]) + (", …" if len(levels) > 8 else "")
            raise simstudy.InputError(
                f"policy.table needs {len(levels)} rows, one for each level of {self.by} "
                f"({shown}), with {arms} numbers in each and no treatment first."
            )
        if not (np.isfinite(table).all() and (table >= 0).all()):
            raise simstudy.InputError("policy.table holds probabilities, so none can be negative.")
        return table


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"
