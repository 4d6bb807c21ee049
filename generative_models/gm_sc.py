"""GM-SC: a success changes the chance of the next one."""

import numpy as np

import simstudy


class SerialCorrelation(simstudy.ChainModel):
    lag_effect: float = 0.2
    labels = {"lag_effect": "Serial correlation, ν₁"}

    def success(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        return now.success * np.exp(self.lag_effect * previous.outcome)
