"""The plan: the one record that says how a trial is analysed.

The simulation fits it, a design file saves it, the protocol describes it, and `fit` runs it on
the real data. It knows nothing of a model or a policy but the facts in its last fields.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Booleans, Floats
from ..errors import InputError
from ..estimators.wald import rejections
from ..estimators.weights import average_numerator
from ..phrases import in_words
from .analysis import Analysis
from .contrasts import PRIMARY, Contrast, Matrix, named_tests, on_coefficients, on_terms_of_time
from .curves import Curves, planned_average
from .design import Design, contrast_name
from .real_analysis import RealAnalysis, columns_over_time, formula_of


@dataclass(frozen=True, eq=False)
class Plan:
    """A design, with what it knows of the model filled in, and the analysis of its data."""

    design: Design
    analysis: Analysis = field(default_factory=Analysis)
    significance: float = 0.05
    drops_missing: bool = False  # some values will be missing, and their rows are left out
    is_adaptive: bool = False  # the randomization will depend on more than time
    pools_people: bool = False  # and on other people's data

    def __post_init__(self) -> None:
        object.__setattr__(self, "analysis", self.analysis.for_outcome(self.design.kind))

    def check(self) -> None:
        """Raise `InputError` if the analysis does not suit the design."""
        analysis, points = self.analysis, self.design.decision_points
        if analysis.window > 1 and not self.design.kind.has_events:
            raise InputError(
                f"analysis.window={analysis.window} asks for any event in a window, which a "
                f"{self.design.outcome} outcome does not have. Leave it at 1, and state the "
                "effects on the outcome as it will be measured."
            )
        if analysis.window > points:
            raise InputError(
                f"analysis.window={analysis.window} is longer than the trial's {points} decision "
                "points. Shorten it."
            )
        if analysis.multiplicity != "none" and not analysis.tests:
            raise InputError(
                f"analysis.multiplicity={analysis.multiplicity} has no tests to adjust. "
                "Name them, as in analysis.tests=[each_arm]."
            )
        if self.adjusts_primary and self.primary in analysis.tests:
            raise InputError(
                "analysis.tests has the design's own test twice, as primary and as "
                "design.contrast has it. Keep primary alone, so that it is counted once."
            )

    @cached_property
    def curves(self) -> Curves:
        return Curves.of(self.design)

    @property
    def has_schedule(self) -> bool:
        """This is true if the randomization changes over time."""
        return bool(np.ptp(self.curves.randomization, axis=0).max() > 1e-12)

    @cached_property
    def numerator(self) -> Floats:
        """This is p̃_t(k), shape (T, K + 1). An estimated one starts from the average."""
        p = self.curves.randomization
        return p if self.analysis.numerator == "randomization" else average_numerator(p)

    @property
    def working_terms(self) -> tuple[str, ...]:
        """These name the columns of the working f, which `analysis.moderators` would replace."""
        terms = self.curves.f.shape[1]
        if self.design.effect_shape == "constant":
            return ("intercept", *(f"curve {j}" for j in range(1, terms)))
        return ("intercept", "time", "time^2")[:terms]

    @property
    def primary(self) -> Contrast:
        """This is the design's own hypothesis."""
        return contrast_name(self.design.contrast, self.design.arms)

    @cached_property
    def hypotheses(self) -> dict[str, Contrast]:
        """Each hypothesis goes by its row of `tests.parquet`, and `primary` comes first."""
        further = [test for test in self.analysis.tests if test != PRIMARY]
        try:
            return {PRIMARY: self.primary} | named_tests(further, self.design.arms)
        except InputError as error:
            raise InputError(f"In analysis.tests: {error}") from None

    @property
    def family(self) -> tuple[str, ...]:
        """These are the hypotheses that `any`, `all` and the multiplicity count."""
        names = tuple(self.hypotheses)
        return names if PRIMARY in self.analysis.tests else names[1:]

    @property
    def adjusts_primary(self) -> bool:
        """This is true if the design's own test is held to a lower level for multiplicity."""
        is_counted = PRIMARY in self.analysis.tests
        return is_counted and self.analysis.multiplicity != "none" and len(self.family) > 1

    @property
    def test_names(self) -> tuple[str, ...]:
        """These are the rows of `tests.parquet` after `primary`."""
        further = tuple(self.hypotheses)[1:]
        return (*further, "any", "all") if further else ()

    def decisions(self, p_values: Floats) -> dict[str, Booleans]:
        """Decide `primary` and each of `test_names`, from a column of p-values a hypothesis."""
        decided = {PRIMARY: p_values[:, 0] < self.significance}
        if not self.test_names:
            return decided
        counted = p_values[:, -len(self.family) :]
        each = rejections(counted, self.significance, self.analysis.multiplicity)
        decided |= dict(zip(self.family, each.T, strict=True))
        return decided | {"any": np.any(each, axis=1), "all": np.all(each, axis=1)}

    def on_coefficients(self, contrast: Contrast, terms: int, constant: Floats | None) -> Floats:
        """Return L̃, shape (l, K × terms). `constant` is as in `contrasts.on_coefficients`."""
        if contrast == "average_effect":
            contrast = self.average_effect
        if constant is None:
            return on_terms_of_time(contrast, self.design.arms, terms).copy()
        return on_coefficients(contrast, self.design.arms, terms, constant)

    @cached_property
    def average_effect(self) -> Matrix:
        """This row averages the effects over the arms and over the planned decision points."""
        curves, f = self.curves, self.curves.f
        if self.analysis.moderators is not None:
            formula = formula_of("analysis.moderators", self.analysis.moderators)
            if others := [name for name in formula.lags if name != "time"] or formula.summaries:
                raise InputError(
                    "average_effect averages over the planned decision points, and the plan "
                    f"does not fix {others[0]} at them. Leave it out of analysis.moderators, "
                    "where a plain function of time can stay, or give the contrast as a matrix."
                )
            f = columns_over_time(formula, curves.decision_points)
        row = planned_average(f, curves.randomization, curves.availability)[0]
        return (tuple(row.tolist()),)

    @cached_property
    def real(self) -> RealAnalysis:
        """This is the plan as a real trial carries it out: formulas, columns and flags."""
        return RealAnalysis(self)

    @property
    def words(self) -> str:
        """This is the analysis in words."""
        return self.real.words

    def null_in_words(self, name: str = PRIMARY) -> str:
        """Say what a test would refute, as in "tip and nudge have the same effect"."""
        return self._claims(name).null

    def hypothesis_in_words(self, name: str = PRIMARY) -> str:
        """Say what a test would show, in a clause that can follow "whether" or "that"."""
        return self._claims(name).alternative

    def test_in_words(self, name: str = PRIMARY) -> str:
        """Name a test in a short phrase, such as "tip against no treatment"."""
        return self._claims(name).phrase

    def _claims(self, name: str) -> "_Claims":
        if name == "any":
            some = "at least one of the hypotheses"
            return _Claims("every null hypothesis holds", f"{some} holds", some)
        if name == "all":
            every = "all of the hypotheses"
            return _Claims("some null hypothesis holds", f"{every} hold", every)
        contrast = self.hypotheses[name]
        if isinstance(contrast, str):
            return _named_claims(self, contrast)
        rows = [_row_claims(self, row) for row in contrast if any(row)]
        nulls, alternatives, phrases = zip(*rows, strict=True)
        return _Claims(", and ".join(nulls), ", or ".join(alternatives), " with ".join(phrases))


