"""Measure how a pilot's rows cluster.

`row_covariance` is what the effects' covariance would be if they did not. `spread_and_lag` tells
how successes cluster: by person, and after a success. `spread_and_correlation` does so for a
continuous outcome.

With u_i a person's factor (mean 1, standard deviation `spread`) and m_t the mean for the arm and
the time, P(Y_t = 1 | u_i, history) = u_i · m_t · exp(ν·Y_{t−1}). So X_t = Y_t·exp(−ν·Y_{t−1}) has
mean u_i·m_t whatever came before, and whatever the distribution of u_i:

    ν solves     Σ (Y_{t−1} − its mean so far) · (X_t − m_t · Σ_{s>t} X_s / Σ_{s>t} m_s) = 0
    1 + spread² = Σ_{t≠s} X_t X_s / Σ_{t≠s} m_t m_s

Both are functions of sums over people, so the jackknife gives their intervals.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats, Integers
from ..estimators.emee import Rows, Solution
from ..estimators.numerics import orthonormalizer

FEWEST_PAIRS = 5  # of successes in a row, below which a lag effect is not estimated
TREND_SUCCESSES = 30  # in each stretch of time that has its own mean
HIGHEST = 0.95  # of a correlation or a spread that a model is asked to simulate

# Given θ, D̃, Y and q, this returns each row's residual and minus its gradient.
Residuals = Callable[[Floats, Floats, Floats, int], tuple[Floats, Floats]]


def row_covariance(rows: Rows, solution: Solution, residuals: Residuals) -> Floats:
    """Take the corrected sandwich of β with every row as its own cluster.

    One row's bread has rank 1, so its correction is to divide by one minus its leverage.
    """
    controls, to_orthonormal = rows.controls.shape[1], orthonormalizer(rows.controls)
    rows = replace(rows, controls=rows.controls @ to_orthonormal)
    theta = np.append(np.linalg.solve(to_orthonormal, solution.alpha), solution.beta)
    design = rows.design(rows.arm_indicators() - rows.numerator[:, 1:])
    weighted = rows.weight[:, None] * design
    residual, gradient = residuals(theta, design, rows.outcome, controls)
    direction = np.linalg.solve(weighted.T @ gradient, weighted.T).T  # B⁻¹ J_t D̃_t, (N, d)
    leverage = (direction * gradient).sum(axis=1)
    influence: Floats = direction[:, controls:] * (residual / (1 - leverage))[:, None]
    return influence.T @ influence


class Estimated(NamedTuple):
    value: float
    low: float
    high: float

    def on_scale(self, function: Callable[[Floats], Floats]) -> "Estimated":
        return Estimated(*function(np.array(self)).tolist())


def jackknife(statistic: Callable[[Floats], Floats], by_person: Floats) -> Estimated | None:
    """Estimate a statistic of `by_person`'s column sums, or return None if it has no interval."""
    people, totals = len(by_person), by_person.sum(axis=0)
    with np.errstate(all="ignore"):
        value, others = float(statistic(totals)), statistic((totals - by_person).T)
        margin = special.stdtrit(people - 1, 0.975) * np.sqrt((people - 1) * others.var())
    return Estimated(value, value - margin, value + margin) if np.isfinite(value + margin) else None


def spread_and_lag(
    person: Integers, point: Integers, outcome: Floats, risk: Floats
) -> tuple[Estimated | None, Estimated | None]:
    """Estimate the baseline's spread and the lag effect, each with its 95% interval.

    The rows are the available ones, sorted by person, then point. `risk` is that of each row's arm.
    """
    follows = np.append(False, (np.diff(person) == 0) & (np.diff(point) == 1))
    previous = np.where(follows, np.roll(outcome, 1), 0.0)
    rows = pd.DataFrame({"person": person, "point": point, "risk": risk})
    rows = rows.assign(previous=previous, alone=outcome * (1 - previous), after=outcome * previous)
    if rows.after.sum() >= FEWEST_PAIRS:
        known, lag = rows[follows | (point == 0)], None  # the outcome before the rest is not known
        for _ in range(3):  # m_t depends a little on ν
            sums = _sums(known, lag.value if lag else 0.0)
            if (lag := jackknife(_lag_effect, sums)) is None:
                break
        else:
            return _spread(jackknife(lambda x: _excess(x, np.exp(-_lag_effect(x))), sums)), lag
    return _spread(jackknife(lambda x: _excess(x, 1.0), _sums(rows, 0.0))), None


