"""A stress test's numbers: at full precision for files, and rounded for people."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.atomic import write_whole
from simstudy.simulation.rate import Rate
from simstudy.sizing.search import Needed
from simstudy.stress.results import Point, Secondary, Sensitivity, Stress
from simstudy.stress.scenarios import Scenario
from simstudy.values import show

from ..pages.latex import write_csv
from ..plots.symbols import as_text
from . import narrative
from .wording import SOURCES, changes, null_in_words, number, size

Row = dict[str, float | str | None]


class _Headline(NamedTuple):
    name: str
    words: str
    n: int | None
    scenario: Scenario
    rate: Rate | None


def frames(stress: Stress) -> dict[str, pd.DataFrame]:
    """The tables that are saved, by the names of their files."""
    screened = stress.levels.screened if stress.levels else ()
    tables: dict[str, Iterable[Row]] = {
        "summary": _summary(stress),
        "assumptions": [_sensitivity(stress, x) for x in stress.sensitivities],
        "ranges": [_point(x, point) for x in stress.sensitivities for point in x.points],
        "sizes": _sizes(stress),
        "levels": [_at(x.scenario, x.setting.n) | _rate(x.rate) for x in screened],
        "secondary": map(_secondary, stress.secondary),
    }
    return {name: _frame(list(rows)) for name, rows in tables.items()}


def write_tables(stress: Stress, folder: Path) -> None:
    for name, frame in frames(stress).items():
        if len(frame) or name not in ("levels", "secondary"):
            write_whole(folder / f"{name}.csv", partial(write_csv, frame))


def ranking(stress: Stress, prefix: str = "") -> pd.DataFrame:
    """The assumptions, the most dangerous first. `prefix` goes before each key."""
    return pd.DataFrame(
        {
            "Assumption": as_text(x.assumption.label),
            "Key": prefix + x.assumption.key,
            "Assumed": number(x.assumption.assumed),
            "Range": f"{number(x.assumption.low)} to {number(x.assumption.high)}",
            "From": SOURCES[x.assumption.source],
            "Worst": number(x.worst.point.value(x.assumption)),
            "Power there": f"{x.worst.point.rate.value:.3f}",
            f"Below {stress.threshold:.4g} at": narrative.breaking_values(stress, x),
            "n to restore": size(x.worst.needed),
        }
        for x in stress.sensitivities
    )


def headlines(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {"Result": x.words, "n": x.n} | _shown(x.rate) for x in _headlines(stress) if x.rate
    )


def levels(stress: Stress) -> pd.DataFrame:
    screened = sorted(stress.levels.screened if stress.levels else (), key=lambda x: -x.rate.value)
    return pd.DataFrame({"Scenario": changes(x.scenario)} | _shown(x.rate) for x in screened)


def secondary(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {"Method": x.method, "Test": x.test, "n": x.n} | _shown(x.rate) for x in stress.secondary
    )


def curves(stress: Stress) -> pd.DataFrame:
    """The plan point by point. An effect is blank where its arm is not given."""
    plan, names = stress.planned.working_curves, stress.options.names
    risks = np.where(plan.possible[:, 1:], np.exp(plan.effect), np.nan)
    levels = zip(("no treatment", *names), plan.randomization.T, strict=True)
    return pd.DataFrame(
        {"Decision point": np.arange(plan.decision_points) + 1, "Availability": plan.availability}
        | {f"Probability of {name}": p for name, p in levels}
        | {"Success with no treatment": plan.baseline}
        | {f"Relative risk of {name}": x for name, x in zip(names, risks.T, strict=True)}
    )


def details(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Assumption": as_text(x.assumption.label),
            "Value": number(point.value(x.assumption)),
            "Power": point.rate.value,
            "Monte Carlo SE": point.rate.mcse,
            "Failed fits": point.rate.failed,
            "Predicted power": point.predicted_power(),
            "Predicted n": str(point.predicted_n or ""),
            "Marginals": str(point.marginals),
        }
        for x in stress.sensitivities
        for point in x.points
    )


def _headlines(stress: Stress) -> Iterator[_Headline]:
    n, advice, levels = stress.n, stress.recommendation, stress.levels
    error, driver = (
        f"Type I error, when {null_in_words(stress.level)}",
        advice.driver.point.scenario,
    )
    yield _Headline("power", "Power as planned", n, {}, stress.assumed.point.rate)
    yield _Headline("type_one_error", error, n, {}, stress.level.rate)
    for corner in (x.point for x in stress.corners[:1]):
        words = "Power in the cautious corner"
        yield _Headline("corner_power", words, n, corner.scenario, corner.rate)
    for name, words, scenario, rate in (
        ("power", "Power in the driving scenario", driver, advice.power),
        ("power_as_planned", "Power as planned", {}, advice.power_as_assumed),
        ("type_one_error", error, {}, advice.type_one_error),
    ):
        yield _Headline(f"recommended_{name}", words, advice.n, scenario, rate)
    if levels is None:
        return
    worst, remedy, n = levels.worst, levels.remedy, levels.worst.setting.n
    words = "Type I error in the most suspect scenario"
    yield _Headline("worst_type_one_error", words, n, worst.scenario, worst.rate)
    if remedy:
        mended = f"with analysis.numerator={remedy.numerator}"
        rate = remedy.type_one_error
        yield _Headline("mended_type_one_error", f"The same, {mended}", n, worst.scenario, rate)
        words = f"Power in the driving scenario, {mended}"
        yield _Headline("mended_power", words, n, driver, remedy.power)


def _summary(stress: Stress) -> Iterator[Row]:
    advice = stress.recommendation
    yield {
        "result": "formula_n",
        "scenario": None,
        "n": stress.formula.n if stress.formula else None,
    }
    for name, sized in zip(
        ("simulated_n", "corner_n"), (stress.assumed, *stress.corners), strict=False
    ):
        yield {"result": name, "scenario": _keys(sized.point.scenario)} | _needed(sized.needed)
    yield {"result": "recommended_n"} | _at(advice.driver.point.scenario, advice.n)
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
    marginals = point.marginals
    return {
        "assumption": sensitivity.assumption.key,
        "value": point.value(sensitivity.assumption),
        "n": point.setting.n,
        **_rate(point.rate),
        "predicted_power": point.predicted_power(),
        "predicted_n": point.predicted_n,
        "aspn": marginals.aspn,
        "aa": marginals.aa,
        **{f"ate_{arm}": ate for arm, ate in enumerate(marginals.ate.tolist(), 1)},
        "marginals": "exact" if marginals.exact else "simulated",
    }


def _sizes(stress: Stress) -> Iterator[Row]:
    """Every step of every search for an n."""
    searched = [stress.assumed, *stress.corners, *(x.worst for x in stress.sensitivities)]
    for sized in dict.fromkeys(searched):
        for n, rate in sized.by_n.items():
            yield _at(sized.point.scenario, n) | _rate(rate)


def _secondary(x: Secondary) -> Row:
    return {"method": x.method, "test": x.test, "n": x.n, **_rate(x.rate)}


def _frame(rows: list[Row]) -> pd.DataFrame:
    """Sizes stay whole numbers where some are missing."""
    frame = pd.DataFrame(rows)
    whole = frame.columns.intersection(
        ["n", "n_lower", "n_upper", "predicted_n", "replicates", "failed"]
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
