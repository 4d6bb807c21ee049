"""Turn the decision points of a trial, real or simulated, into the rows that a method fits.

This is the one place that says who counts as a person, what a window's outcome is, and what a row
weighs. `Points` holds what was recorded, `Chosen` says which points are analysed, and
`AnalysedRows` puts the two together with the terms of the model.

Shapes: R trials of n people each, N rows in all, and K active arms. A real trial has R = 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from .emee import Rows
from .method import TrialRows
from .weights import Ahead, any_event, later_weight

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Points:
    """Every decision point on record, in arrays of one shape. `ahead` knows their order."""

    available: Array  # 1, 0, or NaN if unknown
    arm: Integers  # 0 … K, or −1 if unknown
    outcome: Floats  # as recorded, or NaN
    # p_t(A_t | H_t). None will do if there is no window and the numerator is the randomization.
    probability: Floats | None
    ahead: Ahead
    window: int = 1
    is_event: bool = True  # whether `outcome` is one point's event, or spans the window already
    is_tidy: bool = False  # whether arms are all known, and `probability` is 1 where unavailable

    @cached_property
    def window_outcome(self) -> Floats:
        """The outcome Y_t that is analysed. It is NaN where it is unknown."""
        return any_event(self.outcome, self.window, self.ahead) if self.is_event else self.outcome

    def later_weight(self, per_decision: bool) -> Floats:
        """Return the factor of J_t for the window's later points, and NaN where it is unknown."""
        if self.window == 1:
            return np.ones(self.arm.shape)
        event = self.outcome if per_decision and self.is_event else None
        return later_weight(self._untreated, self.window, self.ahead, event)

    @cached_property
    def _untreated(self) -> Floats:
        """This is 1(A_t = 0)/p_t(0), or 1 at an unavailable point, or NaN if it is unknown."""
        assert self.probability is not None
        if self.is_tidy:
            return np.divide(self.arm == 0, self.probability)
        weight = np.zeros(self.arm.shape)
        with np.errstate(divide="ignore"):
            np.divide(1, self.probability, out=weight, where=self.arm == 0)
        weight[np.isnan(self.available) | (self.arm < 0)] = np.nan
        weight[self.available == 0] = 1
        return weight


@dataclass(frozen=True, eq=False)
class Chosen:
    """The points that are analysed: the available ones with no missing value."""

    positions: Integers  # in the flattened `Points`, by person and then by time, (N,)
    starts: Integers  # each person's first row, and then N, (R·n + 1,)
    was_available: Booleans  # whether each person ever was, (R, n)

    @staticmethod
    def in_one_trial(positions: Integers, person: Integers, was_available: Booleans) -> "Chosen":
        """Build it from each row's `person`, in 0 … n − 1, and `was_available` of shape (n,)."""
        starts = np.searchsorted(person, np.arange(len(was_available) + 1))
        return Chosen(positions, starts, was_available[None])

    @cached_property
    def person(self) -> Integers:
        """Each row has a person in 0 … R·n − 1."""
        return np.arange(self.was_available.size).repeat(np.diff(self.starts))

    @cached_property
    def is_counted(self) -> Booleans:
        has_rows = np.diff(self.starts).reshape(self.was_available.shape) > 0
        return counts_as_person(has_rows, self.was_available)

    def of_trial(self, r: int) -> slice:
        n = self.was_available.shape[1]
        return slice(int(self.starts[r * n]), int(self.starts[(r + 1) * n]))


def counts_as_person(has_rows: Booleans, was_available: Booleans) -> Booleans:
    """Count everyone in n, except those who were available and yet have no row."""
    return has_rows | ~was_available


