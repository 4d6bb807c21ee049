"""Thompson sampling: above a floor, an arm is given with the chance that it is the best one.

Each arm's mean outcome has a normal posterior, from the available points recorded so far.
"""

import numpy as np
from scipy.special import ndtr

import simstudy

NODES, WEIGHTS = np.polynomial.legendre.leggauss(5)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2  # to integrate from 0 to 1
REACH, STRIDE = 4.5, 2.25  # in standard deviations: a posterior's half-width, and a step across it


class Thompson(simstudy.Policy):
    floor: float = 0.1
    pooled: bool = False
    update_days: int = 1
    prior_weight: float = 10.0  # the prior counts as so many points under each arm
    labels = {
        "floor": "Lowest probability of an arm",
        "pooled": "Learns from everyone's data",
        "update_days": "Days between updates",
        "prior_weight": "Weight of the prior, in decision points",
    }

    def probabilities(self, now: simstudy.Point, past: simstudy.Past) -> np.ndarray:
        self._check(now.curves)
        period = self.update_days * now.curves.points_per_day
        learned = (now.t - 1) // period * period  # the points up to the last update
        if learned == 0:
            return now.randomization
        arms = np.flatnonzero(now.curves.possible[now.t - 1])
        outcome = past.outcome[:, :learned]
        is_recorded = past.available[:, :learned] & ~np.isnan(outcome)
        rows = [is_recorded & (past.arm[:, :learned] == arm) for arm in arms]
        count = np.array([own.sum(axis=1) for own in rows])
        total = np.array([np.where(own, outcome, 0).sum(axis=1) for own in rows])
        if self.pooled:
            count, total = count.sum(axis=1, keepdims=True), total.sum(axis=1, keepdims=True)
        (mean, variance), weight = now.prior, self.prior_weight
        best = chance_of_best(
            (weight * mean + total) / (weight + count), variance / (weight + count)
        )
        probability = np.zeros(now.randomization.shape)
        probability[:, arms] = self.floor + (1 - len(arms) * self.floor) * best.T
        return probability

    def describe(self, now: simstudy.Point) -> str:
        whose = "all participants' data" if self.pooled else "each participant's own data"
        days = "day" if self.update_days == 1 else f"{self.update_days} days"
        return (
            f"After the first {days}, the probabilities will be set by Thompson sampling, updated "
            f"every {days} from {whose}. Each option, no treatment included, will have a "
            f"probability of at least {self.floor:g}, and the rest will be shared out by the "
            "posterior chance that each has the highest mean outcome. Each mean will have a normal "
            f"prior centred on {now.prior[0]:.3g}, with the weight of {self.prior_weight:g} "
            "decision points."
        )

    def _check(self, curves: simstudy.Curves) -> None:
        most = curves.arms + 1
        if self.floor * most > 1:
            most = int(curves.possible.sum(axis=1).max())
        if not 0 < self.floor * most <= 1 + 1e-9:
            raise simstudy.InputError(
                f"policy.floor must be above 0, so that every arm stays possible, and at most "
                f"1/{most} with {most} arms, no treatment included. It is {self.floor:g}."
            )
        if self.pooled not in (True, False):
            raise simstudy.InputError(f"policy.pooled is true or false, not {self.pooled}.")
        if self.update_days < 1:
            raise simstudy.InputError(f"policy.update_days is 1 or more, not {self.update_days}.")
        if not 1e-6 <= self.prior_weight <= 1e12:
            raise simstudy.InputError(
                "policy.prior_weight is a number of decision points, from 1e-6 to 1e12, not "
                f"{self.prior_weight:g}."
            )


def chance_of_best(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Find the chance that each of several normals is the largest. Arrays are (arms, people)."""
    if len(mean) == 2:
        second = ndtr((mean[1] - mean[0]) / np.sqrt(variance.sum(axis=0)))
        return np.array([1 - second, second])
    return _of_three(mean, variance) if len(mean) == 3 else _of_many(mean, np.sqrt(variance))


def _of_three(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """An arm's leads over the others are bivariate normal, and Plackett's formula integrates them.

    That is accurate unless their correlation is high, as only the widest posterior's can be. So
    that arm takes what the others leave.
    """
    others = np.array([[1, 2, 0], [2, 0, 1]])
    spread = np.sqrt(variance + variance[others])
    (h, k), correlation = (mean - mean[others]) / spread, variance / spread.prod(axis=0)
    r = NODES[:, None, None] * correlation
    density = np.exp((r * h * k - (h * h + k * k) / 2) / (1 - r * r)) / np.sqrt(1 - r * r)
    best = ndtr(h) * ndtr(k) + correlation * np.average(density, 0, WEIGHTS) / (2 * np.pi)
    is_widest = np.arange(3)[:, None] == variance.argmax(axis=0)
    rest = np.where(is_widest, 0, best).sum(axis=0)
    return np.where(is_widest, np.maximum(1 - rest, 0), best)


def _of_many(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Integrate over the largest value, in steps that suit the narrowest posterior in play."""
    start, ends = (mean - REACH * sd).max(axis=0), mean + REACH * sd
    best = np.zeros(mean.shape)
    while (in_play := ends - start > sd / 1000).any():
        step = STRIDE * np.where(in_play, sd, np.inf).min(axis=0)
        step[np.isinf(step)] = 0
        z = (start + NODES[:, None, None] * step - mean) / sd
        below = ndtr(z)
        density = np.exp(-z * z / 2) / sd * below.prod(axis=1, keepdims=True) / below
        best += step * np.average(density, 0, WEIGHTS)
        start = start + step
    return best / best.sum(axis=0)
