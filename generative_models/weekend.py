"""The weekend model: the trial starts on a Monday, and the success rate differs at weekends."""

import numpy as np

import simstudy


class Weekend(simstudy.ChainModel):
    weekend_effect: float = -0.2
    labels = {"weekend_effect": "Weekend effect, $θ_w$"}

    def success(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        is_weekend = (now.day - 1) % 7 >= 5
        return now.success * np.exp(self.weekend_effect * is_weekend)
