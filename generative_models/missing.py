"""Some outcomes are never recorded: at random, or depending on the outcome and the treatment.

A continuous outcome counts as a success where it is above 0.
"""

import numpy as np

import simstudy


class Missing(simstudy.TraitModel):
    missing: float = 0.2  # the chance for a failure with no treatment
    missing_if_success: float = 1.0  # factors on that chance
    missing_if_treated: float = 1.0
    labels = {
        "missing": "Chance that an outcome is missing",
        "missing_if_success": "Factor on missingness for a positive outcome",
        "missing_if_treated": "Factor on missingness under an active arm",
    }

    def traits(self, curves: simstudy.Curves) -> simstudy.Traits:
        self._check()
        by_arm = np.append(1, np.full(curves.arms, self.missing_if_treated))
        by_outcome = [1, self.missing_if_success]
        return simstudy.Traits(missing=self.missing * np.outer(by_arm, by_outcome))

    def _check(self) -> None:
        if not 0 <= self.missing < 1:
            raise simstudy.InputError(
                f"missing is a probability from 0 to below 1, not {self.missing:g}."
            )
        factors = {x: getattr(self, x) for x in ("missing_if_success", "missing_if_treated")}
        for name, factor in factors.items():
            if factor < 0:
                raise simstudy.InputError(f"{name} is a factor, so 0 or more, not {factor:g}.")
        raising = {"missing": self.missing} | {name: x for name, x in factors.items() if x > 1}
        if (highest := np.prod(list(raising.values()))) > 1 + 1e-12:
            product = " × ".join(f"{name}={x:g}" for name, x in raising.items())
            limits = ", or ".join(
                f"{name} may go as far as {np.floor(1000 * x / highest) / 1000:g}"
                for name, x in raising.items()
                if name == "missing" or x >= highest
            )
            raise simstudy.InputError(
                f"An outcome would be missing with probability {highest:.4g}: {product}. "
                f"With the rest unchanged, {limits}."
            )
