"""What a pilot trial says about the next one: its variance, and the doubt about its effect.

The `pilot` keys of a design file are read into `PilotEvidence`. The pilot gives the tested
contrast δ̂ with covariance V, where the formula expects F, and R = V/F.

V has two parts. V₀, the covariance with every row as its own cluster, shrinks as the formula's
does when each person gives more. V − V₀ comes from pairs of one person's rows, chiefly because
people's effects differ, and it does not shrink. So with R₀ = V₀/F, the next trial has

    R₀ + k·(R − R₀),    k = (F/F_next)·(1 − 1/T_next)/(1 − 1/T),

where F and F_next are for one person. If only the length changes, k = (T_next − 1)/(T − 1).
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import special

from .. import limits, values
from ..arrays import Floats
from ..design.calculator import PowerFormula, asymptotic_variance, average_effects
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError, suggestion
from ..estimators.kind import Kind
from ..estimators.outcomes import OUTCOMES
from ..estimators.wald import independent_rows, wald_statistic
from ..estimators.weights import NUMERATORS
from .formula import FormulaAnswer

Interval = tuple[float, float]
Read = TypeVar("Read")

CAUTION = 0.8  # the share of pilots whose cautious ratio is at least the true one
QUANTILES = (np.arange(1000) + 0.5) / 1000  # at which power is averaged
_KINDS = {OUTCOMES[name].effect_key: OUTCOMES[name] for name in ("binary", "continuous")}
_NO_KEYS = ("kind", "effects")
_REWRITE = "Write the file again with `simstudy fit --write-design`, or delete its pilot section."


@dataclass(frozen=True, eq=False)
class PilotEvidence:
    """A design file's `pilot` keys, checked.

    Intervals are 95%. A key is None if the data could not tell it, or if the file is older than it.
    """

    people: int  # m
    arms: tuple[str, ...]  # their names, no treatment first
    kind: Kind  # of its outcome, which the key of its effects tells
    effects: Floats  # (K,) its `ate`, or its `effect` in standard deviations
    covariance: Floats  # V of those on the scale of the analysis, (K, K)
    formula_covariance: Floats  # what the formula expects V to be for the pilot's own design
    degrees_of_freedom: int  # ν, of V
    decision_points: int | None = None  # T
    row_covariance: Floats | None = None  # V₀
    controls: str | None = None  # the formula on which V rests, unless it is an intercept alone
    numerator: str | None = None  # on which V rests, unless it is the design's randomization
    covariance_without_controls: Floats | None = None
    row_covariance_without_controls: Floats | None = None
    aspn_interval: Interval | None = None
    standard_deviation: float | None = None  # of a continuous outcome with no treatment
    aa_interval: Interval | None = None
    late_aa: float | None = None  # over the last quarter of its decision points
    baseline_spread: float | None = None  # of people's means with no treatment
    baseline_spread_interval: Interval | None = None
    lag_effect: float | None = None  # of one outcome on the next, once that spread is allowed for
    lag_effect_interval: Interval | None = None
    probability_range: Interval | None = None  # if the randomization depended on context

    @staticmethod
    def read(given: Mapping[str, object] | None) -> "PilotEvidence | None":
        """Read the keys under `pilot`, or return None if there are none."""
        if not given:
            return None
        known = [item.name for item in fields(PilotEvidence) if item.name not in _NO_KEYS]
        known += _KINDS
        for key in given.keys() - set(known):
            raise InputError(f"There is no key pilot.{key}. {suggestion(key, known)}")

        def optional(key: str, read: Callable[[str, object], Read]) -> Read | None:
            return None if given.get(key) is None else read(f"pilot.{key}", given[key])

        def needed(key: str, read: Callable[[str, object], Read]) -> Read:
            if (value := optional(key, read)) is None:
                raise InputError(f"pilot.{key} is missing. {_REWRITE}")
            return value

        stated = [key for key in _KINDS if key in given] or ["ate"]
        if len(stated) > 1:
            raise InputError(f"The pilot has both {' and '.join(stated)}. {_REWRITE}")
        kind = _KINDS[stated[0]]
        effects = needed(kind.effect_key, partial(_effects, kind=kind))
        people = needed("people", partial(values.whole_number, least=len(effects) + 2))
        count = partial(values.whole_number, least=1)
        evidence = PilotEvidence(
            people=people,
            arms=optional("arms", _names) or tuple(map(str, range(len(effects) + 1))),
            kind=kind,
            effects=effects,
            covariance=needed("covariance", _covariance),
            formula_covariance=needed("formula_covariance", _covariance),
            degrees_of_freedom=optional("degrees_of_freedom", count) or people - len(effects) - 1,
            decision_points=optional("decision_points", count),
            row_covariance=optional("row_covariance", _covariance),
            controls=optional("controls", _formula),
            numerator=optional("numerator", partial(values.choice, options=NUMERATORS)),
            covariance_without_controls=optional("covariance_without_controls", _covariance),
            row_covariance_without_controls=optional(
                "row_covariance_without_controls", _covariance
            ),
            aspn_interval=optional("aspn_interval", _interval),
            standard_deviation=optional("standard_deviation", values.number),
            aa_interval=optional("aa_interval", _interval),
            late_aa=optional("late_aa", values.number),
            baseline_spread=optional("baseline_spread", values.number),
            baseline_spread_interval=optional("baseline_spread_interval", _interval),
            lag_effect=optional("lag_effect", values.number),
            lag_effect_interval=optional("lag_effect_interval", _interval),
            probability_range=optional("probability_range", _interval),
        )
        sizes = {len(x) for x in vars(evidence).values() if isinstance(x, np.ndarray)}
        if sizes != {len(evidence.arms) - 1}:
            raise InputError(f"The pilot's keys disagree on the number of arms. {_REWRITE}")
        if evidence.control_terms < 1:
            raise InputError(f"pilot.degrees_of_freedom is too high for pilot.people. {_REWRITE}")
        return evidence

    def without_controls(self) -> "PilotEvidence":
        """Return the evidence for a trial whose analysis will not have the pilot's controls."""
        if self.covariance_without_controls is None:
            return self
        return replace(
            self,
            controls=None,
            covariance=self.covariance_without_controls,
            row_covariance=self.row_covariance_without_controls,
            degrees_of_freedom=self.people - len(self.effects) - 1,
        )

    @property
    def control_terms(self) -> int:
        """Count the columns of the pilot's controls, with the intercept."""
        return self.people - self.degrees_of_freedom - len(self.effects)

    @property
    def coefficients(self) -> Floats:
        """These are the effects on the scale of the analysis."""
        return self.kind.to_analysis(self.effects)

    @property
    def effect_intervals(self) -> list[Interval]:
        quantile = special.stdtrit(self.people - len(self.effects) - 1, 0.975)
        margin = quantile * np.sqrt(self.covariance.diagonal())
        lows, highs = self.kind.to_user([self.coefficients - margin, self.coefficients + margin])
        return list(zip(lows.tolist(), highs.tolist(), strict=True))

    @property
    def ranges(self) -> dict[str, Interval]:
        """List each known interval under the stress test's name for the assumption."""
        by_arm = enumerate(self.effect_intervals, 1)
        found = {f"{self.kind.effect_key}_{arm}": ends for arm, ends in by_arm} | {
            "aspn": self.aspn_interval,
            "aa": self.aa_interval,
            "baseline_spread": self.baseline_spread_interval,
            "lag_effect": self.lag_effect_interval,
        }
        return {key: ends for key, ends in found.items() if ends is not None}


