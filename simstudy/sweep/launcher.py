"""Hand a run's shards to a Hydra launcher, one job a shard, with what Slurm needs besides."""

import os
import signal
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from types import FrameType

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.types import RunMode
from omegaconf import DictConfig

from ..config.request import Request
from ..errors import InputError
from ..shell import command_line
from ..simulation.workers import usable_cores
from ..store.plans import Plan, read_plan
from .progress import note
from .simulator import Failures, Share, missing_batches, simulate_missing

_QUIET = ["hydra/hydra_logging=none", "hydra/job_logging=none", "hydra.output_subdir=null"]
USUAL_ARRAY = 1_000
# The launcher's own 120 seconds are for saving a checkpoint, and a shard has none to save. With
# no warning at all, a job would end without a result and the launcher might wait for ever.
SHORT_WARNING = "hydra.launcher.signal_delay_s=5"
# Slurm may signal a minute early, and the job may have taken another to start Python.
UNSEEN_SECONDS = 120
_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_SACK", "SLURM_TIME_FORMAT")


@dataclass(frozen=True)
class ShardTask:
    """A node runs this. It finds the plans, and a user's model, on the shared file system."""

    plans: dict[Path, str]
    share: Share
    workers: int | None

    def __call__(self, config: DictConfig) -> Failures | str:
        """Errors are returned: a launcher that saw one would stop waiting for the other shards."""
        try:
            with until_stopped(HydraConfig.get().launcher):
                plans = {run: _stored_plan(run, name) for run, name in self.plans.items()}
                share = replace(self.share, shard=config.shard)
                return simulate_missing(plans, share, usable_cores(self.workers))
        except (InputError, OSError) as error:
            return f"Shard {config.shard}: {error}"


def check_launcher(request: Request) -> None:
    """Refuse a launcher that cannot be used, before anything is planned or written."""
    words = request.arguments.hydra
    if not words:
        return
    if not any(word.lstrip("+").startswith("hydra/launcher=") for word in words):
        raise InputError(
            f"{words[0]} applies only with hydra/launcher=…. The output folder is out=."
        )
    if request.options.shard is not None:
        raise InputError("shard= runs one slice here, and hydra/launcher= submits all. Give one.")
    if any("=submitit" in word for word in words) and not (
        find_spec("hydra_plugins") and find_spec("hydra_plugins.hydra_submitit_launcher")
    ):
        raise InputError(
            "The submitit launchers need the cluster extra. In simstudy's folder, run: "
            f"{command_line(['pip', 'install', '.[cluster]'])} "
            "(or: pip install hydra-submitit-launcher)"
        )
    try:
        with request.groups.running_hydra() as hydra:
            hydra.config_loader.load_configuration("shard", words, RunMode.RUN)
    except Exception as error:
        raise InputError(f"{' '.join(words)}: {_brief(error)}") from None


def launch(request: Request, plans: dict[Path, Plan], share: Share, out: Path) -> Failures:
    """Submit the shards that have work left, and wait for them."""
    shards = _unfinished_shards(plans, share)
    if not shards:
        return {}
    logs = out.resolve() / "launcher" / uuid.uuid4().hex[:8]
    folder = QuotedString(str(logs).replace("${", r"\${"), Quote.single).with_quotes()
    is_slurm = any(word.endswith("=submitit_slurm") for word in request.arguments.hydra)
    defaults = [
        *_QUIET,
        f"hydra.sweep.dir={folder}",
    ]
    if is_slurm:
        defaults.append(SHORT_WARNING)
    words = [*defaults, *request.arguments.hydra]
    names = {run.resolve(): plan.name for run, plan in plans.items()}
    task = ShardTask(names, share, request.options.workers)
    note(f"Submitting {len(shards)} shard(s). Their logs are under {logs}")
    try:
        sweep = [*words, f"shard={','.join(map(str, shards))}"]
        environment = outside_this_job() if is_slurm else nullcontext()
        with environment, request.groups.running_hydra() as hydra:
            batches = hydra.multirun("shard", task, sweep, False)
        returned = [job.return_value for batch in batches for job in batch]
    except Exception as error:
        way_out = "Other shards may still be running. `simstudy status` shows what is left."
        if "job array" in str(error):
            way_out = "Keep shards= within MaxArraySize, which `scontrol show config` gives."
        raise InputError(f"The launcher failed: {_brief(error)} {way_out}") from None
    for error_text in (value for value in returned if isinstance(value, str)):
        raise InputError(error_text)
    return {key: reason for failures in returned for key, reason in failures.items()}


def _unfinished_shards(plans: dict[Path, Plan], share: Share) -> Sequence[int]:
    batches = (x for run, plan in plans.items() for x in missing_batches(run, plan, share))
    return sorted({batch[0].shard for batch in batches})


def _stored_plan(run: Path, name: str) -> Plan:
    if plan := read_plan(run, name):
        return plan
    raise InputError(
        f"This node cannot read {run}. Put out= on a file system that the nodes share."
    )


def _brief(error: BaseException) -> str:
    text = " ".join(str(error).split("Config search path")[0].split("Traceback")[0].split())
    return text[:400].rstrip(".") + "."


class _Stopped(BaseException):
    """This is no `Exception`, so it is never stored as a failure of the fit that it interrupts."""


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
def until_stopped(launcher: Mapping[str, int]) -> Iterator[None]:
    """On a node, raise `InputError` when submitit's handler of Slurm's signal ends the job."""
    started = time.monotonic()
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
        raise InputError(_why_stopped(time.monotonic() - started, launcher)) from None
    finally:
        signal.signal(signal.SIGUSR2, theirs)


def _why_stopped(seconds: float, launcher: Mapping[str, int]) -> str:
    """Tell pre-emption from the time limit, which share one signal, by the time that was left.

    submitit's own verdict will not do: it calls a job timed out from ten minutes before its limit,
    or from four fifths of the way there.
    """
    minutes, kept = launcher["timeout_min"], "Finished work is kept: give the same command again"
    if 60 * minutes - seconds > launcher.get("signal_delay_s", 0) + UNSEEN_SECONDS:
        return (
            f"It was pre-empted or told to stop, after {seconds / 60:.0f} of its {minutes} "
            f"minutes. {kept}."
        )
    return (
        f"It reached its time limit. {kept}, perhaps with more shards or a larger "
        "hydra.launcher.timeout_min."
    )
