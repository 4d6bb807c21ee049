"""What the formula says of a setting, whether it speaks of it at all, and when to doubt it."""

from dataclasses import dataclass

from simstudy.generative_models.gm0 import Independent

from .. import limits
from ..design.calculator import PowerFormula
from ..design.cautions import doubts, statistic_spread
from ..design.curves import Curves
from ..design.design import Design
from ..settings.setting import Setting

TABLE_POWERS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
NOTICEABLE_SPREAD = 1.04  # of the statistic; it turns a power of 0.8 into 0.79


@dataclass(frozen=True)
class FormulaAnswer:
    """The formula's power with the n that was given, or else with the n that it asks for."""

    design: Design
    significance: float
    target: float
    n: int

    @staticmethod
    def of(
        design: Design, significance: float, target: float, n: int | None = None
    ) -> "FormulaAnswer":
        formula = PowerFormula.of(Curves.of(design))
        people = n or formula.smallest_n(significance, target)
        formula.power(people, significance)  # refuses an n that is too small for the test
        return FormulaAnswer(design, significance, target, people)

    @property
    def formula(self) -> PowerFormula:
        return PowerFormula.of(Curves.of(self.design))

    @property
    def power(self) -> float:
        return self.power_at(self.n)

    def power_at(self, n: int) -> float:
        return self.formula.power(n, self.significance)

    def n_for(self, power: float) -> int | None:
        """Return the smallest n with this power, or None if it is past the limit."""
        is_reachable = self.power_at(limits.PEOPLE) >= power
        return self.formula.smallest_n(self.significance, power) if is_reachable else None

    def round_sizes(self) -> set[int]:
        """Return this n, and those that reach some round powers."""
        return {self.n, *filter(None, map(self.n_for, (self.target, *TABLE_POWERS)))}


def formula_answer(setting: Setting) -> FormulaAnswer | None:
    """Return the formula's answer, or None if the setting's analysis is beyond it."""
    if beyond_formula(setting):
        return None
    return FormulaAnswer.of(setting.informed, setting.significance, setting.power, setting.given_n)


def beyond_formula(setting: Setting) -> str | None:
    """Name whatever changes the randomization, the effect under test, its estimator or level."""
    analysis = setting.analysis
    if setting.has_policy:
        return "a policy"
    if analysis.window > 1:
        return f"a window of {analysis.window} decision points"
    if analysis.moderators is not None:
        return "an analysis with its own moderators"
    if not isinstance(analysis.methods[0], str):
        return f"the method {analysis.method_names[0]}"
    if setting.plan.adjusts_primary:
        return "a test that is adjusted for others"
    return None


def is_as_assumed(setting: Setting) -> bool:
    """Say whether the trial and its analysis are just what the formula was told."""
    is_plain = type(setting.model) is Independent and setting.truth == setting.working
    return is_plain and not setting.has_policy and setting.is_as_formula_assumes


def is_doubtful(setting: Setting, n: int) -> bool:
    """Say whether the power with n people may not be the formula's."""
    if not is_as_assumed(setting):
        return True
    is_wide = statistic_spread(setting.working_curves) > NOTICEABLE_SPREAD
    return is_wide or bool(doubts(setting.informed, n))
