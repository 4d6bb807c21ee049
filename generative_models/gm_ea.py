"""GM-EA: the last treatment and the last outcome change the chance of being available.

A continuous outcome counts as a success where it is above 0.
"""

import numpy as np
from scipy import special

import simstudy


class EndogenousAvailability(simstudy.ChainModel):
    after_arm: float | tuple[float, ...] = -0.1  # one value for all arms, or one for each
    after_success: float = -0.1
    approximate_availability: bool = False
    labels = {
        "after_arm": "Availability change after treatment",
        "after_arm_1": "Availability change after arm 1, ν₂",
        "after_arm_2": "Availability change after arm 2, ν₃",
        "after_success": "Availability change after a positive outcome, ν₄",
        "approximate_availability": "Approximate recursion for τ(t)",
    }

    def availability(self, now: simstudy.Now, previous: simstudy.Previous) -> np.ndarray:
        after_arm = self._by_arm(now.curves.arms)[previous.arm]
        return now.availability + after_arm + self.after_success * previous.outcome

    def assumed_availability(self, curves: simstudy.Curves) -> np.ndarray | None:
        """The recursion of the paper's Box S.4, which leaves out successes while unavailable."""
        if not self.approximate_availability:
            return None
        success = curves.success if curves.outcome == "binary" else special.ndtr(curves.success)
        shift = self._by_arm(curves.arms) + self.after_success * success
        mean_shift = (curves.randomization * shift).sum(axis=1)
        tau = curves.availability.copy()
        for t in range(1, len(tau)):
            tau[t] += mean_shift[t - 1] * tau[t - 1]
        return tau

    def _by_arm(self, arms: int) -> np.ndarray:
        if np.shape(self.after_arm) not in ((), (arms,)):
            raise simstudy.InputError(f"after_arm needs one value, or {arms}: one an active arm.")
        return np.append(0, np.full(arms, self.after_arm))
