"""Randomization probabilities p_t, the numerator p̃_t, and the weight J_t made from them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..errors import InputError
from ..estimation.failures import FitFailure
from ..estimation.numerics import newton, orthonormalizer
from ..planning.design import check_randomization
from ..planning.values import number
from .arms import Arms, position
from .columns import Columns, Mask
from .timeline import GAP, OUTSIDE, Timeline


def assigned_probability(columns: Columns, given: Any, arms: Arms, available: Mask) -> Floats:
    """p_t(A_t | H_t) on every row, from one column or from a value for each arm."""
    if _is_one_column(columns, given):
        name = columns.find(given, "probability")
        found = columns.numbers(name, available)
        columns.refuse(
            name,
            available & ((found <= 0) | (found > 1)),
            "is outside (0, 1]",
            "It must be the probability of the arm that the row was assigned.",
        )
        return found
    table = per_arm(columns, "probability", given, arms, available)
    found = np.where(arms.assigned >= 0, table[np.arange(len(table)), arms.assigned], np.nan)
    columns.refuse(
        arms.column,
        available & (found <= 0),
        "shows an arm whose probability is 0",
        f"The probabilities are taken in the order {arms.listed()}.",
    )
    return found


def per_arm(columns: Columns, role: str, given: Any, arms: Arms, available: Mask) -> Floats:
    """A probability for each arm on every row. Shape (rows, K + 1)."""
    entries = _entries(role, given, arms)
    values = [_entry(columns, role, entry, available) for entry in entries]
    if len(values) == len(arms.labels) - 1:
        values.insert(0, np.round(1 - sum(values), 12))
    if all(np.ndim(value) == 0 for value in values):
        try:
            check_randomization(tuple(map(float, values)), decision_points=1)
        except InputError as error:
            raise InputError(str(error).replace("randomization", role, 1)) from None
        return np.tile(values / np.sum(values), (len(available), 1))
    table = np.column_stack(np.broadcast_arrays(*values))
    total = table.sum(axis=1, keepdims=True)
    wrong = (table < 0).any(axis=1) | (np.abs(total[:, 0] - 1) > rounding(arms))
    if (wrong & available).any():
        raise InputError(
            f"{role} ({', '.join(map(str, entries))}) must be 0 or more and sum to 1, and does not "
            f"in {columns.rows(wrong & available)}. Give one for each of {arms.listed()}."
        )
    return table / np.where(total > 0, total, np.nan)


def given_numerator(columns: Columns, given: Any, arms: Arms, available: Mask) -> Floats | None:
    """p̃_t on every row, or None when it is left to the default or to be estimated."""
    if given is None or (isinstance(given, str) and given.strip().lower() == "estimate"):
        return None
    if _is_one_column(columns, given):
        raise InputError(
            f"numerator is `estimate`, or a number or column for each arm. If {given} is a column "
            f"with the probability of arm {arms.labels[1]}, write {arms.labels[1]}={given}."
        )
    table = per_arm(columns, "numerator", given, arms, available)
    if (zero := available & (table <= 0).any(axis=1)).any():
        raise InputError(f"numerator must be above 0 for every arm: see {columns.rows(zero)}.")
    return table


def constant_randomization(probability: Floats, arm: Integers) -> Floats | None:
    """p(k) for k = 0 … K, if each arm always has the same probability."""
    by_arm = np.full(arm.max() + 1, np.nan)
    by_arm[arm] = probability
    return by_arm if np.abs(by_arm[arm] - probability).max() < 1e-7 else None


def estimated_numerator(moderators: Floats, arm: Integers, levels: int) -> Floats:
    """p̃_t(k | S_t) by multinomial logistic regression on the moderators. Shape (N, K + 1)."""
    try:
        x = moderators @ orthonormalizer(moderators)
        if np.linalg.norm(x.mean(axis=0)) < 1 - 1e-6:  # no intercept in their span
            x = np.column_stack([x, np.ones(len(x))])
        return _multinomial_fit(x, np.eye(levels)[arm])
    except FitFailure:
        raise InputError(
            "The numerator cannot be estimated: some arm is never assigned at some values of the "
            "moderators. Use fewer moderators, or give numerator a number for each arm."
        ) from None


def window_weight(
    timeline: Timeline, window: int, availability: Floats, arm: Integers, probability: Floats
) -> Floats:
    """Π_j 1(A_j = 0) / p_j(0) over the next Δ − 1 points. NaN where one of them is unknown."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.select(
            [availability == 0, np.isnan(availability) | (arm < 0), arm > 0],
            [1.0, np.nan, 0.0],
            default=1 / probability,
        )
    weight = np.ones(len(arm))
    for steps in range(1, window):
        later = timeline.neighbour(steps)
        if (later[timeline.order] == OUTSIDE).all():
            raise InputError(f"window {window} is longer than anyone's follow-up. Shorten it.")
        weight *= np.select([later == OUTSIDE, later == GAP], [1.0, np.nan], factor[later])
    return weight


def _multinomial_fit(x: Floats, chosen: Floats) -> Floats:
    active = chosen.shape[1] - 1

    def fitted(gamma: Floats) -> Floats:
        odds = np.column_stack([np.ones(len(x)), np.exp(x @ gamma.reshape(active, -1).T)])
        return odds / odds.sum(axis=1, keepdims=True)

    def equation(gamma: Floats) -> tuple[Floats, Floats]:
        p = fitted(gamma)[:, 1:]
        blocks = [
            [(x.T * (p[:, j] * ((j == k) - p[:, k]))) @ x for k in range(active)]
            for j in range(active)
        ]
        return ((chosen[:, 1:] - p).T @ x).ravel(), np.block(blocks)

    return fitted(newton(equation, np.zeros(active * x.shape[1])))


def _is_one_column(columns: Columns, given: Any) -> bool:
    if not isinstance(given, str):
        return False
    return given in columns or not (set(given) & set(",=[") or _is_number(given))


def _entries(role: str, given: Any, arms: Arms) -> list[Any]:
    """One entry an arm in the order of `arms`, with or without the reference."""
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict() if len(given) <= len(arms.labels) else given
    if isinstance(given, str):
        given = re.split(r"\s*,\s*", re.sub(r"^c?[(\[](.*)[)\]]$", r"\1", given.strip()).strip())
        if all("=" in part for part in given):
            given = dict(part.rsplit("=", 1) for part in given)
    if isinstance(given, Mapping):
        named = {position(label, arms.labels): entry for label, entry in given.items()}
        wanted = range(0 if 0 in named else 1, len(arms.labels))
        if set(named) != set(wanted) or len(named) < len(given):
            raise InputError(
                f"{role} names the arms {', '.join(map(str, given))}, but those in "
                f"{arms.column} are {arms.listed()}. Name each; the reference may be left out."
            )
        return [named[index] for index in wanted]
    entries = list(given) if np.iterable(given) else [given]
    if len(entries) not in (len(arms.labels), len(arms.labels) - 1):
        raise InputError(
            f"{role} has {len(entries):,} value(s), but {arms.column} has the arms "
            f"{arms.listed()}. Give one for each, in that order; the reference may be left out."
        )
    return entries


def _entry(columns: Columns, role: str, entry: Any, available: Mask) -> Any:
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
    """How far from 1 probabilities given to two decimals may sum."""
    return 0.005 * len(arms.labels) + 1e-9
