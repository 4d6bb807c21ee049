"""Read the randomization probabilities p_t, and warn if they do not fit the arms assigned.

They come from one column, or from a value for each arm.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..design.design import check_randomization
from ..errors import InputError
from ..values import number
from .columns import Columns
from .roles import Arms, position

NumberOrColumn = str | float  # a column's name, or a number
PerArm = (
    NumberOrColumn
    | Sequence[NumberOrColumn]
    | Mapping[str, NumberOrColumn]
    | Mapping[int, NumberOrColumn]
)
SAME = 1e-7  # how far apart two records of one probability may be
# In standard errors. A right probability strays this far in about one check in 15,000.
MISFIT = 4.0
_COUNTS = "{} was assigned {:,} times, where it implies about {:,.0f}"


@dataclass(frozen=True)
class Randomization:
    """Its arrays have an entry for every row of the table, NaN where it is unknown."""

    source: str  # what a message should call it
    assigned: Floats  # (rows,) p_t(A_t | H_t)
    table: Floats  # (rows, K + 1) p_t(k | H_t)
    constant: Floats | None  # (K + 1,) if each arm always has the same
    is_stated: bool  # whether the user gave every arm's, or it was worked out from those assigned

    @property
    def possible(self) -> Booleans:
        return self.table != 0


def read_randomization(
    columns: Columns, given: PerArm, arms: Arms, available: Booleans, time: Floats
) -> Randomization:
    if not is_one_column(columns, given):
        return _stated(columns, given, arms, available)
    name = columns.find(given, "probability")
    assigned = columns.numbers(name, available)
    columns.refuse(
        name,
        available & ((assigned <= 0) | (assigned > 1)),
        "is outside (0, 1]",
        "It must be the probability of the arm that the row was assigned. For the probability of "
        f"one arm on every row, write {arms.labels[1]}={name}.",
    )
    known = available & (arms.assigned >= 0) & ~np.isnan(assigned)
    constant = _constant(assigned[known], arms.assigned[known], len(arms.labels))
    table = np.full((len(assigned), len(arms.labels)), np.nan)
    if constant is None or abs(constant.sum() - 1) > rounding(arms):
        certain, drawn = known & (assigned == 1), known & (assigned < 1)
        table[certain] = np.eye(len(arms.labels))[arms.assigned[certain]]
        table[drawn] = _every_arm(assigned[drawn], arms.assigned[drawn], time[drawn], arms)
    if constant is not None and not (table == 0).any():
        return Randomization(
            name, assigned, np.tile(constant / constant.sum(), (len(table), 1)), constant, False
        )
    return Randomization(name, assigned, table, None, False)


def _stated(columns: Columns, given: PerArm, arms: Arms, available: Booleans) -> Randomization:
    table = per_arm(columns, "probability", given, arms, available)
    assigned = np.where(arms.assigned >= 0, table[np.arange(len(table)), arms.assigned], np.nan)
    if (impossible := available & (assigned <= 0)).any():
        raise InputError(
            f"Column {arms.column} shows an arm whose probability is 0 in "
            f"{columns.rows(impossible)}. The probabilities are taken in the order {arms.listed()}."
        )
    known = table[available & ~np.isnan(assigned)]
    is_constant = len(known) and np.ptp(known, axis=0).max() < SAME
    return Randomization(
        "the probability", assigned, table, known[0] if is_constant else None, True
    )


def _constant(probability: Floats, arm: Integers, levels: int) -> Floats | None:
    by_arm = np.full(levels, np.nan)
    by_arm[arm] = probability
    is_constant = not np.isnan(by_arm).any() and np.abs(by_arm[arm] - probability).max() < SAME
    return by_arm if is_constant else None


def _every_arm(probability: Floats, arm: Integers, time: Floats, arms: Arms) -> Floats:
    """Work out p_t(k), shape (N, K + 1), as far as the arms assigned settle it.

    With several active arms they do only if the probabilities follow time alone.
    """
    levels = len(arms.labels)
    if levels == 2:
        return np.where(arm[:, None] == [0, 1], probability[:, None], 1 - probability[:, None])
    times, when = np.unique(time, return_inverse=True)
    schedule = np.full((len(times), levels), np.nan)
    schedule[when, arm] = probability
    unseen, rest = np.isnan(schedule), 1 - np.nansum(schedule, axis=1, keepdims=True)
    follows_time = (np.abs(schedule[when, arm] - probability) < SAME).all()
    if not follows_time or (rest < -rounding(arms)).any() or unseen.all(axis=0).any():
        return np.full((len(arm), levels), np.nan)
    # What is left over may be rounding, or the share of an arm that nobody happened to get.
    is_rounding = rest < np.minimum(rounding(arms), np.nanmin(schedule, axis=0) / 2)
    is_last = unseen.sum(axis=1, keepdims=True) == 1
    schedule = np.select([~unseen, is_rounding, is_last], [schedule, 0.0, rest], np.nan)
    total = schedule.sum(axis=1, keepdims=True)
    return np.asarray(np.where(np.isnan(total), schedule, schedule / total)[when])


def per_arm(columns: Columns, role: str, given: PerArm, arms: Arms, available: Booleans) -> Floats:
    """Read a probability for each arm on every row. The shape is (rows, K + 1)."""
    entries = _entries(role, given, arms)
    values = [_entry(columns, role, entry, available) for entry in entries]
    if len(values) == len(arms.labels) - 1:
        values.insert(0, np.round(1 - sum(values), 12))
    if all(np.ndim(value) == 0 for value in values):
        try:
            check_randomization(tuple(map(float, values)), decision_points=1)
        except InputError as error:
            raise InputError(str(error).replace("randomization", role, 1)) from None
        return np.tile(np.array(values) / np.array(values).sum(), (len(available), 1))
    table = np.column_stack(np.broadcast_arrays(*values))
    total = table.sum(axis=1, keepdims=True)
    wrong = (table < 0).any(axis=1) | (np.abs(total[:, 0] - 1) > rounding(arms))
    if (wrong & available).any():
        raise InputError(
            f"{role} ({', '.join(map(str, entries))}) must be 0 or more and sum to 1, and does not "
            f"in {columns.rows(wrong & available)}. Give one for each of {arms.listed()}."
        )
    return table / np.where(total > 0, total, np.nan)


def is_one_column(columns: Columns, given: PerArm) -> bool:
    if not isinstance(given, str):
        return False
    return given in columns or not (set(given) & set(",=[") or _is_number(given))


def _entries(role: str, given: PerArm, arms: Arms) -> list[NumberOrColumn]:
    """List one entry an arm in the order of `arms`, with or without the reference."""
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict() if len(given) <= len(arms.labels) else given
    if isinstance(given, str):
        given = re.split(r"\s*,\s*", re.sub(r"^c?[(\[](.*)[)\]]$", r"\1", given.strip()).strip())
        if all("=" in part for part in given):
            given = dict(part.rsplit("=", 1) for part in given)
    if isinstance(given, Mapping):
        named = {position(label, arms.labels, arms.codes): entry for label, entry in given.items()}
        wanted = range(0 if 0 in named else 1, len(arms.labels))
        if set(named) != set(wanted) or len(named) < len(given):
            raise InputError(
                f"{role} names the arms {', '.join(map(str, given))}, but those in "
                f"{arms.column} are {arms.listed()}. Name each; the reference may be left out."
            )
        return [named[index] for index in wanted]
    entries: list[NumberOrColumn] = list(given) if np.iterable(given) else [given]
    if len(entries) not in (len(arms.labels), len(arms.labels) - 1):
        raise InputError(
            f"{role} has {len(entries):,} value(s), but {arms.column} has the arms "
            f"{arms.listed()}. Give one for each, in that order; the reference may be left out."
        )
    return entries


def _entry(
    columns: Columns, role: str, entry: NumberOrColumn, available: Booleans
) -> Floats | float:
    if isinstance(entry, str) and not _is_number(entry):
        return columns.numbers(columns.find(entry, role), available)
    return number(role, entry)


def _is_number(text: str) -> bool:
    try:
        number("", text)
    except InputError:
        return False
    return True


def rounding(arms: Arms) -> float:
    """Say how far from 1 probabilities given to two decimals may sum."""
    return 0.005 * len(arms.labels) + 1e-9


def warn_of_misfit(randomization: Randomization, arms: Arms, available: Booleans) -> None:
    """Compare p_t(A_t) with the arms assigned, both at available points."""
    known = available & (arms.assigned >= 0) & ~np.isnan(randomization.assigned)
    probability, arm = randomization.assigned[known], arms.assigned[known]
    if len(np.unique(arm)) < len(arms.labels):
        return  # a later check names the missing values
    possible = randomization.possible[known]
    if not randomization.is_stated and (certain := np.sum(probability == 1)):
        warnings.warn(
            f"probability is 1 at {certain:,} available points. They were not randomized, so they "
            "say nothing of the effects. Check the availability column.",
            stacklevel=2,
        )
    if never := np.sum(~possible[:, 0]):
        warnings.warn(
            f"The reference, {arms.labels[0]}, has probability 0 at {never:,} available points, so "
            "no effect against it can be seen there. Mark them as unavailable.",
            stacklevel=2,
        )
    evidence = (
        _wrong_total(randomization.constant, arms)
        or _wrong_counts(probability, arm, possible.sum(axis=0), arms)
        or _wrong_favourite(probability, arm, arms)
    )
    if evidence:
        warnings.warn(
            f"probability does not fit the observed assignments in {arms.column}: {evidence}. The "
            "estimates may be biased. One column must hold the probability of the arm assigned; "
            f"for a column with the probability of one arm, write {arms.labels[1]}=COLUMN. Give "
            "each arm a column if some cannot always be given. A list runs in the order "
            f"{arms.listed()}.",
            stacklevel=2,
        )


def _wrong_total(constant: Floats | None, arms: Arms) -> str | None:
    if constant is None or abs(constant.sum() - 1) <= rounding(arms):
        return None
    return f"over the arms it sums to {constant.sum():.3g}, not 1"


def _wrong_counts(probability: Floats, arm: Integers, count: Integers, arms: Arms) -> str | None:
    """1(A_t = k) / p_t(A_t) has mean 1 and variance E{1 / p_t(k)} − 1, for every arm k.

    That is over the `count[k]` points at which arm k can be given.
    """
    first, second = (np.bincount(arm, probability.clip(1e-100) ** -power) for power in (1.0, 2.0))
    misfit = np.abs(first - count) / np.sqrt(np.maximum(count * (second / first - 1), 1))
    if misfit.max() <= MISFIT:
        return None
    k = misfit.argmax()
    seen = np.sum(arm == k)
    return _COUNTS.format(f"arm {arms.labels[k]}", seen, seen * count[k] / first[k])


def _wrong_favourite(probability: Floats, arm: Integers, arms: Arms) -> str | None:
    """Of two arms, the likelier must be assigned as often as its probability says.

    This catches P(A = 1) on every row when that averages a half, which leaves the counts right.
    """
    if len(arms.labels) > 2:
        return None
    p = probability[(probability != 0.5) & (probability < 1)]
    likelier = np.maximum(p, 1 - p)
    seen, implied = np.sum(p > 0.5), likelier.sum()
    if abs(seen - implied) <= MISFIT * np.sqrt(max(likelier @ (1 - likelier), 1)):
        return None
    return _COUNTS.format("the likelier arm", seen, implied)
