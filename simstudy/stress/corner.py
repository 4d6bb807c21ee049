"""The least favourable values within the ranges, by large-sample power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..engine.in_memory import default_model
from ..engine.prediction import predict
from ..engine.setting import Setting
from ..models.base import ChainModel
from .scenarios import Assumption, Scenario, fault, furthest_valid, setting_of

SWEEPS = 8


def cautious_corner(planned: Setting, worst: Scenario) -> Scenario:
    """Each assumption at its own worst value, as far as they fit together, then the ATEs anew.

    The ATEs need a joint search: between arms it is the gap that counts, not their size.
    """
    effects = [x for x in worst if is_effect(x)]
    corner: dict[Assumption, float] = {}
    for assumption in (x for x in worst if not is_effect(x)):
        corner[assumption] = furthest_valid(planned, corner, assumption, worst[assumption])
    for _ in range(SWEEPS):
        before = dict(corner)
        for assumption in effects:
            corner[assumption] = weakest_effect(planned, corner, assumption)
        if _alike(before, corner, effects):
            break
    return {x: corner[x] for x in worst if corner[x] != x.assumed}


def is_effect(assumption: Assumption) -> bool:
    return assumption.model is None and assumption.key.startswith("ate_")


def weakest_effect(planned: Setting, rest: Scenario, ate: Assumption) -> float:
    """The ATE in its range that is hardest to detect. It lies inside if the range spans a null."""
    ends = [furthest_valid(planned, rest, ate, end) for end in (ate.low, ate.high)]

    def noncentrality(value: float) -> float:
        setting = setting_of(planned, {**rest, ate: value})
        if not isinstance(setting.model, ChainModel):
            setting = replace(setting, model=default_model())  # exact, where a draw is noisy
        return float(np.nan_to_num(predict(setting).noncentrality, nan=np.inf))

    inside = minimize_scalar(noncentrality, bounds=ends, options={"xatol": 1e-7}).x
    candidates = ends if np.isclose(ends, inside, rtol=1e-5).any() else [*ends, float(inside)]
    valid = [x for x in candidates if not fault(planned, {**rest, ate: x})]
    return min(valid, key=noncentrality, default=rest.get(ate, ate.assumed))


def _alike(one: Scenario, other: Scenario, keys: Sequence[Assumption]) -> bool:
    return all(x in one and np.isclose(one[x], other[x], rtol=1e-5) for x in keys)
