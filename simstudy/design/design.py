"""The description of a trial, checked once and then frozen."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np

from .. import limits, values
from ..arrays import Floats
from ..errors import InputError
from ..values import Numbers
from .contrasts import CONTRASTS

SHAPES = ("constant", "linear", "quadratic")
AVAILABILITY_SHAPES = ("constant", "linear", "periodic")


@dataclass(frozen=True)
class Design:
    """A micro-randomized trial and what is assumed of it.

    `ate`, `aspn` and `aa` are averages over time, spread by their shapes. Give one of them
    with a row for each decision point, and it is the curve itself. An arm's `ate` is its
    average over the points at which the randomization can give it.
    """

    decision_points: int
    randomization: Numbers
    _: KW_ONLY
    ate: Numbers
    aspn: Numbers
    aa: Numbers = 1.0
    contrast: Numbers | str | None = None
    effect_shape: str = "constant"
    effect_theta: float = 0.0
    gap_theta: float | None = None
    baseline_shape: str = "constant"
    baseline_theta: float = 0.0
    availability_shape: str = "constant"
    availability_theta: float = 0.0
    points_per_day: int = 1
    # What a design file keeps of its pilot. It is no part of the design.
    pilot: Mapping[str, object] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        for key, read in READERS.items():
            object.__setattr__(self, key, read(key, getattr(self, key)))
        limits.check("decision_points", self.decision_points, limits.DECISION_POINTS)
        if self.points_per_day > self.decision_points:
            raise InputError(
                f"points_per_day is {self.points_per_day}, more than the {self.decision_points} "
                "decision_points. Those count the whole trial: give days × points_per_day."
            )
        check_randomization(self.randomization, self.decision_points)
        if self.arms == 1 and values.shape(self.ate) == (self.decision_points,) != (1,):
            object.__setattr__(self, "ate", tuple((risk,) for risk in self.ate))
        _check_levels(self)
        _check_shapes(self)
        check_contrast(self.contrast, self.arms)

    @property
    def arms(self) -> int:
        """K, the number of active arms."""
        return values.shape(self.randomization)[-1] - 1


def _read_row(key: str, value: object) -> Numbers:
    result = values.numbers(key, value)
    return result if isinstance(result, tuple) else (result,)


def _read_curve(key: str, value: object) -> Numbers:
    result = values.numbers(key, value)
    return tuple(row[0] for row in result) if values.shape(result)[1:] == (1,) else result


def _read_contrast(key: str, value: object) -> Numbers | str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return values.choice(key, value, CONTRASTS)
    rows = _read_row(key, value)
    return rows if isinstance(rows[0], tuple) else (rows,)


READERS: dict[str, Callable[[str, object], Numbers]] = {
    "decision_points": partial(values.whole_number, least=1),
    "points_per_day": partial(values.whole_number, least=1),
    "randomization": _read_row,
    "contrast": _read_contrast,
    "ate": _read_row,
    "aspn": _read_curve,
    "aa": _read_curve,
    "effect_shape": partial(values.choice, options=SHAPES),
    "effect_theta": values.number,
    "gap_theta": lambda key, value: None if value is None else values.number(key, value),
    "baseline_shape": partial(values.choice, options=SHAPES),
    "baseline_theta": values.number,
    "availability_shape": partial(values.choice, options=AVAILABILITY_SHAPES),
    "availability_theta": values.number,
}


def check_randomization(randomization: Numbers, decision_points: int) -> None:
    rows = np.atleast_2d(randomization)
    levels = rows.shape[1]
    if levels < 2:
        raise InputError(
            "randomization needs a value for no treatment and one for each arm, as in [0.6,0.4]."
        )
    limits.check("The number of arms in randomization", levels - 1, limits.ARMS, "Use fewer.")
    if len(rows) not in (1, decision_points):
        raise InputError(
            f"randomization has {len(rows)} rows. Give one, or one for each of the "
            f"{decision_points} decision_points."
        )
    # Rounding to two decimals moves each probability by up to 0.005.
    slack = min(0.005 * levels, 0.03) + 1e-9
    usable = (abs(rows.sum(axis=1) - 1) <= slack) | (rows == rows.round()).all(axis=1)
    for index in np.flatnonzero(~usable | (rows < 0).any(axis=1) | (rows[:, 0] == 0))[:1]:
        row = rows[index]
        where = f"randomization {values.show(row.tolist())}"
        where += f" (row {index + 1})" if len(rows) > 1 else ""
        if (row < 0).any():
            raise InputError(f"{where} has a probability below 0.")
        if row[0] == 0:
            raise InputError(
                f"{where} must give no treatment, which comes first, a probability above 0: "
                "effects are measured against it. For a point with no randomization, set aa to 0."
            )
        raise InputError(
            f"{where} sums to {row.sum():.4g}, not 1. Give probabilities, no treatment first, "
            "or whole-number ratios such as [2,1,1]."
        )
    for arm in np.flatnonzero(~rows.any(axis=0))[:1]:
        raise InputError(
            f"randomization never gives arm {arm}. Give it a probability above 0 at some "
            "decision point, or drop it from randomization and ate."
        )


def randomization_matrix(randomization: Numbers, decision_points: int) -> Floats:
    """p_t(k), shape (T, K + 1), each row summing to 1."""
    rows = np.atleast_2d(randomization)
    return np.ones((decision_points, 1)) * (rows / rows.sum(axis=1, keepdims=True))


def check_contrast(contrast: Numbers | str | None, arms: int) -> None:
    if contrast == "arms_differ" and arms == 1:
        raise InputError("contrast arms_differ needs two active arms or more. Use any_effect.")
    if not isinstance(contrast, tuple):
        return
    if len(contrast[0]) % arms:
        raise InputError(
            f"contrast has {len(contrast[0])} columns for {arms} active arm(s). "
            "Give one column an active arm, or one a coefficient, and none for no treatment."
        )
    if not np.any(contrast):
        raise InputError("contrast is all zeros, so it tests nothing. Try [[1,-1]] or any_effect.")


def contrast_name(contrast: Numbers | str | None, arms: int) -> Numbers | str:
    """The contrast with its default filled in."""
    return contrast or ("any_effect" if arms == 1 else "arms_differ")


def contrast_matrix(contrast: Numbers | str | None, arms: int, terms: int = 1) -> Floats:
    """L, shape (v, K); or (v, Kp), if it tells an arm's `terms` apart."""
    contrast = contrast_name(contrast, arms)
    if contrast == "effect_changes":
        return np.kron(np.eye(arms), np.eye(terms)[1:]).astype(float)
    if contrast == "any_effect":
        return np.eye(arms)
    if contrast == "arms_differ":
        return np.column_stack([np.ones(arms - 1), 0 - np.eye(arms - 1)])
    return np.array(contrast)


