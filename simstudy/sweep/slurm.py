"""What Slurm needs beyond the defaults of Hydra's submitit launcher."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from ..errors import InputError

USUAL_ARRAY = 1_000
# The launcher's own 120 seconds are for saving a checkpoint, and a shard has none to save. With
# no warning at all, a job would end without a result and the launcher might wait for ever.
SHORT_WARNING = "hydra.launcher.signal_delay_s=5"
_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_SACK", "SLURM_TIME_FORMAT")


class _Stopped(BaseException):
    """No `Exception`, so that it is never stored as a failure of the fit that it interrupts."""


def array_warning(shards: int) -> str | None:
    if shards <= USUAL_ARRAY:
        return None
    return (
        f"shards={shards} is over Slurm's usual array limit of {USUAL_ARRAY:,}. See MaxArraySize "
        "in `scontrol show config`, or use fewer shards with more cores or time each."
    )


@contextmanager
def outside_this_job() -> Iterator[None]:
    """Hide the variables of the job that we run in. `srun` would take them as its request."""
    names = [x for x in os.environ if x.startswith(_OF_A_JOB) and not x.startswith(_OF_THE_SITE)]
    hidden = {name: os.environ.pop(name) for name in names if "SLURM_JOB_ID" in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


@contextmanager
def until_the_time_limit() -> Iterator[None]:
    """On a node, raise `InputError` when submitit's handler of the warning ends the job."""
    if sys.platform == "win32" or not callable(theirs := signal.getsignal(signal.SIGUSR2)):
        yield
        return

    def stop(number: int, frame: FrameType | None) -> None:
        try:
            theirs(number, frame)
        except (Exception, SystemExit) as ending:
            raise _Stopped from ending

    signal.signal(signal.SIGUSR2, stop)
    try:
        yield
    except _Stopped as stopped:
        if isinstance(stopped.__cause__, SystemExit):  # the job is back in the queue
            raise stopped.__cause__ from None
        raise InputError(
            "It reached its time limit. Finished work is kept: give the same command again, "
            "perhaps with more shards or a larger hydra.launcher.timeout_min."
        ) from None
    finally:
        signal.signal(signal.SIGUSR2, theirs)