def _formula(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f'{key} must be a formula in quotes, such as "time + age".')
    return value


def _names(key: str, value: object) -> tuple[str, ...]:
    return tuple(map(values.show, value if isinstance(value, list | tuple) else [value]))


def _effects(key: str, value: object, kind: Kind) -> Floats:
    effects = np.atleast_1d(values.numbers(key, value))
    if effects.ndim > 1 or (kind.is_ratio and effects.min() <= 0):
        bound = " above 0" if kind.is_ratio else ""
        raise InputError(
            f"{key} must list one {kind.effect_words}{bound} an active arm. {_REWRITE}"
        )
    return effects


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


@dataclass(frozen=True)
class CarriedVariance:
    """The next trial's variance, as a multiple of what the formula expects of its design."""

    ratio: float  # the best estimate
    cautious: float  # its upper 80% limit
    remarks: tuple[str, ...]  # sentences for the user, where these rest on something doubtful


def carried_variance(pilot: PilotEvidence, design: Design) -> CarriedVariance:
    """Carry the pilot's variance over to the design's length, availability and contrast."""
    check_same_outcome(pilot, design)
    contrast = _shared_contrast(pilot, design)
    observed = _relative(pilot.covariance, pilot.formula_covariance, design)
    growth = _growth(pilot, design)
    inflation = pilot.people / (pilot.people - 1)  # of V, and not V₀, by the sandwich's correction
    if pilot.row_covariance is not None:
        by_row = _relative(pilot.row_covariance, pilot.formula_covariance, design)
    elif growth > 1:  # an older file: all of R − 1 is taken to lie between people
        by_row = 1 / inflation
    else:  # and here none of it, so that its ratio never falls
        by_row = observed

    def carried(ratio: float) -> float:
        if growth <= 1:
            return by_row + growth * (ratio - by_row)
        # Differences between people can only add variance. A ratio below R₀ is the pilot's luck,
        # which a longer trial does not multiply.
        return ratio + (growth - 1) * max(ratio - inflation * by_row, 0)

    # For l contrasts at once, ν·R̂/R is χ² on ν − l + 1 degrees of freedom, as in Hotelling's T².
    rank = 1 if contrast is None else len(contrast)
    df = pilot.degrees_of_freedom
    upper = observed * df / float(special.chdtri(max(df - rank + 1, 1), CAUTION))
    ratio, cautious = carried(observed), carried(upper)
    return CarriedVariance(ratio, cautious, tuple(_remarks(pilot, design, ratio, cautious)))


