"""How much memory this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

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
