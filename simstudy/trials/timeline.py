"""Whose row each is, when it happened, and which row lies so many decision points away."""

import re
import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..readers.cells import coded
from ..readers.dates import Moments
from .clock import day_of_study, read_time, repeats
from .columns import Columns

OUTSIDE, GAP = -1, -2  # in place of a row: beyond the person's follow-up, or absent within it
_PADDING = re.compile(r"^0+(?=\d)|(?<=\d)\.0$")


class Timeline:
    """`person` (−1 if missing) and `time` (NaN) by row, and the `order` that sorts the rest."""

    def __init__(self, columns: Columns, id: str, time: str, available: Booleans) -> None:
        self._columns, self._name, self._available = columns, time, available
        when = read_time(columns, time)
        if isinstance(when, Moments):
            self.person = _read_people(columns, id, when.clock)
            self.time = day_of_study(columns, time, self.person, when)
        else:
            self.person, self.time = _read_people(columns, id, when), when
        self.placed = (self.person >= 0) & ~np.isnan(self.time)
        order = np.lexsort((self.time, self.person))
        self.order = order[self.placed[order]]
        self._refuse_duplicates(id)

    def neighbour(self, steps: int) -> Integers:
        """For each row, the person's row `steps` decision points later, or OUTSIDE or GAP."""
        slots, person = self._slots, self.person[self.order]
        first = slots[np.searchsorted(person, person, side="left")]
        last = slots[np.searchsorted(person, person, side="right") - 1]
        target = slots + steps
        found = np.searchsorted(slots, target).clip(max=len(slots) - 1)
        rows = np.where(slots[found] == target, self.order[found], GAP)
        result = np.full(len(self.person), GAP)
        result[self.order] = np.where((target < first) | (target > last), OUTSIDE, rows)
        return result

    @cached_property
    def _slots(self) -> Floats:
        """Sorted rows counted in decision points, so that a gap skips a number."""
        if (lost := self._available & ~self.placed).any():
            raise InputError(
                "A lag or a window needs the id and time of every row, and one is missing in "
                f"{self._columns.rows(lost)}. Fill it in."
            )
        same_person = np.diff(self.person[self.order]) == 0
        waits = np.diff(self.time[self.order])
        step = waits[same_person].min() if same_person.any() else 1.0
        steps = np.where(same_person, waits / step, 1.0)
        self._columns.refuse(
            self._name,
            self._marking(self.order[1:][np.abs(steps - steps.round()) > 0.04]),
            f"does not advance by a multiple of its shortest step, {step:g},",
            "A lag or a window needs even steps: number each person's decision points 1, 2, 3, …",
        )
        self._note_spacing(step, starts=self.time[self.order[np.append(True, ~same_person)]])
        return np.append(0, steps.round().cumsum())

    def _note_spacing(self, step: float, starts: Floats) -> None:
        if step != 1:
            self._columns.notes.append(f"Decision points are {step:g} apart in {self._name}.")
        if late := np.sum(starts > starts.min()):
            self._columns.notes.append(
                f"{late} of the people have no row at {self._name} {starts.min():g}: "
                "their first row counts as their first decision point."
            )

    def _refuse_duplicates(self, id: str) -> None:
        same = (np.diff(self.person[self.order]) == 0) & (np.diff(self.time[self.order]) == 0)
        if same.any():
            pair = self._marking(self.order[same.argmax() :][:2])
            raise InputError(
                f"Duplicate {id} and {self._name} in {self._columns.rows(pair, id)}"
                + (f", and {same.sum() - 1:,} more repeats" if same.sum() > 1 else "")
                + f". Keep one row a person and decision point, and check that {self._name} "
                "tells the decision points apart."
            )

    def _marking(self, rows: Integers) -> Booleans:
        return np.isin(np.arange(len(self.person)), rows)


def _read_people(columns: Columns, name: str, time: Floats) -> Integers:
    """Ids such as 007 and 7, or P1 and p1, are one person unless both appear at one time."""
    strict, ids = coded(columns.raw(name))
    fewer, merged = np.unique([_loose_id(each) for each in ids], return_inverse=True)
    if len(fewer) == len(ids):
        return strict
    loose, twins = np.append(merged, -1)[strict], pd.Series(ids).groupby(merged).agg(list)
    example = " and ".join(max(twins, key=len)[:2])
    apart = repeats(loose, time)
    verdict = "share times, so they count as different people" if apart else "count as one person"
    warnings.warn(
        f"Column {name} has ids such as {example}, which {verdict}. If that is wrong, mend them.",
        stacklevel=2,
    )
    return strict if apart else loose


def _loose_id(text: str) -> str:
    return _PADDING.sub("", text.casefold())
