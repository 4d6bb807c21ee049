"""From simulated trials to the rows that a method fits, by the rules that `fit` follows."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..estimators.emee import Rows
from ..estimators.method import TrialRows
from ..estimators.numerics import FitFailure
from ..estimators.weights import along_last_axis, any_event, estimated_numerator, later_weight
from ..kernel.by_row.numerators import estimate_numerators
from ..kernel.by_row.stack import Stack
from ..models.base import Trial
from ..settings.memory import check_rows_fit
from ..settings.setting import Setting
from ..settings.variables import PanelFormula, TrialArrays, variables_of
from .streams import seeds_of

if TYPE_CHECKING:
    import pandas as pd

_FOR_METHODS = 1  # sets a method's random numbers apart from its trial's


class StackedRows:
    """The rows of some trials, whose people come in one `Trial`, each trial's after the last's.

    NumPy then works on all of them at once. Raises `FitFailure` if a formula is undefined in any.
    An estimated numerator comes from the plain regression unless `is_compiled`.
    """

    def __init__(self, setting: Setting, trials: Trial, is_compiled: bool = False) -> None:
        check_rows_fit(setting.n, setting.truth.decision_points, setting.coefficients)
        self._setting, self._trials, self._data = setting, trials, variables_of(trials)
        outcome = any_event(self._data["outcome"], setting.analysis.window, along_last_axis)
        self._used = self._usable(outcome)
        self._cells = np.flatnonzero(self._used)
        starts = np.searchsorted(self._cells, np.arange(0, outcome.size + 1, outcome.shape[1]))
        self._bounds, sizes = starts[:: setting.n], np.diff(starts)
        person = np.arange(len(sizes)).repeat(sizes)
        self._time = self._cells - outcome.shape[1] * person
        was_available = sizes > 0 if sizes.all() else trials.available.any(axis=1)
        self.people = people_left(*(x.reshape(-1, setting.n) for x in (sizes > 0, was_available)))
        self.has_numerator = np.ones(len(self.people), bool)
        arm, curves = trials.arm.take(self._cells).astype(np.intp), setting.working_curves
        f, g = map(self._terms, setting.formulas, (curves.f, curves.g))
        numerator, events = self._planned_numerator(), outcome.take(self._cells)
        if is_estimated := setting.analysis.numerator == "estimate":
            bare = Rows(person, setting.n, arm, events, events, numerator, f, f[:, :0])
            numerator = self._estimated_numerator(Stack(bare, starts, setting.n), is_compiled)
        self._ratio = np.ones(len(arm))
        if is_estimated or setting.is_weighted or trials.probability is not None:
            chosen = numerator.take(np.arange(0, numerator.size, curves.arms + 1) + arm)
            self._ratio = chosen / self._probability(arm)
        rows = Rows(person, setting.n, arm, events, self._weight(None), numerator, f, g)
        self.stack = Stack(rows, starts, setting.n)

    @cached_property
    def per_decision_weight(self) -> Floats:
        return self._weight(self._data["outcome"])

    def of_trial(self, r: int, seed: int, replicate: int) -> TrialRows:
        """The r-th trial's rows, for a method."""
        own = slice(*self._bounds[r : r + 2].tolist())
        arrays = {name: x[own] for name, x in vars(self.stack.rows).items() if name != "people"}
        arrays["person"] = arrays["person"] - r * self._setting.n
        return TrialRows(
            Rows(people=int(self.people[r]), **arrays),
            _frame=partial(self._frame_of, own),
            _per_decision=lambda: self.per_decision_weight[own],
            _seeds=partial(seeds_of, self._setting, seed, replicate, _FOR_METHODS),
        )

    def _frame_of(self, own: slice) -> "pd.DataFrame":
        """Cutting a frame costs a fraction of building one."""
        frame = self._frame.iloc[own].copy()
        frame.index = self._frame.index[: len(frame)]
        return frame

    @cached_property
    def _frame(self) -> "pd.DataFrame":
        import pandas as pd  # slow to load, and the built-in methods do without it

        rows, covariates = self.stack.rows, self._trials.covariates
        own: dict[str, Array] = {"id": rows.person % self._setting.n + 1, "time": self._time + 1}
        own |= {"arm": rows.arm, "outcome": rows.outcome}
        own |= {"probability": self._probability(rows.arm), "weight": rows.weight}
        more = {name: x.take(self._cells) for name, x in covariates.items() if name not in own}
        return pd.DataFrame(own | more)

    def _usable(self, outcome: Floats) -> Booleans:
        used: Booleans = (self._trials.available == 1) & ~np.isnan(outcome)
        for formula in filter(None, self._setting.formulas):
            for people, data in self._scopes(formula):
                if (missing := formula.missing(data)) is not None:
                    used[people] &= ~missing
        return used

    def _terms(self, formula: PanelFormula | None, of_time: Floats) -> Floats:
        if formula is None:
            return of_time.take(self._time, axis=0)
        parts = [formula.matrix(data, self._used[people]) for people, data in self._scopes(formula)]
        return np.concatenate(parts) if parts[1:] else parts[0]

    def _scopes(self, formula: PanelFormula) -> Iterator[tuple[slice, TrialArrays]]:
        """Everyone at once, or a trial at a time for a term such as scale(z)."""
        everyone = len(self._trials.arm)
        size = self._setting.n if formula.pools_people else everyone
        for people in (slice(first, first + size) for first in range(0, everyone, size)):
            yield people, {name: x[people] for name, x in self._data.items()}

    def _planned_numerator(self) -> Floats:
        by_time = self._setting.numerator
        if (by_time == by_time[0]).all():
            return np.broadcast_to(by_time[0], (len(self._time), by_time.shape[1]))
        return by_time.take(self._time, axis=0)

    def _estimated_numerator(self, stack: Stack, is_compiled: bool) -> Floats:
        """`stack` has the numerator that says which arms are possible."""
        rows, left = stack.rows, np.diff(self._bounds) > 0
        numerator = rows.numerator.copy()
        if is_compiled:
            numerator, is_found = estimate_numerators(stack)
            left &= ~is_found
        for r in np.flatnonzero(left):
            own = slice(*self._bounds[r : r + 2])
            try:
                possible = rows.numerator[own] > 0
                numerator[own] = estimated_numerator(rows.moderators[own], rows.arm[own], possible)
            except FitFailure:
                numerator[own], self.has_numerator[r] = rows.numerator[own], False
        return numerator

    def _probability(self, arm: Integers) -> Floats:
        if self._trials.probability is not None:
            return self._trials.probability.take(self._cells).astype(float, copy=False)
        schedule = self._setting.working_curves.randomization
        return schedule.take(self._time * schedule.shape[1] + arm)

    def _weight(self, event: Floats | None) -> Floats:
        if (window := self._setting.analysis.window) == 1:
            return self._ratio
        untreated = (self._trials.arm == 0) / assigned_probability(self._setting, self._trials)
        later = later_weight(untreated, window, along_last_axis, event)
        return self._ratio * later.take(self._cells)


def trial_rows(setting: Setting, trial: Trial, seed: int, replicate: int) -> TrialRows:
    """One trial's rows. Raises `FitFailure` if a formula is undefined in it."""
    return StackedRows(setting, trial).of_trial(0, seed, replicate)


def assigned_probability(setting: Setting, trial: Trial) -> Floats:
    """p_t(A_t | H_t), and 1 where unavailable. Shape (n, T)."""
    probability = trial.probability
    if probability is None:
        schedule = setting.working_curves.randomization
        probability = schedule.take(np.arange(0, schedule.size, schedule.shape[1]) + trial.arm)
    return np.where(trial.available, probability, 1.0)


def people_left(has_rows: Booleans, was_available: Booleans) -> Integers:
    """Each trial's n, less anyone who was available and yet has no row. From (R, n) arrays."""
    return np.asarray((has_rows | ~was_available).sum(axis=1))
