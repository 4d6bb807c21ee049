"""Work out the rows that one person is expected to give an analysis: their weights and their terms.

A *situation* is a decision point, the state before it and the covariate's level. Arrays run over
those three first, with shape (T, S, L), and an axis that makes no difference may have length 1.
Most formulas depend on no more than the situation, and then a fit's limit can be found exactly.

A window is *open* until its first event, and *settled* after it. Each later point multiplies its
weight, which is 0 if that point's outcome is missing. It ends with outcome 0 or 1, and arrays have
a last axis for the two. Its expected weight comes from a backward recursion over the chain.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Floats, Integers
from ..estimators.numerics import FitFailure
from ..estimators.weights import fitted_numerator
from ..models.base import ArrayModel, Marginals, Trial
from ..models.drawing import draw_trial
from ..models.exact import ExactLaw
from ..models.rules import FIRST_STATE, Chain, Rules, decode_states, encode_states, over_levels
from ..settings.setting import Setting
from ..settings.variables import PanelFormula, TrialArrays, variables_of

TYPICAL_CELLS = 100_000
ENDS_OPEN, ENDS_SETTLED = np.eye(2)


@dataclass(frozen=True)
class Window:
    """An outcome of any success in `length` points, and how later points are weighted."""

    length: int = 1
    per_decision: bool = False


@dataclass(frozen=True, eq=False)
class WindowWeights:
    chain: Chain
    rules: Rules
    window: Window
    seen: Floats  # the chance that each state's outcome is recorded, (S,)

    @cached_property
    def while_open(self) -> Floats:
        """This is 1(A_t = 0)/p_t(0), or 1 if unavailable, by time, level and state (T, L, S)."""
        available, arm, _ = decode_states(self.chain.states)
        return np.where(available, (arm == 0) / self.rules.randomization[..., :1], 1)

    @property
    def once_settled(self) -> Floats:
        return np.ones(self.while_open.shape) if self.window.per_decision else self.while_open

    def transition(self, weight: Floats) -> Floats:
        """Return the transition table (M, T, S, S), times a weight and the chance of a record."""
        return over_levels(self.chain.step * (weight * self.seen)[:, None])

    def by_event(self, if_event: Floats | float, otherwise: Floats) -> Floats:
        """Pick from two arrays (M, T, S, columns) by each state's outcome."""
        return np.where(self.chain.states[:, None] % 2, if_event, otherwise)

    def _single(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the expected weights of an open window and a settled one, with 0, 1, … to go."""
        if_open, if_settled = self.transition(self.while_open), self.transition(self.once_settled)
        shape = (*self.chain.before.shape, 2)
        still_open, settled = (np.broadcast_to(end, shape) for end in (ENDS_OPEN, ENDS_SETTLED))
        yield still_open, settled
        for _ in range(self.window.length - 1):
            still_open = _onward(if_open, self.by_event(settled, still_open), ENDS_OPEN)
            settled = _onward(if_settled, settled, ENDS_SETTLED)
            yield still_open, settled

    def weight(self) -> Floats:
        """Return the expected weight of the window that starts in each state, (M, T, S, 2)."""
        ((still_open, settled),) = deque(self._single(), maxlen=1)
        return self.by_event(settled, still_open)

    def whole(self) -> Floats:
        """Return the chance that a window's later outcomes are all recorded, (M, T, S, 1)."""
        table = self.transition(np.ones(self.while_open.shape))
        chance = np.ones((*self.chain.before.shape, 1))
        for _ in range(self.window.length - 1):
            chance = _onward(table, chance, np.ones(1))
        return chance

    def products(self) -> tuple[Floats, Floats]:
        """Return the expected product of the later weights of two windows.

        One starts in each state. The other started 0 … Δ − 1 points before, and came to this point
        open or settled.

        Each has shape (M, T, S, Δ, 2, 2), with the older window's outcome before the newer's.
        """
        h, k = self.while_open, self.once_settled
        tables = [self.transition(x) for x in (h * h, k * h, k * k)]
        # Both are open, or the older alone is settled, or both are.
        ends = [(ENDS_OPEN, ENDS_OPEN), (ENDS_SETTLED, ENDS_OPEN), (ENDS_SETTLED, ENDS_SETTLED)]
        values = [np.empty((*self.chain.before.shape, 0))] * 3
        for gap, (still_open, settled) in enumerate(self._single()):
            # Those with smaller gaps share one more point; this gap's older window ends here.
            stepped = [
                _onward(table, self.by_event(values[2], x), np.tile(np.kron(*end), gap))
                for table, x, end in zip(tables, values, ends, strict=True)
            ]
            values = [
                np.concatenate([x, older[0] * newer, older[1] * newer], axis=3)
                for x, (older, _), newer in zip(
                    stepped, ends, (still_open, still_open, settled), strict=True
                )
            ]
        shape = (*self.chain.before.shape, -1, 2, 2)
        came_open, came_settled = (self.by_event(values[2], x).reshape(shape) for x in values[:2])
        return came_open, came_settled


def _onward(transition: Floats, values: Floats, at_the_end: Floats) -> Floats:
    """Take the expectation of the next point's `values` (M, T, S, columns), given each state."""
    expected = np.empty(values.shape)
    expected[:, :-1], expected[:, -1] = transition[:, 1:] @ values[:, 1:], at_the_end
    return expected


@dataclass(frozen=True, eq=False)
class ExpectedRows:
    """A person's rows by situation and arm. The first two have weight J_t, less its numerator."""

    weight: Floats
    events: Floats
    count: Floats

    @staticmethod
    def of_marginals(marginals: Marginals, randomization: Floats) -> "ExpectedRows":
        """Build them for the next outcome, never missing, and terms of time alone."""
        weight = marginals.availability[:, None] * marginals.possible
        arrays = weight, weight * marginals.success, weight * randomization
        return ExpectedRows(*(array[:, None, None] for array in arrays))

    @staticmethod
    def of(law: ExactLaw, window: Window, complete: bool = False) -> "ExpectedRows":
        """Build them from the chain; if `complete`, as though no outcome went missing."""
        seen = np.ones(len(law.average.states)) if complete else recorded(law)
        chains = law.chains(outcomes=window.length + 1)  # a regressor may hold the one before
        by_state = sum(_windows_by_state(WindowWeights(x, law.rules, window, seen)) for x in chains)
        pairs = np.asarray(by_state)[..., 2 : 2 * law.rules.curves.arms + 4]
        quiet, events, count = pairs[..., ::2] + pairs[..., 1::2]
        inverse = reciprocal(law.rules.randomization)[:, None]
        return ExpectedRows((quiet + events) * inverse, events * inverse, count)

    @property
    def mean(self) -> Floats:
        """This is the outcome's mean under each arm."""
        return self.events * reciprocal(self.weight)

    def gathered(self, kept: Floats) -> "ExpectedRows":
        """Keep this share of each situation's rows, and sum over the axes that `kept` lacks."""
        shape = (*kept.shape, self.weight.shape[3])
        return ExpectedRows(*(sum_to(x, shape) * kept[..., None] for x in vars(self).values()))


def recorded(law: ExactLaw) -> Floats:
    """Return the chance that each state's outcome is recorded, (S,)."""
    _, arm, outcome = decode_states(law.average.states)
    return 1 - law.rules.missing[arm, outcome]


def reciprocal(values: Floats) -> Floats:
    """Return 1/x, and 0 for what never happens."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def sum_to(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Sum over each axis that has length 1 in `shape`."""
    axes = tuple(i for i, size in enumerate(shape) if size < array.shape[i])
    return array.sum(axis=axes, keepdims=True) if axes else array


def _windows_by_state(later: WindowWeights) -> Floats:
    """Return weighted windows with no event, those with one, and all counted, (3, T, S, L, S)."""
    joint = later.chain.before[..., None, None] * later.chain.step * later.seen
    ahead = np.concatenate([later.weight(), later.whole()], axis=3)
    return np.array([np.einsum("mtszx,mtx->tszx", joint, ahead[..., j]) for j in range(3)])


@dataclass(frozen=True, eq=False)
class Regressors:
    """Arrays run over situations, (T, S, L). An axis that makes no difference has length 1."""

    values: Floats  # (T, S, L, columns)
    known: Floats  # 1 where they have a value if no outcome is missing, else 0
    kept: Floats  # the chance that they have one

    @staticmethod
    def of_time(basis: Floats) -> "Regressors":
        always = np.ones((len(basis), 1, 1))
        return Regressors(basis[:, None, None], always, always)


def regressors_of(setting: Setting, formula: PanelFormula) -> Regressors | None:
    """Return None if the formula looks further, as two points back, or its table is too large."""
    law, example = setting.law, setting.example
    states, seen, name, levels = np.array([FIRST_STATE]), np.ones(1), None, 1
    if isinstance(law, ExactLaw):
        states, seen = law.average.states, recorded(law)
        name, levels = law.rules.traits.covariate, law.rules.levels

    # People who are always in one state and at one level are in that situation at every point.
    shape = (len(states) * levels, setting.truth.decision_points)
    if max(math.prod(shape), example.arm.size) * len(formula.names) > limits.NUMBERS_IN_THEORY:
        return None
    state, level = (np.broadcast_to(x[:, None], shape) for x in divmod(np.arange(shape[0]), levels))
    covariates = {key: np.full(shape, x[0, 0]) for key, x in example.covariates.items()}
    still = Trial(*decode_states(states[state]), None, covariates | ({name: level} if name else {}))
    share_missing = 0 if law.is_complete else 0.3
    missing = np.random.default_rng(0).random(example.arm.shape) < share_missing
    trials = still, replace(still, missing=np.ones(shape, bool)), replace(example, missing=missing)
    typical = _typical_trial(setting) if formula.pools_people else None
    try:
        *tables, varied = (_evaluated(formula, trial, typical) for trial in trials)
    except FitFailure:
        return None
    values, unrecorded = (np.moveaxis(x.reshape(-1, levels, *x.shape[1:]), 2, 0) for x in tables)
    needs_outcome = np.isnan(unrecorded[..., :1])

    # That stands for everyone only if it holds in a trial where everything varies.
    is_positive = (example.outcome > 0).astype(int)
    last = _lagged(encode_states(example.available, example.arm, is_positive), FIRST_STATE)
    at = np.arange(shape[1]), last % len(states), example.covariates[name] if name else 0
    expected = np.where(
        _lagged(missing.astype(int), 0)[..., None] & needs_outcome[at], np.nan, values[at]
    )
    if not np.allclose(varied, expected, equal_nan=True):
        return None
    known = np.where(np.isnan(values[..., :1]), 0.0, 1.0)
    kept = known * np.where(needs_outcome, seen[:, None, None], 1)
    columns = _without_idle_axes(np.concatenate([np.nan_to_num(values), known, kept], axis=3))
    return Regressors(columns[..., :-2], columns[..., -2], columns[..., -1])


def limiting_numerator(setting: Setting, f: Floats, count: Floats) -> Floats:
    """Return p̃ by situation. An estimated one follows each arm's expected `count` of rows."""
    planned, shape = setting.numerator[:, None, None], count.shape
    if setting.analysis.numerator != "estimate":
        return planned
    moderators, counts, offered = (
        np.broadcast_to(x, (*shape[:3], x.shape[3])).reshape(-1, x.shape[3])
        for x in (f, count, planned)
    )
    return fitted_numerator(moderators, counts, offered > 0).reshape(shape)


def _typical_trial(setting: Setting) -> TrialArrays:
    """Draw a large trial of the model's, for summaries such as a mean or a spline's knots."""
    law, model, rng = setting.law, setting.model, np.random.default_rng(0)
    n = TYPICAL_CELLS // setting.truth.decision_points
    if isinstance(law, ExactLaw):
        return variables_of(law.draw(n, rng))
    assert isinstance(model, ArrayModel)
    return variables_of(draw_trial(model, setting.true_curves, n, rng))


def _evaluated(formula: PanelFormula, trial: Trial, typical: TrialArrays | None) -> Floats:
    """Return the formula's columns at every point, (n, T, columns), with NaN for no value."""
    data, everywhere = variables_of(trial), np.ones(trial.arm.shape, bool)
    if typical is not None:
        values = formula.matrix_like(data, everywhere, typical).reshape(*everywhere.shape, -1)
        return np.where(np.isnan(values).any(axis=2, keepdims=True), np.nan, values)
    missing = formula.missing(data)
    rows = everywhere if missing is None else ~missing
    values = np.full((*rows.shape, len(formula.names)), np.nan)
    values[rows] = formula.matrix(data, rows)
    return values


def _lagged(values: Integers, first: int) -> Integers:
    return np.insert(values[:, :-1], 0, first, axis=1)


def _without_idle_axes(array: Floats) -> Floats:
    for axis in (1, 2):
        if not np.ptp(array, axis=axis).any():
            array = array.take([0], axis)
    return array
