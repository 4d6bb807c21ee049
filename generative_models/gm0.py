"""GM-0: availability and success are exactly what the true curves say."""

import numpy as np

import simstudy


class Independent(simstudy.ChainModel):
    def availability(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        return now.availability

    def success(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        return now.success

    def shifts(self, curves: simstudy.Curves) -> simstudy.Shifts:
        return simstudy.Shifts()
