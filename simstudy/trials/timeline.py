"""Whose row each is, when it happened, and which row lies so many decision points away.

Time is one column of numbers or dates, or two: the day, and the slot or clock time within it.
Dates become each person's day of the study.
"""

import re
import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..readers.cells import Moments, as_text, coded, date_readings, moments_of, time_of_day
from .columns import Columns

OUTSIDE, GAP = -1, -2  # in place of a row: beyond the person's follow-up, or absent within it
_PADDING = re.compile(r"^0+(?=\d)|(?<=\d)\.0$")
_HOUR = 1 / 24
_DATES_AS_NUMBERS = {
    "dates that a spreadsheet turned into numbers": (36_000, 60_000),
    "dates as Stata, SAS or R count them, in days": (15_000, 30_000),
    "times in seconds since 1970": (1e9, 4e9),
    "times in milliseconds since 1970": (1e12, 4e12),
}


def time_columns(columns: Columns, given: str | Sequence[str]) -> list[str]:
    """Find the time's column, or its two: the day and the time within it."""
    names = columns.find_all(given, "time")
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise InputError("time takes one column, or a day and a time within it, as in day,beep.")
    is_day = [bool(re.search(r"(?i)day|date", name)) for name in names]
    if is_day == [False, True] and re.search(r"(?i)beep|slot|signal|occasion", names[0]):
        raise InputError(f"time takes the day first, as in {','.join(reversed(names))}.")
    return names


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
    by_date = _days_by_date(columns, name, person, clock)
    by_night = _from_one(person, np.floor(clock - _start_of_day(person, clock - dates)))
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
    """Say whether someone has two rows at one time."""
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


def _days_by_date(columns: Columns, name: str, person: Integers, clock: Floats) -> Floats:
    columns.notes.append(f"{name} holds dates: each person's first date counts as day 1.")
    _warn_of_long_wait(columns, name, person, clock)
    return _from_one(person, np.floor(clock))


def _from_one(person: Integers, days: Floats) -> Floats:
    return days - pd.Series(days).groupby(person).transform("min").to_numpy() + 1


def _start_of_day(person: Integers, time_of_day: Floats) -> Floats:
    """Start days at midnight, or at the quietest time if prompts lie on both sides of it.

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
    """Find when a day starts, and how long nothing happens around then."""
    times = np.unique(time_of_day)
    gaps, around_midnight = np.diff(times), 1 - times[-1] + times[0]
    if around_midnight >= min(6 * _HOUR, gaps.max(initial=0)):
        return 0.0, around_midnight
    return times[gaps.argmax()] + gaps.max() / 2, gaps.max()


def _steadiest(person: Integers, clock: Floats, ahead: Floats) -> Floats:
    """Follow the clock, or the time that has passed if prompts kept to it when clocks changed."""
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
    waits[waits == 0] = np.nan  # several rows of one date
    if not np.isnan(waits).all() and np.nanmax(waits) > max(300, 30 * np.nanmedian(waits)):
        pair = np.isin(np.arange(len(clock)), order[np.nanargmax(waits) :][:2])
        warnings.warn(
            f"{name} jumps by {np.nanmax(waits):,.0f} days within a person, between "
            f"{columns.rows(pair, name)}. Check those dates.",
            stacklevel=2,
        )


def _read_within_day(columns: Columns, name: str) -> Floats:
    """Read numbers, clock times, or the order of a factor's levels or of the parts of a day."""
    column = columns.raw(name)
    if columns.holds_times(name):
        return np.round(moments_of(column).clock % 1, 8)
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    numbers, other = columns.parsed(name)
    if not other.any():
        return numbers
    codes, texts = coded(column)
    numbered = [match for text in texts if (match := re.fullmatch(r"(\D+)(\d+)", text))]
    if len(numbered) == len(texts) and len({match[1] for match in numbered}) == 1:  # as in Beep 2
        return np.array([*(float(match[2]) for match in numbered), np.nan])[codes]
    found = np.array([*map(time_of_day, texts), np.nan])[codes]
    if np.isnan(found[codes >= 0]).any() and column.dtype == "category":
        levels = list(columns.arms(name).categories)
        columns.notes.append(
            f"A day runs in the order of the levels of {name}: {', '.join(levels)}."
        )
        return np.where(codes >= 0, columns.arms(name).codes, np.nan)
    columns.refuse(
        name,
        np.isnan(found) & (codes >= 0),
        "is not a time within the day",
        "Number the day's decision points 1, 2, 3, …, or write times as 09:30.",
    )
    return found


