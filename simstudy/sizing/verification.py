"""Simulate a setting: its power and type I error, and the n that reaches the target."""

import math
from contextlib import suppress
from dataclasses import replace

from .. import limits
from ..errors import InputError
from ..settings.setting import Setting
from ..simulation.batches import replicate_seconds
from ..simulation.in_memory import Job, all_replicates
from ..simulation.plugin_checks import check_plugins
from ..simulation.rate import Rate
from ..theory.prediction import predict
from .effort import FEWEST, Effort
from .formula import Answer, is_doubtful
from .fresh_trials import FreshTrials
from .measured import Measured, falls_short, grows, is_ample, is_confirmed, is_inflated
from .null import under_the_null
from .search import Search, least_n, size_for

OVERHEAD = 0.02  # the seconds that it takes to set up a simulation and to weigh its result
ROUGH_TRIALS = 100  # the fewest with which a search finds its bearings
SLACK = 0.01  # of power, beyond which fewer people are tried
FIRST_TRY = 100  # people, where no theory suggests a start


def simulate_size(setting: Setting, answer: Answer | None, effort: Effort) -> Measured:
    """Check the formula's `answer`, or find n without one. The most needed figures come first."""
    work = _Work(setting, effort)
    try:
        if setting.given_n:
            work.measure(setting.given_n)
        if answer is None:
            work.search(setting.given_n)
        elif needed := answer.n_for(setting.power):
            work.check(needed)
        if answer and answer.n_is_given:
            work.try_detectable(answer)
        work.try_other_analyses()
        work.try_level_with_more_people()
    except _OverBudget:
        work.found.ran_out = True
    return work.found


class _OverBudget(Exception):
    pass


class _Work(FreshTrials):
    """Simulations of one setting, each charged to the budget before it starts."""

    def __init__(self, setting: Setting, effort: Effort) -> None:
        super().__init__(effort.seed, effort.workers)
        self.effort, self.found = effort, Measured()
        self.whole = replace(setting, hypothesis="alternative")
        self.largest = min(limits.PEOPLE, limits.CELLS_IN_A_TRIAL // setting.truth.decision_points)
        # n is for the first method and the design's own test, so the rest would only cost time.
        first = setting.analysis.methods[:1]
        alone = replace(setting.analysis, methods=first, tests=(), multiplicity="none")
        self.setting = replace(self.whole, analysis=alone)
        example = replace(self.whole, given_n=min(self.largest, self._plenty))
        example.check()
        check_plugins(example)

    def job(self, setting: Setting, replicates: int) -> Job:
        cost = OVERHEAD + replicates * replicate_seconds(setting)
        if self.found.spent + cost > self.effort.limit or setting.n > self.largest:
            raise _OverBudget
        self.found.spent += cost
        return super().job(setting, replicates)

    def measure(self, n: int) -> Rate:
        """The power with n people. It is kept, with the type I error."""
        if n not in self.found.power:
            self.found.power[n] = self._rate(self._at(n))
            self._measure_level(n)
        return self.found.power[n]

    def check(self, n: int) -> None:
        """Keep the formula's n if it holds. Only where it is in doubt must the trials prove it."""
        is_trusted, at_n = not is_doubtful(self.setting, n), self._at(n)
        if is_trusted and not self.effort.is_quick(replicate_seconds(at_n)):
            raise _OverBudget
        power, target = self.measure(n), self.setting.power
        if falls_short(power, target):
            self.search(n, least=n + 1)
        elif is_confirmed(power, target) or is_trusted:
            self.found.n = n
        else:
            self.search(n, least=n)

    def search(self, start: int | None, least: int = 0) -> None:
        """With no `start`, from where large-sample theory expects the answer."""
        predicted = predict(self._at(start or self._plenty)).noncentrality
        start = start or self._first_try(predicted)
        if (first := self.found.power.get(start)) is None:
            trials = self._trials(self._at(start))
            first = self._rate(self._at(start), _rough(trials) if math.isnan(predicted) else trials)
        search = Search(self._at(start), predicted, self.largest, {start: first})
        try:
            self._approach(search)
            trials = self._trials(self._at(min(search.result().n or start, self.largest)))
            self.settle({search: max(trials // 2, min(trials, FEWEST))})
            confirmed = self.confirm(search, trials, least)
        finally:
            self.found.guess = search.result().n
        if confirmed:
            n, self.found.power[n] = self._trimmed(*confirmed, search, least)
            self.found.n = n
            self._measure_level(n)

    def try_detectable(self, answer: Answer) -> None:
        if answer.detectable is None or self.setting.truth != self.setting.informed:
            return
        design = replace(answer.design, ate=answer.detectable)
        setting = replace(self.setting, truth=design, working=design)
        with suppress(InputError):  # the model may have no room for so large an effect
            setting.check()
            self.found.detectable = self._rate(setting)

    def try_other_analyses(self) -> None:
        n = self.whole.given_n or self.found.n
        if n is None or self.whole.analysis == self.setting.analysis:
            return
        setting = replace(self.whole, given_n=n)
        setting.check()
        columns = all_replicates(self.job(setting, self._trials(setting)), self.seed, self.workers)
        for name in setting.test_names:
            self.found.others[f"test {name}"] = Rate.of(columns, decision=f"test_{name}")
        for method, name in list(enumerate(setting.analysis.method_names))[1:]:
            self.found.others[f"method {name}"] = Rate.of(columns, method)

    def try_level_with_more_people(self) -> None:
        """Whether an inflated type I error is that of a small trial, or of the analysis."""
        levels = self.found.type_i_error
        for _ in range(3):
            if not levels or grows(levels):
                return
            if is_inflated(levels[max(levels)], self.setting.significance):
                self._measure_level(2 * max(levels), share=0.5)

    @property
    def _plenty(self) -> int:
        """People enough to fit every parameter."""
        return 10 + 2 * (self.setting.controls + self.setting.contrast.shape[1])

    def _first_try(self, predicted: float) -> int:
        n = None if math.isnan(predicted) else size_for(self._at(self._plenty), lambda _: predicted)
        self.found.guess = n
        return n or max(self._plenty, FIRST_TRY)

    def _approach(self, search: Search) -> None:
        """A few trials at a time, as many as suit the cost of each n that is tried."""
        for _ in range(12):
            if (n := search.next_size(ROUGH_TRIALS)) is None:
                return
            search.add(n, self._rate(self._at(n), _rough(self._trials(self._at(n)))))

    def _trimmed(self, n: int, power: Rate, search: Search, least: int) -> tuple[int, Rate]:
        """Where events are few, power rises faster than the search expects, and it overshoots."""
        target, least = self.setting.power, max(least, least_n(search.setting))
        with suppress(_OverBudget):
            while is_ample(power, target + SLACK) and (fewer := n - 1 - n // 50) >= least:
                if not is_ample(tried := self._rate(self._at(fewer)), target):
                    break
                n, power = fewer, tried
        return n, power

    def _measure_level(self, n: int, share: float = 1) -> None:
        if n > self.largest:
            raise _OverBudget
        if n not in self.found.type_i_error:
            null = under_the_null(self._at(n))
            self.found.type_i_error[n] = self._rate(null, math.ceil(share * self._trials(null)))

    def _at(self, n: int) -> Setting:
        return replace(self.setting, given_n=n)

    def _trials(self, setting: Setting) -> int:
        return self.effort.trials(replicate_seconds(setting))

    def _rate(self, setting: Setting, trials: int | None = None) -> Rate:
        return self.rates([(setting, trials or self._trials(setting))])[0]


def _rough(trials: int) -> int:
    return max(ROUGH_TRIALS, trials // 10)
