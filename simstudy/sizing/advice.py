"""The one n to advise for a setting, and the figures that stand behind it.

It is reached in three steps, each of which can only raise it: the n at which simulated power
reaches the target, an allowance for a pilot's variance, and enough people to hold the level.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from .. import limits
from ..design.contrasts import named_tests
from ..errors import InputError, suggestion
from ..settings.setting import Setting
from ..simulation.plugin_checks import check_plugins
from .cost import Costs
from .formula import FormulaAnswer, formula_answer, is_doubtful
from .large_sample import as_sized, least_n
from .level import HeldLevel, hold_level, nulls_for
from .pilot import CarriedVariance, PilotEvidence, carried_variance
from .search import Found, find_n, propose_n
from .simulator import Effort, Simulator, most_people


class Question(NamedTuple):
    """A trial to be sized."""

    setting: Setting
    pilot: PilotEvidence | None = None
    effort: Effort | None = None  # None simulates nothing
    size_for: tuple[str, ...] = ("primary",)
    costs: Costs | None = None
    min_probability: float | None = None  # if given, the randomization is to be chosen


@dataclass(frozen=True, eq=False)
class Advice:
    """The n to enrol, with each step that led to it."""

    question: Question
    formula: FormulaAnswer | None  # None where no formula applies
    found: Found  # the n for power, in simulated trials
    variance: CarriedVariance | None  # of a pilot, over the formula's
    level: HeldLevel | None  # None if no n was found

    @property
    def setting(self) -> Setting:
        return self.question.setting

    @property
    def pilot_factor(self) -> float:
        """What the pilot multiplies n by. A variance below the formula's never lowers it."""
        if self.variance is None or self.question.pilot is None or self.found.n is None:
            return 1.0
        spent_on_controls = self.question.pilot.control_terms - 1  # degrees of freedom
        return max(1.0, self.variance.cautious + spent_on_controls / self.found.n)

    @property
    def n_for_power(self) -> int | None:
        n = self.found.n and math.ceil(self.found.n * self.pilot_factor - 1e-9)
        return n if n and n <= limits.PEOPLE else None

    @property
    def advised_n(self) -> int | None:
        return self.level.final.n if self.level else None

    def as_simulated(self, n: int) -> int:
        """Return the n of a simulated trial that is as precise as a real one with n people."""
        if n == self.n_for_power and self.found.n:
            return self.found.n
        return max(min(n, least_n(self.setting)), int(n / self.pilot_factor))


def advise(question: Question, simulator: Simulator | None = None) -> Advice:
    """Return the advised n. It depends on the question alone, and not on an n that is given."""
    size_for, simulator = question.size_for, simulator or simulator_for(question)
    formula, setting = formula_answer(question.setting), _checked(question)
    is_for_formula = "primary" in size_for and formula is not None
    formula_n = formula.n_for(setting.power) if formula and is_for_formula else None
    if simulator:
        found = find_n(simulator.for_purpose("power"), setting, formula_n)
    else:
        found = propose_n(setting, size_for, formula_n)
    advice = Advice(question, formula, found, _pilot_variance(question), None)
    if (n := advice.n_for_power) is None:
        return advice
    is_plain = simulator is None and not is_doubtful(setting, n)
    for_level = simulator.for_purpose("level") if simulator and found.is_confirmed else None
    nulls = nulls_for(setting, size_for)[: 1 if is_plain else None]
    return replace(advice, level=hold_level(for_level, nulls, n))


def simulator_for(question: Question, progress: Callable[[int], object] = int) -> Simulator | None:
    return Simulator(question.effort, question.size_for, progress) if question.effort else None


def _checked(question: Question) -> Setting:
    """Return the setting as it is sized, or raise `InputError` if it cannot be."""
    whole = question.setting
    known = dict.fromkeys(["primary", *whole.test_names])
    for test in (x for x in question.size_for if x not in known):
        hint = suggestion(test, known) if whole.tests else "List it in analysis.tests first."
        raise InputError(f"size_for names {test}, which is none of this trial's tests. {hint}")
    setting = as_sized(replace(whole, given_n=None), question.size_for)
    example = replace(whole, hypothesis="alternative", given_n=min(setting.n, most_people(whole)))
    example.check()
    if question.effort:
        check_plugins(example)
    return setting


def _pilot_variance(question: Question) -> CarriedVariance | None:
    """Return the pilot's variance for whichever sized test it raises most."""
    setting, pilot = question.setting, question.pilot
    if pilot is None:
        return None
    if setting.analysis.controls is not None:
        pilot = pilot.without_controls()
    design = setting.informed
    contrasts = named_tests(setting.analysis.tests, design.arms) | {"primary": design.contrast}
    is_family = bool({"any", "all"} & set(question.size_for))
    variances = []
    for name in (x for x in contrasts if is_family or x in question.size_for):
        with suppress(InputError):  # a contrast of moderators' coefficients makes no design
            variances.append(carried_variance(pilot, replace(design, contrast=contrasts[name])))
    return max(variances or [carried_variance(pilot, design)], key=lambda x: x.cautious)


def why_no_n(advice: Advice) -> str:
    """Return the end of a sentence that says why no n is advised, and the way out."""
    found, target = advice.found, advice.setting.power
    guess = f" The search pointed to about {found.guess:,} people." if found.guess else ""
    if advice.question.effort is None and found.basis == "theory" and found.guess is None:
        return f"without simulation no n was found to have power {target:g}. Drop check=false."
    if found.ran_out:
        return (
            f"the simulation's budget ran out before an n with power {target:g} was confirmed."
            f"{guess} replicates=1000 lifts the budget, and simulates that many trials a figure."
        )
    return (
        f"no n that can be simulated was found to have power {target:g}.{guess} "
        "Check that the truth and the model hold the effect under test."
    )
