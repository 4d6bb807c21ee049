"""Sort people by a formula's term while their trial is still going on, for a policy."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from .. import limits
from ..arrays import Integers
from ..design.curves import Curves
from ..errors import InputError
from ..formulas.from_pandas import looks_ahead
from ..formulas.model_formula import Formula, in_role
from ..formulas.parser import Names
from ..formulas.vectors import Vector
from ..models.batch import Trial
from ..models.policy import Past, Point
from .variables import TrialArrays, find_variable, scope_of, variables_of

ROLE = "policy.by"
_FEWER = "Use a condition such as lag(outcome) > 0, or cut() with fixed breaks."


@dataclass(frozen=True, eq=False)
class TermStrata:
    """A term's levels, as an example trial shows them. In `a:b`, those of b change fastest."""

    formula: Formula
    levels: tuple[tuple[str, ...], ...]  # of each expression in the term
    by_time: Integers | None  # each point's stratum, if it is the same for everyone

    @staticmethod
    def of(term: str, example: Trial, curves: Curves) -> "TermStrata":
        data = variables_of(example)
        data = {"day": (data["time"] - 1) // curves.points_per_day + 1} | data
        formula = Formula.of(ROLE, term, Names(data, partial(find_variable, list(data))))
        if len([x for x in formula.terms if x]) != 1:
            raise InputError(
                f"{ROLE} takes one term, such as lag(outcome) or I(time %% 2), not {term}. "
                "To cross two, write a:b."
            )
        is_of_time = set(formula.lags) <= {"time", "day"} - set(example.covariates)
        if is_of_time:
            data = {name: values[:1] for name, values in data.items()}
            data["available"] = np.ones(data["time"].shape)
        else:
            _check_known_in_time(formula)
        columns = _labelled(formula, data)
        levels = tuple(
            tuple(x.levels[int(j)] for j in np.unique(x.values[~np.isnan(x.values)]))
            for x in columns
        )
        count = math.prod(map(len, levels))
        limits.check(f"The number of levels of {ROLE}", count, limits.DECISION_POINTS, _FEWER)
        by_time = _positions(columns, levels)[0] if is_of_time else None
        return TermStrata(formula, levels, by_time)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(labels) for labels in product(*self.levels))

    @property
    def lags(self) -> dict[str, set[int]]:
        """This says how many decision points back each variable is read, with 0 for now."""
        return self.formula.lags

    def at(self, now: Point, past: Past) -> Integers:
        n = len(now.randomization)
        if self.by_time is not None:
            return np.full(n, self.by_time[now.t - 1])
        first = max(0, now.t - 1 - max(map(max, self.lags.values())))
        time = np.broadcast_to(np.arange(first + 1.0, now.t + 1), (n, now.t - first))
        earlier = {"available": past.available, "arm": past.arm, "outcome": past.outcome}
        latest = {"available": np.ones(n), "arm": np.zeros(n), "outcome": np.zeros(n)}
        latest |= now.covariates
        data = {"time": time, "day": (time - 1) // now.curves.points_per_day + 1}
        for name, values in (earlier | dict(past.covariates)).items():
            data[name] = np.column_stack([values[:, first:], latest[name]])
        columns = _labelled(self.formula, data)
        return np.broadcast_to(_positions(columns, self.levels)[:, -1], n)


def _check_known_in_time(formula: Formula) -> None:
    ahead = [call.label for call in formula.calls if looks_ahead(call)]
    for call in (*ahead, *formula.summaries, *formula.tied_to_rows):
        raise InputError(
            f"{ROLE}: {call} draws on other rows of the trial, which are not all known when a "
            "person is randomized. Use fixed values, as in I(z > 1)."
        )
    if 0 in formula.lags.get("available", ()):
        raise InputError(f"{ROLE}: only the available are randomized. Use lag(available).")
    formula.check_known_before(["arm", "outcome"])


def _labelled(formula: Formula, data: TrialArrays) -> list[Vector]:
    frame, (term,) = formula.frame(scope_of(data)), (x for x in formula.terms if x)
    columns = []
    for node in term:
        if not isinstance(column := frame[node], Vector):
            raise InputError(f"{ROLE}: {node.label} has several columns, and so no levels.")
        with in_role(ROLE):
            columns.append(column.labelled())
    return columns


def _positions(columns: list[Vector], levels: tuple[tuple[str, ...], ...]) -> Integers:
    """Return each row's stratum, or −1 where it has none."""
    position = np.zeros(())
    for column, known in zip(columns, levels, strict=True):
        places = {label: place for place, label in enumerate(known)}
        found = column.looked_up([places.get(label, np.nan) for label in column.levels])
        position = position * len(known) + found
    return np.nan_to_num(position, nan=-1).astype(int)
