"""A design's curves over time: availability, baseline success and treatment effects.

The shapes by which an average is spread over time.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .. import values
from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from .contrasts import average_weights, constant_in, on_coefficients, on_terms_of_time
from .design import (
    READERS,
    SHAPES,
    Design,
    check_contrast,
    check_randomization,
    contrast_matrix,
    randomization_matrix,
)


def scaled_time(points: int) -> Floats:
    """Time running from −1 at the first decision point to 1 at the last."""
    return _evenly(-1, points)


def shape_weights(shape: str, theta: float, points: int) -> Floats:
    """w(s) at s = (t − 1)/(T − 1)."""
    s = _evenly(0, points)
    if shape == "linear":
        return 1 + theta - 2 * theta * s
    if shape == "quadratic":
        return 1 - theta + 8 * theta * s * (1 - s)
    return np.ones(points)


def availability_wave(shape: str, points: int) -> Floats:
    """What θ_τ multiplies."""
    if shape == "periodic":
        return np.sin(np.arange(1, points + 1))
    return -scaled_time(points) if shape == "linear" else np.zeros(points)


def fit_to_average(w: Floats, weights: Floats, target: float, key: str) -> Floats:
    """c·w, with c such that Σ weights·exp(c·w) = target.

    The logarithm of that sum is convex and increasing in c, so Newton's method is safe.
    """
    c = np.log(target / weights.sum())
    with np.errstate(all="ignore"):
        for _ in range(100):
            terms = weights * np.exp(c * w)
            total = terms.sum()
            miss = np.log(total / target)
            if abs(miss) < 1e-14:
                return c * w
            c -= miss * total / (terms @ w)
    raise InputError(f"No curve of this shape has the given {key}. Move its theta toward 0.")


@lru_cache(maxsize=16)
def _evenly(start: int, points: int) -> Floats:
    """From `start` to 1. Every setting of a sweep asks for it several times."""
    steps = np.linspace(start, 1, points)
    steps.flags.writeable = False
    return steps


ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Curves:
    """A trial point by point. Row t − 1 of each array is decision point t."""

    randomization: Floats  # p_t(k), (T, K + 1)
    availability: Floats  # τ(t), (T,)
    baseline: Floats  # SPNC(t), (T,)
    effect: Floats  # MEE_k(t), a log relative risk, (T, K)
    f: Floats  # the effect's basis, (T, p)
    g: Floats  # the baseline's basis, (T, q)
    contrast: Floats  # L, with a column an arm (v, K) or a coefficient (v, Kp)
    points_per_day: int = 1

    def __post_init__(self) -> None:
        # Settings share cached curves, so a model must not be able to write to them.
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def decision_points(self) -> int:
        return len(self.baseline)

    @property
    def arms(self) -> int:
        return self.effect.shape[1]

    @property
    def possible(self) -> Booleans:
        """Whether level k = 0…K can be given at each point. Shape (T, K + 1)."""
        return self.randomization > 0

    @cached_property
    def tested(self) -> Floats:
        """L̃, the contrast on the coefficients of f with full row rank. Shape (l, Kp)."""
        contrast = tuple(map(tuple, self.contrast.tolist())) or "effect_changes"
        return on_terms_of_time(contrast, self.arms, self.f.shape[1])

    @cached_property
    def success(self) -> Floats:
        """P(Y_t = 1 | A_t = k) = SPNC(t)·exp(MEE_k(t)) for k = 0…K. Shape (T, K + 1)."""
        result = np.column_stack([self.baseline, self.baseline[:, None] * np.exp(self.effect)])
        result.flags.writeable = False
        return result

    def randomize(self, available: ArrayLike, rng: np.random.Generator) -> Integers:
        """Draw an (n, T) array of arms, with no treatment wherever `available` is false."""
        edges = self.randomization.cumsum(axis=1).T[:-1]
        uniform = rng.random(np.shape(available))
        arm = sum((uniform >= edge).view(np.uint8) for edge in edges)
        return (arm * np.asarray(available, dtype=bool)).astype(int)

    def success_under(self, arm: Integers) -> Floats:
        """The success probability at each point of an (n, T) array of arms."""
        return self.success.take(arm + (self.arms + 1) * np.arange(self.decision_points))

    @classmethod
    def of(cls, design: Design) -> "Curves":
        """The curves that a design's averages and shapes describe."""
        return _curves_of(design)

    @classmethod
    def from_matrices(
        cls,
        *,
        f: ArrayLike,
        g: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        randomization: ArrayLike,
        availability: ArrayLike = 1.0,
        contrast: ArrayLike | str | None = None,
    ) -> "Curves":
        """The inputs of the paper's Algorithm 1: f (T, p), g (T, q), α (q) and β (K, p)."""
        f, g = _basis("f", f), _basis("g", g)
        points = len(f)
        schedule = READERS["randomization"]("randomization", randomization)
        check_randomization(schedule, points)
        p = randomization_matrix(schedule, points)
        arms = p.shape[1] - 1
        null = READERS["contrast"]("contrast", contrast)
        check_contrast(null, arms)
        if len(g) != points:
            raise InputError(f"f has {points} rows and g has {len(g)}. Give each one a point.")
        tau = np.ravel(values.numbers("availability", availability))
        tau = _shaped("availability", tau.repeat(points) if tau.size == 1 else tau, (points,))
        _check_availability(tau, "availability")
        baseline = np.exp(g @ _shaped("alpha", alpha, (g.shape[1],)))
        effect = f @ _shaped("beta", beta, (arms, f.shape[1])).T
        if null == "effect_changes":
            matrix = on_coefficients(null, arms, f.shape[1], constant_in(f))
        elif null == "average_effect":
            matrix = planned_average(f, p, tau)
        else:
            matrix = contrast_matrix(null, arms)
        return cls(p, tau, baseline, effect, f, g, matrix)


