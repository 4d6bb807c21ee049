"""What `size` works out beside the advised n, for one trial or for a sweep."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..design.calculator import typable_effect
from ..design.design import with_effects
from ..errors import InputError
from ..settings.setting import Setting
from ..simulation.rate import Rate
from ..values import Numbers
from .advice import Advice, Question, advise, simulator_for, why_no_n
from .formula import beyond_formula, formula_answer, is_doubtful
from .large_sample import as_sized, implied_noncentrality, is_adjusted, power_at
from .level import Level, highest_level, nulls_for
from .nulls import nulls_of_family
from .pilot import Assurance, pilot_n
from .simulator import OverBudget, Rejections, Simulator, most_people


@dataclass(frozen=True, eq=False)
class Sizing:
    """An advised n, with the further figures that `size` shows. The powers are by n and test."""

    advice: Advice
    powers: Mapping[int, Mapping[str, Rate]] = field(default_factory=dict)
    other_methods: Mapping[str, Rate] = field(default_factory=dict)  # power at `planned_n`
    levels: Mapping[int, Level] = field(default_factory=dict)
    family: Level | None = None  # the family-wise error at `planned_n`
    detectable: Numbers | None = None  # the effect that a given n detects
    detectable_power: Rate | None = None
    with_equal_chances: "Sizing | None" = None  # the same trial, if its randomization was chosen
    seconds: float = 0.0  # of CPU time, as estimated

    @property
    def setting(self) -> Setting:
        return self.advice.setting

    @property
    def planned_n(self) -> int | None:
        """The n that was given, or else the advised one."""
        return self.setting.given_n or self.advice.advised_n

    @cached_property
    def planned(self) -> Setting:
        """The setting with that n, on which a pooled policy's shares of the arms depend."""
        setting = as_sized(self.setting, ["primary"])
        return replace(setting, given_n=min(self.planned_n or setting.n, most_people(setting)))

    @property
    def n_to_enrol(self) -> int | None:
        """The advised n; or under a budget, as many people as it buys."""
        costs = self.advice.question.costs
        return self.planned_n if costs and costs.budget is not None else self.advice.advised_n

    @cached_property
    def cost(self) -> float | None:
        """The expected cost with the planned n."""
        costs, n = self.advice.question.costs, self.planned_n
        return n * costs.of_a_person(self.planned) if costs and n else None

    @property
    def planned_powers(self) -> Mapping[str, Rate]:
        """Each test's power with that n, allowing for a pilot's variance."""
        n = self.planned_n
        return self.powers.get(self.advice.as_simulated(n), {}) if n else {}

    @property
    def planned_power(self) -> float:
        """The lowest of those in `size_for`: simulated, or else by theory. NaN if neither tells."""
        if (n := self.planned_n) is None:
            return math.nan
        rate = self.sized_powers.get(self.advice.as_simulated(n))
        return rate.value if rate else self.power_curve([n])[0]

    def power_curve(self, sizes: Sequence[int]) -> list[float]:
        """Return the power of the trial as declared, carried from the simulated sizes or theory."""
        advice = self.advice
        setting = as_sized(self.setting, advice.question.size_for)
        implied = {
            n: implied_noncentrality(setting, n, rate.value)
            for n, rate in sorted(self.sized_powers.items())
            if 2 * setting.significance < rate.value < 0.99
        } or {1: advice.found.noncentrality}
        return [
            power_at(setting, n, float(np.interp(n, list(implied), list(implied.values()))))
            for n in map(advice.as_simulated, sizes)
        ]

    @property
    def sized_powers(self) -> dict[int, Rate]:
        """The lowest power among the tests that the trial is sized for, by simulated n."""
        size_for = self.advice.question.size_for
        whole = {n: rates for n, rates in self.powers.items() if set(size_for) <= rates.keys()}
        lowest = {n: min((x[t] for t in size_for), key=lambda y: y.value) for n, x in whole.items()}
        return lowest | dict(self.advice.found.by_n)

    @property
    def family_tests(self) -> list[str]:
        return family_of(self.advice.question)

    @cached_property
    def formula_n(self) -> int | None:
        formula = self.advice.formula
        return formula.n_for(self.setting.power) if formula else None

    @cached_property
    def pilot_n(self) -> int | None:
        advice, setting = self.advice, self.setting
        if (pilot := advice.question.pilot) and advice.formula:
            return pilot_n(pilot, setting.informed, setting.significance, setting.power)
        if advice.variance and advice.found.n:
            return math.ceil(advice.variance.ratio * advice.found.n)
        return None

    @cached_property
    def assurance(self) -> Assurance | None:
        pilot, formula = self.advice.question.pilot, self.advice.formula
        return Assurance.of(pilot, formula) if pilot and formula else None


