"""`simulate` and `draw`: one setting from Python, with no config and no files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import limits
from ..arrays import Array
from ..engine.analysis import Analysis
from ..engine.in_memory import Job, all_replicates
from ..engine.keywords import SEED, checked_setting, counted
from ..engine.rows import assigned_probability
from ..engine.setting import Setting
from ..engine.streams import drawn_trials
from ..engine.variables import variables_of
from ..estimation.windows import along_last_axis, any_event
from ..kernel.warm_up import warm_up
from ..methods.base import Method
from ..models.base import Model, Trial
from ..planning.design import Design
from ..planning.values import whole_number
from .simulated import Simulation

Methods = Sequence[str | Method | type[Method]] | str | Method | type[Method]
TermsGiven = str | Sequence[str] | None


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
    methods: Methods = ("emee",),
    moderators: TermsGiven = None,
    controls: TermsGiven = None,
    numerator: str = "randomization",
    window: int = 1,
    tests: Sequence[object] | str = (),
    multiplicity: str = "none",
) -> Simulation:
    """Simulate trials under `model` (GM-0 by default), sized and analysed as `design` assumes.

    The data follow `truth` if it is given. From `methods` on, the keywords are the `analysis`
    keys. The replicates are those that `simstudy run` stores for the same setting and seed.
    """
    analysis = Analysis.of(
        methods=methods,
        moderators=moderators,
        controls=controls,
        numerator=numerator,
        window=window,
        tests=tests,
        multiplicity=multiplicity,
    )
    setting = checked_setting(
        design,
        model,
        analysis,
        n=n,
        truth=truth,
        knows=knows,
        hypothesis=hypothesis,
        significance=significance,
        power=power,
    )
    job = Job(setting, 0, counted("replicates", replicates, limits.REPLICATES))
    workers = None if workers is None else counted("workers", workers, limits.WORKERS)
    return Simulation.of(setting, all_replicates(job, whole_number("seed", seed), workers))


def draw(
    design: Design,
    model: Model | type[Model] | None = None,
    *,
    n: int | None = None,
    seed: int = SEED,
    replicate: int = 0,
    truth: Design | None = None,
    knows: str = "nothing",
    hypothesis: str = "alternative",
    significance: float = 0.05,
    power: float = 0.8,
    **analysis: object,
) -> pd.DataFrame:
    """The trial behind one replicate of `simulate` with the same arguments, as `emee` takes it."""
    setting = checked_setting(
        design,
        model,
        Analysis.of(**analysis),
        n=n,
        truth=truth,
        knows=knows,
        hypothesis=hypothesis,
        significance=significance,
        power=power,
    )
    replicate = counted("replicate", replicate, limits.REPLICATES, least=0)
    return as_frame(setting, one_trial(setting, whole_number("seed", seed), replicate))


def one_trial(setting: Setting, seed: int, replicate: int) -> Trial:
    warm_up()
    (trial,) = next(drawn_trials(setting, seed, replicate, replicate + 1))
    return trial


def as_frame(setting: Setting, trial: Trial) -> pd.DataFrame:
    """A row a person and decision point. `outcome` is one point's event, or NaN if missing."""
    person, t = np.broadcast_arrays(*np.indices(trial.arm.shape, sparse=True))
    event, window = variables_of(trial)["outcome"], setting.analysis.window
    columns: dict[str, Array] = {
        "id": person + 1,
        "time": t + 1,
        "available": trial.available.astype(int),
    }
    columns["arm"] = trial.arm.astype(int)
    columns["outcome"] = event if np.isnan(event).any() else event.astype(int)
    columns["probability"] = assigned_probability(setting, trial)
    if window > 1:
        columns["window_outcome"] = any_event(event, window, along_last_axis)
    schedule = setting.working_curves.randomization
    if trial.probability is None and np.ptp(schedule, axis=0).any():
        columns |= {f"probability_{arm}": p[t] for arm, p in enumerate(schedule.T)}
    columns |= {name: x for name, x in trial.covariates.items() if name not in columns}
    return pd.DataFrame({name: np.ravel(array) for name, array in columns.items()})