def _check_levels(design: Design) -> None:
    points, arms = design.decision_points, design.arms
    if values.shape(design.ate) not in ((arms,), (points, arms)):
        size = " × ".join(map(str, values.shape(design.ate)))
        raise InputError(
            f"ate has {size} value(s), but randomization has {arms} active arm(s) after no "
            f"treatment. Give one relative risk an arm, or {points} rows of them."
        )
    if np.min(design.ate) <= 0:
        raise InputError(f"ate is a relative risk and must be above 0, not {np.min(design.ate):g}.")
    for key in ("aspn", "aa"):
        level = np.asarray(getattr(design, key))
        if level.shape not in ((), (points,)):
            raise InputError(
                f"{key} has {level.size} values. Give one, or one for each of the "
                f"{points} decision_points."
            )
        outside = (level < 0) | (level > 1) if key == "aa" else (level <= 0) | (level >= 1)
        if outside.any() or not level.any():
            point = outside.argmax()
            raise InputError(
                f"{key} is a probability and must lie between 0 and 1, not {level.flat[point]:.4g}"
                + (f" at decision point {point + 1}" if level.shape else "")
                + ". Write it as 0.2 or 20%."
            )


def _check_shapes(design: Design) -> None:
    for key in ("effect_theta", "gap_theta", "baseline_theta"):
        if abs(getattr(design, key) or 0) > 1:
            raise InputError(f"{key} must lie between -1 and 1, not {getattr(design, key):g}.")
    for key in ("effect_shape", "baseline_shape", "availability_shape"):
        shape = getattr(design, key)
        least = {"linear": 2, "quadratic": 3}.get(shape, 1)
        if design.decision_points < least:
            raise InputError(f"{key} {shape} needs at least {least} decision_points.")
