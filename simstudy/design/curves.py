"""A design's curves over time, and the shapes by which its averages are spread into them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .. import values
from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..estimators.binary import fit_to_average
from ..estimators.kind import Kind
from ..estimators.outcomes import OUTCOMES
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
    """Return time as it runs from −1 at the first decision point to 1 at the last."""
    return _evenly(-1, points)


def shape_weights(shape: str, theta: float, points: int) -> Floats:
    """Return w(s) at s = (t − 1)/(T − 1)."""
    s = _evenly(0, points)
    if shape == "linear":
        return 1 + theta - 2 * theta * s
    if shape == "quadratic":
        return 1 - theta + 8 * theta * s * (1 - s)
    return np.ones(points)


def availability_wave(shape: str, points: int) -> Floats:
    """Return the wave that θ_τ multiplies."""
    if shape == "periodic":
        return np.sin(np.arange(1, points + 1))
    return -scaled_time(points) if shape == "linear" else np.zeros(points)


@lru_cache(maxsize=16)
def _evenly(start: int, points: int) -> Floats:
    """Step from `start` to 1. Every setting of a sweep asks for this several times."""
    steps = np.linspace(start, 1, points)
    steps.flags.writeable = False
    return steps


ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Curves:
    """These are a trial's curves, point by point. Row t − 1 of each array is decision point t.

    Make them with `Curves.of` or `Curves.from_matrices`. Their arrays cannot be written to.

    Attributes:
        randomization: p_t(k), with no treatment first. Shape (T, K + 1).
        availability: τ(t). Shape (T,).
        baseline: SPNC(t), the success probability under no treatment, or 0 for a continuous
            outcome. Shape (T,).
        effect: MEE_k(t), each active arm's log relative risk or mean difference. Shape (T, K).
        f: The effect's basis. Shape (T, p).
        g: The baseline's basis. Shape (T, q).
        contrast: L, with a column for each active arm or for each coefficient.
        points_per_day: The number of decision points in a day. The default is 1.
        outcome: `"binary"` (the default) or `"continuous"`.

    Example:
        >>> curves = simstudy.Curves.of(simstudy.Design(30, [1, 1], ate=1.5, aspn=0.2))
        >>> curves.decision_points, curves.arms, curves.success[0].round(2).tolist()
        (30, 1, [0.2, 0.3])
    """

    randomization: Floats
    availability: Floats
    baseline: Floats
    effect: Floats
    f: Floats
    g: Floats
    contrast: Floats
    points_per_day: int = 1
    outcome: str = "binary"

    def __post_init__(self) -> None:
        # Settings share cached curves, so a model must not be able to write to them.
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def kind(self) -> Kind:
        """This holds all that differs between a binary outcome and a continuous one."""
        return OUTCOMES[self.outcome]

    @property
    def decision_points(self) -> int:
        return len(self.baseline)

    @property
    def arms(self) -> int:
        return self.effect.shape[1]

    @property
    def possible(self) -> Booleans:
        """This says whether level k = 0…K can be given at each point. Shape (T, K + 1)."""
        return self.randomization > 0

    @cached_property
    def tested(self) -> Floats:
        """This is L̃, the contrast on the coefficients of f with full row rank. Shape (l, Kp)."""
        contrast = tuple(map(tuple, self.contrast.tolist())) or "effect_changes"
        return on_terms_of_time(contrast, self.arms, self.f.shape[1])

    @cached_property
    def success(self) -> Floats:
        """This is E(Y_t | A_t = k) for k = 0…K, of shape (T, K + 1).

        For a binary outcome it is SPNC(t)·exp(MEE_k(t)), and for a continuous one MEE_k(t).
        """
        treated = self.kind.treated(self.baseline[:, None], self.effect)
        result = np.column_stack([self.baseline, treated])
        result.flags.writeable = False
        return result

    def randomize(self, available: ArrayLike, rng: np.random.Generator) -> Integers:
        """Draw each person's arms by the randomization.

        Args:
            available: Whether each person is available at each point. Shape (n, T).
            rng: The NumPy generator to draw from.

        Returns:
            An (n, T) array of arms, which is 0 wherever `available` is false.

        Example:
            >>> import numpy as np
            >>> curves = simstudy.Curves.of(simstudy.Design(3, [1, 1], ate=1.5, aspn=0.2))
            >>> curves.randomize(np.zeros((1, 3)), np.random.default_rng(1)).tolist()
            [[0, 0, 0]]
        """
        edges = self.randomization.cumsum(axis=1).T[:-1]
        uniform = rng.random(np.shape(available))
        arm = sum((uniform >= edge).view(np.uint8) for edge in edges)
        return (arm * np.asarray(available, dtype=bool)).astype(int)

    def success_under(self, arm: Integers) -> Floats:
        """Look up the success probability, or a continuous outcome's mean, under the arms given.

        Args:
            arm: Each person's arm at each point. Shape (n, T).

        Returns:
            The means, in the same shape.

        Example:
            >>> curves = simstudy.Curves.of(simstudy.Design(3, [1, 1], ate=1.5, aspn=0.2))
            >>> curves.success_under([[0, 1, 0]]).round(2).tolist()
            [[0.2, 0.3, 0.2]]
        """
        return self.success.take(arm + (self.arms + 1) * np.arange(self.decision_points))

    @classmethod
    def of(cls, design: Design) -> "Curves":
        """Spread a design's averages over time by their shapes.

        Args:
            design: The `Design`.

        Returns:
            Its curves.

        Example:
            >>> design = simstudy.Design(3, [1, 1], ate=1.5, aspn=0.2, aa=0.7)
            >>> simstudy.Curves.of(design).availability.tolist()
            [0.7, 0.7, 0.7]
        """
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
        """Build curves from the inputs of the paper's Algorithm 1.

        Args:
            f: The effect's basis. Shape (T, p).
            g: The baseline's basis. Shape (T, q).
            alpha: The coefficients of the log baseline on g. Shape (q,).
            beta: The coefficients of each active arm's log relative risk on f. Shape (K, p).
            randomization: As in `Design`.
            availability: One probability, or one for each point. The default is 1.
            contrast: As in `Design`, and with the same default.

        Returns:
            Curves that `sample_size` and `power` take in place of a design.

        Example:
            >>> ones = [[1]] * 30
            >>> curves = simstudy.Curves.from_matrices(
            ...     f=ones, g=ones, alpha=[-1.6], beta=[[0.3]], randomization=[0.5, 0.5]
            ... )
            >>> curves.baseline[0].round(2).item()
            0.2
        """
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
    """Check that no event is more than certain."""
    if not curves.kind.has_events:
        return
    point, arm = np.unravel_index((curves.success * curves.possible).argmax(), curves.success.shape)
    if curves.success[point, arm] > 1 + ROUNDING:
        raise InputError(
            f"The success probability of arm {arm} is {curves.success[point, arm]:.4g} at "
            f"decision point {point + 1}, above 1. Lower aspn or ate, or flatten their shapes."
        )


def check_identified(curves: Curves) -> None:
    """Check that each arm is given at enough points to tell the terms of its effect apart."""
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
    points, kind = design.decision_points, design.kind
    availability = _availability(design)
    share = availability / availability.sum()
    baseline, g = _baseline(design, share)
    p = randomization_matrix(design.randomization, points)
    given = p[:, 1:] > 0
    for arm in np.flatnonzero(availability @ given == 0)[:1] + 1:
        raise InputError(
            f"Arm {arm} is given only where nobody is available. Change randomization or aa."
        )
    if isinstance(design.effects[0], tuple):
        stated = kind.to_analysis(design.effects)
        f = _basis_holding(stated, design.effect_shape, given)
        effect = _continued(stated, f, given)
    else:
        weights = kind.effect_weights(baseline)
        effect = _effects(design, share * weights / (share @ weights), given)
        f = _polynomial(design.effect_shape, points)
    if design.contrast == "average_effect":
        contrast = planned_average(f, p, availability)
    else:
        contrast = contrast_matrix(design.contrast, design.arms, f.shape[1])
    per_day = design.points_per_day
    return Curves(p, availability, baseline, effect, f, g, contrast, per_day, design.outcome)


def _baseline(design: Design, share: Floats) -> tuple[Floats, Floats]:
    """Return the mean with no treatment, and its basis g. Where no `aspn` is stated it is 0."""
    points, shape = design.decision_points, design.baseline_shape
    if design.aspn is None:
        return np.zeros(points), _polynomial(shape, points)
    if isinstance(design.aspn, tuple):
        log_baseline = np.log(design.aspn)
        return np.exp(log_baseline), _basis_holding(log_baseline[:, None], shape)
    w = shape_weights(shape, design.baseline_theta, points)
    return np.exp(fit_to_average(w, share, design.aspn, "aspn")), _polynomial(shape, points)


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
    """Return MEE_k(t), shape (T, K), with each arm's stated average where that arm is `given`.

    The `weights` of that average sum to 1.
    """
    points, curve = design.decision_points, design.kind.curve
    w = shape_weights(design.effect_shape, design.effect_theta, points)
    own = [weights if x.all() else weights * x / (weights @ x) for x in given.T]
    arms = list(zip(own, design.effects, strict=True))
    if design.gap_theta is None:
        return np.column_stack([curve(w, share, average, 0.0) for share, average in arms])
    first = curve(w, *arms[0], 0.0)
    w = shape_weights(design.effect_shape, design.gap_theta, points)
    later = [curve(w, share, average, first) for share, average in arms[1:]]
    return np.column_stack([first, *later])


def _polynomial(shape: str, points: int) -> Floats:
    return np.vander(scaled_time(points), SHAPES.index(shape) + 1, increasing=True)


def _basis_holding(curves: Floats, shape: str, given: Booleans | None = None) -> Floats:
    """Find the basis of curves given point by point: their shape's, or 1 and themselves."""
    basis = _polynomial(shape, len(curves))
    if shape != "constant":
        return basis
    given = np.ones(curves.shape, bool) if given is None else given
    reached = np.ones(basis.shape, bool)  # the points of the arms that each column serves
    for curve, points in zip(curves.T, given.T, strict=True):
        rest = points * (curve - basis @ np.linalg.lstsq(basis[points], curve[points])[0])
        if (size := abs(rest).max()) <= 1e-8:
            continue
        # An arm's terms must all vary where it is given, so arms that never meet share a column.
        if (apart := np.flatnonzero(~reached[points].any(axis=0))).size:
            basis[:, apart[0]] += rest / size
            reached[:, apart[0]] |= points
        else:
            basis = np.column_stack([basis, rest / size])
            reached = np.column_stack([reached, points])
    return basis


def _continued(effect: Floats, f: Floats, given: Booleans) -> Floats:
    """Replace each arm's curve by its fit on f, at the points where the arm is not given."""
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