def check_same_outcome(pilot: PilotEvidence, design: Design) -> None:
    if pilot.kind is not design.kind:
        raise InputError(
            f"The pilot's outcome was {pilot.kind.name} and this design's is {design.outcome}, so "
            "its variance does not carry over. Fit the pilot again with that outcome, or delete "
            "the file's pilot section."
        )


def _planned(design: Design) -> Floats:
    """Return the design's average effects on the scale of the analysis."""
    return design.kind.to_analysis(average_effects(design))


def _relative(covariance: Floats, reference: Floats, design: Design) -> float:
    """Divide one covariance of the arms' average effects by another, for what the design tests.

    If they cannot tell that, as when the design has other arms, take the mean over the arms.
    """
    contrast = _contrast_of_averages(design)
    if len(covariance) != len(reference):
        return float(covariance.diagonal().mean() / reference.diagonal().mean())
    if contrast is None or design.arms != len(covariance):
        return float(np.mean(covariance.diagonal() / reference.diagonal()))
    effect = _planned(design)
    expected = wald_statistic(contrast, effect, reference)
    return expected / wald_statistic(contrast, effect, covariance)


def _growth(pilot: PilotEvidence, design: Design) -> float:
    """Find k, by which differences between people count for more than they did in the pilot."""
    points = design.decision_points
    curves = replace(Curves.of(design), f=np.ones((points, 1)), contrast=np.eye(design.arms))
    in_pilot = pilot.people * pilot.formula_covariance
    information = _relative(in_pilot, asymptotic_variance(curves), design)
    if pilot.decision_points == 1:  # it has no pairs of rows
        return 1.0
    pilot_points = pilot.decision_points or max(points / information, 2)
    return information * (1 - 1 / points) / (1 - 1 / pilot_points)


def _remarks(pilot: PilotEvidence, design: Design, ratio: float, cautious: float) -> Iterator[str]:
    growth = _growth(pilot, design)
    if pilot.row_covariance is None:
        yield _of_older_file(growth)
    if pilot.decision_points == 1 and design.decision_points > 1:
        yield (
            "The pilot had one decision point, so it cannot show how much people's effects differ, "
            "which matters in a longer trial. Allow for that with model=heterogeneous."
        )
    if growth > 1.5:
        yield (
            f"Differences between people's effects count {growth:.1f} times as much in this trial "
            f"as in the pilot of {pilot.people:,}, and so does its error in measuring them. The "
            f"variance is estimated at {ratio:.2f} times the formula's, with an upper 80% limit of "
            f"{cautious:.2f}. A larger or longer pilot would make that surer."
        )
    is_longer = design.decision_points > (pilot.decision_points or np.inf)
    planned_aa = Curves.of(design).availability.mean()
    if is_longer and pilot.late_aa is not None and pilot.late_aa < 0.85 * planned_aa:
        yield (
            f"In the pilot's last quarter {pilot.late_aa:.0%} of points were available, counting "
            f"dropout, and this longer trial expects {planned_aa:.0%} on average. If people keep "
            "leaving, lower design.aa or add model=dropout."
        )
    if design.arms != len(pilot.effects):
        yield (
            f"The pilot had {len(pilot.effects) + 1} arms and this design has {design.arms + 1}, "
            "so the variance is carried over as an average of the pilot's arms."
        )
        return
    in_pilot = pilot.arms[1:]
    if any(name in in_pilot and name != in_pilot[k] for k, name in enumerate(design.arm_names)):
        yield (
            "The design's arms are matched with the pilot's by position, and not by name. "
            f"Keep them in the pilot's order: {', '.join(in_pilot)}."
        )
    if _shared_contrast(pilot, design) is None:
        yield (
            "The pilot estimated each arm's average effect, and this design tests something else. "
            "Its variance is taken to exceed the formula's as theirs would."
        )


