"""From a simulated trial to the rows that a method fits, by the rules that `fit` follows."""

from functools import partial

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers
from ..estimation.emee import Rows
from ..estimation.numerators import estimated_numerator
from ..estimation.windows import along_last_axis, any_event, later_weight
from ..methods.base import TrialRows
from ..models.base import Trial
from .setting import Setting
from .streams import seeds_of
from .variables import variables_of

_FOR_METHODS = 1  # sets a method's random numbers apart from its trial's


def trial_rows(setting: Setting, trial: Trial, seed: int, replicate: int) -> TrialRows:
    """May raise `FitFailure`, if the numerator is estimated."""
    data, window = variables_of(trial), setting.analysis.window
    outcome = any_event(data["outcome"], window, along_last_axis)
    used = _used(setting, data, outcome)
    person, t = np.nonzero(used)
    arm, probability = trial.arm[used].astype(int), assigned_probability(setting, trial)
    curves = setting.working_curves
    f, g = (
        of_time[t] if formula is None else formula.matrix(data, used)
        for formula, of_time in zip(setting.formulas, (curves.f, curves.g), strict=True)
    )
    numerator = setting.numerator[t]
    if setting.analysis.numerator == "estimate" and len(t):
        numerator = estimated_numerator(f, arm, numerator > 0)
    ratio = numerator[np.arange(len(t)), arm] / probability[used]

    def weight(event: Floats | None) -> Floats:
        if window == 1:
            return ratio
        untreated = (trial.arm == 0) / probability
        return ratio * later_weight(untreated, window, along_last_axis, event)[used]

    people = _people(used, trial.available)
    rows = Rows(person, people, arm, outcome[used], weight(None), numerator, f, g)

    def columns() -> dict[str, Array]:
        own = {"id": person + 1, "time": t + 1, "arm": arm.copy(), "outcome": outcome[used]}
        own |= {"probability": probability[used], "weight": rows.weight.copy()}
        return own | {name: x[used] for name, x in trial.covariates.items() if name not in own}

    return TrialRows(
        rows,
        _columns=columns,
        _per_decision=partial(weight, data["outcome"]),
        _seeds=partial(seeds_of, setting, seed, replicate, _FOR_METHODS),
    )


def assigned_probability(setting: Setting, trial: Trial) -> Floats:
    """p_t(A_t | H_t), and 1 where unavailable. Shape (n, T)."""
    probability = trial.probability
    if probability is None:
        t = np.arange(trial.arm.shape[1])
        probability = setting.working_curves.randomization[t, trial.arm]
    return np.where(trial.available, probability, 1.0)


def _used(setting: Setting, data: dict[str, Array], outcome: Floats) -> Booleans:
    used = (data["available"] == 1) & ~np.isnan(outcome)
    for formula in filter(None, setting.formulas):
        if (missing := formula.missing(data)) is not None:
            used &= ~missing
    return used


def _people(used: Booleans, available: Integers) -> int:
    """n, less anyone who was available and yet has no row left."""
    return int((used.any(axis=1) | ~available.any(axis=1)).sum())
