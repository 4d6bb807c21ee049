"""Define what a user writes a policy with. A policy sets the probabilities as a trial goes on."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Booleans, Floats, Integers
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError, suggestion
from ..values import show
from .base import Joined, Parameterised, built, parameters_of, parts_of

_RULES = ("probabilities", "available")


@dataclass(frozen=True, eq=False)
class Past:
    """What has been recorded of everyone in the trial. It cannot be written to.

    Each array has a row for each of n people, and a column for each of the t − 1 points so far.

    Attributes:
        available: True where the person was randomized.
        arm: The arm that they were given, with 0 for no treatment.
        outcome: Their outcome, or NaN where it is missing.
        covariates: The model's covariates, by name.

    Example:
        >>> class Resting(simstudy.Policy):
        ...     def available(self, now, past):
        ...         return ~past.arm[:, -1:].any(axis=1)
        >>> design = simstudy.Design(30, [1, 1], ate=1.3, aspn=0.2)
        >>> trial = simstudy.draw(design, policy=Resting, n=10)
        >>> float(trial["available"].mean().round(1))
        0.7
    """

    available: Booleans
    arm: Integers
    outcome: Floats
    covariates: Mapping[str, Array]


class Strata(Protocol):
    """The levels of a formula's term, and the way to tell who is at which."""

    @property
    def labels(self) -> tuple[str, ...]: ...

    @property
    def lags(self) -> dict[str, set[int]]: ...

    def at(self, now: "Point", past: Past) -> Integers: ...


@dataclass(frozen=True, eq=False)
class Planned:
    """What a policy may know before the trial starts."""

    design: Design
    curves: Curves
    strata: Callable[[str], Strata]


@dataclass(frozen=True, eq=False)
class Point:
    """The decision point that a `Policy` is asked about, which its methods call `now`.

    Attributes:
        t: The decision point, from 1 to T. `day` gives its day, from 1.
        covariates: The model's covariates at this point, by name. Each has shape (n,).
        randomization: Each person's probabilities, in shape (n, K + 1) with no treatment first.
            They are the design's, or in a sum those of the policy before this one.
        design: The `Design` as it was planned, and `curves` its `Curves`. Neither is the truth.
        prior: The mean and the variance that the design expects of an untreated outcome.

    Example:
        >>> class Tapering(simstudy.Policy):
        ...     def probabilities(self, now, past):
        ...         return [1 - 0.5 / now.day, 0.5 / now.day]
        >>> design = simstudy.Design(30, [1, 1], ate=1.3, aspn=0.2)
        >>> simstudy.draw(design, policy=Tapering, n=10)["probability_1"][:2].tolist()
        [0.5, 0.25]
    """

    t: int
    covariates: Mapping[str, Array]
    randomization: Floats
    _planned: Planned = field(repr=False)

    @property
    def day(self) -> int:
        """This is the day of the trial, from 1."""
        return (self.t - 1) // self.curves.points_per_day + 1

    @property
    def design(self) -> Design:
        """This is the design as it was planned."""
        return self._planned.design

    @property
    def curves(self) -> Curves:
        """These are the planned design's curves."""
        return self._planned.curves

    @property
    def prior(self) -> tuple[float, float]:
        """This is the ASPN m with m(1 − m) for a binary outcome, and otherwise 0 with 1."""
        curves = self.curves
        return curves.kind.prior(float(np.average(curves.baseline, weights=curves.availability)))

    def strata(self, term: str) -> tuple[str, ...]:
        """List the levels of a formula's term.

        Args:
            term: A term in `time`, `day`, the model's covariates and lags, such as `lag(outcome)`.

        Returns:
            The levels in order, as text.
        """
        return self._planned.strata(term).labels

    def stratum(self, term: str, past: Past) -> Integers:
        """Find each person's level of a formula's term.

        Args:
            term: A term, as for `strata`.
            past: What has been recorded.

        Returns:
            Positions among `strata(term)`, in shape (n,), with −1 where the value is missing.
        """
        return self._planned.strata(term).at(self, past)


