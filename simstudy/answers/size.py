"""`size`: the number of people to enrol, for one planned trial or for a sweep of them."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.analysis.pages.answer import Answer
from simstudy.analysis.pages.blocks import Caution, Element, Note, Table
from simstudy.analysis.size import blocks, costs, records
from simstudy.analysis.size.inputs import inputs_table, origins, swept_keys
from simstudy.analysis.size.protocol import protocol
from simstudy.analysis.size.records import Record, SweepRow
from simstudy.analysis.size.warnings import warnings_of

from .. import limits
from ..config.design_file import without_advised_n, write_design
from ..config.dictionary import arguments_of
from ..config.request import Request, read_request
from ..config.setting_values import SettingValues
from ..design.analysis import Analysis, as_list
from ..design.design import BEST, CurveLengthError, Design
from ..errors import InputError
from ..models.base import Model
from ..models.policy import Policy
from ..simulation.keywords import SEED, counted, setting_from
from ..sizing.advice import Question
from ..sizing.cheapest import Choice, size_design, size_sweep
from ..sizing.cost import Costs
from ..sizing.pilot import PilotEvidence
from ..sizing.simulator import Effort
from ..sizing.sizing import Sizing
from ..values import Numbers, flag, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def size(
    design: Design | str | PathLike[str] | Mapping[str, object],
    model: Model | type[Model] | None = None,
    *,
    policy: Policy | type[Policy] | None = None,
    size_for: Sequence[str] | str = ("primary",),
    cost: Mapping[str, float] | None = None,
    n: int | None = None,
    truth: Design | None = None,
    knows: str = "nothing",
    significance: float = 0.05,
    power: float = 0.8,
    check: bool = True,
    replicates: int | None = None,
    seed: int = SEED,
    workers: int | None = None,
    **analysis: object,
) -> "Size | SizeSweep":
    """Find the number of people to enrol, for the analysis that will be run.

    The formula, or large-sample theory under the model, proposes an n. Simulation then checks its
    power and its type I error, and raises it if need be. This is `simstudy size`.

    Args:
        design: The planned trial. Or the name of a design file, or a dictionary of keys as `run`
            takes; any other argument that is not at its default then overrides theirs.
        model: What else is true of the trial, such as dropout. The default is GM-0.
        policy: What randomizes the trial, such as a bandit. By default, the design alone.
        size_for: The tests that must each reach the power: `"primary"`, or the rows that `tests`
            adds, such as `"arm_1"`, `"any"` or `"all"`.
        cost: The prices of a `"person"`, a `"day"` and a `"prompt"`. With a `"budget"`, n is as
            many people as that buys.
        n: A number of people whose power and smallest detectable effect are wanted as well.
        truth: The design that generates the data, if it is not `design`.
        knows: What the formula is told of the model: `"nothing"`, `"averages"` or `"curves"`.
        significance: The level of each test.
        power: The power to reach.
        check: False simulates nothing, and answers from the formula or from theory.
        replicates: The trials behind each figure, however long they take. By default there are
            as many as a few seconds allow, up to 20,000.
        seed: The same seed gives the same answer.
        workers: The most processes to use. By default, every core if the work is long.
        **analysis: `methods`, `moderators`, `controls`, `numerator`, `window`, `tests` and
            `multiplicity`, as for `simulate`.

    Returns:
        A `Size`, whose `advised_n` is the n to enrol. For keys that make a sweep, an answer
        whose `settings` has a record for each.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> answer = simstudy.size(design, check=False)
        >>> answer.advised_n
        53
        >>> answer.protocol
        'We will enrol 53 participants, each followed for 30 days ...'
    """
    options: dict[str, Any] = {"policy": policy, "truth": truth, "knows": knows}
    options |= {"significance": significance, "power": power}
    if isinstance(design, str | PathLike | Mapping):
        given = options | {"model": model, "size_for": size_for, "n": n, "check": check}
        given |= {"replicates": replicates, "seed": seed, "workers": workers, "cost": cost}
        return size_request(read_request(arguments_of(_as_keys(design, given, analysis))))
    question = question_from(
        design, model, size_for, n, replicates, seed, workers, options, analysis
    )._replace(costs=Costs.read(cost))
    if not flag("check", check):
        question = question._replace(effort=None)
    return _answer(size_design(question), whole_number("seed", seed))


@dataclass(frozen=True, eq=False, repr=False)
class Size(Answer):
    """What `size` returns. The attributes are the keys of `simstudy size --json`.

    A figure that was not worked out is None, and a table is a list of records.

    Attributes:
        advised_n: The number of people to enrol.
        protocol: The paragraph for a grant.
        warnings: What still stands between that n and a trial that works.
        advised_power, advised_type_i_error, family_wise_error: With the n to enrol. The power
            is the lowest among `size_for`, and each error the highest over the nulls tried.
        n, power: The n that was given, or else the formula's, and the formula's power there.
            Where no formula applies, they come from simulation.
        simulated_power, simulated_type_i_error: With `n` people, each beside its `_mcse`.
        formula_n, simulated_n: The n that reaches `target_power` by each.
        target_power, significance: As they were given.
        detectable_ate: The smallest effect that a given n detects.
        variance_ratio, pilot_n, assurance, assurance_ceiling: What a pilot adds.
        cost, randomization: With costs, or a randomization that was chosen: the expected cost,
            and the probabilities with no treatment first.
        null_hypothesis, analysis: In words.
        fit_flags, fit_columns: The flags of `simstudy fit` that run the analysis, and any columns
            that they need in the data.
        arms, power_by_n, other_tests: Each arm's expected events, power against n, and the power
            of the further tests and methods.

    Example:
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> print(simstudy.size(design, check=False))
        Enrol 53 participants for 80% power.
        ...
    """

    advised_n: int | None
    protocol: str | None
    warnings: list[str]
    advised_power: float | None
    advised_type_i_error: float | None
    family_wise_error: float | None
    n: int
    power: float
    simulated_power: float | None
    simulated_power_mcse: float | None
    simulated_type_i_error: float | None
    simulated_type_i_error_mcse: float | None
    formula_n: int | None
    simulated_n: int | None
    target_power: float
    significance: float
    detectable_ate: Numbers | None
    null_hypothesis: str
    analysis: str
    fit_flags: list[str] | None
    fit_columns: list[Record]
    arms: list[Record]
    power_by_n: list[Record]
    other_tests: list[Record]
    variance_ratio: float | None = None
    pilot_n: int | None = None
    assurance: float | None = None
    assurance_ceiling: float | None = None
    cost: float | None = None
    randomization: list[float] | None = None
    _sizing: Sizing = field(kw_only=True)
    _seed: int = field(kw_only=True)
    _inputs: Table | None = field(default=None, kw_only=True)
    _more_keys: Mapping[str, object] = field(default_factory=dict, kw_only=True)

    def plot(self) -> "Figure":
        """Draw power against n for the trial as declared, and mark the advised n.

        Returns:
            A Matplotlib figure.

        Example:
            >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
            >>> simstudy.size(design, check=False).plot().savefig("power.pdf")
        """
        from simstudy.analysis.size.figures import power_curves

        return power_curves([({}, self._sizing)])

    def write_design(self, file: str | PathLike[str]) -> None:
        """Save the whole plan, with the advised n and the seed.

        `size`, `stress` and `run` take the file as `design=`, and `fit` as `--design`.

        Args:
            file: The YAML file to write.

        Example:
            >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
            >>> simstudy.size(design, check=False).write_design("trial.yaml")
        """
        question = self._sizing.advice.question
        prices = (
            {f"cost.{k}": x for k, x in vars(question.costs).items() if x} if question.costs else {}
        )
        is_bought = "cost.budget" in prices
        write_design(
            Path(file).expanduser(),
            replace(question.setting, given_n=None) if is_bought else question.setting,
            advised_n=self.advised_n,
            seed=self._seed,
            size_for=question.size_for,
            replicates=question.effort and question.effort.replicates,
            more={**prices, **self._more_keys},
        )

    def _blocks(self) -> Iterator[Element]:
        return blocks.answer(self._sizing, self.warnings)

    def _details(self) -> Iterator[Element]:
        yield from blocks.details(self._sizing)
        if self._inputs:
            yield self._inputs

    def _document(self) -> Record:
        """Return the JSON, which has a pilot's keys and those of cost only where they apply."""
        optional = {item.name for item in fields(self) if item.default is None}
        absent = optional - records.summary(self._sizing).keys()
        names = (item.name for item in fields(self) if not item.name.startswith("_"))
        return {name: getattr(self, name) for name in names if name not in absent}

    def _table(self) -> list[Record]:
        return self.power_by_n


