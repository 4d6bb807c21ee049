"""What a pilot's variance and uncertainty say about the next trial.

The pilot gives the tested contrast δ̂ with covariance V, where the formula expects F.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .. import limits
from ..arrays import Floats
from ..errors import InputError
from ..estimation.wald import independent_rows, wald_statistic
from ..planning.answer import Answer
from ..planning.calculator import PowerFormula, average_effects
from ..planning.curves import Curves
from ..planning.design import Design
from .pilot import PilotEvidence

QUANTILES = (np.arange(1000) + 0.5) / 1000  # at which power is averaged


def variance_ratio(pilot: PilotEvidence, design: Design) -> float:
    """V over F for what the design tests; if the pilot cannot tell that, their mean over arms."""
    if (contrast := _shared_contrast(pilot, design)) is None:
        return float(np.mean(pilot.covariance.diagonal() / pilot.formula_covariance.diagonal()))
    effect = np.log(average_effects(design))
    expected = wald_statistic(contrast, effect, pilot.formula_covariance)
    return expected / wald_statistic(contrast, effect, pilot.covariance)


def pilot_n(pilot: PilotEvidence, design: Design, significance: float, power: float) -> int | None:
    """The formula's n with the pilot's variance in place of its own. None if past the limit."""
    formula = PowerFormula.of(Curves.of(design))
    noisier = replace(formula, noncentrality=formula.noncentrality / variance_ratio(pilot, design))
    try:
        return noisier.smallest_n(significance, power)
    except InputError:
        return None


@dataclass(frozen=True, eq=False)
class Assurance:
    """Power averaged over δ ~ N(δ̂, V). One contrast must come out in the pilot's direction."""

    answer: Answer
    noncentralities: Floats  # λ(n)/n at the `QUANTILES` of the effects that count
    ceiling: float  # the chance that the effect is one of those

    @staticmethod
    def of(pilot: PilotEvidence, answer: Answer) -> "Assurance | None":
        """None if the pilot did not estimate what the design tests."""
        if (contrast := _shared_contrast(pilot, answer.design)) is None:
            return None
        statistic = wald_statistic(contrast, np.log(pilot.ate), pilot.covariance)  # δ̂ᵀV⁻¹δ̂
        if len(contrast) == 1:
            ceiling = float(special.ndtr(np.sqrt(statistic)))
            statistics = (np.sqrt(statistic) - special.ndtri(ceiling * QUANTILES)) ** 2
        else:
            ceiling, statistics = 1.0, special.chndtrix(QUANTILES, len(contrast), statistic)
        # The information in one of the design's people, as a share of the pilot's: 1/m if unedited.
        effect = np.log(average_effects(answer.design))
        in_pilot = wald_statistic(contrast, effect, pilot.formula_covariance)
        return Assurance(answer, statistics * answer.formula.noncentrality / in_pilot, ceiling)

    def at(self, n: int) -> float:
        formula, significance = self.answer.formula, self.answer.significance
        powers = [
            replace(formula, noncentrality=each).power(n, significance)
            for each in self.noncentralities.tolist()
        ]
        return self.ceiling * float(np.mean(powers))

    def n_for(self, assurance: float) -> int | None:
        """The smallest n with this assurance, or None if there is none within the limit."""
        sizes, least = range(limits.PEOPLE + 1), self.answer.formula.least_n
        n = bisect_left(sizes, True, lo=least, key=lambda n: self.at(n) >= assurance)
        return n if n <= limits.PEOPLE else None


def _shared_contrast(pilot: PilotEvidence, design: Design) -> Floats | None:
    """L (v, K), if the design tests a contrast of the same arms' average effects."""
    contrast = Curves.of(design).contrast
    if design.arms != len(pilot.ate) or contrast.shape[1] != design.arms or not len(contrast):
        return None
    contrast = independent_rows(contrast)
    return contrast if abs(contrast @ np.log(average_effects(design))).max() > 1e-9 else None
