"""The types of outcome that a real trial may have: binary, a count, or continuous.

Each reads its column, refuses or warns of what would mislead its estimator, and sums it up by
arm. Its scale, its words and its estimator belong to its `kind`, which simulated trials share.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats
from ..errors import InputError
from ..estimators.emee import Rows, Solution
from ..estimators.gee import fit_gee
from ..estimators.kind import Kind
from ..estimators.outcomes import OUTCOMES
from ..estimators.wcls import fit_linear_gee
from . import checks
from .columns import Columns
from .model_matrix import ModelMatrix
from .roles import Arms, Source

WIDEST_SCALE = 1e100  # past this or its inverse, a variance cannot be held in a number
DOMINANT = 0.5  # one row has an outlier if it holds this share of the squared deviations


class OutcomeType(ABC):
    """This is a value of `outcome_type`."""

    kind: Kind
    summary = "Mean (SD)"  # the heading of the line that `in_words` gives
    # An estimate of a ratio rests on the rows whose outcome is above 0. This names one and several.
    events: tuple[str, str] | None = None

    @abstractmethod
    def read(self, source: Source, columns: Columns, needed: Booleans) -> Floats:
        """Return each row's outcome, or NaN. One of another type is refused where `needed`."""

    @abstractmethod
    def check(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> None:
        """Raise `InputError` if these outcomes leave some effect without an estimate."""

    @abstractmethod
    def doubts(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> Iterator[str]:
        """Yield each reason that the outcomes give to distrust the fit."""

    def gee(self, rows: Rows, exchangeable: bool) -> Solution:
        return fit_gee(rows, exchangeable)

    def by_arm(self, rows: Rows) -> pd.DataFrame:
        """Sum up the outcome in a row for each arm, the reference first."""
        groups = pd.Series(rows.outcome).groupby(rows.arm)
        return pd.DataFrame({"rows": groups.size(), "mean": groups.mean(), "sd": groups.std()})

    def in_words(self, rows: Rows) -> list[str]:
        """Say the same in a few characters an arm."""
        arms = self.by_arm(rows).itertuples()
        return [f"{x.mean:.5g} ({x.sd:.3g}) in {x.rows:,}" for x in arms]


class Binary(OutcomeType):
    kind = OUTCOMES["binary"]
    summary = "Successes"
    events: tuple[str, str] = ("success", "successes")

    def read(self, source: Source, columns: Columns, needed: Booleans) -> Floats:
        other_types = (
            " To keep its values, give --outcome-type continuous (simstudy.wcls) for differences "
            "of means, or --outcome-type count (outcome_type='count') for their ratios."
        )
        return source.truths(columns, needed, other_types)

    def check(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> None:
        if rows.outcome.all():
            raise InputError("The outcome is a success in every row. Check the outcome column.")
        checks.check_events(rows, arms, label, moderators, self.events, self.kind)

    def doubts(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> Iterator[str]:
        events = {"failures": rows.outcome == 0, "successes": rows.outcome > 0}
        return checks.few_events(events, rows, arms, moderators)

    def by_arm(self, rows: Rows) -> pd.DataFrame:
        successes = np.bincount(rows.arm, rows.outcome).astype(int)
        return pd.DataFrame({"rows": np.bincount(rows.arm), "successes": successes})

    def in_words(self, rows: Rows) -> list[str]:
        return [f"{x.successes:,}/{x.rows:,}" for x in self.by_arm(rows).itertuples()]


class Count(OutcomeType):
    """EMEE-catA's equation holds for any outcome that is not negative, whole or not."""

    kind = OUTCOMES["count"]
    events: tuple[str, str] = ("value above 0", "values above 0")

    def read(self, source: Source, columns: Columns, needed: Booleans) -> Floats:
        values = source.numbers(columns, needed)
        if (negative := needed & (values < 0)).any():
            code = values[negative][0]
            raise InputError(
                f"{source.label} is negative in {columns.rows(negative)}, so it is no count. If "
                f"{code:g} means missing, give --na {code:g}; otherwise give --outcome-type "
                "continuous (simstudy.wcls)."
            )
        return values

    def check(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> None:
        _check_varies(rows.outcome, label)
        checks.check_events(rows, arms, label, moderators, self.events, self.kind)

    def doubts(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> Iterator[str]:
        yield from checks.few_events({self.events[1]: rows.outcome > 0}, rows, arms, moderators)
        yield from _outlier(rows.outcome, label)


class Continuous(OutcomeType):
    kind = OUTCOMES["continuous"]

    def read(self, source: Source, columns: Columns, needed: Booleans) -> Floats:
        return source.numbers(columns, needed)

    def check(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> None:
        _check_varies(rows.outcome, label)
        checks.check_weighted(rows, arms, moderators)

    def doubts(self, rows: Rows, label: str, arms: Arms, moderators: ModelMatrix) -> Iterator[str]:
        distinct, counts = np.unique(rows.outcome, return_counts=True)
        if len(distinct) == 2:
            yield (
                f"{label} takes only the values {distinct[0]:g} and {distinct[1]:g}, so its "
                "effects are differences between shares. For their ratios, fit it as a binary "
                "outcome."
            )
        informative = {"rows": np.ones(len(rows.outcome), bool)}
        if 2 * counts.max() > len(rows.outcome):
            usual = distinct[counts.argmax()]
            informative = {f"values other than {usual:g}": rows.outcome != usual}
        yield from checks.few_events(informative, rows, arms, moderators)
        yield from _outlier(rows.outcome, label)

    def gee(self, rows: Rows, exchangeable: bool) -> Solution:
        return fit_linear_gee(rows, exchangeable)


OUTCOME_TYPES = {each.kind.name: each for each in (Binary(), Count(), Continuous())}


def _check_varies(outcome: Floats, label: str) -> None:
    size = np.abs(outcome).max()
    if outcome.max() - outcome.min() <= 1e-12 * size:
        raise InputError(
            f"{label} is {outcome[0]:g} in every row that is analysed, so it shows no effect. "
            "Check the outcome column."
        )
    if not 1 / WIDEST_SCALE < size < WIDEST_SCALE:
        raise InputError(
            f"{label} has values of size {size:.3g}, whose variance cannot be worked out. If one "
            "means missing, name it with --na; otherwise put the outcome in other units."
        )


def _outlier(outcome: Floats, label: str) -> Iterator[str]:
    squares = (outcome - outcome.mean()) ** 2
    if len(outcome) > 30 and (share := squares.max() / squares.sum()) > DOMINANT:
        yield (
            f"One value of {label}, {outcome[squares.argmax()]:g}, makes up {share:.0%} of its "
            "variance, so the estimates rest on that row. Check it. If it means missing, name it "
            "with --na."
        )
