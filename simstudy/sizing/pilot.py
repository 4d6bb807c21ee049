"""What a pilot trial knows beyond its estimates: the `pilot` keys of a design file.

What a pilot's variance and uncertainty say about the next trial.

The pilot gives the tested contrast δ̂ with covariance V, where the formula expects F.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np
from scipy import special

from .. import limits, values
from ..arrays import Floats
from ..design.calculator import PowerFormula, average_effects
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError, suggestion
from ..estimators.wald import independent_rows, wald_statistic
from .formula import Answer

Interval = tuple[float, float]
Read = TypeVar("Read")


@dataclass(frozen=True, eq=False)
class PilotEvidence:
    """Intervals are 95%. None is what the pilot's data could not tell."""

    people: int  # m
    arms: tuple[str, ...]  # their names, no treatment first
    ate: Floats  # (K,)
    covariance: Floats  # V of the log ATEs, (K, K)
    formula_covariance: Floats  # what the formula expects V to be for the pilot's own design
    aspn_interval: Interval | None = None
    aa_interval: Interval | None = None
    baseline_spread: float | None = None  # the CV of people's success rates
    baseline_spread_interval: Interval | None = None
    lag_effect: float | None = None  # ν₁, once that spread is allowed for
    lag_effect_interval: Interval | None = None
    probability_range: Interval | None = None  # if the randomization depended on context

    @staticmethod
    def read(given: Mapping[str, object] | None) -> "PilotEvidence | None":
        """From the keys under `pilot`, if there are any."""
        if not given:
            return None
        known = [item.name for item in fields(PilotEvidence)]
        for key in given.keys() - set(known):
            raise InputError(f"There is no key pilot.{key}. {suggestion(key, known)}")

        def optional(key: str, read: Callable[[str, object], Read]) -> Read | None:
            return None if given.get(key) is None else read(f"pilot.{key}", given[key])

        def needed(key: str, read: Callable[[str, object], Read]) -> Read:
            if (value := optional(key, read)) is None:
                raise InputError(f"pilot.{key} is missing. {_REWRITE}")
            return value

        ate = needed("ate", _risks)
        evidence = PilotEvidence(
            people=needed("people", lambda key, x: values.whole_number(key, x, len(ate) + 2)),
            arms=optional("arms", _names) or tuple(map(str, range(len(ate) + 1))),
            ate=ate,
            covariance=needed("covariance", _covariance),
            formula_covariance=needed("formula_covariance", _covariance),
            aspn_interval=optional("aspn_interval", _interval),
            aa_interval=optional("aa_interval", _interval),
            baseline_spread=optional("baseline_spread", values.number),
            baseline_spread_interval=optional("baseline_spread_interval", _interval),
            lag_effect=optional("lag_effect", values.number),
            lag_effect_interval=optional("lag_effect_interval", _interval),
            probability_range=optional("probability_range", _interval),
        )
        sizes = {len(evidence.arms) - 1, len(evidence.covariance), len(evidence.formula_covariance)}
        if sizes != {len(ate)}:
            raise InputError(f"The pilot's keys disagree on the number of arms. {_REWRITE}")
        return evidence

    @property
    def ate_intervals(self) -> list[Interval]:
        quantile = special.stdtrit(self.people - len(self.ate) - 1, 0.975)
        factor = np.exp(quantile * np.sqrt(self.covariance.diagonal()))
        return list(zip((self.ate / factor).tolist(), (self.ate * factor).tolist(), strict=True))

    @property
    def ranges(self) -> dict[str, Interval]:
        """Each interval that is known, under the stress test's name for the assumption."""
        found = {f"ate_{arm}": ends for arm, ends in enumerate(self.ate_intervals, 1)} | {
            "aspn": self.aspn_interval,
            "aa": self.aa_interval,
            "baseline_spread": self.baseline_spread_interval,
            "lag_effect": self.lag_effect_interval,
        }
        return {key: ends for key, ends in found.items() if ends is not None}


_REWRITE = "Write the file again with `simstudy fit --write-design`, or delete its pilot section."


def _names(key: str, value: object) -> tuple[str, ...]:
    return tuple(map(values.show, value if isinstance(value, list | tuple) else [value]))


def _risks(key: str, value: object) -> Floats:
    risks = np.atleast_1d(values.numbers(key, value))
    if risks.ndim > 1 or risks.min() <= 0:
        raise InputError(f"{key} must list one relative risk above 0 an active arm. {_REWRITE}")
    return risks


def _covariance(key: str, value: object) -> Floats:
    matrix = np.atleast_2d(values.numbers(key, value))
    is_symmetric = matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T)
    if not is_symmetric or np.linalg.eigvalsh(matrix).min() <= 0:
        raise InputError(f"{key} must be a symmetric, positive definite matrix. {_REWRITE}")
    return matrix


def _interval(key: str, value: object) -> Interval:
    ends = values.numbers(key, value)
    if values.shape(ends) != (2,) or ends[0] > ends[1]:
        raise InputError(f"{key} must be [low, high], not {values.show(ends)}.")
    return ends[0], ends[1]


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
