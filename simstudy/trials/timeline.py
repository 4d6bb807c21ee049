"""Whose row each is, when it happened, and which row lies so many decision points away.

A time column as numbers. Dates become each person's day of the study.
"""

import re
import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..readers.cells import coded
from ..readers.dates import Moments, date_readings, moments_of
from .columns import Columns

_HOUR = 1 / 24
_DATES_AS_NUMBERS = {
    "dates that a spreadsheet turned into numbers": (36_000, 60_000),
    "dates as Stata, SAS or R count them, in days": (15_000, 30_000),
    "times in seconds since 1970": (1e9, 4e9),
    "times in milliseconds since 1970": (1e12, 4e12),
}


def read_time(columns: Columns, name: str) -> Floats | Moments:
    column = columns.raw(name)
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if columns.holds_times(name):
        return moments_of(column)
    numbers, other = columns.parsed(name)
    known = numbers[~np.isnan(numbers)]
    like_20240131 = len(known) > 0 and np.median(known) // 10_000 in range(1900, 2200)
    may_be_dates = other.sum() > len(known) or like_20240131 or columns.is_labelled(name)
    if may_be_dates and (dates := _read_dates(columns, name)):
        return dates
    columns.refuse(name, other, *_NEITHER)
    if columns.is_labelled(name):
        columns.notes.append(f"{name} has value labels; time is counted by its numbers.")
    for meaning, (least, most) in _DATES_AS_NUMBERS.items():
        if len(known) > 0 and least < known.min() and known.max() < most:
            warnings.warn(
                f"Column {name} may hold {meaning} ({known[0]:.0f}). They were taken as numbers; "
                "format them as dates to count each person's days from 1.",
                stacklevel=2,
            )
    return numbers


def day_of_study(columns: Columns, name: str, person: Integers, moments: Moments) -> Floats:
    """Day 1 is a person's first. The time of day counts only if someone has two rows in a day."""
    clock = np.where(person >= 0, moments.clock, np.nan)
    dates = np.floor(clock)
    columns.notes.append(f"{name} holds dates: each person's first date counts as day 1.")
    _warn_of_long_wait(columns, name, person, clock)
    by_night = _from_one(person, np.floor(clock - _start_of_day(person, clock - dates)))
    by_date = _from_one(person, dates)
    if not repeats(person, by_night):
        if (moved := np.abs(by_night - by_date) > 0).any():
            warnings.warn(
                f"The times in {name} lie on both sides of midnight, perhaps because they are in "
                "UTC or another time zone than the participants'. So days were counted from the "
                f"hours when no prompt came, which changes the day of {moved.sum():,} rows. If "
                "that is wrong, number each person's decision points 1, 2, 3, …",
                stacklevel=2,
            )
        return np.where(person >= 0, by_night, moments.clock)
    if not repeats(person, by_date):
        return np.where(person >= 0, by_date, moments.clock)
    days = by_date + _steadiest(person, clock, moments.ahead) - dates
    if not repeats(person, days):
        twice = _repeated(person, dates)
        warnings.warn(
            f"{name} has a person's date more than once, as in {columns.rows(twice, name)}, so "
            "time counts fractions of a day: noon on the first date is 1.5. If there is one "
            "decision point a day, check those rows and the time zone.",
            stacklevel=2,
        )
    return np.where(person >= 0, days, moments.clock)


def repeats(person: Integers, time: Floats) -> bool:
    """Whether someone has two rows at one time."""
    return bool(_repeated(person, time).any())


def _repeated(person: Integers, time: Floats) -> Booleans:
    pairs = pd.DataFrame({"person": person, "time": time})
    return pairs.duplicated(keep=False).to_numpy() & (person >= 0) & ~np.isnan(time)


_NEITHER = (
    "is neither all numbers nor all dates, as",
    "Number the decision points, or write every date as 2024-01-31.",
)


def _read_dates(columns: Columns, name: str) -> Moments | None:
    codes, texts = coded(columns.raw(name))
    readings = date_readings(texts)
    if not readings:
        return None
    one, *others = (np.append(reading.clock, np.nan)[codes] for reading in readings)
    columns.refuse(name, np.isnan(one) & (codes >= 0), *_NEITHER)
    for other in others:
        row = np.argmax((one != other) & (codes >= 0))
        days = (f"{pd.Timestamp(reading[row], unit='D'):%d %B %Y}" for reading in (one, other))
        raise InputError(
            f"Column {name} has ambiguous dates: {texts[codes[row]]} in "
            f"{columns.rows(np.arange(len(codes)) == row)} may be {' or '.join(days)}. "
            "Write dates as 2024-01-31."
        )
    return Moments(one, np.append(readings[0].ahead, np.nan)[codes])


def _from_one(person: Integers, days: Floats) -> Floats:
    return days - pd.Series(days).groupby(person).transform("min").to_numpy() + 1


def _start_of_day(person: Integers, time_of_day: Floats) -> Floats:
    """Midnight, unless prompts come within hours of it on both sides: then their quietest time.

    People in several time zones have no quiet hours in common, and each gets their own.
    """
    known = ~np.isnan(time_of_day)
    start = np.zeros(len(person))
    if known.any():
        start[known], quiet = _quietest(time_of_day[known])
        if quiet < 3 * _HOUR:
            by_person = pd.Series(time_of_day[known]).groupby(person[known])
            start[known] = by_person.transform(lambda own: _quietest(own.to_numpy())[0])
    return start


def _quietest(time_of_day: Floats) -> tuple[float, float]:
    """When a day starts, and how long nothing happens around then."""
    times = np.unique(time_of_day)
    gaps, around_midnight = np.diff(times), 1 - times[-1] + times[0]
    if around_midnight >= min(6 * _HOUR, gaps.max(initial=0)):
        return 0.0, around_midnight
    return times[gaps.argmax()] + gaps.max() / 2, gaps.max()


def _steadiest(person: Integers, clock: Floats, ahead: Floats) -> Floats:
    """The clock; or the time that has passed, if prompts kept to that when the clocks changed."""
    order = np.lexsort((clock - ahead, person))
    first_ahead = pd.Series(ahead[order], order).groupby(person[order]).transform("first")
    elapsed = clock - (ahead - first_ahead.sort_index().to_numpy())
    same_person = np.diff(person[order]) == 0
    by_clock, by_elapsed = (
        np.unique(np.round(np.diff(times[order])[same_person] * 86_400))
        for times in (clock, elapsed)
    )
    return elapsed if (by_clock <= 0).any() or len(by_elapsed) < len(by_clock) else clock


def _warn_of_long_wait(columns: Columns, name: str, person: Integers, clock: Floats) -> None:
    """A mistyped year would move a person's day 1, and with it all of their days."""
    order = np.lexsort((clock, person))
    waits = np.where(np.diff(person[order]) == 0, np.diff(clock[order]), np.nan)
    if not np.isnan(waits).all() and np.nanmax(waits) > max(300, 30 * np.nanmedian(waits)):
        pair = np.isin(np.arange(len(clock)), order[np.nanargmax(waits) :][:2])
        warnings.warn(
            f"{name} jumps by {np.nanmax(waits):,.0f} days within a person, between "
            f"{columns.rows(pair, name)}. Check those dates.",
            stacklevel=2,
        )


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
