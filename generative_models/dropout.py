"""People leave for good, at a steady rate and for reasons unrelated to their outcomes."""

import numpy as np

import simstudy


class Dropout(simstudy.ArrayModel):
    dropout: float = 0.2  # the share of people gone by the last decision point
    labels = {"dropout": "Share who drop out by the end"}

    def draw(self, curves: simstudy.Curves, n: int, rng: np.random.Generator) -> simstudy.Trial:
        present = rng.random((n, 1)) < self._remaining(curves)
        available = present & (rng.random(present.shape) < curves.availability)
        arm = curves.randomize(available, rng)
        return simstudy.Trial(available, arm, rng.random(arm.shape) < curves.success_under(arm))

    def marginals(self, curves: simstudy.Curves) -> tuple[np.ndarray, np.ndarray]:
        return self._remaining(curves) * curves.availability, curves.success

    def _remaining(self, curves: simstudy.Curves) -> np.ndarray:
        if not 0 <= self.dropout < 1:
            raise simstudy.InputError(
                f"dropout is a share from 0 to below 1, not {self.dropout:g}."
            )
        return (1 - self.dropout) ** np.linspace(0, 1, curves.decision_points)