class AnalysedRows:
    """The rows of R trials, each trial's after the last's, so that NumPy works on all at once.

    `numerator` is p̃_t, shape (N, K + 1), and `moderators` and `controls` are f_t and g_t.
    `variables` returns id, time and any covariates, each of shape (N,). It is called only if a
    method reads `rows.frame`.
    """

    def __init__(
        self,
        points: Points,
        chosen: Chosen,
        numerator: Floats,
        moderators: Floats,
        controls: Floats,
        variables: Callable[[], Mapping[str, Array]],
    ) -> None:
        self._points, self._chosen, self._variables = points, chosen, variables
        self._arm = points.arm.take(chosen.positions).astype(np.intp)
        self._numerator = numerator
        self.people: Integers = chosen.is_counted.sum(axis=1)  # each trial's n
        self.together = Rows(
            person=chosen.person,
            people=chosen.was_available.size,
            arm=self._arm,
            outcome=points.window_outcome.take(chosen.positions),
            weight=self._weight(per_decision=False),
            numerator=numerator,
            moderators=moderators,
            controls=controls,
        )

    @cached_property
    def per_decision_weight(self) -> Floats:
        return self._weight(per_decision=True)

    def of_trial(self, r: int, per_decision: bool = False) -> Rows:
        """Return the rows of trial r, with the people who count numbered from 0."""
        own, is_counted = self._chosen.of_trial(r), self._chosen.is_counted[r]
        rows = self.together
        person = rows.person[own] - r * len(is_counted)
        if self.people[r] < len(is_counted):
            person = (is_counted.cumsum() - 1)[person]
        return Rows(
            person=person,
            people=int(self.people[r]),
            arm=rows.arm[own],
            outcome=rows.outcome[own],
            weight=(self.per_decision_weight if per_decision else rows.weight)[own],
            numerator=rows.numerator[own],
            moderators=rows.moderators[own],
            controls=rows.controls[own],
        )

    def for_method(self, r: int, seeds: Callable[[], np.random.SeedSequence]) -> TrialRows:
        """Return trial r as a `Method` is given it. `seeds` starts `rows.rng`."""
        own = self._chosen.of_trial(r)
        return TrialRows(
            self.of_trial(r),
            _frame=partial(self._frame_of, own),
            _columns=lambda: {name: column[own] for name, column in self._columns.items()},
            _per_decision=lambda: self.per_decision_weight[own],
            _seeds=seeds,
        )

    def _weight(self, per_decision: bool) -> Floats:
        """J_t is p̃_t(A_t)/p_t(A_t) times the weight of the window's later points."""
        if self._points.window == 1:
            return self._ratio
        return self._ratio * self._points.later_weight(per_decision).take(self._chosen.positions)

    @cached_property
    def _ratio(self) -> Floats:
        if self._points.probability is None:
            return np.ones(len(self._arm))
        return self._assigned_numerator() / self._assigned_probability()

    def _assigned_numerator(self) -> Floats:
        if self._numerator.strides[0] == 0:  # one row stands for all, and is quicker to read
            return self._numerator[:1].take(self._arm)
        first = np.arange(0, self._numerator.size, self._numerator.shape[1])
        return self._numerator.take(first + self._arm)

    def _assigned_probability(self) -> Floats:
        if self._points.probability is None:
            return self._assigned_numerator()
        return self._points.probability.take(self._chosen.positions).astype(float, copy=False)

    def _frame_of(self, own: slice) -> "pd.DataFrame":
        """Cut one trial's frame from that of all, which costs a fraction of building it."""
        frame = self._frame.iloc[own].copy()
        frame.index = self._frame.index[: len(frame)]
        return frame

    @cached_property
    def _frame(self) -> "pd.DataFrame":
        import pandas as pd  # slow to load, and the built-in methods do without it

        return pd.DataFrame(self._columns)

    @cached_property
    def _columns(self) -> dict[str, Array]:
        variables = self._variables()
        columns = {
            "id": variables["id"],
            "time": variables["time"],
            "arm": self._arm,
            "outcome": self.together.outcome,
            "probability": self._assigned_probability(),
            "weight": self.together.weight,
        }
        covariates = {name: x for name, x in variables.items() if name not in columns}
        return columns | covariates
