"""Choose among designs: the cheapest that reaches the power, or the most powerful in a budget.

Large-sample power ranks the designs at once. It flatters those with few events, so the leaders
are sized by simulation, as a lone design is, until no design that is left could still win. Only
a design that has been checked can be chosen.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, permutations

import numpy as np

from ..design.cautions import doubts
from ..errors import InputError
from ..models.policy import sets_probabilities
from ..plugins.loading import ModelError
from ..settings.setting import Setting
from .advice import Question
from .large_sample import as_sized, least_n, n_reaching, power_at, rough_noncentrality
from .sizing import Sizing, needs_simulation, size_trial

SWEEP_BUDGET = 40.0  # estimated CPU seconds, after which a sweep's rows go by theory
NEAR = 0.05  # a design within this share of the best is shown beside it
MOST_LEADERS = 10  # of a sweep's designs that are checked by simulation
ROWS_IN_FULL = 10  # a sweep with more doubtful rows shares this many rows' effort among them
PERCENT_STEPS = (5, 1)  # in which a protocol states probabilities, the roundest first

Shares = tuple[int, ...]  # a randomization in percent


@dataclass(frozen=True, eq=False)
class Choice:
    """A sweep's designs, and which of them is best. Positions are those of the questions."""

    sizings: list[Sizing | InputError]
    best: int | None = None
    near: tuple[int, ...] = ()  # within 5% of the best, which comes first
    unchecked: int = 0  # designs that theory says could be better, had the budget let them be tried


def size_design(question: Question) -> Sizing:
    """Size one trial, with the best randomization if it asks for that, and within any budget."""
    if question.min_probability is None:
        return size_trial(_within_budget(question))
    if sets_probabilities(question.setting.policy):
        raise InputError(
            "design.randomization=best chooses fixed probabilities, and this policy sets its own. "
            "Sweep over the policy's parameters instead, as in policy.floor=0.1,0.2,0.3."
        )
    even = _with_randomization(question, (1,) * (question.setting.truth.arms + 1))
    found = [size_trial(_within_budget(even))]
    for candidate in _randomizations(question):
        if _bound(candidate) < min(map(_score, found)):
            with suppress(InputError):  # with these probabilities a budget may buy no trial
                found.append(size_trial(_within_budget(candidate)))
    return replace(min(found, key=_score), with_equal_chances=found[0])


def size_sweep(questions: Sequence[Question | InputError]) -> Choice:
    """Size each design of a sweep, and if they have costs, choose the best."""
    valid = {j: x for j, x in enumerate(questions) if isinstance(x, Question)}
    if any(question.costs for question in valid.values()):
        return _choose(questions, valid)
    doubtful = [j for j, question in valid.items() if needs_simulation(question)]
    share, spent = min(1, ROWS_IN_FULL / max(1, len(doubtful))), 0.0
    sizings: list[Sizing | InputError] = []
    for position, question in enumerate(questions):
        if isinstance(question, Question):
            effort = question.effort if position in doubtful else None
            if effort:
                budget = min(effort.budget, SWEEP_BUDGET - spent)
                effort = replace(effort, figure=share * effort.figure, budget=budget)
            question = question._replace(effort=effort)
        sizings.append(sizing := _attempt(question))
        spent += sizing.seconds if isinstance(sizing, Sizing) else 0
    return Choice(sizings)


def _choose(questions: Sequence[Question | InputError], valid: dict[int, Question]) -> Choice:
    sizings = [
        _attempt(x._replace(effort=None) if isinstance(x, Question) else x) for x in questions
    ]
    bounds = {j: _bound_of(x, valid[j]) for j, x in enumerate(sizings) if j in valid}
    waiting = sorted((j for j in valid if bounds[j] < math.inf), key=bounds.__getitem__)
    checked: dict[int, float] = {}
    spent = 0.0

    def check(position: int) -> None:
        nonlocal spent
        waiting.remove(position)
        if valid[position].effort:
            sizings[position] = _attempt(valid[position])
        sizing = sizings[position]
        checked[position] = _score(sizing) if isinstance(sizing, Sizing) else math.inf
        spent += sizing.seconds if isinstance(sizing, Sizing) else 0

    def rivals(slack: float = 0) -> list[int]:
        best = min(checked.values(), default=math.inf)
        return [j for j in waiting if bounds[j] < best + slack * abs(best) or best == math.inf]

    while (left := rivals()) and len(checked) < MOST_LEADERS and spent < SWEEP_BUDGET:
        check(left[0])
    # If the leaders were all flattered, the best design that is not in doubt must still be tried.
    if sound := [j for j in rivals() if not _is_flattered(sizings[j])]:
        check(sound[0])
    for position in [j for j in rivals(NEAR) if _is_flattered(sizings[j])]:
        if len(checked) < MOST_LEADERS and spent < SWEEP_BUDGET:
            check(position)
    best = min(checked, key=checked.__getitem__, default=None)
    if best is None or checked[best] == math.inf:
        return Choice(sizings)
    scores = {j: bounds[j] for j in waiting if not _is_flattered(sizings[j])} | checked
    near = [
        j for j in scores if j != best and scores[j] <= checked[best] + NEAR * abs(checked[best])
    ]
    return Choice(sizings, best, (best, *sorted(near, key=scores.__getitem__)), len(rivals()))


def _attempt(question: Question | InputError) -> Sizing | InputError:
    if isinstance(question, InputError):
        return question
    try:
        return size_design(question)
    except ModelError:
        raise
    except InputError as error:
        return error


