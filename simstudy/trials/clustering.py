"""How a pilot's successes cluster: by person, and after a success.

With u_i a person's factor (mean 1, standard deviation `spread`) and m_t the mean for the arm and
the time, P(Y_t = 1 | u_i, history) = u_i · m_t · exp(ν·Y_{t−1}). So X_t = Y_t·exp(−ν·Y_{t−1}) has
mean u_i·m_t whatever came before, and whatever the distribution of u_i:

    ν solves     Σ (Y_{t−1} − its mean so far) · (X_t − m_t · Σ_{s>t} X_s / Σ_{s>t} m_s) = 0
    1 + spread² = Σ_{t≠s} X_t X_s / Σ_{t≠s} m_t m_s

Both are functions of sums over people, so the jackknife gives their intervals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Floats, Integers

FEWEST_PAIRS = 5  # of successes in a row, below which a lag effect is not estimated
TREND_SUCCESSES = 30  # in each stretch of time that has its own mean


class Estimated(NamedTuple):
    value: float
    low: float
    high: float

    def on_scale(self, function: Callable[[Floats], Floats]) -> "Estimated":
        return Estimated(*function(np.array(self)).tolist())


def jackknife(statistic: Callable[[Floats], Floats], by_person: Floats) -> Estimated | None:
    """A statistic of the column sums of `by_person`, with its 95% interval if it has one."""
    people, totals = len(by_person), by_person.sum(axis=0)
    with np.errstate(all="ignore"):
        value, others = float(statistic(totals)), statistic((totals - by_person).T)
        margin = special.stdtrit(people - 1, 0.975) * np.sqrt((people - 1) * others.var())
    return Estimated(value, value - margin, value + margin) if np.isfinite(value + margin) else None


def spread_and_lag(
    person: Integers, point: Integers, outcome: Floats, risk: Floats
) -> tuple[Estimated | None, Estimated | None]:
    """From available rows sorted by person, then point. `risk` is that of each row's arm."""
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
    """A row a person. X is `alone` + exp(−ν)·`after`, so each sum is split by powers of exp(−ν)."""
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
    """m_t: the arm's risk, times a level for each stretch of time with enough successes."""
    successes = (rows.alone + rows.after).groupby(rows.point).sum()
    stretches = max(1, int(successes.sum() // TREND_SUCCESSES))
    before = (successes.cumsum() - successes) / successes.sum()
    stretch = rows.point.map((stretches * before).astype(int).clip(upper=stretches - 1))
    totals = x.groupby(stretch).transform("sum") / rows.risk.groupby(stretch).transform("sum")
    return rows.risk * totals


def _lag_effect(sums: Floats) -> Floats:
    return np.log(-sums[1] / sums[0])


def _excess(sums: Floats, factor: Floats | float) -> Floats:
    """spread², given exp(−ν)."""
    _, _, alone, after, mean, both_alone, mixed, both_after, expected = sums
    pairs = both_alone + factor * mixed + factor**2 * both_after
    return pairs / expected / ((alone + factor * after) / mean) ** 2 - 1


def _spread(variance: Estimated | None) -> Estimated | None:
    return variance and variance.on_scale(lambda x: np.sqrt(x.clip(min=0)))