class _Claims(NamedTuple):
    null: str
    alternative: str
    phrase: str


def _against_none(subject: str) -> _Claims:
    return _Claims(
        f"{subject} has no effect",
        f"{subject} differs from no treatment",
        f"{subject} against no treatment",
    )


def _named_claims(plan: Plan, contrast: str) -> _Claims:
    arms, is_named = _arms(plan.design), _has_names(plan.design)
    if contrast == "effect_changes":
        cause = "over time" if plan.analysis.moderators is None else "with the moderators"
        if len(arms) == 1:
            whose = f"the effect of {arms[0]}" if is_named else "the treatment's effect"
            null = f"{whose} is the same at all times and for everyone"
            return _Claims(null, f"{whose} changes {cause}", f"a change in the effect {cause}")
        return _Claims(
            "each arm's effect is the same at all times and for everyone",
            f"the effect of {in_words(arms, 'or')} changes {cause}",
            f"a change in the effects {cause}",
        )
    if contrast == "average_effect" and (len(arms) > 1 or _has_terms(plan)):
        over = []
        if len(arms) > 1:
            over.append(in_words(arms))
        if _has_terms(plan):
            over.append("the decision points")
        subject = arms[0] if len(arms) == 1 else "treatment"
        averaged = f"{subject}, averaged over {' and over '.join(over)},"
        return _against_none(averaged)._replace(phrase="treatment on average against none")
    if len(arms) == 1:
        return _against_none(arms[0])
    everyone = in_words(arms) if is_named else f"the {len(arms)} active arms"
    if contrast == "arms_differ":
        null, alternative = (
            f"{everyone} have the same effect",
            f"{everyone} differ in their effects",
        )
        return _Claims(null, alternative, f"a difference between {everyone}")
    return _Claims(
        "no active arm has any effect",
        f"at least one of {everyone} differs from no treatment",
        "an effect of any arm",
    )