def _slots_of_day(person: Integers, day: Floats, within: Floats) -> tuple[Floats, Booleans]:
    """Number each row's slot from 0, and mark the rows for which that is only their order.

    Slots that are numbered in turn count as they are. Otherwise the days with the most rows show
    when each slot comes, provided that no two slots overlap.
    """
    times = pd.Series(within).where((person >= 0) & ~np.isnan(day))
    by_day = times.groupby([person, day])
    rank = by_day.rank(method="dense").to_numpy() - 1
    count = by_day.transform("nunique").to_numpy()
    most, certain = np.nanmax(count, initial=1), np.zeros(len(day), bool)
    distinct = np.unique(times.dropna())
    if most > 1 and (np.diff(distinct) == 1).all() and repeats(person, times.to_numpy()):
        return within - distinct[0], certain
    spans = times[count == most].groupby(rank[count == most]).agg(["min", "max"])
    ends, starts = spans["max"].to_numpy()[:-1], spans["min"].to_numpy()[1:]
    if (ends < starts).all():
        slot = np.where(np.isnan(rank), np.nan, np.searchsorted((ends + starts) / 2, within))
        if (pd.Series(slot).groupby([person, day]).transform("nunique") >= count)[rank >= 0].all():
            return slot, certain
    return rank, (rank >= 0) & (count < most)


