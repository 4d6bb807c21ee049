"""The description of a trial, checked once and then frozen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import limits, values
from ..arrays import Floats
from ..errors import InputError
from ..estimators.kind import Kind
from ..estimators.outcomes import OUTCOMES
from ..values import Numbers
from .contrasts import CONTRAST_NAMES

SHAPES = ("constant", "linear", "quadratic")
AVAILABILITY_SHAPES = ("constant", "linear", "periodic")
LONGEST_NAME = 100  # characters
LARGEST_EFFECT = 20  # standard deviations
BEST = "best"  # in place of a randomization, for `size` to choose one


class CurveLengthError(InputError):
    """A curve that is given point by point does not fit the trial's length."""


@dataclass(frozen=True)
class Design:
    """A design describes a micro-randomized trial and what is assumed of it.

    A binary outcome needs `ate` and `aspn`, and a continuous one needs `effect`. These and `aa`
    are averages over time, spread by their shapes. Give one of them with a row for each decision
    point, and it is the curve itself. A design is frozen: `dataclasses.replace` makes a changed
    copy.

    Attributes:
        decision_points: T, the number of decision points for each person in the whole trial.
        randomization: The probability of no treatment and then of each active arm, or
            whole-number ratios. It may have a row for each decision point. With `"best"`,
            `size` chooses it.
        ate: Each active arm's average treatment effect, as a relative risk, over the points at
            which the randomization can give it.
        aspn: The average success probability under no treatment.
        outcome: `"binary"` (the default) or `"continuous"`.
        effect: For a continuous outcome, each active arm's mean difference from no treatment, in
            standard deviations of the untreated outcome. It is averaged as `ate` is.
        aa: The average availability. The default is 1.
        contrast: The null hypothesis: `"any_effect"`, `"arms_differ"`, `"effect_changes"`,
            `"average_effect"`, or a matrix with a column for each active arm or coefficient.
            The default is `"any_effect"` for one active arm, and otherwise `"arms_differ"`.
        effect_shape: How the log relative risks, or the mean differences, change over time:
            `"constant"` (the default), `"linear"` or `"quadratic"`.
        effect_theta: By how much, from -1 to 1. A positive value is an effect that falls, or
            peaks in the middle. The default is 0.
        gap_theta: If given, later arms follow arm 1's curve plus a gap with this theta.
        baseline_shape: Like `effect_shape`, for the log success probability. For a continuous
            outcome it only sets the terms in time that the analysis adjusts for.
        baseline_theta: A positive value is a baseline that rises, or dips in the middle. The
            default is 0.
        availability_shape: `"constant"` (the default), `"linear"` or `"periodic"`.
        availability_theta: How far availability moves to each side of `aa`. The default is 0.
        points_per_day: The number of decision points in a day. The default is 1.
        days: An argument to give in place of `decision_points`, which becomes
            days × points_per_day. It is not kept.
        names: The active arms' names, for all output. They change no result. By default they
            are a pilot's, or numbers.
        min_probability: The least that `"best"` may give an arm. The default is 0.1.
        pilot: What a pilot's fit knows, for `size` and `stress_test`. The default is None.

    Example:
        >>> design = simstudy.Design(
        ...     days=14, points_per_day=3, randomization=[0.4, 0.3, 0.3],
        ...     ate=[1.2, 1.4], aspn=0.2, names=["tip", "nudge"],
        ... )
        >>> design.decision_points, design.arms, design.arm_names
        (42, 2, ('tip', 'nudge'))
    """

    decision_points: int = None  # type: ignore[assignment]  # `days` may stand for it
    randomization: Numbers = None
    _: KW_ONLY
    ate: Numbers = None
    aspn: Numbers = None
    outcome: str = "binary"
    effect: Numbers = None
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
    days: InitVar[int | None] = None
    # These three are no part of any id, and designs that differ in them alone are equal.
    names: Sequence[str] | None = field(default=None, compare=False)
    min_probability: float = field(default=0.1, compare=False, repr=False)
    pilot: Mapping[str, object] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self, days: int | None) -> None:
        if self.randomization is None:
            raise InputError("A design needs a randomization, such as [0.4, 0.3, 0.3].")
        points = count_points(self.decision_points, days, self.points_per_day)
        object.__setattr__(self, "decision_points", points)
        for key, read in READERS.items():
            object.__setattr__(self, key, read(key, getattr(self, key)))
        _check_keys_of_kind(self)
        limits.check("decision_points", self.decision_points, limits.DECISION_POINTS)
        if self.points_per_day > self.decision_points:
            raise InputError(
                f"points_per_day is {self.points_per_day}, more than the {self.decision_points} "
                "decision_points. Those count the whole trial: give days in their place."
            )
        if self.randomization == BEST:
            object.__setattr__(self, "min_probability", _least(self.min_probability, self.arms))
        else:
            check_randomization(self.randomization, self.decision_points)
        if self.arms == 1 and values.shape(self.effects) == (self.decision_points,) != (1,):
            object.__setattr__(self, self.kind.effect_key, tuple((x,) for x in self.effects))
        _check_levels(self)
        _check_shapes(self)
        check_contrast(self.contrast, self.arms)
        object.__setattr__(self, "names", _checked_names(self.names, self.arms))

    @property
    def kind(self) -> Kind:
        """This holds all that differs between a binary outcome and a continuous one."""
        return OUTCOMES[self.outcome]

    @property
    def effects(self) -> Numbers:
        """These are `ate` or `effect`, whichever the outcome has."""
        return getattr(self, self.kind.effect_key)

    @property
    def arms(self) -> int:
        """This is K, the number of active arms."""
        if self.randomization == BEST:
            return values.shape(self.effects)[-1]
        return values.shape(self.randomization)[-1] - 1

    @property
    def arm_names(self) -> tuple[str, ...]:
        """These are `names`; or else a pilot's, if it had as many arms; or else "1", "2", …"""
        if self.names:
            return tuple(self.names)
        of_pilot = values.labels("pilot.arms", (self.pilot or {}).get("arms")) or ()
        if len(of_pilot) == self.arms + 1:
            return of_pilot[1:]
        return tuple(str(arm) for arm in range(1, self.arms + 1))

    def arm_label(self, level: int) -> str:
        """Name an arm in a way that can stand in a sentence.

        Args:
            level: 0 for no treatment, or the number of an active arm.

        Returns:
            The arm's name, after the word "arm" if it is a number or a short code.

        Example:
            >>> design = simstudy.Design(30, [1, 1, 1], ate=[1, 2], aspn=0.2, names=["tip", "B"])
            >>> [design.arm_label(level) for level in range(3)]
            ['no treatment', 'tip', 'arm B']
        """
        if level == 0:
            return "no treatment"
        name = self.arm_names[level - 1]
        is_code = len(name) < 3 or name.replace(".", "").isdecimal()
        return f"arm {name}" if is_code else name