@dataclass(frozen=True, eq=False, repr=False)
class SizeSweep(Answer):
    """What `size` returns for a sweep.

    Attributes:
        settings: A record for each setting, with its swept keys and its figures.
        best: With costs, the record of the cheapest design, or of the most powerful in a budget.
        warnings: Those of the settings, and those of the choice among them.
    """

    settings: list[Record]
    best: Record | None
    warnings: list[str]
    _rows: Sequence[SweepRow]
    _choice: Choice
    _inputs: Table

    def plot(self) -> "Figure":
        """Draw the cost against the swept key; or with no costs, a few settings' power curves."""
        from simstudy.analysis.size.figures import power_curves, sweep_figure

        valid = [(x.factors, x.sizing) for x in self._rows if isinstance(x.sizing, Sizing)]
        if self._rows[0].factors and (self._has_costs or len(valid) > records.MOST_CURVES):
            return sweep_figure(self._rows, self._choice)
        return power_curves(valid[: records.MOST_CURVES])

    def write_design(self, file: str | PathLike[str]) -> None:
        """Save the plan of the best design, as `Size.write_design` does."""
        best = self._choice.best
        if best is None or not isinstance(sizing := self._rows[best].sizing, Sizing):
            raise InputError("No design of this sweep is the best, so there is no plan to save.")
        _answer(sizing, self._rows[best].seed).write_design(file)

    @property
    def _has_costs(self) -> bool:
        return "cost" in self.settings[0] and any(x["cost"] for x in self.settings)

    def _blocks(self) -> Iterator[Element]:
        rows, choice = self._rows, self._choice
        if self._has_costs:
            yield Note(costs.headline(rows, choice))
        if choice.near:
            yield from blocks.sweep([rows[j] for j in choice.near], costs.caption(choice))
        else:
            yield from blocks.sweep(rows)
        in_rows = {warning for row in rows for warning in row.warnings}
        yield from (Caution(warning) for warning in self.warnings if warning not in in_rows)
        yield blocks.SWEEP_NOTE

    def _details(self) -> Iterator[Element]:
        if self._choice.near:
            yield from blocks.sweep(self._rows, "Every design.")
        yield self._inputs

    def _document(self) -> Record:
        best = {"best": self.best} if self._has_costs else {}
        return {"settings": self.settings, **best, "warnings": self.warnings}

    def _table(self) -> list[Record]:
        return self.settings