class Policy(Parameterised):
    """A rule that sets each person's probabilities from what has been recorded so far.

    Subclass it, and define `probabilities`, `available` or both. Policies combine with `+`. The
    design's randomization stays the numerator of the weights, so the effect means what it did.

    Args:
        **parameters: Values for the policy's parameters. These are its public class attributes,
            whose own values are the defaults.

    Example:
        >>> class Evenings(simstudy.Policy):
        ...     boost = 2.0
        ...     def probabilities(self, now, past):
        ...         odds = now.randomization * [1, self.boost if now.t % 2 == 0 else 1]
        ...         return odds / odds.sum(axis=1, keepdims=True)
        >>> design = simstudy.Design(30, [1, 1], ate=1.3, aspn=0.2, points_per_day=2)
        >>> trial = simstudy.draw(design, policy=Evenings(boost=3), n=10)
        >>> trial["probability_1"][:4].tolist()
        [0.5, 0.75, 0.5, 0.75]
    """

    _overrides = False  # whether it makes the probabilities of the policies before it count for nil

    def __init_subclass__(cls) -> None:
        """A misnamed method would never be called, and the policy would silently be fixed."""
        own = [name for name, x in vars(cls).items() if inspect.isfunction(x) and name[0] != "_"]
        unset = [x for x in _RULES if getattr(cls, x) is getattr(Policy, x)]
        for name in own:
            inputs = list(inspect.signature(getattr(cls, name)).parameters)
            if name in _RULES and len(inputs) < 3:
                raise InputError(f"{cls.__name__} must define {name}(self, now, past).")
            is_near = bool(get_close_matches(name.lower(), unset, cutoff=0.75))
            is_idle = (len(unset) == 2 or is_near) and len(inputs) >= 3
            if name not in _RULES and is_idle:
                raise InputError(
                    f"{cls.__name__}.{name} is never called. {suggestion(name, unset)}"
                )

    def probabilities(self, now: Point, past: Past) -> ArrayLike:
        """State each person's probability of each arm.

        Args:
            now: The decision point, with `t`, `day`, `covariates` and `randomization`.
            past: Everyone's `available`, `arm` and `outcome` so far, each of shape (n, t − 1).
                An outcome that is missing is NaN.

        Returns:
            An array of shape (n, K + 1) with no treatment first, or one such row for everyone.
            A row sums to 1, and is 0 just where the design's randomization is. The default is
            `now.randomization`.
        """
        return now.randomization

    def available(self, now: Point, past: Past) -> ArrayLike:
        """State who may be randomized. Anyone else is unavailable, whatever the model says.

        Args:
            now: The decision point, as for `probabilities`.
            past: What has been recorded, likewise.

        Returns:
            True or False for each person, in shape (n,), or for everyone. The default is True.
        """
        return True

    def describe(self, now: Point) -> str:
        """Put the policy into words for a protocol.

        Args:
            now: The first decision point. `now.design` has the arms' names.

        Returns:
            Whole sentences. The default gives the class's name, its parameters and its docstring.
        """
        what = "randomization probabilities"
        if withholds(self):
            what = "points at which a participant can be randomized"
            if sets_probabilities(self):
                what += ", and the probabilities there,"
        values = [
            f"{self.labels.get(name, name.replace('_', ' '))} {show(value)}"
            for name, value in parameters_of(self).items()
        ]
        given = f" ({'; '.join(values)})" if values else ""
        own = " ".join(inspect.cleandoc(type(self).__doc__ or "").split("\n\n")[0].split())
        return f"The {what} will be set by the rule {type(self).__name__}{given}. {own}".strip()

    def __add__(self, other: "Policy") -> "Policy":
        if not isinstance(other, Policy):
            raise InputError(f"{self!r} combines only with a policy object, not with {other!r}.")
        return PolicySum(*parts_of(self), *parts_of(other))


class PolicySum(Joined[Policy], Policy):
    """Policies in a row: each takes the probabilities of the last for the design's."""


def as_policy(policy: object) -> Policy:
    """Return the policy itself, for a class the policy with its defaults, and for None `fixed`."""
    if policy is None:
        return Policy()
    if isinstance(policy, type) and issubclass(policy, Policy):
        policy = policy()
    if not isinstance(policy, Policy):
        raise InputError(
            f"policy must be a simstudy.Policy, not {policy!r}. The built-in ones are in "
            "simstudy.generative_models: thompson.Thompson, stratified.Stratified and limit.Limit."
        )
    return policy


def build_policy(targets: Sequence[str], parameters: Mapping[str, object]) -> Policy:
    """Combine the policies named, and give each those of the parameters that it has."""
    parts = [built(target, Policy, parameters) for target in targets]
    return reduce(add, parts) if parts else Policy()


def sets_probabilities(policy: Policy) -> bool:
    return any(type(part).probabilities is not Policy.probabilities for part in parts_of(policy))


def withholds(policy: Policy) -> bool:
    return any(type(part).available is not Policy.available for part in parts_of(policy))


def is_fixed(policy: Policy) -> bool:
    """Tell whether the policy leaves the design's randomization as it is."""
    return not sets_probabilities(policy) and not withholds(policy)


def acting_parts(policy: Policy) -> list[Policy]:
    """List the parts that make a difference to a trial."""
    acting: list[Policy] = []
    for part in parts_of(policy):
        if part._overrides:
            acting = [earlier for earlier in acting if withholds(earlier)]
        if not is_fixed(part):
            acting.append(part)
    return acting


def first_point(planned: Planned) -> Point:
    """Return the first decision point, with one person and no covariates."""
    return Point(1, {}, np.atleast_2d(planned.curves.randomization[0]), planned)