def with_effects(design: Design, effects: ArrayLike, **changes: Numbers) -> Design:
    """Copy the design with other effects, on the user's scale, and any other changes."""
    return replace(design, **{design.kind.effect_key: effects, **changes})


def count_points(decision_points: object, days: object, points_per_day: object) -> int:
    """Work out T from `decision_points` or from `days`. If both are given they must agree."""
    if days is None:
        if decision_points is None:
            raise InputError("A design needs its length: give decision_points or days.")
        return values.whole_number("decision_points", decision_points, least=1)
    days = values.whole_number("days", days, least=1)
    per_day = values.whole_number("points_per_day", points_per_day, least=1)
    points = values.whole_number("days × points_per_day", days * per_day)
    if decision_points is not None and count_points(decision_points, None, 1) != points:
        raise InputError(
            f"days={days} at {per_day} a day makes {points} decision points, but decision_points "
            f"is {decision_points}. Give one of the two."
        )
    return points


def _checked_names(given: object, arms: int) -> tuple[str, ...] | None:
    names = values.labels("names", given)
    if names is None:
        return None
    if len(names) != arms or len(set(names)) < arms:
        raise InputError(
            f"names needs a different name for each of the {arms} active arm(s), and none for no "
            "treatment, as in [tip,nudge]."
        )
    if not all(0 < len(name) <= LONGEST_NAME and len(name.splitlines()) == 1 for name in names):
        raise InputError(f"Each of names must be one line of 1 to {LONGEST_NAME} characters.")
    return names


def _read_row(key: str, value: object) -> Numbers:
    result = values.numbers(key, value)
    return result if isinstance(result, tuple) else (result,)


def _read_randomization(key: str, value: object) -> Numbers:
    is_best = isinstance(value, str) and value.strip().lower() == BEST
    return BEST if is_best else _read_row(key, value)


def _least(given: object, arms: int) -> float:
    least = values.proportion("min_probability", given)
    if least * (arms + 1) > 1 + 1e-9:
        raise InputError(
            f"min_probability={least:g} cannot hold for no treatment and {arms} active arm(s) at "
            f"once. Keep it to {1 / (arms + 1):.3g} or less."
        )
    return least


def _read_curve(key: str, value: object) -> Numbers:
    result = values.numbers(key, value)
    return tuple(row[0] for row in result) if values.shape(result)[1:] == (1,) else result


def _read_contrast(key: str, value: object) -> Numbers | str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return values.choice(key, value, CONTRAST_NAMES)
    rows = _read_row(key, value)
    return rows if isinstance(rows[0], tuple) else (rows,)


