"""Fit a range of a setting's replicates, on the kernel wherever it applies."""

from collections.abc import Iterator
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..estimation.failures import REASONS, SINGULAR, FitFailure
from ..estimation.wald import wald_statistic
from ..kernel.estimator import DOUBTFUL, fit_trials
from ..kernel.layout import Layout, layout_of
from ..methods.calling import Usable, attempt
from ..models.base import ChainModel, Trial
from .rows import trial_rows
from .setting import Setting
from .streams import as_states, as_trial, chain_states, drawn_trials


class Fits(NamedTuple):
    """One row a fit. `se` and `statistic` hold the corrected version, then the plain one."""

    failure: Array  # (R,) the reason, or None
    beta: Floats  # (R, Kp)
    se: Floats  # (R, 2, Kp)
    statistic: Floats  # (R, 2) of the design's own test
    others: Floats  # (R, tests) the corrected statistics of `analysis.tests`
    people: Integers  # (R,) the n of the scaled F
    df: Floats  # (R,) of a method's own t and F
    is_scaled_f: Booleans  # (R,)

    @staticmethod
    def joined(groups: Iterator["Fits"]) -> "Fits":
        return Fits(*(np.concatenate(column) for column in zip(*groups, strict=True)))


def fit_replicates(setting: Setting, seed: int, start: int, stop: int) -> Fits:
    """Replicates `start` to `stop` − 1, with a row for each method."""
    return Fits.joined(_fit_groups(setting, seed, start, stop))


def fit_trial(setting: Setting, trial: Trial, seed: int, replicate: int) -> Fits:
    """One trial by every method, through the interface that users' methods have."""
    methods, people = setting.analysis.estimators, setting.n
    found: list[Usable | str]
    try:
        rows = trial_rows(setting, trial, seed, replicate)
    except FitFailure:
        found = ["the numerator cannot be estimated"] * len(methods)
    else:
        found, people = [attempt(method, rows) for method in methods], rows._rows.people
    return Fits.joined(_tested(setting, estimate, people) for estimate in found)


def _fit_groups(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Fits]:
    layout = layout_of(setting.working_curves) if setting.is_as_formula_assumes else None
    if layout and isinstance(setting.model, ChainModel):
        for states in chain_states(setting, seed, start, stop):
            yield _fit_states(setting, states, layout)
        return
    drawn = enumerate(chain.from_iterable(drawn_trials(setting, seed, start, stop)), start)
    for is_simple, trials in groupby(drawn, lambda numbered: _is_simple(numbered[1])):
        if layout and is_simple:
            groups = as_states(setting, (trial for _, trial in trials))
            yield from (_fit_states(setting, states, layout) for states in groups)
        else:
            yield from (fit_trial(setting, trial, seed, r) for r, trial in trials)


def _is_simple(trial: Trial) -> bool:
    return trial.probability is None and getattr(trial, "missing", None) is None


def _fit_states(setting: Setting, states: Integers, layout: Layout) -> Fits:
    """Trials on the kernel, and those that it is in doubt about one by one."""
    codes, beta, se, statistic = fit_trials(states, layout._replace(contrast=setting.contrast))
    others = [
        fit_trials(states, layout._replace(contrast=x))[3][:, 0] for x in setting.tests.values()
    ]
    count, df = len(states), setting.n - setting.controls - beta.shape[1]
    fits = Fits(
        np.array(REASONS, object)[codes],
        beta,
        se,
        statistic,
        np.reshape(others, (-1, count)).T,
        *(np.full(count, value) for value in (setting.n, float(df), True)),
    )
    for r in np.flatnonzero(codes == DOUBTFUL):
        for column, value in zip(fits, fit_trial(setting, as_trial(states[r]), 0, 0), strict=True):
            column[r] = value[0]
    return fits


def _tested(setting: Setting, estimate: Usable | str, people: int) -> Fits:
    if isinstance(estimate, str):
        return _failed(setting, estimate)
    beta, variances = estimate.beta, estimate.variances
    try:
        statistic = [wald_statistic(setting.contrast, beta, v) for v in variances]
        others = [wald_statistic(x, beta, variances[0]) for x in setting.tests.values()]
    except np.linalg.LinAlgError:
        return _failed(setting, str(FitFailure(SINGULAR)))
    se = np.sqrt(variances.diagonal(axis1=1, axis2=2))
    row = (None, beta, se, statistic, others, people, float(estimate.df), estimate.is_scaled_f)
    return Fits(*(np.array([value]) for value in row))


def _failed(setting: Setting, reason: str) -> Fits:
    width = setting.contrast.shape[1]
    shapes = ((1, width), (1, 2, width), (1, 2), (1, len(setting.tests)))
    numbers = (np.full(shape, np.nan) for shape in shapes)
    reference = (np.array([value]) for value in (setting.n, np.nan, True))
    return Fits(np.array([reason], object), *numbers, *reference)