def planned_average(f: Floats, randomization: Floats, availability: Floats) -> Floats:
    """Return the row of `average_effect`. Each point at which anyone is randomized counts once."""
    return average_weights(f[availability > 0], randomization[availability > 0])


def check_success(curves: Curves) -> None:
    point, arm = np.unravel_index((curves.success * curves.possible).argmax(), curves.success.shape)
    if curves.success[point, arm] > 1 + ROUNDING:
        raise InputError(
            f"The success probability of arm {arm} is {curves.success[point, arm]:.4g} at "
            f"decision point {point + 1}, above 1. Lower aspn or ate, or flatten their shapes."
        )


def check_identified(curves: Curves) -> None:
    """Each arm is given at enough points to tell the terms of its effect apart."""
    if curves.possible.all():
        return
    for arm, points in enumerate(curves.possible.T & (curves.availability > 0)):
        if np.linalg.matrix_rank(curves.f[points]) < curves.f.shape[1]:
            raise InputError(
                f"Arm {arm} can be given at {points.sum()} decision point(s), which cannot tell "
                f"the {curves.f.shape[1]} terms of its effect apart. Use a simpler effect_shape, "
                "or give the arm at more points."
            )


@lru_cache(maxsize=256)
def _curves_of(design: Design) -> Curves:
    points = design.decision_points
    availability = _availability(design)
    share = availability / availability.sum()
    if isinstance(design.aspn, tuple):
        log_baseline = np.log(design.aspn)
        g = _basis_holding(log_baseline[:, None], design.baseline_shape)
    else:
        w = shape_weights(design.baseline_shape, design.baseline_theta, points)
        log_baseline = fit_to_average(w, share, design.aspn, "aspn")
        g = _polynomial(design.baseline_shape, points)
    baseline = np.exp(log_baseline)
    p = randomization_matrix(design.randomization, points)
    given = p[:, 1:] > 0
    for arm in np.flatnonzero(availability @ given == 0)[:1] + 1:
        raise InputError(
            f"Arm {arm} is given only where nobody is available. Change randomization or aa."
        )
    if isinstance(design.ate[0], tuple):
        f = _basis_holding(np.log(design.ate), design.effect_shape, given)
        effect = _continued(np.log(design.ate), f, given)
    else:
        effect = _effects(design, share * baseline / (share @ baseline), given)
        f = _polynomial(design.effect_shape, points)
    if design.contrast == "average_effect":
        contrast = planned_average(f, p, availability)
    else:
        contrast = contrast_matrix(design.contrast, design.arms, f.shape[1])
    return Curves(p, availability, baseline, effect, f, g, contrast, design.points_per_day)


