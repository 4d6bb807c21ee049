"""`stress_test`: the stress test from Python, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from simstudy.analysis.notebook import blocks_html
from simstudy.analysis.pages.blocks import Note, Table
from simstudy.analysis.stress import narrative, tables
from simstudy.analysis.stress.protocol import protocol

from .. import limits
from ..design.analysis import Analysis
from ..design.design import Design
from ..errors import InputError
from ..models.base import Model
from ..simulation.keywords import SEED, checked_setting, counted
from ..simulation.workers import workers_for
from ..sizing.pilot import PilotEvidence
from ..stress.procedure import FIRST_N, StressPlan, run_plan
from ..stress.results import Stress
from ..values import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Keys = Sequence[str] | str | None


@dataclass(frozen=True, eq=False, repr=False)
class StressTest:
    """The tables are those that `simstudy stress` saves under the same names."""

    n: int  # that was stressed: the one given, else the formula's, else simulation's
    recommended_n: int | None  # None if no n covers the ranges
    warnings: tuple[str, ...]
    protocol: str
    summary: pd.DataFrame
    assumptions: pd.DataFrame
    ranges: pd.DataFrame
    sizes: pd.DataFrame
    levels: pd.DataFrame
    secondary: pd.DataFrame
    _stress: Stress

    @staticmethod
    def of(stress: Stress) -> "StressTest":
        words = tuple(narrative.cautions(stress)), "\n\n".join(protocol(stress))
        frames = tables.frames(stress)
        return StressTest(stress.n, stress.recommendation.n, *words, **frames, _stress=stress)

    def plot(self) -> "Figure":
        """The tornado plot; if no assumption was varied, power against n."""
        from simstudy.analysis.stress.figures import power_against_n, tornado

        return (tornado if self._stress.sensitivities else power_against_n)(self._stress)

    def __repr__(self) -> str:
        stress = self._stress
        ranking = tables.ranking(stress).drop(columns="Assumption", errors="ignore")
        lines = [
            *narrative.as_planned(stress),
            *[ranking.to_string(index=False)] * bool(len(ranking)),
        ]
        lines += [narrative.recommendation(stress), *narrative.level(stress)]
        return "\n".join([*lines, *(f"Warning: {x}" for x in self.warnings)])

    def _repr_html_(self) -> str:
        stress = self._stress
        shown = (tables.ranking(stress), tables.secondary(stress))
        return blocks_html(
            " ".join(narrative.as_planned(stress)),
            *map(Note, (narrative.recommendation(stress), *self.warnings)),
            *(Table(frame) for frame in shown if len(frame)),
            *narrative.level(stress),
        )


def stress_test(
    design: Design,
    model: Model | type[Model] | None = None,
    *,
    ranges: Mapping[str, object] | None = None,
    only: Keys = None,
    together: Keys = None,
    margin: float | None = None,
    names: Keys = None,
    n: int | None = None,
    truth: Design | None = None,
    knows: str = "nothing",
    significance: float = 0.05,
    power: float = 0.8,
    replicates: int | None = None,
    seed: int = SEED,
    workers: int | None = None,
    **analysis: object,
) -> StressTest:
    """Make each assumption of the planned trial wrong in turn, and recommend an n.

    `ranges` maps an assumption to its (low, high), or to None to leave it out. It and the next
    four keywords are the `stress` keys; the rest are as for `simulate`. Nothing is written.
    """
    if not isinstance(ranges, Mapping | None):
        raise InputError('ranges must be a dictionary, as in ranges={"aspn": (0.15, 0.25)}.')
    controls = {"only": only, "together": together, "margin": margin, "names": names}
    given = {str(key).lower().removeprefix("stress."): x for key, x in (ranges or {}).items()}
    given |= {key: x for key, x in controls.items() if x is not None}
    setting = checked_setting(
        design,
        model,
        Analysis.of(**analysis),
        n=FIRST_N if n is None else n,  # the formula may have none to give
        truth=truth,
        knows=knows,
        significance=significance,
        power=power,
    )
    plan = StressPlan.of(
        replace(setting, given_n=None) if n is None else setting,
        given,
        PilotEvidence.read(design.pilot),
        None if replicates is None else counted("replicates", replicates, limits.REPLICATES),
    )
    workers = None if workers is None else counted("workers", workers, limits.WORKERS)
    stress = run_plan(plan, whole_number("seed", seed), workers_for(plan.seconds, workers))
    return StressTest.of(stress)