def size_request(request: Request) -> Size | SizeSweep:
    """Size the setting that a command's keys describe, or each setting of its sweep."""
    request = without_advised_n(request)
    settings = list(request.settings())
    ignored = []
    if "hypothesis" in origins(request, settings[0]):
        ignored.append("size does not use hypothesis: it needs both the effect and its absence.")
    if len(settings) > 1:
        return _sweep(request, settings, ignored)
    found = _answer(size_design(question_of(request, settings[0])), settings[0].seed)
    more = {f"stress.{key}": value for key, value in request.options.stress.items()}
    if not request.options.check:
        more["check"] = False
    inputs = inputs_table(request, settings)
    return replace(found, warnings=found.warnings + ignored, _inputs=inputs, _more_keys=more)


def question_of(request: Request, values: SettingValues) -> Question:
    """Return one setting of a request as a trial to be sized."""
    options, origin = request.options, origins(request, values)
    setting = values.setting()
    replicates = options.replicates if "replicates" in origin else None
    effort = Effort(values.seed, options.workers, replicates) if options.check else None
    least = setting.working.min_probability if setting.working.randomization == BEST else None
    setting = replace(setting, truth=_evenly(setting.truth), working=_evenly(setting.working))
    pilot, prices = PilotEvidence.read(setting.working.pilot), Costs.read(options.cost)
    return Question(setting, pilot, effort, options.size_for, prices, least)