class Timeline:
    """A timeline has each row's `person` (−1 if missing) and `time` (NaN if missing).

    `order` sorts the rows that have both. With two columns, `time` counts the decision points.
    `variables` has what the first column means in a formula.
    """

    def __init__(
        self, columns: Columns, id: str, time: str | Sequence[str], available: Booleans
    ) -> None:
        self._columns, self._id, self._available = columns, id, available
        self.sources = first, *second = time_columns(columns, time)
        self.name = ", ".join(self.sources)
        self._unsure = np.zeros(len(available), bool)
        when = read_time(columns, first)
        if second:
            self._read_day_and_slot(when, _read_within_day(columns, *second))
        elif isinstance(when, Moments):
            self.person = _read_people(columns, id, when.clock)
            self.time = day_of_study(columns, first, self.person, when)
            self.variables = {first: self.time}
        else:
            self.person, self.time = _read_people(columns, id, when), when
            self.variables = {first: self.time}
        self.placed = (self.person >= 0) & ~np.isnan(self.time)
        order = np.lexsort((self.time, self.person))
        self.order = order[self.placed[order]]
        self._refuse_duplicates(id)

    def neighbour(self, steps: int) -> Integers:
        """Find for each row the person's row `steps` decision points later, or OUTSIDE or GAP."""
        slots, person = self._slots, self.person[self.order]
        first = slots[np.searchsorted(person, person, side="left")]
        last = slots[np.searchsorted(person, person, side="right") - 1]
        target = slots + steps
        found = np.searchsorted(slots, target).clip(max=len(slots) - 1)
        rows = np.where(slots[found] == target, self.order[found], GAP)
        result = np.full(len(self.person), GAP)
        result[self.order] = np.where((target < first) | (target > last), OUTSIDE, rows)
        return result

    def along(self, values: Floats, steps: int, beyond: float) -> Floats:
        """Take each row's value `steps` decision points later: NaN in a gap, `beyond` outside."""
        other = self.neighbour(steps)
        return np.select([other == OUTSIDE, other == GAP], [beyond, np.nan], values[other])

    def _read_day_and_slot(self, when: Floats | Moments, within: Floats) -> None:
        columns, (first, second) = self._columns, self.sources
        day = np.floor(when.clock) if isinstance(when, Moments) else when
        pair = pd.DataFrame({"day": day, "within": within}).groupby(["day", "within"]).ngroup()
        self.person = _read_people(columns, self._id, pair.to_numpy(float))
        if isinstance(when, Moments):
            day = _days_by_date(columns, first, self.person, day)
        slot, self._unsure = _slots_of_day(self.person, day, within)
        waits = pd.Series(day).sort_values().groupby(pd.Series(self.person)).diff()
        step = waits[waits > 0].min() if (waits > 0).any() else 1.0
        per_day = np.nanmax(slot, initial=0) + 1
        self.time = (day - pd.Series(day).min()) / step * per_day + slot + 1
        self.variables = {first: day}
        columns.notes.append(f"Decision points within each {first}, by {second}: {per_day:g}.")

    @cached_property
    def _slots(self) -> Floats:
        """Count the sorted rows in decision points, so that a gap skips a number."""
        if self._unsure.any():
            raise InputError(
                f"A lag or a window must know which decision points are absent, but {self.name} "
                f"do not show it on the shorter days, as in {self._columns.rows(self._unsure)}. "
                "Give a column that numbers each day's slots 1, 2, 3, …"
            )
        self._warn_of_points_left_out()
        if (lost := self._available & ~self.placed).any():
            raise InputError(
                "A lag or a window needs the id and time of every row, and one is missing in "
                f"{self._columns.rows(lost)}. Fill it in."
            )
        same_person = np.diff(self.person[self.order]) == 0
        waits = np.diff(self.time[self.order])
        step = waits[same_person].min() if same_person.any() and len(self.sources) == 1 else 1.0
        steps = np.where(same_person, waits / step, 1.0)
        self._columns.refuse(
            self.sources[0],
            self._marking(self.order[1:][np.abs(steps - steps.round()) > 0.04]),
            f"does not advance by a multiple of its shortest step, {step:g},",
            "A lag or a window needs even steps: number each person's decision points 1, 2, 3, …",
        )
        self._note_spacing(step, starts=self.time[self.order[np.append(True, ~same_person)]])
        return np.append(0, steps.round().cumsum())

    def _warn_of_points_left_out(self) -> None:
        """Rows of other forms, or of other people, are no decision points of those who stay."""
        if (left_out := self._columns.left_out) is None:
            return
        kept, gone = (
            pd.MultiIndex.from_arrays([as_text(rows.raw(x)) for x in (self._id, *self.sources)])
            for rows in (self._columns, left_out)
        )
        is_placed = gone.to_frame().notna().all(axis=1).to_numpy()
        lost = is_placed & gone.isin(kept.get_level_values(0), level=0) & ~gone.isin(kept)
        if lost.any():
            warnings.warn(
                f"The subset leaves out some of a person's times, as in {left_out.rows(lost)}, and "
                "lags and windows do not see those rows. If they are decision points, put the "
                "condition in availability instead, with --ignore-unavailable.",
                stacklevel=2,
            )

    def _note_spacing(self, step: float, starts: Floats) -> None:
        if step != 1:
            self._columns.notes.append(f"Decision points are {step:g} apart in {self.name}.")
        if late := np.sum(starts > starts.min()):
            self._columns.notes.append(
                f"{late} of the people have no row at {self.name} {starts.min():g}: "
                "their first row counts as their first decision point."
            )

    def _refuse_duplicates(self, id: str) -> None:
        same = (np.diff(self.person[self.order]) == 0) & (np.diff(self.time[self.order]) == 0)
        if same.any():
            pair = self._marking(self.order[same.argmax() :][:2])
            raise InputError(
                f"Duplicate {id} and {self.name} in {self._columns.rows(pair, id)}"
                + (f", and {same.sum() - 1:,} more repeats" if same.sum() > 1 else "")
                + f". Keep one row a person and decision point, and check that {self.name} "
                "tells the decision points apart. Time may be two columns, as in day,beep, and "
                "--subset leaves out the rows of other forms."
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
