"""The outcome and the availability, each from a column or an expression such as steps > 0.

The arms of a trial: their labels, the reference, and the arm of each row.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..formulas.model_formula import condition, in_role, variables_in
from ..formulas.parser import parse
from ..formulas.syntax import Node, Variable, is_call, walk
from ..formulas.vectors import Vector
from ..readers.cells import MISSING, TRUTH, read_number, squeeze
from .columns import Columns
from .variables import names_in, scope_of

NO_TREATMENT = ("0", "none", "no treatment", "control")


@dataclass(frozen=True)
class Arms:
    sources: list[str]  # the treatment's column, or a 0/1 column for each arm
    labels: list[str]  # the reference first
    assigned: Integers  # by row: a position in `labels`, or −1 where missing
    codes: dict[str, str]  # by label, the code behind a value label

    @property
    def column(self) -> str:
        return ", ".join(self.sources)

    def listed(self) -> str:
        return ", ".join(self.labels)

    def as_variables(self) -> dict[str, Vector]:
        """Give the treatment to a lag: numbers if its labels are, as in R, else categories."""
        arm = Vector(np.where(self.assigned < 0, np.nan, self.assigned), "text", tuple(self.labels))
        if len(self.sources) > 1:
            return {x: Vector(arm.looked_up([x == y for y in self.labels])) for x in self.sources}
        numbers = [read_number(label, ".") for label in self.labels]
        return {self.column: arm if np.isnan(numbers).any() else Vector(arm.looked_up(numbers))}


def treatment_columns(columns: Columns, given: str | Sequence[str]) -> list[str]:
    """Find the treatment's column, or the 0/1 column of each arm."""
    if not (names := columns.find_all(given, "treatment")):
        raise InputError(
            "treatment names no column. Give its column, or a 0/1 column for each arm."
        )
    return names


def read_arms(
    columns: Columns,
    sources: list[str],
    reference: object,
    unavailable: Booleans,
    window: int,
    ignore_unavailable: bool,
) -> Arms:
    name = ", ".join(sources)
    if len(sources) == 1:
        found, codes = columns.arms(name), columns.codes(name)
    else:
        found = _from_indicators(columns, sources, ~unavailable)
        codes = {found.categories[0]: "0"}
    labels = list(found[~unavailable].remove_unused_categories().categories)
    _check_none_survived(name, reference, labels, found.isna() & ~unavailable)
    labels = _reference_first(name, labels, reference, codes)
    # No treatment may be compared with another reference, but a window needs them to be one.
    none = [x for x in found.categories if x.casefold() in NO_TREATMENT]
    untreated = [labels[0], *(x for x in none if window == 1 or x not in labels)]
    untreated += [x for x in found.categories if x.lower() in MISSING and x not in labels]
    treated = unavailable & ~np.asarray(found.isin(untreated)) & ~found.isna()
    if treated.any() and not ignore_unavailable:
        rows = columns.rows(treated, name if len(sources) == 1 else None)
        raise InputError(
            f"Column {name} shows a treatment at an unavailable point in {rows}. It must be the "
            f"reference ({labels[0]}) or empty there; check availability and reference. If these "
            "are slips in the log, --ignore-unavailable (ignore_unavailable=True) leaves them out."
        )
    if treated.any():
        points = "points" if treated.sum() > 1 else "point"
        columns.notes.append(
            f"Ignored the treatment at {treated.sum():,} unavailable {points} "
            f"({columns.rows(treated)})."
        )
    assigned = found.set_categories(labels).codes.astype(np.int64)
    assigned[unavailable & (treated | (assigned < 0))] = 0
    return Arms(sources, labels, assigned, codes)


def _from_indicators(columns: Columns, names: list[str], needed: Booleans) -> pd.Categorical:
    """Each arm goes by its column's name, and a row of zeros is no treatment."""
    given = np.column_stack([columns.binary(name, needed) for name in names])
    count = np.sum(given == 1, axis=1)
    if (several := needed & (count > 1)).any():
        raise InputError(
            f"More than one of {', '.join(names)} is 1 in {columns.rows(several)}. A decision "
            "point has one arm; if treatments were combined, make each combination an arm."
        )
    for name, column in zip(names, given.T, strict=True):
        if not (column[needed] == 1).any():
            raise InputError(f"Column {name} is never 1 at an available point. Leave it out.")
    none = "no treatment" if "none" in map(str.casefold, names) else "none"
    otherwise = np.where(np.isnan(given).any(axis=1), -1, 0)
    codes = np.where(count > 0, np.argmax(given == 1, axis=1) + 1, otherwise)
    return pd.Categorical.from_codes(codes, [none if none not in names else "0", *names])


