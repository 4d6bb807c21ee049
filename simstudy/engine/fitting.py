"""Simulate and fit a range of a setting's replicates, on the kernel wherever it applies."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..errors import suggestion
from ..estimation.emee import Rows, Solution, fit_emee
from ..estimation.failures import SINGULAR, FitFailure
from ..estimation.gee import fit_gee
from ..estimation.wald import wald_statistic
from ..kernel.estimator import DOUBTFUL, fit_trials
from ..kernel.layout import Layout, layout_of
from ..models.base import ChainModel, Trial
from ..models.plugins import ModelError
from .setting import Setting
from .streams import as_states, as_trial, chain_states, drawn_trials

ESTIMATORS: dict[str, Callable[[Rows], Solution]] = {
    "emee": fit_emee,
    "gee_independence": partial(fit_gee, exchangeable=False),
    "gee_exchangeable": partial(fit_gee, exchangeable=True),
}


class Fits(NamedTuple):
    """One row a fit. `se` and `statistic` hold the corrected version, then the plain one."""

    failure: Integers  # (R,), an index into `failures.REASONS`
    beta: Floats  # (R, Kp)
    se: Floats  # (R, 2, Kp)
    statistic: Floats  # (R, 2)


def simulate_replicates(setting: Setting, seed: int, start: int, stop: int) -> dict[str, Any]:
    """The columns of `replicates/` for `start` to `stop` − 1: a row a replicate and method."""
    groups = zip(*_fit_groups(setting, seed, start, stop), strict=True)
    fits = Fits(*(np.concatenate(group) for group in groups))
    for array in fits[1:]:
        array[fits.failure != 0] = np.nan
    methods = len(setting.analysis.methods)
    rejected = fits.statistic > setting.test.critical_value(setting.significance)
    columns = {
        "replicate": np.arange(start, stop, dtype=np.int32).repeat(methods),
        "method": np.tile(np.arange(methods, dtype=np.int8), stop - start),
        "failure": fits.failure,
        "statistic": fits.statistic[:, 0],
        "statistic_unadjusted": fits.statistic[:, 1],
        "rejected": rejected[:, 0],
        "rejected_unadjusted": rejected[:, 1],
    }
    for j in range(fits.beta.shape[1]):
        columns[f"estimate_{j + 1}"] = fits.beta[:, j]
        columns[f"se_{j + 1}"] = fits.se[:, 0, j]
        columns[f"se_unadjusted_{j + 1}"] = fits.se[:, 1, j]
    return columns


def _fit_groups(setting: Setting, seed: int, start: int, stop: int) -> Iterator[Fits]:
    analysis = setting.analysis
    suits_kernel = analysis.depends_on_time_alone and analysis.methods == ("emee",)
    layout = layout_of(setting.working_curves) if suits_kernel else None
    if layout and isinstance(setting.model, ChainModel):
        for states in chain_states(setting, seed, start, stop):
            yield _fit_states(setting, states, layout)
        return
    drawn = chain.from_iterable(drawn_trials(setting, seed, start, stop))
    for as_designed, trials in groupby(drawn, lambda trial: trial.probability is None):
        if layout and as_designed:
            yield from (_fit_states(setting, x, layout) for x in as_states(setting, trials))
        else:
            for rows in map(partial(rows_of, setting), trials):
                yield from (fit_rows(setting, rows, method) for method in analysis.methods)


def _fit_states(setting: Setting, states: Integers, layout: Layout) -> Fits:
    """Trials on the kernel, and those that it is in doubt about on the plain estimator."""
    fits = Fits(*fit_trials(states, layout))
    for r in np.flatnonzero(fits.failure == DOUBTFUL):
        plain = fit_rows(setting, rows_of(setting, as_trial(states[r])), "emee")
        for column, value in zip(fits, plain, strict=True):
            column[r] = value[0]
    return fits


def fit_rows(setting: Setting, rows: Rows, method: str) -> Fits:
    """One trial on the plain estimator."""
    width = setting.contrast.shape[1]
    try:
        estimate = ESTIMATORS[method](rows)
        variances = (estimate.variance, estimate.variance_unadjusted)
        statistic = [wald_statistic(setting.contrast, estimate.beta, v) for v in variances]
    except (FitFailure, np.linalg.LinAlgError) as failure:
        code = np.array([getattr(failure, "code", SINGULAR)], np.int8)
        return Fits(code, np.zeros((1, width)), np.zeros((1, 2, width)), np.zeros((1, 2)))
    se = np.sqrt([[np.diag(variance) for variance in variances]])
    return Fits(np.zeros(1, np.int8), estimate.beta[None], se, np.array([statistic]))


def rows_of(setting: Setting, trial: Trial) -> Rows:
    """The trial's available points, with the design's randomization as the numerator."""
    working, analysis = setting.working_curves, setting.analysis
    person, t = points = np.nonzero(trial.available)
    arm, numerator = trial.arm[points].astype(int), working.randomization[t]
    weight = np.ones(len(t))
    if trial.probability is not None:
        weight = working.randomization[t, arm] / trial.probability[points]

    def terms(names: tuple[str, ...] | None, of_time: Floats) -> Floats:
        if names is None:
            return of_time[t]
        return np.column_stack([np.ones(len(t)), *(_covariate(trial, x)[points] for x in names)])

    f, g = terms(analysis.moderators, working.f), terms(analysis.controls, working.g)
    outcome = trial.outcome[points].astype(float)
    return Rows(person, setting.n, arm, outcome, weight, numerator, f, g)


def _covariate(trial: Trial, name: str) -> Floats:
    if name not in trial.covariates:
        raise ModelError(f"The model has no covariate {name}. {suggestion(name, trial.covariates)}")
    return trial.covariates[name]
