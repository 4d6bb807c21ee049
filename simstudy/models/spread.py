"""How people differ: their factors on success, to draw and to average over.

A person has one factor on the baseline and one on each arm's relative risk. They are independent,
have mean 1, and follow beta distributions that end where a probability would reach 1.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

# Points of quadrature. The effects' factors are small, and touch one arm each.
BASELINE_POINTS, EFFECT_POINTS = 12, 2
NEGLIGIBLE = 1e-100  # a spread whose square would underflow


@dataclass(frozen=True)
class Factor:
    """A beta distribution on (0, ceiling), with mean 1 and standard deviation `spread`."""

    spread: float
    ceiling: float

    @property
    def shapes(self) -> tuple[float, float]:
        concentration = (self.ceiling - 1) / self.spread**2 - 1
        return concentration / self.ceiling, concentration * (1 - 1 / self.ceiling)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        if self.spread < NEGLIGIBLE:
            return np.ones(shape)
        return self.ceiling * rng.beta(*self.shapes, shape)

    def quadrature(self, points: int) -> tuple[Floats, Floats]:
        """Values and weights that share the distribution's first 2·points − 1 moments.

        This is Gauss–Jacobi quadrature. SciPy's overflows at the shapes that a small spread has.
        """
        if self.spread < NEGLIGIBLE:
            return np.ones(1), np.ones(1)
        (a, b), k = self.shapes, np.arange(2 * points - 1)
        canonical = np.where(k % 2, (k + 1) // 2, a + k // 2) / (a + b + k)
        zeta = np.append(0, canonical * np.append(1, 1 - canonical[:-1]))
        beside = np.sqrt(zeta[1:-1:2] * zeta[2::2])
        values, vectors = np.linalg.eigh(np.diag(zeta[::2] + zeta[1::2]) + np.diag(beside, -1))
        return self.ceiling * values, vectors[0] ** 2


@dataclass(frozen=True)
class Spread:
    baseline: Factor
    effect: Factor
    arms: int

    @staticmethod
    def below(peak: float, spreads: tuple[float, float], arms: int) -> "Spread":
        """The two factors share the room between the highest success probability and 1."""
        shares = np.array(spreads) / sum(spreads)
        ceilings, least = peak**-shares, least_ceilings(spreads)
        if (ceilings <= least)[shares > 0].any():
            ceilings = least * (peak * least.prod()) ** -shares
        return Spread(Factor(spreads[0], ceilings[0]), Factor(spreads[1], ceilings[1]), arms)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Each person's factor on success under each arm, (n, K + 1)."""
        factors = self.baseline.draw((n, 1), rng).repeat(self.arms + 1, axis=1)
        factors[:, 1:] *= self.effect.draw((n, self.arms), rng)
        return factors

    def kinds(self) -> tuple[Floats, Floats]:
        """The factors (M, K + 1) and weights (M,) of a few people who stand for everyone.

        The arms' factors move one at a time, so that M grows with K and not as a power of it.
        That is exact for all their joint moments up to the third.
        """
        values, weights = self.effect.quadrature(EFFECT_POINTS)
        moves = np.kron(np.eye(self.arms + 1)[1:], values[:, None] - 1)
        effects = 1 + np.vstack([np.zeros(self.arms + 1), moves])
        shares = np.append(1 - self.arms, np.tile(weights, self.arms))
        if len(values) == 1:
            effects, shares = effects[:1], np.ones(1)
        values, weights = self.baseline.quadrature(BASELINE_POINTS)
        factors = np.multiply.outer(values, effects).reshape(-1, self.arms + 1)
        return factors, np.outer(weights, shares).ravel()


def least_ceilings(spreads: tuple[float, float]) -> Floats:
    """A factor with mean 1 and standard deviation s is at least 1 + s² for someone."""
    return 1 + np.square(np.minimum(spreads, 1 / NEGLIGIBLE**0.5))
