"""GM-SC: a success changes the chance of the next one. Continuous noise is autoregressive."""

import numpy as np

import simstudy


class SerialCorrelation(simstudy.ChainModel):
    lag_effect: float = 0.2
    labels = {"lag_effect": "Serial correlation, ν₁"}

    def success(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        return now.success * np.exp(self.lag_effect * previous.outcome)

    def shifts(self, curves: simstudy.Curves) -> simstudy.Shifts:
        if not abs(self.lag_effect) < 1:
            raise simstudy.InputError(
                "For a continuous outcome lag_effect is a correlation, so it must lie between -1 "
                f"and 1, not {self.lag_effect:g}."
            )
        return simstudy.Shifts(autocorrelation=self.lag_effect)
