"""The weekend model: the trial starts on a Monday, and the outcome differs at weekends."""

import numpy as np

import simstudy


class Weekend(simstudy.ChainModel):
    weekend_effect: float = -0.2
    labels = {"weekend_effect": "Weekend effect, $θ_w$"}

    def success(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        return now.success * np.exp(self.weekend_effect * is_weekend(now.day))

    def shifts(self, curves: simstudy.Curves) -> simstudy.Shifts:
        day = np.arange(curves.decision_points) // curves.points_per_day + 1
        return simstudy.Shifts(by_time=self.weekend_effect * is_weekend(day))


def is_weekend(day: np.ndarray) -> np.ndarray:
    return (day - 1) % 7 >= 5