def _reference_first(
    name: str, labels: list[str], reference: object, codes: dict[str, str]
) -> list[str]:
    if len(labels) < 2:
        raise InputError(
            f"Column {name} needs two arms or more at available points, and has "
            f"{'only ' + labels[0] if labels else 'none'}. Check treatment and availability."
        )
    limits.check(
        f"The number of arms in {name}", len(labels) - 1, limits.ARMS, "Is it the treatment column?"
    )
    if (first := position(reference, labels, codes)) is None:
        raise InputError(
            f"Column {name} has no arm {reference} to be the reference. Set reference to the one "
            f"that means no treatment: {', '.join(labels)}."
        )
    return [labels[first], *labels[:first], *labels[first + 1 :]]


def _check_none_survived(name: str, reference: object, labels: list[str], empty: Booleans) -> None:
    lost = squeeze(reference).casefold() == "none" and position("none", labels) is None
    if lost and labels and empty.any():
        raise InputError(
            f"Column {name} has no arm None, but is empty at {empty.sum():,} available points. "
            "Fill them in. pandas.read_csv takes None for missing; simstudy.read_trial does not."
        )


def position(wanted: object, labels: list[str], codes: dict[str, str] | None = None) -> int | None:
    """Find where a label that the user typed is in `labels`. 0 also finds `no` and `FALSE`."""
    text = squeeze(wanted).casefold()
    for index, label in enumerate(labels):
        if text == label.casefold() or read_number(text, ".") == read_number(label, "."):
            return index
    yes_or_no = all(label.lower() in TRUTH for label in labels)
    for index, label in enumerate(labels):
        if (codes or {}).get(label) == text or (
            yes_or_no and TRUTH[label.lower()] == TRUTH.get(text)
        ):
            return index
    return None


@dataclass(frozen=True)
class Source:
    """This is the column, or the expression, that gives the values of a role."""

    role: str
    node: Node

    @staticmethod
    def of(role: str, given: object, columns: Columns) -> "Source":
        """A column of that name wins over what the name might mean as an expression."""
        if given in columns or not re.search(r"[<>=!&|%(`+*/^]| - ", squeeze(given)):
            return Source(role, Variable(columns.find(given, role)))
        with in_role(role):
            source = parse(str(given), names_in(columns, role))
            if any(is_call(node, "lag") for node in walk(source)):
                raise InputError("lag() is not supported here. Make it a column of the data.")
        return Source(role, source)

    @property
    def label(self) -> str:
        return self.node.label

    @property
    def is_column(self) -> bool:
        return isinstance(self.node, Variable)

    @property
    def columns(self) -> list[str]:
        return variables_in(self.node)

    def truths(self, columns: Columns, needed: Booleans, other_ways: str = "") -> Floats:
        """Return 1, 0, or NaN where missing. Anything else is refused in the `needed` rows."""
        if self.is_column:
            return columns.binary(self.label, needed, other_ways)
        with in_role(self.role):
            values = condition(self.node, scope_of(columns, np.ones(len(needed), bool)))[0]
            is_binary = np.isin(values, (0, 1))
            if (other := needed & ~is_binary & ~np.isnan(values)).any():
                raise InputError(
                    f"{self.label} is neither true nor false in {columns.rows(other)}. "
                    f"Write a condition, such as steps > 0.{other_ways}"
                )
        return np.where(is_binary, values, np.nan)

    def numbers(self, columns: Columns, needed: Booleans) -> Floats:
        """Return numbers, or NaN where missing. Anything else is refused in the `needed` rows."""
        if self.is_column:
            return columns.numbers(self.label, needed)
        with in_role(self.role):
            values = condition(self.node, scope_of(columns, np.ones(len(needed), bool)))[0]
            if (infinite := needed & np.isinf(values)).any():
                raise InputError(
                    f"{self.label} is infinite in {columns.rows(infinite)}. Where 0 occurs, a "
                    "logarithm needs an offset, as in log(steps + 0.5)."
                )
        return np.where(np.isinf(values), np.nan, values)
