"""People leave for good, at a steady rate and for reasons unrelated to their outcomes."""

import numpy as np

import simstudy


class Dropout(simstudy.TraitModel):
    dropout: float = 0.2  # the share of people who are gone by the end of `dropout_days`
    dropout_days: float | None = None  # by default, the length of the trial
    labels = {"dropout": "Share who drop out by the end", "dropout_days": "Days to that dropout"}
    _optional = ("dropout_days",)

    def traits(self, curves: simstudy.Curves) -> simstudy.Traits:
        return simstudy.Traits(remaining=self._remaining(curves))

    def _remaining(self, curves: simstudy.Curves) -> np.ndarray:
        if not 0 <= self.dropout < 1:
            raise simstudy.InputError(
                f"dropout is a share from 0 to below 1, not {self.dropout:g}."
            )
        elapsed = np.linspace(0, 1, curves.decision_points)
        if (days := self.dropout_days) is not None:
            if not isinstance(days, int | float) or not days * curves.points_per_day > 1:
                raise simstudy.InputError(
                    f"dropout_days must be a number of days with two decision points or more in "
                    f"them, not {days}."
                )
            elapsed *= (curves.decision_points - 1) / (days * curves.points_per_day - 1)
        return (1 - self.dropout) ** elapsed