def _row_claims(plan: Plan, row: tuple[float, ...]) -> _Claims:
    """Put one row of a matrix into words. It has a weight for each arm, or each coefficient."""
    arms = _arms(plan.design)
    is_on_arms = len(row) == len(arms)
    if is_on_arms:
        quantities = [f"the {plan.design.kind.coefficient_words} of {arm}" for arm in arms]
    else:
        quantities = list(_coefficients(plan, len(row) // len(arms)))
    first, *rest = np.flatnonzero(row)
    is_difference = len(rest) == 1 and row[first] == -row[rest[0]]
    if is_on_arms and not rest:
        return _against_none(arms[first])
    if is_on_arms and is_difference:
        one, other = arms[first], arms[rest[0]]
        pair = f"{one} and {other}"
        return _Claims(
            f"{pair} have the same effect",
            f"{pair} differ in their effects",
            f"{one} against {other}",
        )
    if is_difference:
        one, other = quantities[first], quantities[rest[0]]
        return _Claims(
            f"{one} equals {other}", f"{one} differs from {other}", f"{one} against {other}"
        )
    total = quantities[first]
    for j in rest:
        weight = row[j] / row[first]
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} times "
        total += f" {'plus' if weight > 0 else 'minus'} {factor}{quantities[j]}"
    return _Claims(f"{total} is zero", f"{total} differs from zero", total)


def _coefficients(plan: Plan, terms: int) -> Iterator[str]:
    """Describe each coefficient, arm by arm. The working f has time centred at mid-trial."""
    kinds = [f"term {j} of the effect" for j in range(1, terms + 1)]
    if plan.analysis.moderators is None and plan.design.effect_shape != "constant":
        kinds = ["the mid-trial effect", "the trend in the effect", "the curvature of the effect"]
    return (f"{kind} of {arm}" for arm in _arms(plan.design) for kind in kinds[:terms])


def _has_terms(plan: Plan) -> bool:
    return len(plan.average_effect[0]) > plan.design.arms


def _has_names(design: Design) -> bool:
    return design.arm_names != tuple(str(arm) for arm in range(1, design.arms + 1))


def _arms(design: Design) -> list[str]:
    if design.arms == 1 and not _has_names(design):
        return ["the treatment"]
    return [design.arm_label(arm) for arm in range(1, design.arms + 1)]
