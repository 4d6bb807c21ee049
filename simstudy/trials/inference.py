"""Fit a real trial's rows by any method, and give intervals and tests as a simulation does."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from simstudy.analysis.trial import tables

from ..arrays import Floats
from ..design.contrasts import CONTRASTS, PRIMARY, Contrast, on_rows
from ..design.design import READERS
from ..errors import InputError
from ..estimators.calling import attempt
from ..estimators.emee import Solution
from ..estimators.kind import Kind
from ..estimators.method import Method
from ..estimators.wald import ScaledF, rejections, wald_p_values, wald_statistic
from .checks import fit_or_explain
from .prepare import Prepared

Label = tuple[int | str, float | str]  # a table's arm and term


@dataclass(frozen=True)
class JointTest:
    """A test that several combinations of the coefficients are all 0. `Fit.test` returns it.

    Attributes:
        statistic: The Wald statistic.
        f: The statistic rescaled to follow an F distribution.
        df: That distribution's two degrees of freedom. The second is infinite for a χ² test.
        p_value: The p-value, with no adjustment for other tests.
    """

    statistic: float
    f: float
    df: tuple[int, float]
    p_value: float


@dataclass(frozen=True)
class Inference:
    """An estimate, with the distributions that its method refers it to."""

    kind: Kind
    estimate: Solution
    people: int
    coefficient_df: float  # of the t for one coefficient; infinite for a normal interval
    combination_df: float  # of the t for any other linear combination
    is_scaled_f: bool  # whether tests use the paper's scaled F, or the method's own F or χ²

    def coefficients(self, labels: Sequence[Label], significance: float) -> pd.DataFrame:
        return self._intervals(labels, np.eye(len(labels)), self.coefficient_df, significance)

    def combinations(
        self, labels: Sequence[Label], weights: Floats, significance: float
    ) -> pd.DataFrame:
        return self._intervals(labels, weights, self.combination_df, significance)

    def test(self, contrast: Floats) -> JointTest:
        """Test that L̃β = 0, for L̃ of full row rank."""
        statistic = wald_statistic(contrast, self.estimate.beta, self.estimate.variance)
        rank, df = len(contrast), self.combination_df
        if not self.is_scaled_f:
            p_value = float(wald_p_values(np.array(statistic), rank, np.array(df)))
            return JointTest(statistic, statistic / rank, (rank, df), p_value)
        scaled = ScaledF(self.people, len(self.estimate.alpha), rank)
        f, p_value = scaled.scale * statistic, scaled.p_value(statistic)
        return JointTest(statistic, f, (rank, scaled.residual_df), p_value)

    def _intervals(
        self, labels: Sequence[Label], weights: Floats, df: float, significance: float
    ) -> pd.DataFrame:
        """Give cᵀβ and its interval for each row c of `weights`, on both scales."""
        value = weights @ self.estimate.beta
        se = np.sqrt(np.sum(weights @ self.estimate.variance * weights, axis=1))
        margin = -special.stdtrit(df, significance / 2) * se
        with np.errstate(over="ignore", invalid="ignore"):
            table = pd.DataFrame(labels, columns=["arm", "term"]).assign(
                estimate=value,
                se=se,
                lower=value - margin,
                upper=value + margin,
                p_value=2 * special.stdtr(df, -np.abs(value / se)),
            )
            # A difference is on the user's scale already, and its columns are the same ones.
            table[tables.effect_columns(self.kind)] = self.kind.to_user(table[tables.COEFFICIENT])
        return table


def infer(trial: Prepared, method: str | Method) -> Inference:
    """Fit the trial by a built-in method, which goes by its name, or by a user's."""
    if not isinstance(method, str):
        return _by_own_method(trial, method)
    rows, outcome = trial.rows, trial.outcome_type
    if method.startswith("gee_"):
        gee = partial(outcome.gee, exchangeable=method == "gee_exchangeable")
        estimate = fit_or_explain(rows, [trial.controls], gee, outcome.events)
        return Inference(outcome.kind, estimate, rows.people, np.inf, np.inf, is_scaled_f=True)
    # The trial's rows have the weights that go with the method.
    terms = [trial.controls, trial.moderators]
    estimate = fit_or_explain(rows, terms, outcome.kind.fit, outcome.events)
    left = rows.people - len(estimate.alpha)
    df = left - len(estimate.beta)
    return Inference(outcome.kind, estimate, rows.people, df, left - 1, is_scaled_f=True)


