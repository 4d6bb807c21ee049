"""A covariate Z, equally likely 0, 1 or 2, that moves the baseline and moderates the effects.

Averaged over Z, success is what the true curves say.
"""

import numpy as np

import simstudy

LEVELS = np.arange(3)
BASELINE = np.array([0.2, 0.5, 0.4])  # in these proportions
ADAPTIVE = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])  # P(arm | Z)


class Covariate(simstudy.ArrayModel):
    moderation: float = 0.3
    adaptive: bool = False
    labels = {
        "moderation": "Change in the log relative risk per unit of Z",
        "adaptive": "Randomization depends on Z",
    }

    def draw(self, curves: simstudy.Curves, n: int, rng: np.random.Generator) -> simstudy.Trial:
        shape, t = (n, curves.decision_points), np.arange(curves.decision_points)
        z = rng.choice(LEVELS, shape)
        available = rng.random(shape) < curves.availability
        if not self.adaptive:
            arm, probability = curves.randomize(available, rng), None
        elif curves.arms == 2:
            arm = available * (rng.random((*shape, 1)) >= ADAPTIVE.cumsum(axis=1)[z, :2]).sum(-1)
            probability = ADAPTIVE[z, arm]
        else:
            raise simstudy.InputError("model.adaptive=true needs a design with two active arms.")
        outcome = rng.random(shape) < self._success(curves)[z, t, arm]
        return simstudy.Trial(available, arm, outcome, probability, {"z": z})

    def marginals(self, curves: simstudy.Curves) -> tuple[np.ndarray, np.ndarray]:
        return curves.availability, curves.success

    def true_effects(
        self, curves: simstudy.Curves, moderators: tuple[str, ...]
    ) -> np.ndarray | None:
        if moderators != ("z",) or not np.allclose(curves.effect, curves.effect[0]):
            return None
        success = self._success(curves)[:, 0]
        effect = np.log(success[:, 1:] / success[:, :1])
        return np.column_stack([effect[0], effect[1] - effect[0]])

    def _success(self, curves: simstudy.Curves) -> np.ndarray:
        """P(Y_t = 1 | Z, arm), shape (3, T, K + 1). Where there is no effect, Z moderates none."""
        moderated = np.append(False, curves.effect.any(axis=0))
        weight = BASELINE[:, None] * np.exp(self.moderation * np.outer(LEVELS, moderated))
        success = curves.success * (weight / weight.mean(axis=0))[:, None]
        if success.max() > 1:
            raise simstudy.InputError(
                f"At one level of Z the success probability is {success.max():.4g}, above 1. "
                "Lower aspn, ate or model.moderation."
            )
        return success
