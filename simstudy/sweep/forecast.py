"""`plan`: a sweep's settings, and the time and disk that running it would take."""

from dataclasses import dataclass

import pyarrow.compute as pc

from ..config.request import Request
from ..simulation.batches import SETTING_SECONDS
from ..simulation.workers import usable_cores
from ..store.plans import Plan
from .notices import name_warnings
from .progress import note
from .slurm import array_warning
from .workflow import checked_plan

# Eight bytes for each of two statistics, and for three numbers a coefficient.
BYTES_A_FIT, BYTES_A_COEFFICIENT = 20, 24


@dataclass(frozen=True)
class Forecast:
    plan: Plan
    replicates: int
    workers: int
    cpu_seconds: float
    disk_bytes: int


def forecast(request: Request) -> Forecast:
    plan, options = checked_plan(request), request.options
    name_warnings(plan, request.factors)
    if warning := array_warning(options.shards):
        note(f"Warning: {warning}")
    replicates, valid, coefficients = options.replicates, plan.valid, plan.coefficients
    seconds = pc.sum(valid["seconds"]).as_py() * replicates + 2 * SETTING_SECONDS * len(valid)
    fits = pc.sum(pc.equal(coefficients["coefficient"], 1)).as_py() or 0
    disk = replicates * (BYTES_A_FIT * fits + BYTES_A_COEFFICIENT * len(coefficients))
    return Forecast(plan, replicates, usable_cores(options.workers), seconds, disk)
