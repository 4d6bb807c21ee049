"""People leave for good, at a steady rate and for reasons unrelated to their outcomes."""

import numpy as np

import simstudy


class Dropout(simstudy.TraitModel):
    dropout: float = 0.2  # the share of people gone by the last decision point
    labels = {"dropout": "Share who drop out by the end"}

    def traits(self, curves: simstudy.Curves) -> simstudy.Traits:
        return simstudy.Traits(remaining=self._remaining(curves))

    def _remaining(self, curves: simstudy.Curves) -> np.ndarray:
        if not 0 <= self.dropout < 1:
            raise simstudy.InputError(
                f"dropout is a share from 0 to below 1, not {self.dropout:g}."
            )
        return (1 - self.dropout) ** np.linspace(0, 1, curves.decision_points)
