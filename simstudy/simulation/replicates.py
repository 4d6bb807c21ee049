"""A setting's replicates as they are stored: each fit, and the decision of each test."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Booleans, Floats
from ..estimators.calling import each_warning_once
from ..estimators.wald import ScaledF, wald_p_values
from ..kernel.packed import PackedBatch, state_counts
from ..models.batch import Batch
from ..settings.setting import Setting
from .fitting import Fits, fit_batches
from .streams import drawn_batches

Columns = dict[str, Array]


def simulate_replicates(setting: Setting, seed: int, start: int, stop: int) -> Columns:
    """Return replicates `start` to `stop` − 1 as stored, with a row a replicate and method."""
    shares: list[Columns] = []

    def drawn() -> Iterator[Batch]:
        for batch in drawn_batches(setting, seed, start, stop):
            if setting.has_policy:  # otherwise the marginals give these exactly
                shares.append(_share_columns(batch, setting.truth.arms))
            yield batch

    with each_warning_once():
        columns = as_columns(setting, fit_batches(setting, drawn(), seed, start), start)
    for name in shares[0] if shares else ():
        by_trial = np.concatenate([batch[name] for batch in shares])
        columns[name] = by_trial.repeat(len(setting.analysis.methods))
    return columns


def _share_columns(batch: Batch, arms: int) -> dict[str, Floats]:
    """Return each trial's averages over its available points, whether recorded or not."""
    trials, n, points = batch.shape
    if isinstance(batch, PackedBatch) and batch.values is None:
        by_state = state_counts(batch.states, 2 * arms + 4)[:, 2:]
        given, outcomes = by_state[:, ::2] + by_state[:, 1::2], by_state[:, 1::2].sum(axis=1)
    else:
        here, arm, outcome = (
            x.reshape(trials, -1) for x in (batch.available, batch.arm, batch.outcome)
        )
        given = np.column_stack([(here & (arm == k)).sum(axis=1) for k in range(arms + 1)])
        outcomes = (here * outcome).sum(axis=1)
    available = given.sum(axis=1)
    with np.errstate(invalid="ignore"):
        columns = {f"share_{arm}": count / available for arm, count in enumerate(given.T)}
        columns["mean_outcome"] = outcomes / available
    return columns | {"available_share": available / (n * points)}


def as_columns(setting: Setting, fits: Fits, start: int) -> Columns:
    failed = fits.failure.astype(bool)
    for array in (fits.beta, fits.se, fits.statistic, fits.others, fits.df):
        array[failed] = np.nan
    methods = len(setting.analysis.methods)
    replicates = np.arange(start, start + len(failed) // methods, dtype=np.int32)
    corrected, unadjusted = (_decisions(setting, fits, own) for own in fits.statistic.T)
    columns: Columns = {
        "replicate": replicates.repeat(methods),
        "method": np.tile(np.arange(methods, dtype=np.int8), len(replicates)),
        "failure": fits.failure,
        "statistic": fits.statistic[:, 0],
        "statistic_unadjusted": fits.statistic[:, 1],
        "rejected": corrected["primary"],
        "rejected_unadjusted": unadjusted["primary"],
    }
    for j in range(fits.beta.shape[1]):
        columns[f"estimate_{j + 1}"] = fits.beta[:, j]
        columns[f"se_{j + 1}"] = fits.se[:, 0, j]
        columns[f"se_unadjusted_{j + 1}"] = fits.se[:, 1, j]
    if setting.analysis.own_methods:
        columns["df"] = fits.df
    return columns | {f"test_{name}": corrected[name] for name in setting.test_names}


def _decisions(setting: Setting, fits: Fits, own: Floats) -> dict[str, Booleans]:
    """Decide each test, given `own`, which is either statistic of the design's own test."""
    is_one_scaled_f = fits.is_scaled_f.all() and (fits.people == setting.n).all()
    if is_one_scaled_f and not setting.tests:  # one critical value is far cheaper than p-values
        return {"primary": own > setting.test.critical_value(setting.significance)}
    statistics, contrasts = (own, *fits.others.T), (setting.contrast, *setting.tests.values())
    p_values = [
        _p_values(setting, fits, statistic, len(contrast))
        for statistic, contrast in zip(statistics, contrasts, strict=True)
    ]
    return setting.plan.decisions(np.column_stack(p_values))


def _p_values(setting: Setting, fits: Fits, statistic: Floats, rank: int) -> Floats:
    p_values, own = np.empty(len(statistic)), ~fits.is_scaled_f
    p_values[own] = wald_p_values(statistic[own], rank, fits.df[own])
    for people in np.unique(fits.people[fits.is_scaled_f]).tolist():
        rows = fits.is_scaled_f & (fits.people == people)
        is_enough = people > setting.controls + rank
        reference = ScaledF(people, setting.controls, rank)
        p_values[rows] = reference.p_values(statistic[rows]) if is_enough else np.nan
    return p_values
