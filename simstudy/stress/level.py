"""The type I error, as planned and across the ranges."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimators.weights import NUMERATORS
from ..settings.setting import Setting
from ..sizing.null import under_the_null
from ..theory.prediction import predict
from .results import Level, Levels, Point, Remedy
from .rounds import FEWEST, Simulator
from .scenarios import Scenario, averages, setting_of, with_effects

BIASED = 1.05  # times the level


def null_of(assumed: Setting, scenario: Scenario) -> Setting:
    """Arms that are compared all get the strongest one's effect, with its course over time."""
    equal = _all_like_one(assumed, abs(np.log(averages(assumed.truth)[0])))
    # A pattern keeps each arm's average over its own points, and so can part the arms again.
    given = assumed.true_curves.possible[:, 1:].sum(axis=0)
    return under_the_null(_all_like_one(setting_of(equal, scenario), given))


def level_as_planned(simulator: Simulator, assumed: Point, n: int) -> Level:
    [level] = _levels(simulator, "level", [({}, null_of(assumed.setting, {}))], n)
    return level


def levels_across(
    simulator: Simulator, assumed: Point, scenarios: Sequence[Scenario], driver: Point, n: int
) -> Levels | None:
    """Screen these scenarios, then simulate the most suspect afresh.

    The highest of many simulated rates is too high by chance, so it is never the one reported.
    """
    nulls = list(_nulls(assumed.setting, scenarios))
    if not nulls:
        return None
    few = simulator.few if np.isnan(driver.noncentrality) else min(simulator.few, FEWEST)
    screened = _levels(replace(simulator, replicates=few), "screening", nulls, n)
    suspects = [max(screened, key=lambda x: x.rate.value)]
    if (biased := max(screened, key=_predicted_excess)) not in suspects:
        suspects += [biased] * (_predicted_excess(biased) > BIASED)
    again = _levels(simulator, "suspects", [(x.scenario, x.setting) for x in suspects], n)
    worst = max(again, key=lambda x: x.rate.value)
    remedy = _remedy(simulator, worst, driver) if worst.is_inflated else None
    return Levels(tuple(screened), worst, remedy, _predicted_excess(worst) > BIASED)


def _predicted_excess(level: Level) -> float:
    """The large-sample type I error over the level: 1 with no bias, and 0 if it is not known."""
    predicted = predict(replace(level.setting)).power / level.setting.significance
    return round(float(np.nan_to_num(predicted)), 6)


def _all_like_one(setting: Setting, merit: Array) -> Setting:
    """Every arm with the effect of the one that has most merit, whichever place it is listed in."""
    effect = setting.true_curves.effect
    ranks = np.vstack([merit, effect]).round(9).T.tolist()
    common = effect[:, [ranks.index(max(ranks))] * len(ranks)]
    return replace(setting, truth=with_effects(setting.truth, np.exp(common)))


def _nulls(assumed: Setting, scenarios: Sequence[Scenario]) -> Iterator[tuple[Scenario, Setting]]:
    """The null sets the ATEs itself, so scenarios count only for what else they change."""
    rest = (tuple(x for x in scenario.items() if not x[0].exponents) for scenario in scenarios)
    for scenario in map(dict, filter(None, dict.fromkeys(rest))):
        with suppress(InputError):  # without a protective effect, a probability may pass 1
            yield scenario, null_of(assumed, scenario)


def _levels(
    simulator: Simulator, purpose: str, nulls: Sequence[tuple[Scenario, Setting]], n: int
) -> list[Level]:
    settings = [replace(setting, given_n=n) for _, setting in nulls]
    rates = simulator.rates(purpose, settings, n)
    return list(map(Level, (scenario for scenario, _ in nulls), settings, rates))


def _remedy(simulator: Simulator, worst: Level, driver: Point) -> Remedy | None:
    """Numerators differ only where the randomization changes over time."""
    analysis, n = worst.setting.analysis, worst.setting.n
    if not np.ptp(worst.setting.working_curves.randomization, axis=0).any():
        return None
    for numerator in (x for x in NUMERATORS if x != analysis.numerator):
        mended = replace(analysis, numerator=numerator)
        null = replace(worst.setting, analysis=mended)
        [level] = _levels(simulator, "remedy", [(worst.scenario, null)], n)
        is_sound = not level.is_inflated and _predicted_excess(level) <= BIASED
        if is_sound and _is_clearly_lower(level, worst):
            [power] = simulator.rates("its power", [replace(driver.setting, analysis=mended)], n)
            return Remedy(numerator, level.rate, power)
    return None


def _is_clearly_lower(one: Level, other: Level) -> bool:
    return bool(other.rate.value - one.rate.value > 2 * np.hypot(one.rate.mcse, other.rate.mcse))