def _score(sizing: Sizing) -> float:
    """Return what is to be least: the cost, the people, or minus the power that a budget buys."""
    n, costs = sizing.planned_n, sizing.advice.question.costs
    if n is None or sizing.levels[n].is_inflated:
        return math.inf
    if sizing.setting.given_n:
        if costs and costs.budget is None:
            is_enough = n >= (sizing.advice.advised_n or math.inf)
            return sizing.cost or math.inf if is_enough else math.inf
        return math.inf if math.isnan(sizing.planned_power) else -sizing.planned_power
    return sizing.cost or n


def _bound_of(by_theory: Sizing | InputError, question: Question) -> float:
    """Return the best score that a design could have once it is simulated."""
    if isinstance(by_theory, Sizing) and not math.isnan(by_theory.advice.found.noncentrality):
        return _score(by_theory)
    if question.min_probability is None:
        return _bound(question)
    return min(map(_bound, _randomizations(question)), default=math.inf)


def _bound(question: Question) -> float:
    """Return the score by large-sample power alone, before any allowance for a pilot."""
    try:
        setting = _within_budget(question).setting
        sized = as_sized(setting, question.size_for)
        noncentrality = rough_noncentrality(sized, question.size_for)
    except InputError:
        return math.inf
    if setting.given_n and not (question.costs and question.costs.budget is None):
        return -power_at(sized, setting.given_n, noncentrality)
    n = setting.given_n or n_reaching(sized, lambda n: noncentrality) or math.inf
    return n * _cost_of_a_person(question)


def _is_flattered(sizing: Sizing | InputError) -> bool:
    """Say whether a design has so few people or events that theory cannot be taken at its word."""
    if isinstance(sizing, InputError) or sizing.planned_n is None:
        return True
    return bool(doubts(sizing.setting.informed, sizing.planned_n))


def _within_budget(question: Question) -> Question:
    """Return the question with the most people that its budget buys as the given n."""
    costs, setting = question.costs, question.setting
    if costs is None or costs.budget is None:
        return question
    if setting.given_n:
        raise InputError("n and cost.budget each fix the number of people. Drop one of them.")
    each, least = _cost_of_a_person(question), least_n(setting)
    if (n := int(costs.budget / each + 1e-9)) < least:
        raise InputError(
            f"cost.budget={costs.budget:g} buys {n} people at {each:,.2f} each, and a valid trial "
            f"needs {least}. Raise it, or make the trial shorter."
        )
    return question._replace(setting=replace(setting, given_n=n))


def _cost_of_a_person(question: Question) -> float:
    if question.costs is None:
        return 1.0
    return question.costs.of_a_person(as_sized(question.setting, question.size_for))


def _with_randomization(question: Question, randomization: Sequence[float]) -> Question:
    setting = with_randomization(question.setting, randomization)
    return question._replace(setting=setting, min_probability=None)


def with_randomization(setting: Setting, randomization: Sequence[float]) -> Setting:
    """Return the setting with these constant probabilities, or ratios."""
    truth, working = (
        replace(design, randomization=tuple(randomization))
        for design in (setting.truth, setting.working)
    )
    return replace(setting, truth=truth, working=working)


def _randomizations(question: Question) -> Iterator[Question]:
    """Yield the randomization that theory likes best, then a more even one in case it fails."""
    assert question.min_probability is not None
    levels, least = (
        question.setting.truth.arms + 1,
        math.ceil(100 * question.min_probability - 1e-9),
    )
    if least * levels > 100:
        return
    step = next(x for x in PERCENT_STEPS if x == 1 or (least % x == 0 and x * levels <= 30))

    @cache
    def waste(shares: Shares) -> float:
        """The cost of a unit of noncentrality is least for the best design, whatever its n."""
        candidate = _with_randomization(question, np.divide(shares, 100).tolist())
        with suppress(InputError):
            sized = as_sized(candidate.setting, question.size_for)
            if (noncentrality := rough_noncentrality(sized, question.size_for)) > 0:
                return _cost_of_a_person(candidate) / noncentrality
        return math.inf

    best = _rounded(np.ones(levels) / levels, step)
    for size in (x for x in PERCENT_STEPS if x >= step):
        while better := _better_neighbour(best, size, least, waste):
            best = better
    more_even = _rounded((np.divide(best, 100) + 1 / levels) / 2, step)
    for shares in dict.fromkeys([best, more_even]):
        if len(set(shares)) > 1:
            yield _with_randomization(question, np.divide(shares, 100).tolist())


def _better_neighbour(
    shares: Shares, step: int, least: int, waste: Callable[[Shares], float]
) -> Shares | None:
    """Move a step from one arm to another; or make two such moves, as several tests may need."""
    unit = step * np.eye(len(shares), dtype=int)
    single = [to - source for to, source in permutations(unit, 2)]
    double = [a + b for a, b in combinations_with_replacement(single, 2)] if len(shares) < 6 else []
    for moves in (single, double):
        moved = (tuple((shares + move).tolist()) for move in moves)
        best = min((x for x in moved if min(x) >= least), key=waste, default=shares)
        if waste(best) < waste(shares) * (1 - 1e-9):
            return best
    return None


def _rounded(probabilities: np.ndarray, step: int) -> Shares:
    """Round to multiples of the step that sum to 100, by the largest remainders."""
    steps = probabilities * 100 / step
    whole = np.floor(steps + 1e-9).astype(int)
    whole[np.argsort(whole - steps, kind="stable")[: 100 // step - whole.sum()]] += 1
    return tuple((step * whole).tolist())
