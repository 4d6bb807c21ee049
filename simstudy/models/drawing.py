"""Draw from models that make their own arrays: single checked trials, and a large sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Booleans, Floats, Integers
from ..design.curves import ROUNDING, Curves, check_success
from ..plugins.loading import ModelError, users_code
from .base import ArrayModel, Marginals, Trial
from .batch import ArrayBatch, Batch, of_assigned_arm, weighting_probability

REFERENCE_CELLS = 1_000_000
REFERENCE_TRIAL = 2_000  # the most people drawn at a time, and the fewest in all
SUM_TOLERANCE = 1e-6  # single precision is good enough


@dataclass(frozen=True, eq=False)
class ReferenceSample:
    """A large draw, standing in for what a chain gives exactly."""

    marginals: Marginals
    people: Batch | None  # None if the model has its own randomization
    is_complete: bool  # whether every outcome is recorded


def draw_trial(model: ArrayModel, curves: Curves, n: int, rng: np.random.Generator) -> Trial:
    """Return the model's trial with its arrays as bytes, or raise an error that names its fault."""
    name, shape = f"{type(model).__name__}.draw", (n, curves.decision_points)
    with users_code(name):
        trial = model.draw(curves, n, rng)
    if not isinstance(trial, Trial):
        raise ModelError(f"{name} must return simstudy.Trial(available, arm, outcome).")
    available = _codes(f"{name}: available", trial.available, shape, 1)
    arm = _codes(f"{name}: arm", trial.arm, shape, curves.arms)
    outcome = _outcome(f"{name}: outcome", trial.outcome, shape, curves)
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
        probability = _probability(f"{name}: probability", probability, available == 1, arm, curves)
    covariates = {key: _array(f"{name}: {key}", x, shape) for key, x in trial.covariates.items()}
    missing = trial.missing
    if missing is not None:
        missing = _codes(f"{name}: missing", missing, shape, 1).view(bool)
    return Trial(available, arm, outcome, probability, covariates, missing)


def _outcome(name: str, given: ArrayLike, shape: tuple[int, int], curves: Curves) -> Array:
    array = _array(name, given, shape)
    if curves.kind.has_events:
        try:
            return _codes(name, array, shape, 1)
        except ModelError as error:
            raise ModelError(f"{error} For other values, set design.outcome=continuous.") from None
    if array.dtype == bool or not np.isfinite(array).all():
        raise ModelError(
            f"{name} must hold finite numbers, since the design's outcome is continuous. Add noise "
            "to curves.success_under(arm), and mark any gaps in Trial(missing=...)."
        )
    return array.astype(float)


def _probability(
    name: str, given: ArrayLike, available: Booleans, arm: Integers, curves: Curves
) -> Floats:
    """Check a model's own probabilities, which are the assigned arm's or every arm's."""
    probability, shapes = np.asarray(given), (arm.shape, (*arm.shape, curves.arms + 1))
    if probability.shape not in shapes or probability.dtype.kind not in "biuf":
        raise ModelError(
            f"{name} must be numbers of shape (n, T) = {shapes[0]} or (n, T, K + 1) = {shapes[1]}, "
            f"not {probability.dtype} of shape {probability.shape}."
        )
    if probability.ndim == 3:
        _check_every_arm(name, probability, available, curves)
    assigned = of_assigned_arm(probability, arm)
    if not ((assigned > 0) & (assigned <= 1))[available].all():
        raise ModelError(f"{name} must lie in (0, 1] at available points.")
    return probability


def _check_every_arm(name: str, probability: Floats, available: Booleans, curves: Curves) -> None:
    total = probability @ np.ones(curves.arms + 1)
    for person, point in np.argwhere(available & ~(abs(total - 1) <= SUM_TOLERANCE))[:1]:
        raise ModelError(
            f"{name} sums to {total[person, point]:.6g} over the arms (person {person + 1}, "
            f"decision point {point + 1}). Make it sum to 1, with no treatment first."
        )
    is_wrong = np.where(curves.possible, probability <= 0, probability != 0)
    for person, point, arm in np.argwhere(available[..., None] & is_wrong)[:1]:
        raise ModelError(
            f"{name} is {probability[person, point, arm]:.4g} for arm {arm} (person {person + 1}, "
            f"decision point {point + 1}). It must be above 0 just where the design's "
            "randomization is. Keep a floor under it, or make such points unavailable."
        )


def draw_reference_sample(model: ArrayModel, curves: Curves) -> ReferenceSample:
    """Draw about a million decision points from a fixed seed, and find their marginals."""
    check_success(curves)
    rng = np.random.default_rng(0)
    people = min(REFERENCE_TRIAL, REFERENCE_CELLS // curves.decision_points)
    count = max(REFERENCE_TRIAL, REFERENCE_CELLS // curves.decision_points) // people
    totals = np.zeros((2, *curves.success.shape))
    kept, available = [], np.zeros(curves.decision_points)
    for _ in range(count):
        trial = draw_trial(model, curves, people, rng)
        kept.append(Trial(trial.available, trial.arm, trial.outcome))
        totals += _weighted_totals(trial, curves)
        available += trial.available.mean(axis=0) / count
    points, outcomes = totals
    success = np.divide(outcomes, points, out=np.array(curves.success), where=points > 0)
    estimated = Marginals(available.clip(0, 1), success, curves.possible, False, curves.outcome)
    return ReferenceSample(
        _stated_marginals(model, curves) or estimated,
        ArrayBatch.of(kept) if trial.probability is None else None,
        is_complete=trial.missing is None or not trial.missing.any(),
    )


def _weighted_totals(trial: Trial, curves: Curves) -> Floats:
    """Sum the available points and their outcomes by time and arm, into shape (2, T, K + 1).

    The weights undo a randomization that depends on history.
    """
    weight = trial.available.astype(float)
    if trial.probability is not None:
        weight /= weighting_probability(trial, curves.randomization)
    size = curves.success.size
    cells = (np.arange(0, size, curves.arms + 1) + trial.arm).ravel()
    totals = [np.bincount(cells, x.ravel(), size) for x in (weight, weight * trial.outcome)]
    return np.array(totals, float).reshape(2, *curves.success.shape)


def _stated_marginals(model: ArrayModel, curves: Curves) -> Marginals | None:
    name = f"{type(model).__name__}.marginals"
    with users_code(name):
        stated = model.marginals(curves)
        if stated is None:
            return None
        availability, success = (np.asarray(array, dtype=float) for array in stated)
    if availability.shape != curves.availability.shape or success.shape != curves.success.shape:
        raise ModelError(f"{name} must return arrays of shapes (T,) and (T, K + 1).")
    chances = [availability, success[curves.possible]] if curves.kind.has_events else [availability]
    if not all((abs(p - 0.5) <= 0.5 + ROUNDING).all() for p in chances):
        raise ModelError(f"{name} returned probabilities outside 0 to 1.")
    return Marginals(availability, success, curves.possible, outcome=curves.outcome)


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
