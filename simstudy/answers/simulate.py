"""Simulate one setting from Python, or draw one of its trials, with no config and no files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.analysis.pages.answer import Answer
from simstudy.analysis.pages.blocks import Element, Table

from .. import limits
from ..design.analysis import Analysis
from ..design.design import Design
from ..estimators.method import Method
from ..models.base import Marginals, Model
from ..models.policy import Policy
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
class Simulation(Answer):
    """What `simulate` returns: one setting's replicates, summarised as a stored run's are.

    The numbers describe the first method and the design's own test. The two tables have the rest.

    Attributes:
        n: The people in each trial.
        replicates: The trials that were simulated.
        failed: The fits that failed. Each counts as not rejecting.
        rejection_rate: The power, or under a null hypothesis the type I error.
        rejection_rate_unadjusted: The same without the small-sample correction of the variance.
        mcse: The Monte Carlo standard error of `rejection_rate`.
        predicted_power: The rate that large-sample theory gives, or NaN if it gives none.
        marginals: The `aspn`, `aa` and `ate` that the trials have, as from `check_model`. It also
            has `arm_shares` and `mean_outcome` over the available points, and `shares` by time.
        tests: A data frame with the rejection rate of each method and test.
        estimates: A data frame with the bias and coverage of each method and coefficient.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> print(simstudy.simulate(design))
        n = 53. Replicates: 1,000. Failed fits: 0.
        Rejection rate 0.803 (Monte Carlo SE 0.0126); unadjusted 0.812; predicted 0.806.
        ...
    """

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
            marginals=setting.marginals,
            _setting=setting,
            _prediction=prediction,
            _columns=columns,
        )

    def table(self) -> pd.DataFrame:
        """List every fit.

        Returns:
            A data frame with a row a replicate and method. It has the test's statistic and
            decision, the estimates and their standard errors, and the reason for any failure.
        """
        columns = {name: x for name, x in self._columns.items() if name != "method"}
        methods = np.array(self._setting.analysis.method_names)[self._columns["method"]]
        return pd.DataFrame(columns | {"failure": list(columns["failure"]), "method": methods})

    @cached_property
    def tests(self) -> pd.DataFrame:
        """This has a row a method and test, as `tests.parquet` does."""
        return self._tally.tests().drop_columns("setting_id").to_pandas()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """This has a row a method and coefficient, as `estimates.parquet` does."""
        return self._tally.estimates().drop_columns("setting_id").to_pandas()

    def plot(self) -> "Figure":
        """Draw each rejection rate, above a zip plot of each method's intervals.

        Returns:
            A Matplotlib figure.
        """
        from simstudy.analysis.sweep.simulation import plot_simulation

        setting = self._setting
        nominal: float | None = setting.significance
        if setting.hypothesis == "alternative":  # a given n was not chosen to reach the power
            nominal = setting.power if setting.given_n is None else None
        names = setting.working.names or ()
        return plot_simulation(
            self.table(), self.estimates, self.tests, nominal, names, setting.truth.outcome
        )

    def _blocks(self) -> Iterator[Element]:
        setting, names = self._setting, self._setting.analysis.method_names
        whose = f" of {names[0]}" if len(names) > 1 else ""
        predicted = ""
        if not np.isnan(self.predicted_power):
            predicted = f"; predicted {self.predicted_power:.3f}"
        yield (
            f"n = {self.n:,}. Replicates: {self.replicates:,}. Failed fits: {self.failed:,}.\n"
            f"Rejection rate{whose} {self.rejection_rate:.3f} (Monte Carlo SE {self.mcse:.4f}); "
            f"unadjusted {self.rejection_rate_unadjusted:.3f}{predicted}.\n"
            f"The {'trials have' if setting.has_policy else 'model has'} {self.marginals}."
        )
        if setting.has_policy:
            yield self._policy_in_words()
        if len(names) > 1 or setting.tests:
            yield Table(self.tests[["method", "test", "rejection_rate", "mcse", "failed"]])
        estimates = self.estimates[["method", "arm", "term", *_MEASURES]]
        if setting.working.names:
            estimates = estimates.assign(arm=estimates["arm"].map(setting.working.arm_label))
        what = setting.truth.kind.coefficient_words.capitalize()
        yield Table(estimates, f"{what}s, over the fits that did not fail.")

    def _policy_in_words(self) -> str:
        setting, columns = self._setting, self._columns
        weight = columns["available_share"]

        def mean(name: str) -> float:
            return float(np.nansum(columns[name] * weight) / (weight.sum() or np.nan))

        arms = ["no treatment", *map(setting.working.arm_label, range(1, setting.truth.arms + 1))]
        shares = ", ".join(f"{arm} {mean(f'share_{k}'):.3f}" for k, arm in enumerate(arms))
        lines = [
            f"Under {setting.policy!r}, the shares of the available points were: {shares}. "
            f"The mean outcome there was {mean('mean_outcome'):.3f}."
        ]
        if setting.given_n is None:
            lines.append("This n is the formula's, which ignores the policy. `size` allows for it.")
        if setting.pools_people:
            lines.append(
                "The policy pools people, whom the standard errors treat as independent. Check "
                "the level under a null hypothesis."
            )
        if not self._prediction.exact:
            lines.append("The truth and the target below are estimated by simulation.")
        return "\n".join(lines)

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
    policy: Policy | type[Policy] | None = None,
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
    """Simulate many trials of one setting, and analyse each.

    The replicates are those that `simstudy run` stores for the same setting and seed.

    Args:
        design: The trial as it is planned, which sets its size and its analysis.
        model: How the data arise: a model, its class, or several models joined by `+`. The default
            is GM-0, under which they are just as the design says.
        policy: What sets the probabilities: a `Policy`, its class, or several joined by `+`. By
            default they are the design's.
        n: The people in a trial. By default it is the formula's n, which ignores any policy.
        truth: The design that generates the data, if it is not `design`.
        knows: What the formula is told of the truth and the model: `"nothing"` (the default),
            `"averages"` or `"curves"`.
        hypothesis: `"alternative"` (the default) keeps the effects. `"no_effect"` removes them and
            `"equal_effects"` gives every arm the first one's, to measure a type I error.
        significance: The level of each test, 0.05 by default.
        power: The power that the formula's n is to reach, 0.8 by default.
        seed: The same seed gives the same trials. The default is that of `simstudy run`.
        replicates: The number of trials, 1,000 by default.
        workers: The most processes to use. By default, every core if the work is long.
        methods: One or more of `"emee"` (the default), `"emee_per_decision"`,
            `"gee_independence"`, `"gee_exchangeable"` and your own `Method`.
        moderators: An R formula for the effect's terms, in `time`, `lag(outcome)`, `lag(arm)` and
            the model's covariates. By default they follow the design's `effect_shape`.
        controls: The same for the control terms, which by default follow its `baseline_shape`.
        numerator: The numerator of the weights: `"randomization"` (the default), `"average"` for
            its mean over time, or `"estimate"` to fit it to the moderators.
        window: The outcome is a success at any of so many decision points, 1 by default.
        tests: Further hypotheses, each a matrix or a name such as `"each_arm"` or
            `"average_effect"`. `"primary"` counts the design's own test among them.
        multiplicity: `"none"` (the default), `"holm"` or `"bonferroni"`, over those tests.

    Returns:
        A `Simulation`, whose `rejection_rate` is the power or the type I error.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> result = simstudy.simulate(design)
        >>> result.n, result.rejection_rate
        (53, 0.803)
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
        policy=policy,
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
    policy: Policy | type[Policy] | None = None,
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
    """Draw the trial behind one replicate of `simulate` with the same arguments.

    Args:
        design: The trial as it is planned, which sets its size and its analysis.
        model: How the data arise: a model, its class, or several models joined by `+`. The default
            is GM-0, under which they are just as the design says.
        policy: What sets the probabilities: a `Policy`, its class, or several joined by `+`. By
            default they are the design's.
        n: The people in a trial. By default it is the formula's n, which ignores any policy.
        truth: The design that generates the data, if it is not `design`.
        knows: What the formula is told of the truth and the model: `"nothing"` (the default),
            `"averages"` or `"curves"`.
        hypothesis: `"alternative"` (the default) keeps the effects. `"no_effect"` removes them and
            `"equal_effects"` gives every arm the first one's, to measure a type I error.
        significance: The level of each test, 0.05 by default.
        power: The power that the formula's n is to reach, 0.8 by default.
        seed: The same seed gives the same trials. The default is that of `simstudy run`.
        replicate: Which trial to draw, counting from 0, the default.
        **analysis: `methods`, `moderators`, `controls`, `numerator`, `window`, `tests` and
            `multiplicity`, as for `simulate`. Some of them take part in picking the trials.

    Returns:
        A data frame that `emee` takes, with a row a person and decision point. It has id, time,
        available, arm, outcome, the probability of that arm, and the model's covariates. A window
        adds window_outcome. Probabilities that vary add probability_0, probability_1, …, unless
        the model states only that of the arm given.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> trial = simstudy.draw(design, n=10)
        >>> len(trial), list(trial)
        (300, ['id', 'time', 'available', 'arm', 'outcome', 'probability'])
    """
    setting = checked_setting(
        design,
        model,
        Analysis.of(**analysis),
        policy=policy,
        n=n,
        truth=truth,
        knows=knows,
        hypothesis=hypothesis,
        significance=significance,
        power=power,
    )
    replicate = counted("replicate", replicate, limits.REPLICATES, least=0)
    return as_frame(setting, one_trial(setting, whole_number("seed", seed), replicate))
