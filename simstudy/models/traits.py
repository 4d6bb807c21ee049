"""Say what can be laid over a chain. Each trait stands by itself, so any set of them combines.

With `spreads`, a person has one factor on the baseline and one on each arm's relative risk. They
are independent, have mean 1, and follow beta distributions that end where a probability reaches 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..design.curves import ROUNDING, Curves
from ..errors import InputError
from ..plugins.loading import ModelError, users_code

MOST_LEVELS = 100
# The most points of quadrature. The effects' factors are small, and touch one arm each.
BASELINE_POINTS, EFFECT_POINTS = 12, 3
MOST_COMBINATIONS = 27


@dataclass(frozen=True, eq=False)
class Traits:
    """How people, and their moments, differ from what a chain says.

    Each trait is None by default, which leaves the chain alone.

    Attributes:
        remaining: The share of people still in the trial at each point, of shape (T,). The rest
            are never available again.
        spreads: The standard deviations of a person's factor on the baseline, and of their factor
            on each relative risk.
        covariate: The name of a covariate that is drawn afresh at each point, and is equally
            likely to be 0, 1, …, L − 1. It needs `by_level`.
        by_level: The factor on success at each level and under each arm, (L, K + 1).
        randomization: Each arm's probability at each point and level, (T, L, K + 1).
        missing: The chance that an outcome is not recorded, by arm and outcome, (K + 1, 2).

    Example:
        >>> class Rain(simstudy.TraitModel):
        ...     def traits(self, curves):
        ...         return simstudy.Traits(covariate="rain", by_level=[[1, 1, 1], [0.5, 0.5, 0.5]])
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> simstudy.check_model(Rain, design)
        ASPN 0.15, AA 1, ATE 1.2, 1.6 (exact)
    """

    remaining: Floats | None = None
    spreads: tuple[float, float] | None = None
    covariate: str | None = None
    by_level: Floats | None = None
    randomization: Floats | None = None
    missing: Floats | None = None


class HasTraits(Protocol):
    def traits(self, curves: Curves) -> Traits: ...


def gather_traits(parts: Iterable[HasTraits], curves: Curves) -> tuple[Traits, dict[str, object]]:
    """Return the traits of all these models, and the model that each comes from."""
    stated, source = {}, dict[str, object]()
    for part in parts:
        for name, value in vars(_traits_of(part, curves)).items():
            if value is None:
                continue
            if name in stated:
                raise InputError(f"{source[name]!r} and {part!r} both set {name}. Keep one.")
            stated[name], source[name] = value, part
    return Traits(**stated), source


def _traits_of(part: HasTraits, curves: Curves) -> Traits:
    name = f"{type(part).__name__}.traits"
    with users_code(name):
        traits = part.traits(curves)
        if not isinstance(traits, Traits):
            raise ModelError(f"{name} must return simstudy.Traits(...).")
        points, arms = curves.success.shape
        levels = 0 if traits.by_level is None else len(traits.by_level)
        shapes = {"remaining": (points,), "spreads": (2,), "by_level": (levels, arms)}
        shapes |= {"randomization": (points, levels, arms), "missing": (arms, 2)}
        given = {k: np.array(x, float) for k in shapes if (x := getattr(traits, k)) is not None}
    for key, array in given.items():
        if array.shape != shapes[key]:
            raise ModelError(f"{name}: {key} must have shape {shapes[key]}, not {array.shape}.")
        most = np.finfo(float).max if key in ("spreads", "by_level") else 1 + ROUNDING
        if not ((array >= 0) & (array <= most)).all():
            wanted = "0 or more" if most > 2 else "probabilities"
            raise ModelError(f"{name}: {key} must hold {wanted}.")
    if fault := _fault(traits.covariate, given, curves):
        raise ModelError(f"{name}: {fault}.")
    spreads = given.pop("spreads", None)
    pair = None if spreads is None else (float(spreads[0]), float(spreads[1]))
    return Traits(spreads=pair, covariate=traits.covariate, **given)


def _fault(covariate: str | None, given: dict[str, Floats], curves: Curves) -> str | None:
    if (covariate is None) == ("by_level" in given):
        return "give covariate and by_level together"
    if covariate in ("id", "time", "available", "arm", "outcome", "probability", "weight"):
        return f"{covariate} is a column already, so give the covariate another name"
    if "by_level" in given and not 0 < len(given["by_level"]) <= MOST_LEVELS:
        return f"by_level must have from 1 to {MOST_LEVELS} rows"
    if "remaining" in given and (np.diff(given["remaining"]) > 0).any():
        return "remaining must never rise, since people leave for good"
    if (p := given.get("randomization")) is None:
        return None
    if abs(p.sum(axis=2) - 1).max() > ROUNDING or ((p > 0) != curves.possible[:, None]).any():
        return "randomization must sum to 1, and be 0 just where the design's is"
    return None


@dataclass(frozen=True)
class PersonalFactor:
    """A beta distribution on (0, ceiling), with mean 1 and standard deviation `spread`."""

    spread: float
    ceiling: float

    @property
    def is_constant(self) -> bool:
        """This is true if it has no spread, or one that is lost in rounding."""
        return self.spread < 1e-100 or self.ceiling <= 1

    @cached_property
    def shapes(self) -> tuple[float, float]:
        concentration = (self.ceiling - 1) / self.spread**2 - 1
        return concentration / self.ceiling, concentration * (1 - 1 / self.ceiling)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        if self.is_constant:
            return np.ones(shape)
        return self.ceiling * rng.beta(*self.shapes, shape)

    def quadrature(self, points: int) -> tuple[Floats, Floats]:
        """Return values and weights that share the distribution's first 2·points − 1 moments.

        This is Gauss–Jacobi quadrature. SciPy's overflows at the shapes that a small spread has.
        """
        if self.is_constant:
            return np.ones(1), np.ones(1)
        (a, b), k = self.shapes, np.arange(2 * points - 1)
        canonical = np.where(k % 2, (k + 1) // 2, a + k // 2) / (a + b + k)
        zeta = np.append(0, canonical * np.append(1, 1 - canonical[:-1]))
        beside = np.sqrt(zeta[1:-1:2] * zeta[2::2])
        values, vectors = np.linalg.eigh(np.diag(zeta[::2] + zeta[1::2]) + np.diag(beside, -1))
        return self.ceiling * values, vectors[0] ** 2


@dataclass(frozen=True)
class Spread:
    baseline: PersonalFactor
    effect: PersonalFactor
    arms: int

    @staticmethod
    def below(peak: float, spreads: tuple[float, float], arms: int) -> "Spread":
        """The two factors share the room between the highest success probability and 1."""
        shares = np.array(spreads) / sum(spreads)
        ceilings, least = peak**-shares, least_ceilings(spreads)
        if (ceilings <= least)[shares > 0].any():
            ceilings = least * (peak * least.prod()) ** -shares
        return Spread(
            PersonalFactor(spreads[0], ceilings[0]), PersonalFactor(spreads[1], ceilings[1]), arms
        )

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw each person's factor on success under each arm, (n, K + 1)."""
        factors = self.baseline.draw((n, 1), rng).repeat(self.arms + 1, axis=1)
        factors[:, 1:] *= self.effect.draw((n, self.arms), rng)
        return factors

    def kinds(self, degree: int | None = None) -> tuple[Floats, Floats]:
        """Return the factors (M, K + 1) and weights (M,) of a few people who stand for everyone.

        Fewer will do to average a polynomial of a known `degree` in the factors.
        """
        enough = BASELINE_POINTS if degree is None else degree // 2 + 1
        effects, shares = self._effects(min(enough, EFFECT_POINTS))
        values, weights = self.baseline.quadrature(min(enough, BASELINE_POINTS))
        factors = np.multiply.outer(values, np.insert(effects, 0, 1, axis=1))
        return factors.reshape(-1, self.arms + 1), np.outer(weights, shares).ravel()

    def _effects(self, points: int) -> tuple[Floats, Floats]:
        values, weights = self.effect.quadrature(points)
        if len(values) ** self.arms <= MOST_COMBINATIONS:
            every = np.array(list(product(range(len(values)), repeat=self.arms)))
            return values[every], weights[every].prod(axis=1)
        # The arms move one at a time, which is exact for their joint moments up to the third.
        moves = np.vstack([np.zeros(self.arms), np.kron(np.eye(self.arms), values[:, None] - 1)])
        return 1 + moves, np.append(1 - self.arms, np.tile(weights, self.arms))


def least_ceilings(spreads: tuple[float, float]) -> Floats:
    """A factor with mean 1 and standard deviation s is at least 1 + s² for someone."""
    return 1 + np.square(np.minimum(spreads, 1e50))
