"""Fit a range of a setting's replicates, each method in the quickest way that applies to it.

EMEE-catA on functions of time alone goes to `kernel.by_time`. Other built-in analyses, and the
trials which that is in doubt about, go to `kernel.by_row`. WCLS goes to `kernel.continuous`. A
user's method is called for each trial, and so is every method in `fit_trial`, against which the
kernels are tested.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..estimators.calling import Usable, attempt
from ..estimators.method import EMEES, METHODS, Method
from ..estimators.numerics import REASONS, FitFailure
from ..kernel.algebra import Solutions, wald_statistics
from ..kernel.by_row.emee import fit_emee_stack
from ..kernel.by_row.gee import fit_gee_stack
from ..kernel.by_time import DOUBTFUL, Weighting, fit_by_time
from ..kernel.continuous import fit_wcls_by_time, fit_wcls_stack
from ..models.base import Trial
from ..models.batch import ArrayBatch, Batch
from ..settings.setting import Setting
from ..theory.continuous import design_terms
from .rows import StackedRows

_REASONS = np.array(REASONS, object)


class Fits(NamedTuple):
    """Fits with a row each. `se` and `statistic` hold the corrected version, then the plain one."""

    failure: Array  # (R,) the reason, or None; the numbers of a failed fit mean nothing
    beta: Floats  # (R, Kp)
    se: Floats  # (R, 2, Kp)
    statistic: Floats  # (R, 2) of the design's own test
    others: Floats  # (R, tests) the corrected statistics of `analysis.tests`
    people: Integers  # (R,) the n of the scaled F
    df: Floats  # (R,) of a method's own t and F
    is_scaled_f: Booleans  # (R,)

    @staticmethod
    def joined(groups: Iterable["Fits"]) -> "Fits":
        return Fits(*(np.concatenate(column) for column in zip(*groups, strict=True)))

    @staticmethod
    def interleaved(methods: Sequence["Fits"]) -> "Fits":
        """Order each method's fits of the same trials by trial."""
        columns = (np.stack(column, axis=1) for column in zip(*methods, strict=True))
        return Fits(*(x.reshape(len(x) * len(methods), *x.shape[2:]) for x in columns))


@np.errstate(all="ignore")
def of_solutions(setting: Setting, found: Solutions, people: Integers, df: Floats) -> Fits:
    failure, beta, variances = found
    statistic = np.array([wald_statistics(setting.contrast, beta, v) for v in variances])
    others = np.array([wald_statistics(x, beta, variances[0]) for x in setting.tests.values()])
    se = np.sqrt(variances.diagonal(axis1=1, axis2=2)).swapaxes(0, 1)
    tests = statistic.T, others.reshape(-1, len(failure)).T
    return Fits(_REASONS[failure], beta.T, se, *tests, people, df, np.ones(len(failure), bool))


def of_estimates(setting: Setting, estimates: Sequence[Usable | str], people: Integers) -> Fits:
    """Gather what `attempt` gave for each trial."""
    width = setting.contrast.shape[1]
    unknown = Usable(np.full(width, np.nan), np.full((2, width, width), np.nan), np.nan, True)
    usable = (unknown if isinstance(x, str) else x for x in estimates)
    beta, variances, df, is_scaled_f = map(np.array, zip(*usable, strict=True))
    found = Solutions(np.zeros(len(beta), int), beta.T, np.moveaxis(variances, 0, -1))
    failure = np.array([x if isinstance(x, str) else None for x in estimates], object)
    fits = of_solutions(setting, found, people, df.astype(float))
    return fits._replace(failure=failure, is_scaled_f=is_scaled_f)


# Enough that Python's share of the work is small, and few enough to stay in the processor's cache.
CELLS_IN_A_STACK = 250_000
Methods = Sequence[str | Method]  # a name stands for a built-in method, compiled if it can be
Solved = tuple[Batch, Solutions, Integers]  # some trials, their solutions and the n of each
COMPILED: dict[str, Callable[[StackedRows], Solutions]] = {  # the twins of `METHODS`
    "emee": lambda rows: fit_emee_stack(rows.stack, rows.stack.rows.weight),
    "emee_per_decision": lambda rows: fit_emee_stack(rows.stack, rows.per_decision_weight),
    "gee_independence": lambda rows: fit_gee_stack(rows.stack, exchangeable=False),
    "gee_exchangeable": lambda rows: fit_gee_stack(rows.stack, exchangeable=True),
    "wcls": lambda rows: fit_wcls_stack(rows.stack),
}


def fit_batches(setting: Setting, drawn: Iterable[Batch], seed: int, start: int) -> Fits:
    """Fit these replicates, of which the first is `start`, with a row for each method."""
    batches = []
    for batch in drawn:
        batches.append(_fit_batch(setting, batch, seed, start))
        start += len(batch)
    return Fits.joined(batches)


def fit_trial(setting: Setting, trial: Trial, seed: int, replicate: int) -> Fits:
    """Fit one trial by every method, through the interface that users' methods have."""
    plain = [setting.truth.kind.estimator(method) for method in setting.analysis.methods]
    return _on_trial(setting, ArrayBatch.of([trial]), plain, seed, replicate, is_compiled=False)


