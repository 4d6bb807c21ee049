"""The type I error, as planned and across the ranges."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engine.prediction import predict
from ..engine.setting import Setting
from ..errors import InputError
from ..estimation.numerators import NUMERATORS
from ..sizing.null import under_the_null
from .results import Level, Levels, Point, Remedy
from .rounds import FEWEST, Simulator
from .scenarios import Scenario, averages, with_effects

BIASED = 1.05  # times the level


def null_of(setting: Setting) -> Setting:
    """Arms that are compared all get the strongest one's effect, with its course over time."""
    curves, ates = setting.true_curves, averages(setting.truth)[0]

    def strength(arm: int) -> tuple[float, ...]:
        effect = curves.effect[:, arm].round(9).tolist()
        return curves.possible[:, arm + 1].sum(), round(abs(np.log(ates[arm])), 9), *effect

    strongest = curves.effect[:, [max(range(curves.arms), key=strength)] * curves.arms]
    return under_the_null(replace(setting, truth=with_effects(setting.truth, np.exp(strongest))))


def level_as_planned(simulator: Simulator, assumed: Point, n: int) -> Level:
    [level] = _levels(simulator, "level", [({}, null_of(assumed.setting))], n)
    return level


def levels_across(
    simulator: Simulator, points: Sequence[Point], driver: Point, n: int
) -> Levels | None:
    """Screen these scenarios, then simulate the most suspect afresh.

    The highest of many simulated rates is too high by chance, so it is never the one reported.
    """
    nulls = [(x.scenario, null) for x in points if (null := _null_if_any(x.setting))]
    if not nulls:
        return None
    few = simulator.few if np.isnan(driver.noncentrality) else min(simulator.few, FEWEST)
    screened = _levels(replace(simulator, replicates=few), "screening", nulls, n)
    # Of those that tie, the first is taken, and it must not be first for the order of the arms.
    in_order = sorted(screened, key=lambda x: sorted(x.scenario.values()))
    suspects = [max(in_order, key=lambda x: x.rate.value)]
    if (biased := max(in_order, key=_predicted_excess)) not in suspects:
        suspects += [biased] * (_predicted_excess(biased) > BIASED)
    again = _levels(simulator, "suspects", [(x.scenario, x.setting) for x in suspects], n)
    worst = max(again, key=lambda x: x.rate.value)
    remedy = _remedy(simulator, worst, driver) if worst.is_inflated else None
    return Levels(tuple(screened), worst, remedy, _predicted_excess(worst) > BIASED)


def _predicted_excess(level: Level) -> float:
    """The large-sample type I error over the level: 1 with no bias, and 0 if it is not known."""
    predicted = predict(replace(level.setting)).power / level.setting.significance
    return round(float(np.nan_to_num(predicted)), 6)


def _null_if_any(setting: Setting) -> Setting | None:
    """None if removing a protective effect would take a probability past 1."""
    try:
        return null_of(replace(setting))
    except InputError:
        return None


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
        if not level.is_inflated and _is_clearly_lower(level, worst):
            [power] = simulator.rates("its power", [replace(driver.setting, analysis=mended)], n)
            return Remedy(numerator, level.rate, power)
    return None


def _is_clearly_lower(one: Level, other: Level) -> bool:
    return bool(other.rate.value - one.rate.value > 2 * np.hypot(one.rate.mcse, other.rate.mcse))