def _availability(design: Design) -> Floats:
    if isinstance(design.aa, tuple):
        return np.array(design.aa)
    wave = availability_wave(design.availability_shape, design.decision_points)
    tau = design.aa + design.availability_theta * wave
    _check_availability(tau, "aa or availability_theta")
    return tau.clip(0, 1)


def _check_availability(tau: Floats, keys: str) -> None:
    point = abs(tau - 0.5).argmax()
    if abs(tau[point] - 0.5) > 0.5 + ROUNDING or not tau.any():
        raise InputError(
            f"Availability is {tau[point]:.4g} at decision point {point + 1}, outside 0 to 1. "
            f"Change {keys}."
        )


def _effects(design: Design, weights: Floats, given: Booleans) -> Floats:
    """MEE_k(t) such that exp(MEE_k) averages ATE_k where arm k is `given`, shape (T, K).

    The `weights` of that average are proportional to τ(t)·SPNC(t), and sum to 1.
    """
    points = design.decision_points
    w = shape_weights(design.effect_shape, design.effect_theta, points)
    own = [weights if x.all() else weights * x / (weights @ x) for x in given.T]
    arms = list(zip(own, design.ate, strict=True))
    if design.gap_theta is None:
        return np.column_stack([fit_to_average(w, share, ate, "ate") for share, ate in arms])
    first = fit_to_average(w, *arms[0], "ate")
    w = shape_weights(design.effect_shape, design.gap_theta, points)
    gaps = [fit_to_average(w, share * np.exp(first), ate, "ate") for share, ate in arms[1:]]
    return np.column_stack([first, *(first + gap for gap in gaps)])


def _polynomial(shape: str, points: int) -> Floats:
    return np.vander(scaled_time(points), SHAPES.index(shape) + 1, increasing=True)


def _basis_holding(curves: Floats, shape: str, given: Booleans | None = None) -> Floats:
    """The basis for log curves given point by point: their shape's, else (1, the curves)."""
    basis = _polynomial(shape, len(curves))
    if shape != "constant":
        return basis
    given = np.ones(curves.shape, bool) if given is None else given
    for curve, points in zip(curves.T, given.T, strict=True):
        rest = points * (curve - basis @ np.linalg.lstsq(basis[points], curve[points])[0])
        if (size := abs(rest).max()) > 1e-8:
            basis = np.column_stack([basis, rest / size])
    return basis


def _continued(effect: Floats, f: Floats, given: Booleans) -> Floats:
    """Each arm's curve, with its fit on f in place of whatever stands where it is not given."""
    fits = [
        f @ np.linalg.lstsq(f[x], curve[x])[0] for curve, x in zip(effect.T, given.T, strict=True)
    ]
    return np.where(given, effect, np.column_stack(fits))


def _basis(key: str, matrix: ArrayLike) -> Floats:
    rows = np.atleast_1d(values.numbers(key, matrix))
    rows = rows.reshape(len(rows), -1)
    lengths = np.linalg.norm(rows, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(rows / lengths) < rows.shape[1]:
        raise InputError(f"The columns of {key} are collinear. Give it one row a decision point.")
    return rows


def _shaped(key: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.array(values.numbers(key, given))
    if array.size != np.prod(shape) or (
        array.ndim == 2 and 1 not in shape and array.shape != shape
    ):
        wanted = " × ".join(map(str, shape))
        raise InputError(f"{key} has shape {array.shape}, but these inputs need {wanted} values.")
    return array.reshape(shape)
