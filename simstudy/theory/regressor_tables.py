"""A setting's moderators and controls in each situation: by time, previous state and level.

Most formulas depend on no more than that, and then the limit of a fit can be worked out exactly.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Floats, Integers
from ..estimators.numerics import FitFailure
from ..models.base import ArrayModel, Trial
from ..models.drawing import draw_trial
from ..models.exact import ExactLaw
from ..models.rules import FIRST_STATE, decode_states, encode_states
from ..settings.setting import Setting
from ..settings.variables import PanelFormula, TrialArrays, variables_of
from .expected_rows import recorded

TYPICAL_CELLS = 100_000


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
    last = _lagged(encode_states(example.available, example.arm, example.outcome), FIRST_STATE)
    at = np.arange(shape[1]), last % len(states), example.covariates[name] if name else 0
    expected = np.where(_lagged(1 * missing, 0)[..., None] & needs_outcome[at], np.nan, values[at])
    if not np.allclose(varied, expected, equal_nan=True):
        return None
    known = 1.0 * ~np.isnan(values[..., :1])
    kept = known * np.where(needs_outcome, seen[:, None, None], 1)
    columns = _without_idle_axes(np.concatenate([np.nan_to_num(values), known, kept], axis=3))
    return Regressors(columns[..., :-2], columns[..., -2], columns[..., -1])


def _typical_trial(setting: Setting) -> TrialArrays:
    """A large trial of the model's, for summaries such as a mean or a spline's knots."""
    law, model, rng = setting.law, setting.model, np.random.default_rng(0)
    n = TYPICAL_CELLS // setting.truth.decision_points
    if isinstance(law, ExactLaw):
        return variables_of(law.draw(n, rng))
    assert isinstance(model, ArrayModel)
    return variables_of(draw_trial(model, setting.true_curves, n, rng))


def _evaluated(formula: PanelFormula, trial: Trial, typical: TrialArrays | None) -> Floats:
    """The formula's columns at every point, (n, T, columns), with NaN where it has no value."""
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
