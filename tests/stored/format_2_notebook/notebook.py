"""A run whose model and method have no file, as in a notebook."""

import sys

import numpy as np

import simstudy
from simstudy import Estimate, Trial


class Coin(simstudy.ArrayModel):
    lift = 1.0

    def draw(self, curves: simstudy.Curves, n: int, rng) -> Trial:
        available = np.ones((n, curves.decision_points), int)
        arm = curves.randomize(available, rng)
        return Trial(available, arm, rng.random(arm.shape) < self.lift * curves.success_under(arm))


class Tiring(simstudy.ChainModel):
    def success(self, now: simstudy.Now, previous: simstudy.Previous):
        return now.success * 0.9 ** (previous.arm > 0)


class Leaving(simstudy.TraitModel):
    def traits(self, curves):
        return simstudy.Traits(remaining=np.linspace(1, 0.7, curves.decision_points))


class Ratio(simstudy.Method):
    def fit(self, rows):
        by_arm = rows.frame.groupby("arm")["outcome"]
        rate, successes = by_arm.mean().to_numpy(), by_arm.sum().to_numpy()
        variance = (1 - rate) / successes
        return Estimate(np.log(rate[1:] / rate[0]), np.diag(variance[1:]) + variance[0])


keys = {"model": [Coin(lift=1.1), Tiring, Leaving], "analysis.methods": ["emee", Ratio]}
keys |= {"n": 20, "replicates": int(sys.argv[1]), "report": False}
simstudy.run(keys, out="from_notebook")