def _evenly(design: Design) -> Design:
    """Give a design whose randomization is still to be chosen an equal one to start from."""
    if getattr(design, "randomization", None) != BEST:
        return design
    return replace(design, randomization=(1,) * (design.arms + 1))


def question_from(
    design: Design,
    model: Model | type[Model] | None,
    size_for: Sequence[str] | str,
    n: int | None,
    replicates: int | None,
    seed: int,
    workers: int | None,
    options: Mapping[str, Any],
    analysis: Mapping[str, object],
) -> Question:
    """Return the arguments of `size` or `stress_test` as a trial to be sized."""
    least = design.min_probability if getattr(design, "randomization", None) == BEST else None
    options = {**options, "truth": _evenly(options["truth"])}
    setting = setting_from(_evenly(design), model, Analysis.of(**analysis), n=n, **options)
    effort = Effort(
        whole_number("seed", seed),
        None if workers is None else counted("workers", workers, limits.WORKERS),
        None if replicates is None else counted("replicates", replicates, limits.REPLICATES),
    )
    tests = tuple(dict.fromkeys(map(str, as_list(size_for))))
    return Question(setting, PilotEvidence.read(design.pilot), effort, tests, None, least)


def _as_keys(
    design: str | PathLike[str] | Mapping[str, object],
    arguments: Mapping[str, object],
    analysis: Mapping[str, object],
) -> dict[str, object]:
    """Return a file or a dictionary as keys, with those of `size`'s arguments that were changed."""
    keys = dict(design) if isinstance(design, Mapping) else {"design": Path(design)}
    defaults = inspect.signature(size).parameters
    changed = {name: x for name, x in arguments.items() if x != defaults[name].default}
    keys |= {"working.knows" if name == "knows" else name: x for name, x in changed.items()}
    return keys | {f"analysis.{name}": value for name, value in analysis.items()}


def _answer(sizing: Sizing, seed: int) -> Size:
    setting = sizing.setting
    figures: dict[str, Any] = records.summary(sizing) | records.as_advised(sizing)
    return Size(
        **figures,
        protocol=protocol(sizing),
        warnings=warnings_of(sizing),
        formula_n=sizing.formula_n,
        target_power=setting.power,
        significance=setting.significance,
        detectable_ate=sizing.detectable,
        null_hypothesis=setting.plan.null_in_words(),
        analysis=setting.plan.words,
        fit_flags=setting.plan.real.flags,
        fit_columns=records.fit_columns(sizing),
        arms=records.arms(sizing, figures["n"]),
        power_by_n=records.power_by_n(sizing),
        other_tests=records.other_tests(sizing),
        _sizing=sizing,
        _seed=seed,
    )


def _sweep(request: Request, settings: Sequence[SettingValues], ignored: list[str]) -> SizeSweep:
    has_costs = Costs.read(request.options.cost) is not None
    questions: list[Question | InputError] = []
    for values in settings:
        try:
            questions.append(question_of(request, values))
        except CurveLengthError as error:
            if has_costs:  # the one length that the curve fits would win unopposed
                raise InputError(f"{error} To sweep over length, give it as a shape.") from None
            questions.append(error)
        except InputError as error:
            questions.append(error)
    choice = size_sweep(questions)
    if not any(isinstance(x, Sizing) for x in choice.sizings):
        first = choice.sizings[0]
        raise InputError(f"No setting of this sweep is valid. The first is invalid: {first}")
    factors = [key for key in swept_keys(request, settings) if key != "n"]
    rows = [
        SweepRow(
            {key: values.shown.get(key) for key in factors},
            values.n,
            values.seed,
            sizing,
            warnings_of(sizing) if isinstance(sizing, Sizing) else [],
        )
        for values, sizing in zip(settings, choice.sizings, strict=True)
    ]
    shown = [rows[j] for j in choice.near] or rows
    warnings = [*dict.fromkeys(x for row in shown for x in row.warnings), *ignored]
    warnings += [*costs.warnings_of(rows, choice), *costs.changing_dropout(rows)]
    table = records.of_sweep(rows)
    best = None if choice.best is None else table[choice.best]
    return SizeSweep(table, best, warnings, rows, choice, inputs_table(request, settings))
