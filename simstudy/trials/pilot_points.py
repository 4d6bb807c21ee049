"""Which decision point each of a pilot's rows is, though the file may lack some rows."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers

SHARED = 0.05  # people share a clock if this many of their steps go to its very next time
FILLED = 0.7  # whole numbers are counted in full if this many of them occur


class Points(NamedTuple):
    of_row: Integers  # from 0
    total: int  # T
    origin: str  # how they were counted, as a sentence


def decision_points(person: Integers, time: Floats) -> Points:
    """For rows sorted by person, then time."""
    is_first = np.append(True, np.diff(person) != 0)
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]  # the row with which each began
    times, tick = np.unique(time, return_inverse=True)
    steps = np.diff(tick)[~is_first[1:]]
    if not len(steps) or np.mean(steps == 1) < SHARED:
        index = np.arange(len(person)) - first
        origin = "The most rows that anyone has. Raise it if the file lacks the unavailable ones."
        return Points(index, int(index.max()) + 1, origin)
    lacks_rows = steps.max() > 1
    if lacks_rows and (times == times.round()).all() and len(times) > FILLED * np.ptp(times):
        tick = (time - times[0]).astype(int)  # counting any time at which nobody was available
    # People entered together, unless their starts differ by more than absent rows explain.
    own = tick - tick[first]
    index = tick if tick.max() - own.max() < steps.max() else own
    origin = "The longest follow-up." + " Absent rows count as unavailable." * bool(lacks_rows)
    return Points(index, int(index.max()) + 1, origin)