def _sums(rows: pd.DataFrame, lag_effect: float) -> Floats:
    """Sum each person's rows, split by powers of exp(−ν), as X is `alone` + exp(−ν)·`after`."""
    rows = rows.assign(mean=_means(rows, rows.alone + np.exp(-lag_effect) * rows.after))
    parts, people = ["alone", "after", "mean"], rows.groupby("person")
    later = people[parts].transform("sum") - people[parts].cumsum()
    left = people.cumcount(ascending=False)
    so_far = people.previous.cumsum() / (people.cumcount() + 1)
    weight = (rows.previous - so_far) * left / (left + 1)  # few later rows say little of u_i
    share = (rows["mean"] / later["mean"]).where(left > 0, 0.0)
    equation = [
        (weight * (rows[x] - share * later[x])).groupby(rows.person).sum() for x in parts[:2]
    ]
    alone, after, mean = (people[x].sum() for x in parts)
    squares = (rows["mean"] ** 2).groupby(rows.person).sum()
    pairs = [alone * (alone - 1), 2 * alone * after, after * (after - 1), mean**2 - squares]
    return np.column_stack([*equation, alone, after, mean, *pairs])


def _means(rows: pd.DataFrame, x: pd.Series) -> pd.Series:
    """Estimate m_t as the arm's risk times a level for each stretch with enough successes."""
    successes = (rows.alone + rows.after).groupby(rows.point).sum()
    stretches = max(1, int(successes.sum() // TREND_SUCCESSES))
    before = (successes.cumsum() - successes) / successes.sum()
    stretch = rows.point.map((stretches * before).astype(int).clip(upper=stretches - 1))
    totals = x.groupby(stretch).transform("sum") / rows.risk.groupby(stretch).transform("sum")
    return rows.risk * totals


def _lag_effect(sums: Floats) -> Floats:
    return np.log(-sums[1] / sums[0])


def _excess(sums: Floats, factor: Floats | float) -> Floats:
    """Find spread², given exp(−ν) as `factor`."""
    _, _, alone, after, mean, both_alone, mixed, both_after, expected = sums
    pairs = both_alone + factor * mixed + factor**2 * both_after
    return pairs / expected / ((alone + factor * after) / mean) ** 2 - 1


def _spread(variance: Estimated | None) -> Estimated | None:
    return variance and variance.on_scale(lambda x: np.sqrt(x.clip(min=0)))


def spread_and_correlation(
    person: Integers, point: Integers, residual: Floats
) -> tuple[Estimated | None, Estimated | None]:
    """Estimate b and ρ, each with its 95% interval, where a residual is b·u_i + √(1 − b²)·e_t.

    The noise e_t has lag-one correlation ρ. A person's own level u_i cancels in a difference, so
    half the mean square of differences k points apart is (1 − b²)(1 − ρᵏ) times the variance.
    The rows are the available ones, and `residual` has the arms' effects taken out.
    """
    trend = np.vander(point / max(point.max(), 1), 3)
    residual = residual - trend @ np.linalg.lstsq(trend, residual)[0]
    by_point = pd.Series(residual, pd.MultiIndex.from_arrays([person, point]))
    terms = [residual**2]
    for steps in (1, 2):
        earlier = by_point.reindex(pd.MultiIndex.from_arrays([person, point - steps])).to_numpy()
        terms.append((residual - earlier) ** 2 / 2)
    people = pd.DataFrame(np.column_stack(terms)).groupby(person)
    sums = np.hstack([people.sum(), people.count()])

    def correlation(x: Floats) -> Floats:
        return np.asarray(x[2] / x[5] / (x[1] / x[4]) - 1)

    def spread_squared(x: Floats, rho: Floats | float) -> Floats:
        return np.asarray(1 - x[1] / x[4] / (1 - np.minimum(rho, HIGHEST)) / (x[0] / x[3]))

    lag = jackknife(correlation, sums)
    spread = _spread(jackknife(lambda x: spread_squared(x, correlation(x) if lag else 0.0), sums))
    return (
        spread and spread.on_scale(lambda x: x.clip(max=HIGHEST)),
        lag and lag.on_scale(lambda x: x.clip(-HIGHEST, HIGHEST)),
    )
