"""A stress test's numbers: rounded in tables for people, and at full precision for files."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.atomic import write_whole
from simstudy.simulation.rate import Rate
from simstudy.sizing.search import Needed
from simstudy.stress.results import Point, Restored, Searched, Secondary, Sensitivity, Stress
from simstudy.stress.scenarios import Scenario
from simstudy.values import show

from ..pages.blocks import Table
from ..pages.latex import write_csv
from .wording import SOURCES, capitalised, changes, noun, number, scenario_name

Row = dict[str, float | str | None]
_RATE = ["rejection_rate", "mcse", "replicates", "failed"]
# A table with no rows still has its main columns, so that code which reads it need not ask.
_IF_EMPTY = {
    "assumptions": ["assumption", "assumed", "low", "high", "worst", *_RATE, "n", "source"],
    "ranges": ["assumption", "value", "n", *_RATE],
    "levels": ["scenario", "n", *_RATE],
    "secondary": ["method", "test", "n", *_RATE],
}


class _Headline(NamedTuple):
    name: str
    words: str
    n: int
    scenario: Scenario
    rate: Rate | None


def scenarios(stress: Stress, caption: str = "") -> Table:
    """Show each opening scenario's power with the n under test, and the n that it needs."""
    shown = stress.scenarios
    columns = {
        "Scenario": [scenario_name(x.scenario, stress.design) for x in shown],
        f"Power with {stress.n}": [x.searched.point.rate.value for x in shown],
        "n needed": [_size(x) for x in shown],
    }
    return Table(columns, caption, decimals=2)


def ranking(stress: Stress) -> pd.DataFrame:
    """Show the assumptions that cost power, the most dangerous first."""
    return pd.DataFrame(
        _range(stress, x)
        | {
            "Worst": number(x.worst.point.value(x.assumption)),
            "Power there": x.worst.point.rate.value,
            f"Below {stress.threshold:.4g} at": _breaking_values(stress, x),
            "n needed (95% interval)": _interval(x.worst),
        }
        for x in stress.harmful
    )


def ranges(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(_range(stress, x) for x in stress.sensitivities)


def headlines(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {"Result": x.words, "n": x.n} | _shown(x.rate) for x in _headlines(stress) if x.rate
    )


def levels(stress: Stress) -> pd.DataFrame:
    screened = sorted(stress.levels.screened if stress.levels else (), key=lambda x: -x[1].value)
    return pd.DataFrame(
        {"Scenario": capitalised(changes(scenario, stress.design)), "n": level.n}
        | _shown(level.rate)
        for scenario, level in screened
        if level.rate
    )


def secondary(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {"Method": x.method, "Test": x.test, "n": x.n} | _shown(x.rate) for x in stress.secondary
    )


def curves(stress: Stress) -> pd.DataFrame:
    """Show the plan point by point. An effect is blank where its arm is not given."""
    plan, names = stress.planned.working_curves, stress.names
    kind, effect = plan.kind, plan.kind.effect_words.capitalize()
    effects = np.where(plan.possible[:, 1:], kind.to_user(plan.effect), np.nan)
    # A policy gives probabilities of its own, which the analysis weights back to these.
    chance = "Design's probability" if stress.planned.has_policy else "Probability"
    levels = zip(("no treatment", *names), plan.randomization.T, strict=True)
    columns: dict[str, object] = {"Decision point": np.arange(plan.decision_points) + 1}
    columns |= {"Availability": plan.availability} | {f"{chance} of {x}": p for x, p in levels}
    if kind.has_events:
        columns["Success with no treatment"] = plan.baseline
    by_arm = {f"{effect} of {name}": x for name, x in zip(names, effects.T, strict=True)}
    return pd.DataFrame(columns | by_arm)


def details(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Assumption": capitalised(noun(x.assumption, stress.design)),
            "Value": number(point.value(x.assumption)),
            "Power": point.rate.value,
            "Monte Carlo SE": point.rate.mcse,
            "Failed fits": point.rate.failed,
            "Predicted power": point.predicted_power(),
            "Marginals": str(point.marginals),
        }
        for x in stress.sensitivities
        for point in x.points
    )


