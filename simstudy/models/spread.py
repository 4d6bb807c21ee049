"""How people differ: their factors on success, to draw and to average over.

A person has one factor on the baseline and one on each arm's relative risk. They are independent,
have mean 1, and follow beta distributions that end where a probability would reach 1.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Floats

# The most points of quadrature. The effects' factors are small, and touch one arm each.
BASELINE_POINTS, EFFECT_POINTS = 12, 3
MOST_COMBINATIONS = 27


@dataclass(frozen=True)
class PersonalFactor:
    """A beta distribution on (0, ceiling), with mean 1 and standard deviation `spread`."""

    spread: float
    ceiling: float

    @property
    def is_constant(self) -> bool:
        """Whether it has no spread, or one that is lost in rounding."""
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
        """Values and weights that share the distribution's first 2·points − 1 moments.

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
        """Each person's factor on success under each arm, (n, K + 1)."""
        factors = self.baseline.draw((n, 1), rng).repeat(self.arms + 1, axis=1)
        factors[:, 1:] *= self.effect.draw((n, self.arms), rng)
        return factors

    def kinds(self, degree: int | None = None) -> tuple[Floats, Floats]:
        """The factors (M, K + 1) and weights (M,) of a few people who stand for everyone.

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
