"""How much memory this process may use.

The most people in a trial that is fitted row by row.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from .. import limits
from ..errors import InputError

OWN_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller's name, which version 2 of cgroups leaves empty.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}
_MAPPED_AT_START = 1_500_000_000  # libraries and threads' stacks, which ulimit counts too


def usable_memory() -> int:
    """In bytes: the machine's, or less under ulimit, a container or a scheduler."""
    return min([psutil.virtual_memory().total, *_ulimits(), *_cgroup_limits()])


def _ulimits() -> Iterator[int]:
    if hasattr(process := psutil.Process(), "rlimit"):  # not on Windows or macOS
        for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - _MAPPED_AT_START


def _cgroup_limits() -> Iterator[int]:
    """Those of our own groups and of all above them. Slurm sets its limit on a whole job."""
    for line in OWN_CGROUPS.read_text("utf-8").splitlines() if OWN_CGROUPS.exists() else ():
        _, controller, name = line.split(":", 2)
        if controller in _LIMIT_FILES:
            own = PurePosixPath(name.lstrip("/"))
            for group in (own, *own.parents):
                file = CGROUPS / controller / group / _LIMIT_FILES[controller]
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int(file.read_text("utf-8"))


def most_people_by_row(points: int, coefficients: int, memory: int = 0) -> int:
    """Return the limit on any machine, or on one with so many bytes of memory."""
    numbers = max(limits.NUMBERS_IN_ROWS, memory // limits.BYTES_A_NUMBER)
    return numbers // ((points + coefficients) * (coefficients + 8))


def check_rows_fit(n: int, points: int, coefficients: int) -> None:
    """Raise `InputError` if one trial's rows would take more memory than this process may use."""
    if n <= most_people_by_row(points, coefficients):  # the usual case need not ask the system
        return
    if n > (most := most_people_by_row(points, coefficients, usable_memory())):
        raise InputError(
            f"n = {n:,} is above the limit of {most:,} for {points:,} decision points and "
            f"{coefficients} coefficients, when a trial is fitted row by row: with GEE, "
            "covariates, an estimated numerator or your own method, or close to failing. "
            "Simulate a smaller trial, or use a machine with more memory."
        )
