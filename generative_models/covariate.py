"""A covariate Z, equally likely 0, 1 or 2, that moves the baseline and moderates the effects.

Averaged over Z, the outcome is what the true curves say.
"""

import numpy as np

import simstudy

LEVELS = np.arange(3)
BASELINE = np.array([0.2, 0.5, 0.4])  # in these proportions
BASELINE_SHIFT = np.array([-0.5, 0.4, 0.1])  # of a continuous outcome, 14% of whose variance it is
ADAPTIVE = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])  # P(arm | Z)


class Covariate(simstudy.TraitModel):
    moderation: float = 0.3
    adaptive: bool = False
    labels = {
        "moderation": "Change in the effect per unit of Z",
        "adaptive": "Randomization depends on Z",
    }

    def traits(self, curves: simstudy.Curves) -> simstudy.Traits:
        return simstudy.Traits(
            covariate="z",
            by_level=self._by_level(curves),
            randomization=self._randomization(curves) if self.adaptive else None,
        )

    def shifts(self, curves: simstudy.Curves) -> simstudy.Shifts:
        moderated = np.append(False, curves.effect.any(axis=0))
        on_effects = self.moderation * np.outer(LEVELS - 1, moderated)
        return simstudy.Shifts(by_level=BASELINE_SHIFT[:, None] + on_effects)

    def true_effects(
        self, curves: simstudy.Curves, moderators: tuple[str, ...]
    ) -> np.ndarray | None:
        """For a subclass with a `draw` of its own. Otherwise they follow from the traits."""
        if moderators != ("z",) or not np.allclose(curves.effect, curves.effect[0]):
            return None
        if curves.outcome == "binary":
            linear = np.log(curves.success[0] * self._by_level(curves))
        else:
            linear = curves.success[0] + np.asarray(self.shifts(curves).by_level)
        effect = linear[:, 1:] - linear[:, :1]
        return np.column_stack([effect[0], effect[1] - effect[0]])

    def _by_level(self, curves: simstudy.Curves) -> np.ndarray:
        """Z's factor on success, shape (3, K + 1). Where there is no effect, Z moderates none."""
        moderated = np.append(False, curves.effect.any(axis=0))
        weight = BASELINE[:, None] * np.exp(self.moderation * np.outer(LEVELS, moderated))
        return weight / weight.mean(axis=0)

    def _randomization(self, curves: simstudy.Curves) -> np.ndarray:
        if curves.arms != 2:
            raise simstudy.InputError("model.adaptive=true needs a design with two active arms.")
        offered = ADAPTIVE * curves.possible[:, None]
        return offered / offered.sum(axis=2, keepdims=True)
