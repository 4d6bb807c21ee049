"""A fit with the further results that were asked of it, to print, to write or to pass on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..design.contrasts import FAMILIES, named_tests
from . import display
from .fit import Fit, stacked
from .inference import JointTest


@dataclass(frozen=True)
class Printout:
    fit: Fit
    by: str | None
    effects: pd.DataFrame | None
    combinations: pd.DataFrame | None
    tests: dict[str, JointTest]

    @staticmethod
    def of(
        fit: Fit,
        by: str | None,
        combinations: Sequence[ArrayLike],
        contrasts: Mapping[str, ArrayLike],
    ) -> "Printout":
        """`contrasts` go by what to call them. `each_arm` and `each_pair` give several tests."""
        tests: dict[str, JointTest] = {}
        for name, contrast in contrasts.items():
            if name in FAMILIES:
                each = named_tests([name], fit._trial.rows.arms)
                tests |= {key: fit.test(x) for key, x in each.items()}
            else:
                tests[name] = fit.test(contrast)
        return Printout(
            fit,
            by,
            fit.effects(by) if by else None,
            stacked([fit.combination(x) for x in combinations]) if combinations else None,
            tests,
        )

    def estimates(self) -> pd.DataFrame:
        return stacked([self.fit.table(), self.fit.differences(), *self._further().values()])

    def text(self) -> str:
        sections: list[display.Titled] = [
            (title, display.readable(table, self.fit.significance))
            for title, table in self._further().items()
        ]
        if self.tests:
            sections.append(("Your tests", display.tests(self.tests)))
        return "\n\n".join(filter(None, [repr(self.fit), display.as_text(sections)]))

    def document(self) -> dict[str, object]:
        """For JSON. Each table is a list of flat records."""
        fit, trial = self.fit, self.fit._trial
        rows, none = trial.rows, fit.table()[:0]
        tables = {
            "coefficients": fit.table(),
            "differences": fit.differences(),
            "effects": none if self.effects is None else self.effects,
            "combinations": none if self.combinations is None else self.combinations,
        }
        tests = [
            {"contrast": name, "statistic": x.statistic, "f": x.f, "df1": x.df[0], "df2": x.df[1]}
            | {"p_value": x.p_value}
            for name, x in (fit._usual_tests() | self.tests).items()
        ]
        successes = np.bincount(rows.arm, rows.outcome).astype(int)
        arms = {"arm": trial.arms.labels, "rows": np.bincount(rows.arm), "successes": successes}
        return {
            "n": fit.n,
            "rows": len(rows.arm),
            "treatment": trial.arms.column,
            "reference": trial.arms.labels[0],
            "outcome": trial.outcome,
            "window": trial.window,
            "window_outcome": trial.window_outcome,
            "numerator": trial.numerator_origin,
            "significance": fit.significance,
            "moderators": trial.moderators.names,
            "controls": trial.controls.names,
            "arms": pd.DataFrame(arms),
            **{name: table.astype({"arm": str}) for name, table in tables.items()},
            "tests": tests,
            "covariance": fit.estimate.variance,
            "notes": trial.notes,
        }

    def _further(self) -> dict[str, pd.DataFrame]:
        tables = {f"Effects by {self.by}": self.effects, "Combinations": self.combinations}
        return {title: table for title, table in tables.items() if table is not None}
