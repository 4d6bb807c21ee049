import numpy as np

import simstudy


class Fatigue(simstudy.ChainModel):
    fatigue = 0.1

    def success(self, now, previous):
        return now.success * np.exp(-self.fatigue * (previous.arm > 0))


class Moody(simstudy.ArrayModel):
    def draw(self, curves, n, rng):
        mood = rng.random((n, curves.decision_points))
        available = rng.random(mood.shape) < curves.availability
        arm = curves.randomize(available, rng)
        outcome = rng.random(mood.shape) < curves.success_under(arm) * (0.5 + mood)
        return simstudy.Trial(available, arm, outcome, covariates={"mood": mood})
