"""People differ in their baseline rate and in their response to each arm.

A person's rate and relative risks are the design's, times independent factors with mean 1.
So SPNC(t), ASPN and the ATEs keep their stated values.
"""

import numpy as np

import simstudy


class Heterogeneous(simstudy.ArrayModel):
    baseline_spread: float = 0.3  # the factors' standard deviations
    effect_spread: float = 0.1
    labels = {
        "baseline_spread": "Spread of the baseline between people",
        "effect_spread": "Spread of the effects between people",
    }

    def draw(self, curves: simstudy.Curves, n: int, rng: np.random.Generator) -> simstudy.Trial:
        spreads = np.array([self.baseline_spread, self.effect_spread])
        # The two factors share the room between the highest success probability and 1.
        ceilings = curves.success.max() ** -(spreads / (abs(spreads).sum() or 1))
        baseline = _factors(self.baseline_spread, ceilings[0], (n, 1), rng)
        effects = _factors(self.effect_spread, ceilings[1], (n, curves.arms), rng)
        factor = baseline * np.column_stack([np.ones(n), effects])
        available = rng.random((n, curves.decision_points)) < curves.availability
        arm = curves.randomize(available, rng)
        success = curves.success_under(arm) * factor[np.arange(n)[:, None], arm]
        return simstudy.Trial(available, arm, rng.random(arm.shape) < success)

    def marginals(self, curves: simstudy.Curves) -> tuple[np.ndarray, np.ndarray]:
        return curves.availability, curves.success


def _factors(
    spread: float, ceiling: float, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Beta draws on (0, ceiling) with mean 1 and standard deviation `spread`."""
    if spread == 0:
        return np.ones(shape)
    concentration = (ceiling - 1) / spread**2 - 1
    if spread < 0 or concentration <= 0:
        raise simstudy.InputError(
            f"A spread of {spread:.4g} between people cannot keep their success probabilities "
            "within 0 to 1. Move baseline_spread or effect_spread toward 0."
        )
    return ceiling * rng.beta(concentration / ceiling, concentration * (1 - 1 / ceiling), shape)
