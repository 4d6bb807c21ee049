"""Choose a simulated trial's rows and terms, for `estimators/rows.py` to weigh as `fit` does."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..estimators.emee import Rows
from ..estimators.method import TrialRows
from ..estimators.numerics import FitFailure
from ..estimators.rows import AnalysedRows, Chosen, Points
from ..estimators.weights import along_last_axis, estimated_numerator
from ..kernel.by_row.numerators import estimate_numerators
from ..kernel.by_row.stack import Stack
from ..models.base import Trial
from ..models.batch import ArrayBatch, Batch, weighting_probability
from ..settings.memory import check_rows_fit
from ..settings.setting import Setting
from ..settings.variables import PanelFormula, TrialArrays, variables_of
from .streams import seeds_of

_FOR_METHODS = 1  # sets a method's random numbers apart from its trial's


class StackedRows:
    """The rows of a batch of trials, which NumPy and the kernel work on all at once.

    Building them raises `FitFailure` if a formula is undefined in any of the trials.
    An estimated numerator comes from the plain regression unless `is_compiled`.
    """

    def __init__(self, setting: Setting, trials: Batch, is_compiled: bool = False) -> None:
        check_rows_fit(setting.n, setting.truth.decision_points, setting.coefficients)
        self._setting, self._trials = setting, trials
        self._data = variables_of(trials) | _as_floats(trials.covariates)
        points = self._points()
        self._used = self._usable(points.window_outcome)
        self._chosen = chosen = self._choose()
        self._time = chosen.positions - setting.truth.decision_points * chosen.person
        f, g = self._moderators_and_controls()
        numerator = self._planned_numerator()
        self.has_numerator = np.ones(len(chosen.was_available), bool)
        if setting.analysis.numerator == "estimate":
            numerator = self._estimated_numerator(points, numerator, f, is_compiled)
        variables = partial(_variables_at, chosen, self._time, trials.covariates)
        self._rows = AnalysedRows(points, chosen, numerator, f, g, variables)
        self.people = self._rows.people
        self.stack = Stack(self._rows.together, chosen.starts, setting.n)

    @property
    def per_decision_weight(self) -> Floats:
        return self._rows.per_decision_weight

    def of_trial(self, r: int, seed: int, replicate: int) -> TrialRows:
        """Return the r-th trial's rows, for a method."""
        seeds = partial(seeds_of, self._setting, seed, replicate, _FOR_METHODS)
        return self._rows.for_method(r, seeds)

    def _points(self) -> Points:
        setting, trials = self._setting, self._trials
        window, probability = setting.analysis.window, trials.assigned_probability
        is_weighted = setting.is_weighted or setting.analysis.numerator == "estimate"
        is_tidy = window > 1 or (probability is None and is_weighted)
        if is_tidy:
            probability = weighting_probability(trials, setting.working_curves.randomization)
        recorded = trials.available, trials.arm, self._data["outcome"], probability
        return Points(*recorded, along_last_axis, window, is_tidy=is_tidy)

    def _choose(self) -> Chosen:
        positions = np.flatnonzero(self._used)
        starts = np.searchsorted(positions, np.arange(0, self._used.size + 1, self._used.shape[1]))
        has_rows = np.diff(starts) > 0
        was_available = has_rows if has_rows.all() else self._trials.available.any(axis=1)
        return Chosen(positions, starts, was_available.reshape(-1, self._setting.n))

    def _usable(self, outcome: Floats) -> Booleans:
        used: Booleans = (self._trials.available == 1) & ~np.isnan(outcome)
        for formula in filter(None, self._setting.formulas):
            for people, data in self._scopes(formula):
                if (missing := formula.missing(data)) is not None:
                    used[people] &= ~missing
        return used

    def _moderators_and_controls(self) -> tuple[Floats, Floats]:
        """Return f and g, which are one array if they have the same formula."""
        analysis, curves = self._setting.analysis, self._setting.working_curves
        moderators, controls = self._setting.formulas
        f = self._terms(moderators, curves.f)
        if controls is not None and analysis.controls == analysis.moderators:
            return f, f
        return f, self._terms(controls, curves.g)

    def _terms(self, formula: PanelFormula | None, of_time: Floats) -> Floats:
        if formula is None:
            return of_time.T.take(self._time, axis=1).T  # stored by column, as a formula's is
        parts = [formula.matrix(data, self._used[people]) for people, data in self._scopes(formula)]
        return np.concatenate(parts) if parts[1:] else parts[0]

    def _scopes(self, formula: PanelFormula) -> Iterator[tuple[slice, TrialArrays]]:
        """Yield everyone at once, or a trial at a time for a term such as scale(z)."""
        everyone = len(self._trials.arm)
        size = self._setting.n if formula.pools_people else everyone
        for people in (slice(first, first + size) for first in range(0, everyone, size)):
            yield people, {name: x[people] for name, x in self._data.items()}

    def _planned_numerator(self) -> Floats:
        by_time = self._setting.numerator
        if (by_time == by_time[0]).all():
            return np.broadcast_to(by_time[0], (len(self._time), by_time.shape[1]))
        return by_time.take(self._time, axis=0)

    def _estimated_numerator(
        self, points: Points, planned: Floats, f: Floats, is_compiled: bool
    ) -> Floats:
        """The `planned` numerator says which arms are possible, and stands in after a failure."""
        chosen, n = self._chosen, self._setting.n
        arm = points.arm.take(chosen.positions).astype(np.intp)
        numerator, is_left = planned.copy(), np.diff(chosen.starts[::n]) > 0
        if is_compiled:
            outcome = np.zeros(len(arm))  # it plays no part in this regression
            rows = Rows(chosen.person, n, arm, outcome, outcome, planned, f, f[:, :0])
            numerator, is_found = estimate_numerators(Stack(rows, chosen.starts, n))
            is_left &= ~is_found
        for r in np.flatnonzero(is_left).tolist():
            own = chosen.of_trial(r)
            try:
                numerator[own] = estimated_numerator(f[own], arm[own], planned[own] > 0)
            except FitFailure:
                numerator[own], self.has_numerator[r] = planned[own], False
        return numerator


def _as_floats(covariates: TrialArrays) -> TrialArrays:
    """Convert whole numbers once, which a formula would do each time it reads them."""
    return {name: x.astype(float) for name, x in covariates.items() if x.dtype.kind in "iu"}


def _variables_at(chosen: Chosen, time: Integers, covariates: TrialArrays) -> TrialArrays:
    own = {"id": chosen.person % chosen.was_available.shape[1] + 1, "time": time + 1}
    return {name: x.take(chosen.positions) for name, x in covariates.items()} | own


def trial_rows(setting: Setting, trial: Trial, seed: int, replicate: int) -> TrialRows:
    """Return one trial's rows, or raise `FitFailure` if a formula is undefined in it."""
    return StackedRows(setting, ArrayBatch.of([trial])).of_trial(0, seed, replicate)
