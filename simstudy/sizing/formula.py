"""All that the formula says about one design, for people to read.

Whether the formula speaks of a setting at all, and whether it can be taken at its word.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.generative_models.gm0 import Independent

from .. import limits
from ..design.calculator import PowerFormula
from ..design.cautions import doubts, slips, statistic_spread
from ..design.curves import Curves
from ..design.design import Design, contrast_name
from ..design.detectable import typable_effect
from ..errors import InputError
from ..settings.setting import Setting
from ..values import Numbers, show

TABLE_POWERS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


@dataclass(frozen=True)
class Answer:
    design: Design
    significance: float
    target: float
    n: int
    n_is_given: bool

    @staticmethod
    def of(design: Design, significance: float, target: float, n: int | None = None) -> "Answer":
        """With no `n`, at the smallest that reaches the target power."""
        formula = PowerFormula.of(Curves.of(design))
        people = n or formula.smallest_n(significance, target)
        formula.power(people, significance)  # refuses an n that is too small for the test
        return Answer(design, significance, target, people, n is not None)

    @property
    def warnings(self) -> tuple[str, ...]:
        floor = [] if self.n_is_given else self.formula.floor_note(self.n)
        return (*floor, *slips(self.design), *doubts(self.design, self.n))

    @cached_property
    def detectable(self) -> Numbers | None:
        """The `ate` that n people detect with the target power, if any is possible."""
        try:
            return typable_effect(self.design, self.n, self.significance, self.target)
        except InputError:
            return None

    @property
    def formula(self) -> PowerFormula:
        return PowerFormula.of(Curves.of(self.design))

    @property
    def power(self) -> float:
        return self.power_at(self.n)

    def power_at(self, n: int) -> float:
        return self.formula.power(n, self.significance)

    def n_for(self, power: float) -> int | None:
        """The smallest n with this power, or None if it is past the limit."""
        reachable = self.power_at(limits.PEOPLE) >= power
        return self.formula.smallest_n(self.significance, power) if reachable else None

    def power_table(self) -> list[tuple[int, float]]:
        """This n and those that reach some round powers, each with its power."""
        sizes = {self.n, *map(self.n_for, (self.target, *TABLE_POWERS))}
        return [(n, self.power_at(n)) for n in sorted(filter(None, sizes))]

    def power_curve(self) -> list[tuple[int, float]]:
        """Power from the smallest n that the test allows to well past this one."""
        last = max(self.n_for(0.98) or 0, 1.25 * self.power_table()[-1][0])
        first = self.formula.controls + self.formula.rank + 1
        sizes = np.unique(np.linspace(first, min(last, limits.PEOPLE), 150).astype(int))
        return [(n, self.power_at(n)) for n in sizes.tolist()]

    def lines(self) -> list[str]:
        lines = [f"n = {self.n}, power {self.power:.4f}"]
        if self.n_is_given:
            needed = self.n_for(self.target)
            needs = f"n = {needed}" if needed else f"more than {limits.PEOPLE:,} people"
            lines += [f"Power {self.target:g} needs {needs}.", self._detectable()]
        return [*lines, f"Null hypothesis: {null_hypothesis(self.design)}."]

    def _detectable(self) -> str:
        if self.detectable is None:
            return f"No possible effect reaches power {self.target:g} with n = {self.n}. Raise n."
        typed = str(np.array(self.detectable).tolist()).replace(" ", "")
        return f"Smallest detectable effect at power {self.target:g}: ate={typed}."


def null_hypothesis(design: Design) -> str:
    """What the design's test would refute, in words."""
    contrast, arms = contrast_name(design.contrast, design.arms), design.arms
    if contrast == "any_effect":
        return "the treatment has no effect" if arms == 1 else "no active arm has any effect"
    if contrast == "arms_differ":
        return f"the {arms} active arms have the same effect"
    if contrast == "effect_changes":
        whose = "the treatment's" if arms == 1 else "each arm's"
        return f"{whose} effect is the same at all times and for everyone"
    subject = "the arms' log relative risks" if len(contrast[0]) == arms else "the coefficients"
    return f"the contrast {show(contrast)} of {subject} is zero"


NOTICEABLE_SPREAD = 1.04  # of the statistic; it turns a power of 0.8 into 0.79


def beyond_formula(setting: Setting) -> str | None:
    """What changes the effect under test or its estimator, so that no formula applies."""
    analysis = setting.analysis
    if analysis.window > 1:
        return f"a window of {analysis.window} decision points"
    if analysis.moderators is not None:
        return "an analysis with its own moderators"
    if not isinstance(analysis.methods[0], str):
        return f"the method {analysis.method_names[0]}"
    return None


def formula_answer(setting: Setting) -> Answer | None:
    if beyond_formula(setting):
        return None
    return Answer.of(setting.informed, setting.significance, setting.power, setting.given_n)


def is_doubtful(setting: Setting, n: int) -> bool:
    """Whether the power with n people may not be the formula's."""
    is_assumed = type(setting.model) is Independent and setting.truth == setting.working
    if not (is_assumed and setting.is_as_formula_assumes):
        return True
    is_wide = statistic_spread(setting.working_curves) > NOTICEABLE_SPREAD
    return is_wide or bool(doubts(setting.informed, n))