def frames(stress: Stress) -> dict[str, pd.DataFrame]:
    """Return the tables that are saved, by the names of their files."""
    screened = stress.levels.screened if stress.levels else ()
    tables: dict[str, Iterable[Row]] = {
        "scenarios": [_scenario(stress, x) for x in stress.scenarios],
        "summary": _summary(stress),
        "assumptions": [_sensitivity(stress, x) for x in stress.sensitivities],
        "ranges": [_point(x, point) for x in stress.sensitivities for point in x.points],
        "sizes": _sizes(stress),
        "levels": [_at(x, level.n) | _rate(level.rate) for x, level in screened if level.rate],
        "secondary": map(_secondary, stress.secondary),
    }
    return {name: _frame(list(rows), _IF_EMPTY.get(name)) for name, rows in tables.items()}


def write_tables(stress: Stress, folder: Path) -> None:
    for name, frame in frames(stress).items():
        if len(frame) or name not in ("levels", "secondary"):
            write_whole(folder / f"{name}.csv", partial(write_csv, frame))


def _size(restored: Restored) -> str:
    if restored.n is None:
        return "none will do"
    return str(restored.n) if restored.is_simulated else f"about {restored.n}"


def _interval(searched: Searched) -> str:
    point, needed = searched.point, searched.needed
    if needed.n is None:
        return "none will do"
    if needed.interval is None:
        return f"about {point.to_enrol(needed.n)}, not simulated"
    return "{} to {}".format(*map(point.to_enrol, needed.interval))


def _range(stress: Stress, sensitivity: Sensitivity) -> Row:
    x = sensitivity.assumption
    return {
        "Assumption": capitalised(noun(x, stress.design)),
        "Key": x.key,
        "Assumed": number(x.assumed),
        "Range": f"{number(x.low)} to {number(x.high)}",
        "From": SOURCES[x.source],
    }


def _breaking_values(stress: Stress, sensitivity: Sensitivity) -> str:
    if stress.assumed.point.rate.value < stress.threshold:
        return "already"
    values = [number(sensitivity.assumption.rounded(x)) for x in sensitivity.breaks]
    return " and ".join(values) or "nowhere"


def _headlines(stress: Stress) -> Iterator[_Headline]:
    driver, error = stress.driver.scenario, "Type I error as planned"
    neediest = "Power in the scenario that needs most people"
    yield _Headline("power", "Power as planned", stress.n, {}, stress.power)
    yield _Headline("type_one_error", error, stress.n, {}, stress.level.rate)
    for corner in (x.point for x in stress.corners[:1]):
        words = "Power in the cautious corner"
        yield _Headline("corner_power", words, corner.setting.n, corner.scenario, corner.rate)
    if found := stress.recommended:
        n = found.level.n
        yield _Headline("recommended_power", neediest, n, driver, found.power)
        words = "Power as planned"
        yield _Headline("recommended_power_as_planned", words, n, {}, found.power_as_planned)
        yield _Headline("recommended_type_one_error", error, n, {}, found.level.rate)
    if (across := stress.levels) is None:
        return
    worst, remedy, n = across.worst, across.held.remedy, across.worst.n
    words = "Type I error in the most suspect scenario"
    yield _Headline("worst_type_one_error", words, n, across.suspect, worst.rate)
    if remedy:
        mended, rate = f"with {remedy.key}={remedy.value}", remedy.level.rate
        yield _Headline("mended_type_one_error", f"The same, {mended}", n, across.suspect, rate)
        yield _Headline("mended_power", f"{neediest}, {mended}", n, driver, across.mended_power)


def _scenario(stress: Stress, restored: Restored) -> Row:
    rate = restored.searched.point.rate
    return {
        "name": scenario_name(restored.scenario, stress.design),
        **_at(restored.scenario, stress.n),
        "power": rate.value,
        "mcse": rate.mcse,
        "restoring_n": restored.n,
    }


