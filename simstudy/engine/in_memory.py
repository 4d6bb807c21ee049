"""Simulate settings with no config and no files: for notebooks, and for the stress test."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError
from ..estimation.failures import REASONS
from ..kernel.warm_up import warm_up
from ..models.base import ChainModel, Model, as_model
from ..models.marginals import Marginals
from ..planning import values
from ..planning.calculator import error_rates
from ..planning.curves import Curves
from ..planning.design import Design
from .batches import cut_batches
from .cost import replicate_seconds
from .fitting import simulate_replicates
from .prediction import predict
from .setting import HYPOTHESES, KNOWS, Setting
from .workers import Death, map_batches, workers_for

if TYPE_CHECKING:
    import pandas as pd

SEED = 20240229  # as in conf/config.yaml

Columns = dict[str, Any]


class Job(NamedTuple):
    """Replicates `start` to `stop` − 1 of a setting."""

    setting: Setting
    start: int
    stop: int


@dataclass(frozen=True)
class Rate:
    """How often the test rejected. A failed fit counts as not rejecting."""

    rejected: int = 0
    replicates: int = 0
    failed: int = 0

    @staticmethod
    def of(columns: Columns) -> "Rate":
        rejected, failure = columns["rejected"], columns["failure"]
        return Rate(int(rejected.sum()), len(rejected), int((failure != 0).sum()))

    @property
    def value(self) -> float:
        return self.rejected / self.replicates

    @property
    def mcse(self) -> float:
        return math.sqrt(self.value * (1 - self.value) / self.replicates)

    def __add__(self, other: "Rate") -> "Rate":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Rate(*map(sum, pairs))

    def __str__(self) -> str:
        return f"{self.value:.3f} (Monte Carlo SE {self.mcse:.4f})"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`. Its names are those of a stored run's summary."""

    n: int
    replicates: int
    failed: int
    rejection_rate: float
    rejection_rate_unadjusted: float
    mcse: float
    predicted_power: float
    marginals: Marginals
    _columns: Columns = field(kw_only=True)

    def table(self) -> "pd.DataFrame":
        """One row a replicate: both statistics, estimates, standard errors, and any failure."""
        import pandas as pd

        reasons = [REASONS[code] for code in self._columns["failure"]]
        return pd.DataFrame(self._columns | {"failure": reasons}).drop(columns="method")

    def __repr__(self) -> str:
        return (
            f"n = {self.n}, {self.replicates:,} replicates, {self.failed:,} failed fits\n"
            f"Rejection rate {self.rejection_rate:.3f} (Monte Carlo SE {self.mcse:.4f}); "
            f"unadjusted {self.rejection_rate_unadjusted:.3f}; "
            f"predicted {self.predicted_power:.3f}\n"
            f"The model has {self.marginals}"
        )


def simulate(
    design: Design,
    model: Model | type[Model] | None = None,
    *,
    n: int | None = None,
    truth: Design | None = None,
    knows: str = "nothing",
    hypothesis: str = "alternative",
    significance: float = 0.05,
    power: float = 0.8,
    replicates: int = 1000,
    seed: int = SEED,
    workers: int | None = None,
) -> Simulation:
    """Simulate trials under `model` (GM-0 by default), sized and analysed as `design` assumes.

    The data follow `truth` if it is given. The replicates are those that `simstudy run` stores
    for the same setting and seed.
    """
    significance, power = error_rates(significance, power)
    setting = Setting(
        truth=_same_trial(design, design if truth is None else truth),
        working=design,
        model=default_model() if model is None else as_model(model),
        knows=values.choice("knows", knows, KNOWS),
        hypothesis=values.choice("hypothesis", hypothesis, HYPOTHESES),
        significance=significance,
        power=power,
        given_n=None if n is None else values.whole_number("n", n, least=1),
    )
    setting.check()
    job = Job(setting, 0, _count("replicates", replicates, limits.REPLICATES))
    workers = None if workers is None else _count("workers", workers, limits.WORKERS)
    pieces = _run([job], values.whole_number("seed", seed), workers, dict)
    ordered = sorted((piece for _, piece in pieces), key=lambda piece: piece["replicate"][0])
    columns = {name: np.concatenate([piece[name] for piece in ordered]) for name in ordered[0]}
    rate = Rate.of(columns)
    return Simulation(
        n=setting.n,
        replicates=rate.replicates,
        failed=rate.failed,
        rejection_rate=rate.value,
        rejection_rate_unadjusted=float(columns["rejected_unadjusted"].mean()),
        mcse=rate.mcse,
        predicted_power=predict(setting).power,
        marginals=setting.law.marginals,
        _columns=columns,
    )


def rejection_rates(
    jobs: Sequence[Job],
    seed: int,
    workers: int | None = None,
    progress: Callable[[int], object] = int,
) -> list[Rate]:
    """Each job's rate. `progress` hears of replicates as they finish."""
    rates = [Rate()] * len(jobs)
    for index, rate in _run(jobs, seed, workers, Rate.of):
        rates[index] += rate
        progress(rate.replicates)
    return rates


def default_model() -> ChainModel:
    from simstudy.generative_models.gm0 import Independent

    return Independent()


def _run(
    jobs: Sequence[Job], seed: int, workers: int | None, summarise: Callable[[Columns], Any]
) -> Iterator[tuple[int, Any]]:
    """Summaries of the jobs' pieces as they finish, each with its job's position."""
    seconds = sum(replicate_seconds(job.setting) * (job.stop - job.start) for job in jobs)
    workers = workers_for(seconds, workers)
    batches = [
        [(index, Job(job.setting, job.start + piece.start, job.start + piece.stop))]
        for index, job in enumerate(jobs)
        for batch in cut_batches([replicate_seconds(job.setting)], job.stop - job.start)
        for piece in batch
    ]

    def work(batch: Iterable[tuple[int, Job]]) -> list[tuple[int, Any]]:
        return [
            (index, summarise(simulate_replicates(job.setting, seed, job.start, job.stop)))
            for index, job in batch
        ]

    warm_up()
    for result in map_batches(work, batches, workers if workers > 1 else 0):
        if not isinstance(result, Death):
            yield from result
        elif result.again:
            model = result.job[1].setting.model
            raise InputError(f"A worker died twice under {model!r}. Check its code, and memory.")


def _same_trial(design: Design, truth: Design) -> Design:
    if not isinstance(design, Design) or not isinstance(truth, Design):
        raise InputError("design and truth must be simstudy.Design objects.")
    ours, theirs = Curves.of(design), Curves.of(truth)
    for key in ("decision_points", "randomization", "contrast"):
        a, b = getattr(ours, key), getattr(theirs, key)
        if np.shape(a) != np.shape(b) or not np.allclose(a, b):
            raise InputError(f"truth must have the design's {key}. Use dataclasses.replace.")
    return truth


def _count(key: str, value: Any, limit: int) -> int:
    count = values.whole_number(key, value, least=1)
    limits.check(key, count, limit)
    return count
