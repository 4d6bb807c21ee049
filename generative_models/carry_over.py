"""Part of the last treatment's effect lingers. A negative part is habituation."""

import numpy as np

import simstudy


class CarryOver(simstudy.ChainModel):
    carry_over: float = 0.25  # the share of the last log relative risk, or difference, that remains
    labels = {"carry_over": "Share of the last effect carried over"}

    def success(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        effect = np.insert(now.curves.effect, 0, 0, axis=1)  # no treatment leaves nothing
        return now.success * np.exp(self.carry_over * effect[now.t - 2, previous.arm])

    def shifts(self, curves: simstudy.Curves) -> simstudy.Shifts:
        last = np.roll(curves.success, 1, axis=0)  # the first point follows no treatment
        return simstudy.Shifts(after_arm=self.carry_over * last)