def _summary(stress: Stress) -> Iterator[Row]:
    yield {"result": "formula_n", "scenario": None, "n": stress.sizing.formula_n}
    searches = zip(("simulated_n", "corner_n"), (stress.assumed, *stress.corners), strict=False)
    for name, searched in searches:
        yield {"result": name, "scenario": _keys(searched.point.scenario)} | _needed(
            searched.needed
        )
    yield {"result": "advised_n"} | _at({}, stress.advised_n)
    yield {"result": "recommended_n"} | _at(stress.driver.scenario, stress.driver.n)
    for x in _headlines(stress):
        if x.rate:
            yield {"result": x.name} | _at(x.scenario, x.n) | _rate(x.rate)


def _sensitivity(stress: Stress, sensitivity: Sensitivity) -> Row:
    x, worst = sensitivity.assumption, sensitivity.worst
    return {
        "assumption": x.key,
        "assumed": x.assumed,
        "low": x.low,
        "high": x.high,
        "break_low": next((value for value in sensitivity.breaks if value < x.assumed), None),
        "break_high": next((value for value in sensitivity.breaks if value > x.assumed), None),
        "worst": worst.point.value(x),
        **_rate(worst.point.rate),
        **_needed(worst.needed),
        "source": x.source,
        "beyond_chance": worst.point.differs_from(stress.assumed.point),
    }


def _point(sensitivity: Sensitivity, point: Point) -> Row:
    marginals, kind = point.marginals, point.setting.truth.kind
    baseline = {"aspn": marginals.aspn} if kind.has_events else {}
    return {
        "assumption": sensitivity.assumption.key,
        "value": point.value(sensitivity.assumption),
        "n": point.setting.n,
        **_rate(point.rate),
        "predicted_power": point.predicted_power(),
        "predicted_n": point.predicted_n,
        **baseline,
        "aa": marginals.aa,
        **{f"{kind.effect_key}_{arm}": x for arm, x in enumerate(marginals.ate.tolist(), 1)},
        "marginals": "exact" if marginals.exact else "simulated",
    }


def _sizes(stress: Stress) -> Iterator[Row]:
    """Yield every step of every search for an n."""
    searched = [stress.assumed, *stress.corners, *(x.worst for x in stress.sensitivities)]
    for search in dict.fromkeys(searched):
        for n, rate in search.by_n.items():
            yield _at(search.point.scenario, n) | _rate(rate)


def _secondary(x: Secondary) -> Row:
    return {"method": x.method, "test": x.test, "n": x.n, **_rate(x.rate)}


def _frame(rows: list[Row], if_empty: list[str] | None) -> pd.DataFrame:
    """Sizes stay whole numbers where some are missing."""
    frame = pd.DataFrame(rows) if rows else pd.DataFrame(columns=if_empty)
    whole = frame.columns.intersection(
        ["n", "n_lower", "n_upper", "predicted_n", "restoring_n", "replicates", "failed"]
    )
    return frame.astype(dict.fromkeys(whole, "Int64"))


def _at(scenario: Scenario, n: int | None) -> Row:
    return {"scenario": _keys(scenario), "n": n}


def _keys(scenario: Scenario) -> str:
    return " ".join(f"{x.key}={show(value)}" for x, value in scenario.items()) or "planned"


def _shown(rate: Rate) -> Row:
    counts = {"Trials": f"{rate.replicates:,}", "Failed fits": f"{rate.failed:,}"}
    return {"Rate": rate.value, "Monte Carlo SE": rate.mcse, **counts}


def _rate(rate: Rate) -> Row:
    counts = {"replicates": rate.replicates, "failed": rate.failed}
    return {"rejection_rate": rate.value, "mcse": rate.mcse, **counts}


def _needed(needed: Needed) -> Row:
    low, high = needed.interval or (None, None)
    return {"n": needed.n, "n_lower": low, "n_upper": high}