def size_trial(question: Question, simulator: Simulator | None = None) -> Sizing:
    """Advise an n, then simulate what else a reader needs, the most needed figures first."""
    simulator = simulator or simulator_for(question)
    advice = advise(question, simulator)
    if advice.formula is None and advice.found.n is None and question.setting.given_n is None:
        cause = beyond_formula(question.setting)
        raise InputError(f"No formula applies to {cause}, and {why_no_n(advice)}")
    sizing = Sizing(
        advice,
        {n: {"primary": x} for n, x in advice.found.by_n.items() if _is_primary_alone(question)},
        levels=dict(advice.level.by_n) if advice.level else {},
        detectable=_detectable(advice),
    )
    if planned := sizing.planned_n:
        sizing = _with_planned_n(sizing, simulator, planned)
    if simulator is None:
        return sizing
    # The JSON gives the simulated figures at the formula's n, or at the one given.
    if (n := question.setting.given_n or sizing.formula_n) and not advice.found.ran_out:
        for_json = simulator.for_purpose("at n", 0.3)
        sizing = _with_level(_with_powers(sizing, for_json, n), for_json, n)
    sizing = _with_detectable_power(sizing, simulator.for_purpose("detectable", 0.3))
    return replace(sizing, seconds=sum(simulator.spent.values()))


def needs_simulation(question: Question) -> bool:
    """Say whether a row of a sweep is one in which the formula may mislead."""
    setting = question.setting
    if question.effort is None or question.min_probability is not None:
        return question.effort is not None
    try:
        formula = formula_answer(setting)
    except InputError:
        return False
    if formula is None or not _is_primary_alone(question):
        return True
    return is_doubtful(setting, min(formula.n, formula.n_for(setting.power) or formula.n))


def family_of(question: Question) -> list[str]:
    """Return the tests over which a family-wise error is taken: those listed or sized for."""
    family = list(question.setting.plan.family)
    if "primary" in question.size_for and len(question.size_for) > 1 and "primary" not in family:
        family.insert(0, "primary")
    return family


def _is_primary_alone(question: Question) -> bool:
    return question.size_for == ("primary",) and not is_adjusted(question.setting, "primary")


def _with_planned_n(sizing: Sizing, simulator: Simulator | None, n: int) -> Sizing:
    advice, setting = sizing.advice, sizing.setting
    if setting.given_n:
        replace(setting, given_n=min(n, most_people(setting))).check()
    elif not advice.found.is_confirmed:
        simulator = None
    if simulator:
        shown = simulator.for_purpose("planned", 0.5)
        sizing = _with_powers(sizing, shown, advice.as_simulated(n), every_method=True)
    sizing = _with_level(sizing, simulator and simulator.for_purpose("its level", 0.5), n)
    if len(family := sizing.family_tests) < 2 or simulator is None:
        return sizing
    nulls = nulls_of_family(as_sized(setting, family), family)
    return replace(sizing, family=highest_level(simulator.for_purpose("family", 0.5), nulls, n))


def _with_powers(
    sizing: Sizing, simulator: Simulator, n: int, every_method: bool = False
) -> Sizing:
    """Add every test's power with n people. Any figure that the search has there is kept."""
    setting = replace(sizing.setting, hypothesis="alternative", given_n=n)
    if not every_method:
        setting = replace(as_sized(setting, ["primary"]), given_n=n)
    tests, known = dict.fromkeys(["primary", *setting.test_names]), sizing.powers.get(n, {})
    names = setting.analysis.method_names
    if tests.keys() <= known.keys() and len(names) == 1:
        return sizing
    try:
        [found] = simulator.rejections([(setting, simulator.effort.trials(setting))])
    except OverBudget:
        return sizing
    rates = {test: found.rate(test) for test in tests} | dict(known)
    others = {**sizing.other_methods, **_of_other_methods(found, names)}
    return replace(sizing, powers={**sizing.powers, n: rates}, other_methods=others)


def _of_other_methods(found: Rejections, names: Sequence[str]) -> dict[str, Rate]:
    return {name: found.rate("primary", method=j) for j, name in enumerate(names) if j}


def _with_level(sizing: Sizing, simulator: Simulator | None, n: int) -> Sizing:
    if n in sizing.levels:
        return sizing
    size_for = sizing.advice.question.size_for
    nulls = nulls_for(as_sized(sizing.setting, size_for), size_for)
    return replace(sizing, levels={**sizing.levels, n: highest_level(simulator, nulls, n)})


def _detectable(advice: Advice) -> Numbers | None:
    """Return the effect that a given n detects, allowing for the model and for a pilot."""
    setting, formula = advice.setting, advice.formula
    if formula is None or setting.given_n is None:
        return None
    factor = advice.pilot_factor
    formula_n = formula.n_for(setting.power)
    is_same_trial = setting.truth == setting.working and _is_primary_alone(advice.question)
    if is_same_trial and formula_n and advice.found.n:
        factor *= advice.found.n / formula_n
    with suppress(InputError):
        n = int(setting.given_n / factor)
        return typable_effect(setting.informed, n, setting.significance, setting.power)
    return None


def _with_detectable_power(sizing: Sizing, simulator: Simulator) -> Sizing:
    setting = sizing.setting
    if sizing.detectable is None or setting.given_n is None or setting.truth != setting.informed:
        return sizing
    design = with_effects(setting.informed, sizing.detectable)
    trial = as_sized(replace(setting, truth=design, working=design), ["primary"])
    with suppress(InputError, OverBudget):  # the model may have no room for so large an effect
        trial.check()
        n = sizing.advice.as_simulated(setting.given_n)
        power = replace(simulator, size_for=("primary",)).power(trial, n)
        return replace(sizing, detectable_power=power)
    return sizing
