"""Trials from models that draw their own arrays: each checked, and a large pilot of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Floats, Integers
from ..design.curves import ROUNDING, Curves, check_success
from ..plugins.loading import ModelError, users_code
from .base import ArrayModel, Marginals, Trial
from .rules import encode_states

REFERENCE_CELLS = 1_000_000
REFERENCE_TRIAL = 2_000  # the most people drawn at a time, and the fewest in all


@dataclass(frozen=True, eq=False)
class ReferenceSample:
    """A large draw, standing in for what a chain gives exactly."""

    marginals: Marginals
    states: Integers | None  # (people, T); None if the model has its own randomization
    is_complete: bool  # whether every outcome is recorded


def draw_trial(model: ArrayModel, curves: Curves, n: int, rng: np.random.Generator) -> Trial:
    """The model's trial with its arrays as bytes, or an error naming what is wrong with it."""
    name, shape = f"{type(model).__name__}.draw", (n, curves.decision_points)
    with users_code(name):
        trial = model.draw(curves, n, rng)
    if not isinstance(trial, Trial):
        raise ModelError(f"{name} must return simstudy.Trial(available, arm, outcome).")
    available = _codes(f"{name}: available", trial.available, shape, 1)
    arm = _codes(f"{name}: arm", trial.arm, shape, curves.arms)
    outcome = _codes(f"{name}: outcome", trial.outcome, shape, 1)
    if (arm * (available ^ 1)).any():
        person, point = np.argwhere(arm * (available ^ 1))[0] + 1
        raise ModelError(
            f"{name} gives treatment while unavailable (person {person}, decision point "
            f"{point}). Draw the arms with curves.randomize(available, rng)."
        )
    if not (possible := curves.possible).all():
        for person, point in np.argwhere(~possible[np.arange(shape[1]), arm])[:1]:
            raise ModelError(
                f"{name} gives arm {arm[person, point]} at decision point {point + 1}, where the "
                "design's randomization is 0. Give it only where curves.randomization is above 0."
            )
    probability = trial.probability
    if probability is not None:
        probability = _array(f"{name}: probability", probability, shape)
        if not ((probability > 0) & (probability <= 1))[available == 1].all():
            raise ModelError(f"{name}: probability must lie in (0, 1] at available points.")
    covariates = {key: _array(f"{name}: {key}", x, shape) for key, x in trial.covariates.items()}
    missing = trial.missing
    if missing is not None:
        missing = _codes(f"{name}: missing", missing, shape, 1).view(bool)
    return Trial(available, arm, outcome, probability, covariates, missing)


def draw_reference_sample(model: ArrayModel, curves: Curves) -> ReferenceSample:
    """About a million decision points from a fixed seed, and the marginals, exact if stated."""
    check_success(curves)
    rng = np.random.default_rng(0)
    people = min(REFERENCE_TRIAL, REFERENCE_CELLS // curves.decision_points)
    count = max(REFERENCE_TRIAL, REFERENCE_CELLS // curves.decision_points) // people
    counts = np.zeros((curves.decision_points, 2 * curves.arms + 4))
    states, available = [], np.zeros(len(counts))
    for _ in range(count):
        trial = draw_trial(model, curves, people, rng)
        states.append(encode_states(trial.available, trial.arm, trial.outcome))
        counts += _weighted_counts(trial, states[-1], counts.shape)
        available += trial.available.mean(axis=0) / count
    successes, points = counts[:, 3::2], counts[:, 2::2] + counts[:, 3::2]
    success = np.divide(successes, points, out=np.array(curves.success), where=points > 0)
    estimated = Marginals(available.clip(0, 1), success, curves.possible, exact=False)
    return ReferenceSample(
        _stated_marginals(model, curves) or estimated,
        np.concatenate(states) if trial.probability is None else None,
        is_complete=trial.missing is None or not trial.missing.any(),
    )


def _weighted_counts(trial: Trial, states: Integers, shape: tuple[int, ...]) -> Floats:
    """States by decision point, weighted to undo a randomization that depends on history."""
    cells = (np.arange(shape[0]) * shape[1] + states).ravel()
    weights = None
    if trial.probability is not None:
        weights = 1 / np.where(trial.available, trial.probability, 1).ravel()
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)


def _stated_marginals(model: ArrayModel, curves: Curves) -> Marginals | None:
    name = f"{type(model).__name__}.marginals"
    with users_code(name):
        stated = model.marginals(curves)
        if stated is None:
            return None
        availability, success = (np.asarray(array, dtype=float) for array in stated)
    if availability.shape != curves.availability.shape or success.shape != curves.success.shape:
        raise ModelError(f"{name} must return arrays of shapes (T,) and (T, K + 1).")
    if not all(
        (abs(p - 0.5) <= 0.5 + ROUNDING).all() for p in (availability, success[curves.possible])
    ):
        raise ModelError(f"{name} returned probabilities outside 0 to 1.")
    return Marginals(availability, success, curves.possible)


def _array(name: str, given: ArrayLike, shape: tuple[int, int]) -> Array:
    array = np.asarray(given)
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise ModelError(
            f"{name} must be numbers of shape (n, T) = {shape}, "
            f"not {array.dtype} of shape {array.shape}."
        )
    return array


def _codes(name: str, given: ArrayLike, shape: tuple[int, int], largest: int) -> Integers:
    array = _array(name, given, shape)
    if array.dtype == bool:
        return array.view(np.uint8)
    whole = array.dtype.kind != "f" or (array == array.round()).all()
    if not (whole and array.min() >= 0 and array.max() <= largest):
        raise ModelError(f"{name} must hold only whole numbers from 0 to {largest}.")
    return array.astype(np.uint8)
