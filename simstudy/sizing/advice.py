"""All that is known of one setting's sample size, and the n that follows from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..errors import InputError
from ..plugins.loading import ModelError
from ..settings.setting import Setting
from ..simulation.rate import Rate
from .effort import Effort
from .formula import Answer, beyond_formula, formula_answer, is_doubtful
from .measured import Measured
from .pilot import Assurance, PilotEvidence, pilot_n, variance_ratio


@dataclass(frozen=True, eq=False)
class Advice:
    setting: Setting
    answer: Answer | None  # None where no formula applies
    measured: Measured | None  # None if nothing was to be simulated
    pilot: PilotEvidence | None

    @property
    def n(self) -> int:
        """As given, else the formula's, else the simulation's."""
        n = self.answer.n if self.answer else self.setting.given_n or self.simulated_n
        assert n is not None  # `advise` has refused the rest
        return n

    @property
    def power(self) -> float:
        if self.answer:
            return self.answer.power
        assert self.simulated_power is not None
        return self.simulated_power.value

    @cached_property
    def formula_n(self) -> int | None:
        return self.answer.n_for(self.setting.power) if self.answer else None

    @property
    def simulated_n(self) -> int | None:
        return self.measured.n if self.measured else None

    @property
    def simulated_power(self) -> Rate | None:
        return self.measured.power.get(self.n) if self.measured else None

    @property
    def simulated_type_i_error(self) -> Rate | None:
        return self.measured.type_i_error.get(self.n) if self.measured else None

    @cached_property
    def variance_ratio(self) -> float | None:
        return variance_ratio(self.pilot, self.setting.informed) if self.pilot else None

    @cached_property
    def pilot_n(self) -> int | None:
        setting = self.setting
        if self.pilot and self.answer:
            return pilot_n(self.pilot, setting.informed, setting.significance, setting.power)
        if self.variance_ratio and self.simulated_n:
            return math.ceil(self.variance_ratio * self.simulated_n)
        return None

    @cached_property
    def assurance(self) -> Assurance | None:
        return Assurance.of(self.pilot, self.answer) if self.pilot and self.answer else None

    @property
    def advised_n(self) -> int | None:
        """What the simulation asks for, raised by as much as the pilot's variance does."""
        is_simulated = self.measured is not None and self.formula_n in self.measured.power
        n = self.simulated_n if is_simulated or not self.answer else self.formula_n
        if n is None or self.pilot is None:
            return n
        if self.pilot_n is None:
            return None
        return max(n, math.ceil(n * self.pilot_n / (self.formula_n or n)))


class Question(NamedTuple):
    setting: Setting
    pilot: PilotEvidence | None
    effort: Effort | None  # None to simulate nothing


def advise(setting: Setting, pilot: PilotEvidence | None, effort: Effort | None) -> Advice:
    answer = formula_answer(setting)
    measured = None if effort is None else _simulated(setting, answer, effort)
    return _advice(setting, answer, measured, pilot)


def advise_each(questions: Sequence[Question]) -> Iterator[Advice | InputError]:
    """A sweep: only doubtful rows are simulated, and they share one budget."""
    doubtful = list(map(needs_simulation, questions))
    rows, spent = sum(doubtful), 0.0
    for (setting, pilot, effort), is_wanted in zip(questions, doubtful, strict=True):
        try:
            answer, measured = formula_answer(setting), None
            if effort and is_wanted:
                measured = _simulated(setting, answer, effort.for_row(rows, spent))
                spent += measured.spent
            yield _advice(setting, answer, measured, pilot)
        except ModelError:
            raise
        except InputError as error:
            yield error


def _simulated(setting: Setting, answer: Answer | None, effort: Effort) -> Measured:
    from .verification import (
        simulate_size,  # loads numba, which the formula's answer never waits for
    )

    return simulate_size(setting, answer, effort)


def needs_simulation(question: Question) -> bool:
    setting = question.setting
    if question.effort is None:
        return False
    try:
        answer = formula_answer(setting)
    except InputError:
        return False
    if answer is None:
        return True
    return is_doubtful(setting, min(answer.n, answer.n_for(setting.power) or answer.n))


def _advice(
    setting: Setting, answer: Answer | None, measured: Measured | None, pilot: PilotEvidence | None
) -> Advice:
    if answer is None:
        no_formula = f"No formula applies to {beyond_formula(setting)}"
        if measured is None:
            raise InputError(f"{no_formula}, so n must come from simulation. Drop check=false.")
        if (setting.given_n or measured.n) not in measured.power:
            raise InputError(f"{no_formula}, and {why_no_n(measured, setting.power)}")
    return Advice(setting, answer, measured, pilot)


def why_no_n(measured: Measured, target: float) -> str:
    """The end of a sentence, and the way out."""
    guess = f" The search pointed to about {measured.guess:,} people." if measured.guess else ""
    if measured.ran_out:
        return (
            f"the simulation's budget ran out before an n with power {target:g} was confirmed."
            f"{guess} replicates=1000 lifts the budget, and simulates that many trials a figure."
        )
    return (
        f"no n that can be simulated was found to have power {target:g}.{guess} "
        "Check that the truth and the model hold the effect under test."
    )
