"""`stress_test` makes a trial's assumptions wrong, and `StressTest` is what it finds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from simstudy.analysis.pages.answer import Answer
from simstudy.analysis.pages.blocks import Element
from simstudy.analysis.stress import narrative, tables

from ..design.design import Design
from ..errors import InputError
from ..models.base import Model
from ..models.policy import Policy
from ..simulation.keywords import SEED
from ..sizing.cost import Costs
from ..stress.procedure import StressPlan, run_plan
from ..stress.results import Stress
from .size import question_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Keys = Sequence[str] | str | None


@dataclass(frozen=True, eq=False, repr=False)
class StressTest(Answer):
    """The answer of `stress_test`. Print it, or show it in a notebook, to read it.

    Its data frames are the tables that `simstudy stress` saves under the same names.

    Attributes:
        n: The size that was tested: the one given, or else the advised one.
        advised_n: The size to enrol if the plan holds, as `size` gives it.
        recommended_n: The size that covers every range and the cautious corner. It is never
            below `advised_n`, and is None if no size covers them.
        warnings: What the reader must not miss, a sentence or two each.
        protocol: The paragraph that `size` writes, with a few sentences more and the scenarios.
        scenarios: The plan, the single assumptions that need most people, and the cautious
            corner. Each has its `name`, its `power` with `n` people, and its `restoring_n`.
        summary: Each headline size and rate, with its Monte Carlo error.
        assumptions: A row for each assumption, with its range, its worst value and the power there.
        ranges: Every simulated point of every range.
        sizes: Every size that was simulated in a search for an n.
        levels: The type I error at the ends of each range, and in the corner.
        secondary: The power of any further methods and tests.

    Example:
        >>> design = simstudy.Design(10, [1, 1], ate=1.5, aspn=0.3)
        >>> found = simstudy.stress_test(design, only="aspn", replicates=200)
        >>> found.scenarios.name.tolist()
        ['As planned', 'The success rate with no treatment is 22.5%, not 30%']
    """

    n: int
    advised_n: int | None
    recommended_n: int | None
    warnings: tuple[str, ...]
    protocol: str
    scenarios: pd.DataFrame
    summary: pd.DataFrame
    assumptions: pd.DataFrame
    ranges: pd.DataFrame
    sizes: pd.DataFrame
    levels: pd.DataFrame
    secondary: pd.DataFrame
    _stress: Stress

    def plot(self) -> "Figure":
        """Draw the tornado plot, or power against n if no assumption costs power.

        Returns:
            A Matplotlib figure, which shows in a notebook and has `savefig`.

        Example:
            >>> design = simstudy.Design(10, [1, 1], ate=1.5, aspn=0.3)
            >>> found = simstudy.stress_test(design, only="aspn", replicates=200)
            >>> found.plot().savefig("tornado.png")
        """
        from simstudy.analysis.stress import figures  # Matplotlib is slow to load

        if self._stress.harmful:
            return figures.tornado(self._stress)
        return figures.power_against_n(self._stress)

    def _blocks(self) -> Iterator[Element]:
        return narrative.answer(self._stress)


def stress_test(
    design: Design,
    model: Model | type[Model] | None = None,
    *,
    policy: Policy | type[Policy] | None = None,
    ranges: Mapping[str, object] | None = None,
    only: Keys = None,
    together: Keys = None,
    margin: float | None = None,
    names: Keys = None,
    n: int | None = None,
    size_for: Sequence[str] | str = ("primary",),
    cost: Mapping[str, float] | None = None,
    truth: Design | None = None,
    knows: str = "nothing",
    significance: float = 0.05,
    power: float = 0.8,
    replicates: int | None = None,
    seed: int = SEED,
    workers: int | None = None,
    **analysis: object,
) -> StressTest:
    """Test the n that `size` advises against wrong assumptions, and find the n that each needs.

    Every assumption is moved over a range, alone and then with others in a cautious corner, while
    the analysis stays as planned. Nothing is written.

    Args:
        design: The planned trial.
        model: What generates the trials as planned, such as a model of dropout. By default,
            decision points are independent.
        policy: What sets the probabilities, such as a bandit. By default the design's are kept.
        ranges: Each assumption's (low, high), as in {"aspn": (0.15, 0.25)}, or None to leave it
            out. Any other gets its range from the design's pilot, or else from a convention.
            `simstudy stress --help` lists the assumptions. A parameter of the model or the policy
            goes by its name, as in {"floor": (0.05, 0.2)}.
        only: The assumptions to try. By default, all of them.
        together: Those that go wrong at once in the cautious corner. By default they are the
            effects, "aspn", "aa" and any whose range comes from a pilot.
        margin: Power this far below the target counts as lost. By default, 0.05.
        names: The active arms' names, in place of the design's.
        n: The size to test. By default, the one that `size` advises with the same arguments.
        size_for: The tests that must each keep their power in every scenario: "primary", which
            is the default, or any row of `tests`, such as "arm_1" or "all".
        cost: Prices and any budget, as for `size`. By default there are none.
        truth: The design from which trials are drawn, if it is not `design`.
        knows: What the plan is told of the truth: "nothing" (the default), "averages" or "curves".
        significance: The level of the test. By default, 0.05.
        power: The target. By default, 0.8.
        replicates: The trials behind each headline figure. By default 10,000, or down to 1,000
            for a large trial or a slow analysis.
        seed: The same seed gives the same answer. The default is that of the command.
        workers: How many processes simulate. By default, as many as the work is worth.
        **analysis: The analysis, as for `simulate`: `moderators`, `controls`, `numerator`,
            `window`, `methods`, `tests` and `multiplicity`.

    Returns:
        A `StressTest`, with `n`, `recommended_n`, `scenarios`, `protocol` and `plot()`.

    Example:
        >>> design = simstudy.Design(10, [1, 1], ate=1.5, aspn=0.3)
        >>> ranges = {"dropout": (0, 0.5)}
        >>> simstudy.stress_test(design, ranges=ranges, only="dropout", replicates=200)
        Enrol ... participants, for 80% power if the plan holds.
        ...
        50% drop out by the end ...
    """
    if not isinstance(ranges, Mapping | None):
        raise InputError('ranges must be a dictionary, as in ranges={"aspn": (0.15, 0.25)}.')
    controls = {"only": only, "together": together, "margin": margin, "names": names}
    given = {str(key).lower().removeprefix("stress."): x for key, x in (ranges or {}).items()}
    given |= {key: x for key, x in controls.items() if x is not None}
    options: dict[str, object] = {
        "truth": truth,
        "knows": knows,
        "significance": significance,
        "power": power,
    }
    options["policy"] = policy
    question = question_from(
        design, model, size_for, n, replicates, seed, workers, options, analysis
    )._replace(costs=Costs.read(cost))
    return _answer(run_plan(StressPlan.of(question, given)))


def _answer(stress: Stress) -> StressTest:
    return StressTest(
        n=stress.n,
        advised_n=stress.advised_n,
        recommended_n=stress.driver.n,
        warnings=tuple(narrative.cautions(stress)),
        protocol=narrative.protocol_text(stress),
        **tables.frames(stress),
        _stress=stress,
    )