def _fit_batch(setting: Setting, batch: Batch, seed: int, first: int) -> Fits:
    methods, fits = setting.analysis.methods, {}
    for j, method in enumerate(methods):
        if isinstance(method, str) and (parts := _by_time(setting, batch, method)):
            fits[j] = Fits.joined(_without_doubts(setting, method, *part) for part in parts)
    if rest := {j: method for j, method in enumerate(methods) if j not in fits}:
        together = _by_row(setting, batch, [*rest.values()], seed, first)
        fits |= {j: Fits._make(x[k :: len(rest)] for x in together) for k, j in enumerate(rest)}
    return Fits.interleaved([fits[j] for j in range(len(methods))])


def _by_time(setting: Setting, batch: Batch, method: str) -> Iterator[Solved] | None:
    """Fit the batch part by part and without building its rows, or return None if it needs them."""
    curves = setting.working_curves
    weighting = Weighting(
        curves.randomization,
        setting.numerator,
        setting.analysis.window,
        per_decision=method == "emee_per_decision",
        is_trivial=not setting.is_weighted,
    )
    if method == "wcls":
        if method not in setting.methods_by_time:
            return None
        terms, q = design_terms(curves.f, curves.g, setting.numerator), setting.controls
        return ((x, *fit_wcls_by_time(x, terms, q, weighting)) for _, x in _stacks(setting, batch))
    layout = setting.time_layout if method in EMEES else None
    return fit_by_time(batch, layout, weighting) if layout else None


def _without_doubts(
    setting: Setting, method: str, part: Batch, found: Solutions, people: Integers
) -> Fits:
    """Fit again, by row, the trials that a fit by time does not vouch for."""
    fits = of_solutions(setting, found, people, _df(setting, method, people))
    if (doubtful := np.flatnonzero(found.failure == DOUBTFUL)).size:
        _put(fits, doubtful, _by_row(setting, part.some(doubtful), [method], seed=0, first=0))
    return fits


def _put(fits: Fits, trials: Integers, again: Fits) -> None:
    for column, values in zip(fits, again, strict=True):
        column[trials] = values


def _stacks(setting: Setting, batch: Batch) -> Iterator[tuple[int, Batch]]:
    # Each person also has a d × d matrix, which in a short trial outweighs their rows.
    points = setting.truth.decision_points
    return batch.parts(CELLS_IN_A_STACK * points // max(points, setting.coefficients**2 // 4))


def _by_row(setting: Setting, batch: Batch, methods: Methods, seed: int, first: int) -> Fits:
    """Only a user's method has a use for the `seed` and the `first` replicate's number."""
    stacks = _stacks(setting, batch)
    return Fits.joined(_on_stack(setting, x, methods, seed, first + r) for r, x in stacks)


def _on_stack(setting: Setting, batch: Batch, methods: Methods, seed: int, first: int) -> Fits:
    """Fit the trials together, unless a formula is undefined in one of them."""
    with suppress(FitFailure):
        rows = StackedRows(setting, batch, is_compiled=True)
        return _on_rows(setting, rows, methods, seed, first)
    return Fits.joined(
        _on_trial(setting, alone, methods, seed, first + r, is_compiled=True)
        for r, alone in batch.parts(cells=0)
    )


def _on_trial(
    setting: Setting, trial: Batch, methods: Methods, seed: int, replicate: int, is_compiled: bool
) -> Fits:
    try:
        rows = StackedRows(setting, trial, is_compiled)
    except FitFailure as failure:
        reasons = [str(failure)] * len(methods)
        return of_estimates(setting, reasons, np.full(len(methods), setting.n))
    return _on_rows(setting, rows, methods, seed, replicate)


def _on_rows(setting: Setting, rows: StackedRows, methods: Methods, seed: int, first: int) -> Fits:
    def one_by_one(plain: Method, trials: Integers) -> Fits:
        each = (rows.of_trial(r, seed, first + r) for r in trials.tolist())
        return of_estimates(setting, [attempt(plain, trial) for trial in each], rows.people[trials])

    def fit(method: str | Method) -> Fits:
        plain = setting.truth.kind.estimator(method)
        if not isinstance(method, str) or plain is not METHODS[method]:
            return one_by_one(plain, np.arange(len(rows.people)))
        found = COMPILED[method](rows)
        fits = of_solutions(setting, found, rows.people, _df(setting, method, rows.people))
        if (doubtful := np.flatnonzero(found.failure == DOUBTFUL)).size:
            _put(fits, doubtful, one_by_one(plain, doubtful))
        return fits

    fits = Fits.interleaved([fit(method) for method in methods])
    fits.failure[~rows.has_numerator.repeat(len(methods))] = "the numerator cannot be estimated"
    return fits


def _df(setting: Setting, method: str, people: Integers) -> Floats:
    """EMEE-catA and WCLS have t intervals, and GEE normal ones."""
    return np.where(method in EMEES, people - setting.coefficients, np.inf)
