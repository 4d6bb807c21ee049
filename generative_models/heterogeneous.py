"""People differ in their baseline rate and in their response to each arm.

A person's rate and relative risks are the design's, times independent factors with mean 1.
So a spread is a coefficient of variation, and alone it leaves SPNC(t) and the ATEs as stated.
For a continuous outcome the spreads are the standard deviations of normal terms that are added.
"""

import simstudy


class Heterogeneous(simstudy.TraitModel):
    baseline_spread: float = 0.3  # the factors' standard deviations
    effect_spread: float = 0.1
    labels = {
        "baseline_spread": "Spread of the baseline between people",
        "effect_spread": "Spread of the effects between people",
    }

    def traits(self, curves: simstudy.Curves) -> simstudy.Traits:
        if min(self.baseline_spread, self.effect_spread) < 0:
            raise simstudy.InputError(
                "baseline_spread and effect_spread are standard deviations, so 0 or more."
            )
        return simstudy.Traits(spreads=(self.baseline_spread, self.effect_spread))
