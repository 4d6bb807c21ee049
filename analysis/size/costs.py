"""What `size` says of money: one design's cost, and which design of a sweep is the best."""

from collections.abc import Iterator, Sequence
from numbers import Real

from simstudy.models.base import parameters_of, parts_of
from simstudy.settings.setting import Setting
from simstudy.sizing.cheapest import NEAR, Choice
from simstudy.sizing.cost import days_followed, prompts_given
from simstudy.sizing.sizing import Sizing
from simstudy.values import show

from .inputs import brief
from .protocol import listed, percent
from .records import SweepRow, randomization_of

LENGTH_KEYS = ("design.days", "design.decision_points", "design.points_per_day")


def money(amount: float) -> str:
    """Write a sum with no currency, which is the user's own."""
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:,.2f}"


def of_one_design(sizing: Sizing) -> Iterator[str]:
    """Yield sentences on the randomization that was chosen, and on what the trial costs."""
    if sizing.with_equal_chances:
        yield _saving(sizing, sizing.with_equal_chances)
    if (costs := sizing.advice.question.costs) and sizing.cost is not None:
        setting = sizing.planned
        used = []
        if costs.day:
            used.append(f"is followed for {days_followed(setting):.1f} days")
        if costs.prompt:
            used.append(f"is given {prompts_given(setting):.1f} prompts")
        average = f", who on average {listed(used)}" if used else ""
        each = money(costs.of_a_person(setting))
        yield f"The expected cost is {money(sizing.cost)}: {each} a person{average}."


def _saving(best: Sizing, equal: Sizing) -> str:
    if best.setting.working == equal.setting.working:
        return "No other probabilities were found to do better than equal ones."
    design = best.setting.working
    chances = zip(
        map(design.arm_label, range(design.arms + 1)), randomization_of(best), strict=True
    )
    text = f"The best probabilities are {listed(f'{p:g} for {arm}' for arm, p in chances)}."
    if equal.planned_n is None or best.planned_n is None:
        return f"{text} With equal ones no n was found."
    if best.setting.given_n:
        return f"{text} Equal ones would have power {equal.planned_power:.3f}."
    saved = 1 - (best.cost or best.planned_n) / (equal.cost or equal.planned_n)
    cost = f" and cost {money(equal.cost)}" if equal.cost else ""
    return f"{text} They save {percent(saved)}: equal ones need {equal.planned_n:,} people{cost}."


def headline(rows: Sequence[SweepRow], choice: Choice) -> str:
    """Return the first line of a sweep with costs."""
    if choice.best is None or not isinstance(best := rows[choice.best].sizing, Sizing):
        return "No design of this sweep was found to reach the power and hold its level."
    design = " ".join(f"{key}={brief(x)}" for key, x in rows[choice.best].factors.items())
    enrol = f"enrol {best.planned_n} participants, at an expected cost of {money(best.cost or 0)}"
    costs = best.advice.question.costs
    if costs and costs.budget is not None:
        return (
            f"The most powerful design within the budget is {design}: {enrol}, for power "
            f"{best.planned_power:.3f}."
        )
    return f"The cheapest design is {design}: {enrol}."


def caption(choice: Choice) -> str:
    shown = f"{len(choice.near)} of the {len(choice.sizings):,} designs"
    return f"The best design, and those within {NEAR:.0%} of it ({shown}; --details lists all)."


def warnings_of(rows: Sequence[SweepRow], choice: Choice) -> Iterator[str]:
    """Yield what the choice rests on that the user may not have meant."""
    if choice.best is None or not isinstance(best := rows[choice.best].sizing, Sizing):
        return
    factors = rows[choice.best].factors
    if any(key in LENGTH_KEYS for key in factors):
        yield from _free_lunch(best)
    for key, value in factors.items():
        tried = {row.factors[key] for row in rows}
        numbers = sorted(float(x) for x in tried if isinstance(x, Real) and not isinstance(x, bool))
        is_lowest_possible = key == "design.points_per_day" and value == 1
        if (
            len(numbers) == len(tried)
            and value in (numbers[0], numbers[-1])
            and not is_lowest_possible
        ):
            side = "smaller" if value == numbers[0] else "larger"
            yield (
                f"The best design lies at the edge of the sweep, at {key}={show(value)}. "
                f"A {side} value may do better still."
            )
    if choice.unchecked:
        yield (
            f"By large-sample power {choice.unchecked} more design(s) could be better, and the "
            "budget for simulation ran out before they were checked. Sweep over fewer."
        )


def _free_lunch(best: Sizing) -> Iterator[str]:
    absent = {}
    if not _parameter(best.setting, "dropout"):
        absent["nobody drops out"] = "dropout"
    if not _parameter(best.setting, "effect_spread") and best.advice.variance is None:
        absent["everyone has the same effect"] = "heterogeneous"
    if absent:
        yield (
            f"This choice assumes that {listed(absent)}, which favours few people followed for "
            f"long. If that is doubtful, add {listed(absent.values())} to the model."
        )


def changing_dropout(rows: Sequence[SweepRow]) -> Iterator[str]:
    """Yield a warning if trials of different lengths lose the same share, at different rates."""
    settings = [row.sizing.setting for row in rows if isinstance(row.sizing, Sizing)]
    unfixed = [
        x for x in settings if _parameter(x, "dropout") and not _parameter(x, "dropout_days")
    ]
    if len({x.truth.decision_points // x.truth.points_per_day for x in unfixed}) > 1:
        yield (
            "model.dropout is the share who leave by the end, so here the longer trials lose "
            "people more slowly. Set model.dropout_days to give every length the same rate."
        )


def _parameter(setting: Setting, name: str) -> object:
    given = (parameters_of(part).get(name) for part in parts_of(setting.model))
    return next(filter(None, given), None)
