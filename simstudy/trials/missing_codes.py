"""Numbers such as −9 and 999, which often stand for a missing value though nothing says so."""

import numpy as np

from ..arrays import Booleans, Floats, Integers

_LONG = [66, 77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 7777, 8888, 9998, 9999, 99999]
_POSITIVE = [8, 9, *_LONG]
_NEGATIVE = [-code for code in (*range(1, 10), *_LONG)]


def suspected_codes(values: Floats) -> list[float]:
    """The usual codes among `values` that stand apart from the rest."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    low = _apart(-distinct[::-1], counts[::-1], np.isin(distinct[::-1], _NEGATIVE))
    distinct, counts, below = distinct[low:], counts[low:], distinct[:low]
    high = _apart(distinct, counts, np.isin(distinct, _POSITIVE))
    return [*below.tolist(), *distinct[len(distinct) - high :].tolist()]


def _apart(rising: Floats, counts: Integers, is_code: Booleans) -> int:
    """How many of the last values are codes, with a break between them and the values before."""
    at_end = len(is_code) if is_code.all() else int(np.argmin(is_code[::-1]))
    for size in range(min(at_end, len(rising) - 2), 0, -1):
        rest, code = rising[:-size], rising[-size]
        gap, steps = code - rest[-1], np.diff(rest)
        # A scale stops with its last value still common; a count thins out, and has gaps anyway.
        is_scale_end = counts[-size - 1] >= 5 and gap > 1.5 * steps.max()
        is_far = code > 1.2 * np.abs(rest).max() and gap > 3 * np.median(steps) and code > 9
        is_heap = counts[-size] >= 3 and gap > 3 * np.median(steps) and gap > 1.5 * steps[-5:].max()
        is_other_sign = rest[-1] <= 0 < code and len(rest) > 4 and (size == 1 or gap > 1)
        if is_scale_end or is_far or is_heap or is_other_sign:
            return size
    return 0