def _by_own_method(trial: Prepared, method: Method) -> Inference:
    found = attempt(method, trial.analysed.for_method(0, partial(np.random.SeedSequence, 0)))
    if isinstance(found, str):
        raise InputError(f"The method {type(method).__name__} failed: {found}")
    alpha = np.full(len(trial.controls.names), np.nan)  # a method returns the effects alone
    estimate = Solution(alpha, found.beta, *found.variances)
    kind, people = trial.outcome_type.kind, trial.rows.people
    return Inference(kind, estimate, people, found.df, found.df, found.is_scaled_f)


@dataclass(frozen=True)
class Hypotheses:
    """The tests that were asked for, by name. `multiplicity` adjusts those in the `family`."""

    asked: dict[str, Contrast]
    family: list[str]
    multiplicity: str
    worded_as: dict[str, Contrast]  # for a plan's tests, whose matrices may stand for a word

    @property
    def has_primary(self) -> bool:
        return PRIMARY in self.asked

    def matrix(self, trial: Prepared, contrast: object) -> Floats:
        """Return L̃ for a contrast as a user gives it, or for the name of a test asked for."""
        name = PRIMARY if contrast is None else contrast
        if isinstance(name, str) and name in self.asked:
            return _on_coefficients(trial, self.asked[name])
        return _on_coefficients(trial, read_contrast("contrast", contrast))

    def decide(self, trial: Prepared, inference: Inference, significance: float) -> pd.DataFrame:
        """Test what was asked for, and those of the usual contrasts that the model can pose."""
        contrasts = {name: self.asked[name] for name in self.asked if name == PRIMARY}
        for name in CONTRASTS:
            with suppress(InputError):
                _on_coefficients(trial, name)
                contrasts[name] = name
        contrasts |= self.asked
        found = [inference.test(_on_coefficients(trial, x)) for x in contrasts.values()]
        tests = pd.DataFrame(
            [(x.statistic, x.f, *x.df, x.p_value) for x in found],
            index=list(contrasts),
            columns=["statistic", "f", "df1", "df2", "p_value"],
        )
        tests = tests.assign(adjusted_p_value=np.nan, rejected=tests["p_value"] < significance)
        if self.multiplicity != "none" and self.family:
            p_values = tests.loc[self.family, "p_value"].to_numpy()
            rejected = rejections(p_values[None], significance, self.multiplicity)[0]
            tests.loc[self.family, "rejected"] = rejected
            tests.loc[self.family, "adjusted_p_value"] = _adjusted(p_values, self.multiplicity)
        tests["hypothesis"] = [_in_words(trial, x) for x in (contrasts | self.worded_as).values()]
        return tests.reset_index(names="contrast")


def read_contrast(key: str, given: object) -> Contrast | None:
    contrast: Contrast | None = READERS["contrast"](key, given)
    return contrast


def _on_coefficients(trial: Prepared, contrast: Contrast | None) -> Floats:
    if contrast == "effect_changes" and len(trial.moderators.names) == 1:
        raise InputError("effect_changes has nothing to test. Give moderators, such as the time.")
    return on_rows(contrast, trial.moderators.matrix, trial.shares)


def _adjusted(p_values: Floats, multiplicity: str) -> Floats:
    """Give the least level at which Holm's or Bonferroni's procedure rejects each hypothesis."""
    count = len(p_values)
    if multiplicity == "bonferroni":
        return np.minimum(count * p_values, 1)
    order = p_values.argsort()
    adjusted = np.maximum.accumulate(np.arange(count, 0, -1) * p_values[order])
    return np.minimum(adjusted, 1)[order.argsort()]


def _in_words(trial: Prepared, contrast: Contrast) -> str:
    labels, terms = trial.arms.labels[1:], trial.moderators.names
    return tables.null_hypothesis(contrast, labels, terms, list(trial.moderators.inputs))
