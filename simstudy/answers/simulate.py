"""What `simulate` returns: one setting's replicates, summarised as a stored run's are.

`simulate` and `draw`: one setting from Python, with no config and no files.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from .. import limits
from ..design.analysis import Analysis
from ..design.design import Design
from ..estimators.method import Method
from ..models.base import Marginals, Model
from ..settings.setting import Setting
from ..simulation.frames import as_frame, one_trial
from ..simulation.in_memory import Job, all_replicates
from ..simulation.keywords import SEED, checked_setting, counted
from ..simulation.rate import Rate
from ..simulation.replicates import Columns
from ..store.tally import COEFFICIENTS, Tally, arrow_columns, coefficient_rows
from ..theory.prediction import Prediction, predict
from ..values import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ["truth", "target", "mean", "bias", "bias_mcse", "sd", "model_se", "coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The fields are a stored summary's columns, so they describe the first method."""

    n: int
    replicates: int
    failed: int
    rejection_rate: float
    rejection_rate_unadjusted: float
    mcse: float
    predicted_power: float
    marginals: Marginals
    _setting: Setting = field(kw_only=True)
    _prediction: Prediction = field(kw_only=True)
    _columns: Columns = field(kw_only=True)

    @staticmethod
    def of(setting: Setting, columns: Columns) -> "Simulation":
        rate, prediction = Rate.of(columns), predict(setting)
        unadjusted = columns["rejected_unadjusted"][columns["method"] == 0]
        return Simulation(
            n=setting.n,
            replicates=rate.replicates,
            failed=rate.failed,
            rejection_rate=rate.value,
            rejection_rate_unadjusted=float(unadjusted.mean()),
            mcse=rate.mcse,
            predicted_power=prediction.power,
            marginals=setting.law.marginals,
            _setting=setting,
            _prediction=prediction,
            _columns=columns,
        )

    def table(self) -> pd.DataFrame:
        """A row a replicate and method: statistics, estimates, standard errors, and any failure."""
        columns = {name: x for name, x in self._columns.items() if name != "method"}
        methods = np.array(self._setting.analysis.method_names)[self._columns["method"]]
        return pd.DataFrame(columns | {"failure": list(columns["failure"]), "method": methods})

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row a method and test, as in `tests.parquet`."""
        return self._tally.tests().drop_columns("setting_id").to_pandas()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row a method and coefficient, as in `estimates.parquet`."""
        return self._tally.estimates().drop_columns("setting_id").to_pandas()

    def plot(self) -> "Figure":
        """Each rejection rate, and a zip plot of each method's intervals."""
        from simstudy.analysis.sweep.simulation import plot_simulation

        setting = self._setting
        nominal = setting.power if setting.hypothesis == "alternative" else setting.significance
        return plot_simulation(self.table(), self.estimates, self.tests, nominal)

    def _repr_html_(self) -> str:
        from simstudy.analysis.notebook import table_html

        estimates = self.estimates[["method", "arm", "term", *_MEASURES]]
        return table_html(self._rates, " ".join(self._headline)) + table_html(
            estimates, "Log relative risks, over the fits that did not fail. See .estimates."
        )

    def __repr__(self) -> str:
        text = "\n".join(line.removesuffix(".") for line in self._headline)
        if len(self._setting.analysis.methods) == 1 and not self._setting.tests:
            return text
        return f"{text}\n{self._rates.to_string(index=False, float_format='{:.3f}'.format)}"

    @property
    def _headline(self) -> list[str]:
        names, power = self._setting.analysis.method_names, self.predicted_power
        rate = f"Rejection rate{f' of {names[0]}' * (len(names) > 1)} {self.rejection_rate:.3f}"
        return [
            f"n = {self.n}, {self.replicates:,} replicates, {self.failed:,} failed fits.",
            f"{rate} (Monte Carlo SE {self.mcse:.4f}); "
            f"unadjusted {self.rejection_rate_unadjusted:.3f}"
            + ("." if np.isnan(power) else f"; predicted {power:.3f}."),
            f"The model has {self.marginals}.",
        ]

    @property
    def _rates(self) -> pd.DataFrame:
        return self.tests[["method", "test", "rejection_rate", "mcse", "failed"]]

    @cached_property
    def _tally(self) -> Tally:
        known = [("", *row) for row in coefficient_rows(self._setting, self._prediction)]
        coefficients = pa.table(list(zip(*known, strict=True)), schema=COEFFICIENTS)
        tally = Tally(coefficients, {"": self._setting.test_names})
        rows = pa.table(arrow_columns({k: x for k, x in self._columns.items() if k != "failure"}))
        tally.add("", rows)
        tally.add_around_mean("", rows)
        return tally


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