def _of_older_file(growth: float) -> str:
    lacks = "This file does not record the pilot's controls, on which its variance may rest"
    if growth > 1.05:
        lacks += (
            f", or how much of that variance lies between people. A person now gives {growth:.3g} "
            "times the pilot's information, so all that exceeds the formula's is taken to lie there"
        )
    elif growth < 0.95:
        lacks += (
            ", or how much of that variance lies between people. A person now gives less "
            "information than in the pilot, so the pilot's own ratio is kept, and may be too high"
        )
    return f"{lacks}. Write the file again with `simstudy fit --write-design`."


def variance_ratio(pilot: PilotEvidence, design: Design) -> float:
    """Estimate the design's real variance over the formula's."""
    return carried_variance(pilot, design).ratio


def pilot_n(pilot: PilotEvidence, design: Design, significance: float, power: float) -> int | None:
    """Find the formula's n with the pilot's variance, or return None if it is past the limit."""
    formula = PowerFormula.of(Curves.of(design))
    noisier = replace(formula, noncentrality=formula.noncentrality / variance_ratio(pilot, design))
    try:
        return noisier.smallest_n(significance, power)
    except InputError:
        return None


@dataclass(frozen=True, eq=False)
class Assurance:
    """Assurance is power averaged over δ ~ N(δ̂, V).

    A single contrast must come out in the pilot's direction.
    """

    answer: FormulaAnswer
    noncentralities: Floats  # λ(n)/n at the `QUANTILES` of the effects that count
    ceiling: float  # the chance that the effect is one of those

    @staticmethod
    def of(pilot: PilotEvidence, answer: FormulaAnswer) -> "Assurance | None":
        """Return None if the pilot did not estimate what the design tests."""
        if (contrast := _shared_contrast(pilot, answer.design)) is None:
            return None
        statistic = wald_statistic(contrast, pilot.coefficients, pilot.covariance)  # δ̂ᵀV⁻¹δ̂
        if len(contrast) == 1:
            ceiling = float(special.ndtr(np.sqrt(statistic)))
            statistics = (np.sqrt(statistic) - special.ndtri(ceiling * QUANTILES)) ** 2
        else:
            ceiling, statistics = 1.0, special.chndtrix(QUANTILES, len(contrast), statistic)
        # The information in one of the design's people, as a share of the pilot's: 1/m if unedited.
        effect = _planned(answer.design)
        in_pilot = wald_statistic(contrast, effect, pilot.covariance)
        in_person = answer.formula.noncentrality / variance_ratio(pilot, answer.design)
        return Assurance(answer, statistics * in_person / in_pilot, ceiling)

    def at(self, n: int) -> float:
        formula, significance = self.answer.formula, self.answer.significance
        powers = [
            replace(formula, noncentrality=each).power(n, significance)
            for each in self.noncentralities.tolist()
        ]
        return self.ceiling * float(np.mean(powers))

    def n_for(self, assurance: float) -> int | None:
        """Find the smallest n with this assurance, or return None if it is past the limit."""
        sizes, least = range(limits.PEOPLE + 1), self.answer.formula.least_n
        n = bisect_left(sizes, True, lo=least, key=lambda n: self.at(n) >= assurance)
        return n if n <= limits.PEOPLE else None


def _shared_contrast(pilot: PilotEvidence, design: Design) -> Floats | None:
    """Return L (v, K), if the design tests a contrast that the pilot estimated."""
    return _contrast_of_averages(design) if design.arms == len(pilot.effects) else None


def _contrast_of_averages(design: Design) -> Floats | None:
    """Return L (v, K), if the design tests a contrast of its arms' average effects."""
    contrast = Curves.of(design).contrast
    if contrast.shape[1] != design.arms or not len(contrast):
        return None
    contrast = independent_rows(contrast)
    return contrast if abs(contrast @ _planned(design)).max() > 1e-9 else None
