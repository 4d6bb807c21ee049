"""Find how much memory may be used, and keep simulated trials and their workers within it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from .. import limits
from ..errors import InputError

OWN_CGROUPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MAPPED_AT_START = 1_500_000_000  # libraries and threads' stacks, which ulimit counts too
_IDLE_WORKER = 200_000_000  # bytes that a worker takes before it draws a trial
_WAY_OUT = "Simulate a smaller trial, or use a machine with more memory."


def usable_memory() -> int:
    """Return this process's bytes: the machine's, or less under ulimit or a cgroup."""
    return min([_shared_memory(), *_ulimits()])


def _shared_memory() -> int:
    """Return the bytes that all workers share. Each has a ulimit to itself."""
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _ulimits() -> Iterator[int]:
    if hasattr(process := psutil.Process(), "rlimit"):  # not on Windows or macOS
        for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - _MAPPED_AT_START


def _cgroup_limits() -> Iterator[int]:
    """Yield those of our own groups and of all above them. Slurm sets its limit on a whole job."""
    for line in OWN_CGROUPS.read_text("utf-8").splitlines() if OWN_CGROUPS.exists() else ():
        _, controllers, name = line.split(":", 2)
        own = PurePosixPath(name.lstrip("/"))
        for mount, file in _limit_files(controllers):
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((mount / group / file).read_text("utf-8"))


def _limit_files(controllers: str) -> list[tuple[Path, str]]:
    """Return where these controllers are mounted, with the name of each limit on memory there."""
    if not controllers:  # version 2, which slows a group to a crawl above memory.high
        return [(CGROUPS, "memory.max"), (CGROUPS, "memory.high")]
    if "memory" not in controllers.split(","):
        return []
    # Version 1 may mount several controllers together, in a folder such as cpu,memory.
    return [(mount, "memory.limit_in_bytes") for mount in CGROUPS.glob("*memory*")]


def workers_that_fit(workers: int, trial_bytes: float) -> int:
    """Return so many workers, or fewer if they could not each hold a trial of this size."""
    return max(1, min(workers, int(_shared_memory() // (_IDLE_WORKER + trial_bytes))))


def numbers_in_rows(points: int, coefficients: int) -> int:
    """Return how many numbers one person takes in a trial that is fitted row by row."""
    return (points + coefficients) * (coefficients + 8)


def most_people_by_row(points: int, coefficients: int, memory: int = 0) -> int:
    """Return the limit on any machine, or on one with so many bytes of memory."""
    numbers = max(limits.NUMBERS_IN_ROWS, memory // limits.BYTES_A_NUMBER)
    return numbers // numbers_in_rows(points, coefficients)


def check_rows_fit(n: int, points: int, coefficients: int) -> None:
    """Raise `InputError` if one trial's rows would take more memory than this process may use."""
    if n <= most_people_by_row(points, coefficients):  # the usual case need not ask the system
        return
    if n > (most := most_people_by_row(points, coefficients, usable_memory())):
        raise InputError(
            f"n = {n:,} is above the limit of {most:,} for {points:,} decision points and "
            f"{coefficients} coefficients, when a trial is fitted row by row: with GEE, "
            "covariates, an estimated numerator or your own method, or close to failing. "
            f"{_WAY_OUT}"
        )


def check_terms_fit(role: str, coefficients: int, points: int) -> None:
    """Raise `InputError` if no trial that fits in memory has a person for each coefficient."""
    if coefficients <= most_people_by_row(points, coefficients):
        return
    if coefficients > (most := most_people_by_row(points, coefficients, usable_memory())):
        raise InputError(
            f"{role} gives {coefficients:,} coefficients, so n must be above that. But with so "
            f"many, and {points:,} decision points, there is memory for only n = {most:,}. "
            "Use fewer terms, such as a spline in place of a factor with many levels."
        )


def check_draw_fits(n: int, bytes_a_person: int) -> None:
    """Raise `InputError` if drawing one trial would take more memory than this process may use."""
    if n * bytes_a_person <= limits.NUMBERS_IN_ROWS * limits.BYTES_A_NUMBER:
        return
    if n > (most := usable_memory() // bytes_a_person):
        raise InputError(
            f"n = {n:,} is above the limit of {most:,} for this model and so many decision "
            f"points. {_WAY_OUT}"
        )