def _read_outcome(key: str, value: object) -> str:
    if value == "count":
        raise InputError(
            "A count can be fitted, but not planned or simulated. Plan it with outcome=continuous "
            "and its effects in standard deviations."
        )
    return values.choice(key, value, ("binary", "continuous"))


READERS: dict[str, Callable[[str, object], Numbers]] = {
    "decision_points": partial(values.whole_number, least=1),
    "points_per_day": partial(values.whole_number, least=1),
    "randomization": _read_randomization,
    "contrast": _read_contrast,
    "outcome": _read_outcome,
    "ate": values.optional(_read_row),
    "effect": values.optional(_read_row),
    "aspn": values.optional(_read_curve),
    "aa": _read_curve,
    "effect_shape": partial(values.choice, options=SHAPES),
    "effect_theta": values.number,
    "gap_theta": values.optional(values.number),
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
        raise CurveLengthError(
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
            "decision point, or drop it from randomization and from the effects."
        )


def randomization_matrix(randomization: Numbers, decision_points: int) -> Floats:
    """Return p_t(k), shape (T, K + 1), each row summing to 1."""
    if isinstance(randomization, str):
        raise InputError(
            "randomization=best is for `size`, which chooses the probabilities. Give those that "
            "it finds, or the design file that it writes."
        )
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
    """Fill in the contrast's default."""
    return contrast or ("any_effect" if arms == 1 else "arms_differ")


def contrast_matrix(contrast: Numbers | str | None, arms: int, terms: int = 1) -> Floats:
    """Return L, shape (v, K); or (v, Kp), if it tells an arm's `terms` apart.

    It cannot be `average_effect`, which needs the curves.
    """
    contrast = contrast_name(contrast, arms)
    if contrast == "effect_changes":
        return np.kron(np.eye(arms), np.eye(terms)[1:]).astype(float)
    if contrast == "any_effect":
        return np.eye(arms)
    if contrast == "arms_differ":
        return np.column_stack([np.ones(arms - 1), 0 - np.eye(arms - 1)])
    return np.array(contrast)


def _check_keys_of_kind(design: Design) -> None:
    if design.outcome == "binary":
        if design.effect is not None:
            raise InputError(
                "effect is for a continuous outcome. Set outcome=continuous, or for a binary "
                "outcome give relative risks as ate."
            )
        for key, example in (("ate", "[1.2,1.6]"), ("aspn", "0.2")):
            if getattr(design, key) is None:
                raise InputError(
                    f"{key} must be a number or a list, such as {example}: a binary outcome needs "
                    "it. For mean differences, set outcome=continuous and give effect."
                )
        return
    way_out = "each active arm's mean difference in standard deviations, such as effect=[0.1,0.2]"
    for key in ("ate", "aspn"):
        if getattr(design, key) is not None:
            raise InputError(
                f"{key} is for a binary outcome. Leave it out: a continuous outcome needs only "
                f"effect, {way_out}."
            )
    if design.effect is None:
        raise InputError(f"A continuous outcome needs effect, {way_out}.")


def _check_levels(design: Design) -> None:
    points, arms, kind = design.decision_points, design.arms, design.kind
    key, shape = kind.effect_key, values.shape(design.effects)
    if shape not in ((arms,), (points, arms)):
        fault = CurveLengthError if shape[1:] == (arms,) or arms == 1 else InputError
        raise fault(
            f"{key} has {' × '.join(map(str, shape))} value(s), but randomization has {arms} "
            f"active arm(s) after no treatment. Give one {kind.effect_words} an arm, or {points} "
            "rows of them."
        )
    if kind.is_ratio and (least := np.min(design.effects)) <= 0:
        raise InputError(f"{key} is a {kind.effect_words} and must be above 0, not {least:g}.")
    if not kind.is_ratio and (most := np.abs(design.effects).max()) > LARGEST_EFFECT:
        raise InputError(
            f"{key} is in standard deviations, so {most:g} cannot be meant. Divide each "
            f"{kind.effect_words} by the standard deviation of the untreated outcome."
        )
    for key in ("aspn", "aa") if kind.has_events else ("aa",):
        level = np.asarray(getattr(design, key))
        if level.shape not in ((), (points,)):
            raise CurveLengthError(
                f"{key} has {level.size} values. Give one, or one for each of the "
                f"{points} decision_points."
            )
        outside = (level < 0) | (level > 1) if key == "aa" else (level <= 0) | (level >= 1)
        if outside.any() or not level.any():
            point = outside.argmax()
            where = f" at decision point {point + 1}" if level.shape else ""
            raise InputError(
                f"{key} is a probability and must lie between 0 and 1, not "
                f"{level.flat[point]:.4g}{where}. Write it as 0.2 or 20%."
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
