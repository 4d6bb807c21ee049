"""A fitted trial, and the questions that it answers."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.analysis.pages.latex import latex_table, write_csv

from ..arrays import Floats
from ..design.contrasts import CONTRASTS, constant_in, on_coefficients
from ..design.design import READERS
from ..errors import InputError
from ..estimators.emee import Solution
from ..estimators.gee import fit_gee
from ..values import choice, numbers
from . import display, moderation
from .checks import fit_or_explain
from .inference import JointTest, intervals, joint_test
from .next_design import write_design
from .prepare import Prepared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | PathLike[str]
_Weighted = tuple[int | str, Floats]  # a label, with its weights over the active arms


class Fit:
    """What `emee` returns. Every table has the columns of `table()`.

    `n` counts people, and intervals have level 1 − `significance`.
    `estimate` holds alpha, beta and the two variances of beta.
    """

    def __init__(self, trial: Prepared, estimate: Solution, significance: float) -> None:
        self._trial, self.significance = trial, significance
        self.estimate = estimate
        self.n = trial.rows.people

    def table(self) -> pd.DataFrame:
        """The coefficients β, arm by arm, with t intervals on n − q − Kp degrees of freedom."""
        return self._coefficients(self.estimate, self._df(len(self.estimate.beta)))

    def differences(self) -> pd.DataFrame:
        """Each later arm minus each earlier one, term by term."""
        terms = self._trial.moderators.names
        return self._crossed(self._pairs(), terms, np.eye(len(terms)))

    def effects(self, moderator: str, values: Sequence[object] | None = None) -> pd.DataFrame:
        """Each arm's effect, and each difference, at values of one moderator."""
        points = moderation.profile(self._trial.moderators, moderator, values)
        return self._crossed(self._arms() + self._pairs(), points.descriptions, points.matrix)

    def combination(self, weights: ArrayLike) -> pd.DataFrame:
        """cᵀβ, for one row c of weights or several. A weight goes with each row of `table()`."""
        matrix, coefficients = _matrix("combination", weights), self.table()
        if matrix.shape[1] != len(coefficients):
            raise InputError(
                f"combination has {matrix.shape[1]} weights. Give {len(coefficients)}, in the "
                f"order {', '.join(display.coefficient_names(coefficients))}."
            )
        labels = [("combination", display.weighted_sum(row, coefficients)) for row in matrix]
        return intervals(self.estimate, labels, matrix, self._df(1), self.significance)

    def test(self, contrast: ArrayLike | None = None) -> JointTest:
        """The scaled F test that the contrast is 0 at every value of the moderators.

        `contrast` is `"any_effect"`, `"arms_differ"`, or a matrix with a column for each active
        arm. With a column for each row of `table()`, it tests those coefficients alone.
        `"effect_changes"` tests whether any arm's effect depends on the moderators.
        """
        asked, f = READERS["contrast"]("contrast", contrast), self._trial.moderators.matrix
        if asked == "effect_changes" and f.shape[1] == 1:
            raise InputError(
                "effect_changes has nothing to test. Give moderators, such as the time."
            )
        constant = constant_in(f) if asked == "effect_changes" else None
        tested = on_coefficients(asked, self._trial.rows.arms, f.shape[1], constant)
        return joint_test(self.estimate, tested, self.n)

    def gee(self, correlation: str = "independence") -> pd.DataFrame:
        """For comparison, log-link GEE on the same rows: plain sandwich, normal intervals."""
        name = choice("correlation", correlation, ("independence", "exchangeable"))
        estimator = partial(fit_gee, exchangeable=name == "exchangeable")
        estimate = fit_or_explain(self._trial.rows, [self._trial.controls], estimator)
        return self._coefficients(estimate, df=np.inf)

    def plot(self, moderator: str | None = None) -> "Figure":
        """A forest plot; or, given a numeric moderator, each arm's effect along it with a band."""
        from simstudy.analysis.trial import figures as fit_figures

        axis = f"Relative risk ({display.level(self.significance)} interval)"
        if moderator is None:
            return fit_figures.forest(self._results(), axis, same_scale=False)
        terms = self._trial.moderators
        if terms.is_category(moderation.find(terms, moderator)):
            return fit_figures.forest(self.effects(moderator), axis, same_scale=True)
        curve = moderation.curve(terms, moderator)
        table = self._crossed(self._arms(), curve.values.values.tolist(), curve.matrix)
        return fit_figures.bands(table, curve.caption, axis)

    def to_csv(self, path: FilePath) -> None:
        """Write the coefficients and the differences at full precision."""
        write_csv(self._results(), path)

    def to_latex(self) -> str:
        """The coefficients and the differences as a `tabular`, which needs booktabs."""
        return latex_table(display.readable(self._results(), self.significance))

    def write_design(self, path: FilePath) -> None:
        """Write a new design file that takes this trial as the pilot of the next."""
        write_design(self._trial, path, self.significance)

    def __repr__(self) -> str:
        return display.as_text(self._sections())

    def _repr_html_(self) -> str:
        return display.as_html(self._sections())

    def _sections(self) -> list[display.Titled]:
        tables = {
            f"Log relative risk against {self._trial.arms.labels[0]}": self.table(),
            "Differences between arms": self.differences(),
        }
        return [
            display.overview(self._trial),
            *((t, display.readable(x, self.significance)) for t, x in tables.items() if len(x)),
            ("Joint tests", display.tests(self._usual_tests())),
        ]

    def _usual_tests(self) -> dict[str, JointTest]:
        """Those of the named tests that this model can pose."""
        tests = {}
        for name in CONTRASTS:
            with suppress(InputError):
                tests[name] = self.test(name)
        return tests

    def _results(self) -> pd.DataFrame:
        return stacked([self.table(), self.differences()])

    def _df(self, spent: int) -> int:
        return self.n - len(self.estimate.alpha) - spent

    def _arms(self) -> list[_Weighted]:
        """Each active arm's label, with its weights over the arms."""
        labels = self._trial.arms.labels[1:]
        whole = all(label.isdecimal() and label == str(int(label)) for label in labels)
        return list(zip(map(int if whole else str, labels), np.eye(len(labels)), strict=True))

    def _pairs(self) -> list[_Weighted]:
        return [(f"{b} - {a}", v - u) for (a, u), (b, v) in combinations(self._arms(), 2)]

    def _coefficients(self, estimate: Solution, df: float) -> pd.DataFrame:
        labels = [(arm, term) for arm, _ in self._arms() for term in self._trial.moderators.names]
        return intervals(estimate, labels, np.eye(len(labels)), df, self.significance)

    def _crossed(
        self, arms: list[_Weighted], terms: Sequence[float | str], matrix: Floats
    ) -> pd.DataFrame:
        """Every set of weights over the arms, crossed with every row of weights over the terms."""
        over_arms = np.reshape([weights for _, weights in arms], (-1, self._trial.rows.arms))
        labels = [(arm, term) for arm, _ in arms for term in terms]
        weights = np.kron(over_arms, matrix).astype(float)
        return intervals(self.estimate, labels, weights, self._df(1), self.significance)


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def _matrix(role: str, weights: ArrayLike) -> Floats:
    matrix = np.atleast_2d(numbers(role, weights))
    if not matrix.any():
        raise InputError(f"{role} is all zeros. Give some coefficient a weight.")
    return matrix
