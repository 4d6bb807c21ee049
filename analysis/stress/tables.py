"""A stress test's numbers: at full precision for files, and rounded for people."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.atomic import write_whole
from simstudy.engine.in_memory import Rate
from simstudy.planning.values import show
from simstudy.stress.results import Finding, Point, Restored, Stress
from simstudy.stress.search import Needed

from ..pages.latex import write_csv
from ..plots.symbols import as_text
from . import text

Row = dict[str, Any]


def write_tables(stress: Stress, folder: Path) -> None:
    for name, rows in {
        "summary": _summary(stress),
        "assumptions": [_finding(x) for x in stress.findings],
        "ranges": [_point(x, point) for x in stress.findings for point in x.points],
        "sizes": _sizes(stress),
    }.items():
        frame = pd.DataFrame(list(rows)).convert_dtypes()
        write_whole(folder / f"{name}.csv", partial(write_csv, frame))


def ranking(stress: Stress) -> pd.DataFrame:
    """The assumptions, the most dangerous first."""
    return pd.DataFrame(
        {
            "Assumption": as_text(x.assumption.label),
            "Key": f"stress.{x.assumption.key}",
            "Assumed": text.number(x.assumption.assumed),
            "Range": f"{text.number(x.assumption.low)} to {text.number(x.assumption.high)}",
            "Worst": text.number(x.worst.point.value(x.assumption)),
            "Power there": f"{x.worst.point.rate.value:.3f}",
            f"Below {stress.threshold:.4g} at": text.breaking_values(stress, x),
            "n to restore": text.size(x.worst.needed),
        }
        for x in stress.findings
    )


def headlines(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {"Result": words, "n": n, "Rate": rate.value, "Monte Carlo SE": rate.mcse}
        | {"Trials": f"{rate.replicates:,}", "Failed fits": f"{rate.failed:,}"}
        for _, words, n, rate, _ in _rates(stress)
    )


def details(stress: Stress) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Assumption": as_text(x.assumption.label),
            "Value": text.number(point.value(x.assumption)),
            "Power": point.rate.value,
            "Monte Carlo SE": point.rate.mcse,
            "Failed fits": point.rate.failed,
            "Predicted power": point.predicted_power(),
            "Predicted n": str(point.predicted_n or ""),
            "Marginals": str(point.marginals),
        }
        for x in stress.findings
        for point in x.points
    )


def _rates(stress: Stress) -> list[tuple[str, str, int | None, Rate, Restored]]:
    """Each headline rate with its name, its description, its n and its scenario."""
    n, advice, assumed = stress.planned.n, stress.recommendation, stress.assumed
    error = f"Type I error, when {text.NULLS[stress.null]}"
    corner = stress.corner and stress.corner.point.rate
    rows = [
        ("power", "Power as planned", n, assumed.point.rate, assumed),
        ("type_one_error", error, n, stress.type_one_error, assumed),
        ("corner_power", "Power in the cautious corner", n, corner, stress.corner),
        (
            "recommended_power",
            "Power in the driving scenario",
            advice.n,
            advice.power,
            advice.driver,
        ),
        (
            "recommended_power_as_planned",
            "Power as planned",
            advice.n,
            advice.power_as_assumed,
            assumed,
        ),
        ("recommended_type_one_error", error, advice.n, advice.type_one_error, assumed),
    ]
    return [(name, words, n, rate, x) for name, words, n, rate, x in rows if rate and x]


def _summary(stress: Stress) -> Iterator[Row]:
    advice = stress.recommendation
    yield {"result": "formula_n", "scenario": None, "n": stress.formula.n}
    for name, sized in {"simulated_n": stress.assumed, "corner_n": stress.corner}.items():
        if sized:
            yield {"result": name, "scenario": _keys(sized.point)} | _needed(sized.needed)
    yield {"result": "recommended_n", "scenario": _keys(advice.driver.point), "n": advice.n}
    for name, _, n, rate, sized in _rates(stress):
        yield {"result": name, "scenario": _keys(sized.point), "n": n} | _rate(rate)


def _finding(finding: Finding) -> Row:
    x, worst = finding.assumption, finding.worst
    return {
        "assumption": x.key,
        "assumed": x.assumed,
        "low": x.low,
        "high": x.high,
        "break_low": next((value for value in finding.breaks if value < x.assumed), None),
        "break_high": next((value for value in finding.breaks if value > x.assumed), None),
        "worst": worst.point.value(x),
        **_rate(worst.point.rate),
        **_needed(worst.needed),
    }


def _point(finding: Finding, point: Point) -> Row:
    marginals = point.marginals
    return {
        "assumption": finding.assumption.key,
        "value": point.value(finding.assumption),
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
    searched = [stress.assumed, stress.corner, *(x.worst for x in stress.findings)]
    for sized in dict.fromkeys(filter(None, searched)):
        for n, rate in sized.by_n.items():
            yield {"scenario": _keys(sized.point), "n": n} | _rate(rate)


def _keys(point: Point) -> str:
    return " ".join(f"{x.key}={show(value)}" for x, value in point.scenario.items()) or "planned"


def _rate(rate: Rate) -> Row:
    counts = {"replicates": rate.replicates, "failed": rate.failed}
    return {"rejection_rate": rate.value, "mcse": rate.mcse, **counts}


def _needed(needed: Needed) -> Row:
    low, high = needed.interval or (None, None)
    return {"n": needed.n, "n_lower": low, "n_upper": high}
