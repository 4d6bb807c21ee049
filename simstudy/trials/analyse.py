"""`emee` and `wcls` are the ways in to the analysis of a real trial."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..design.analysis import READERS
from ..design.contrasts import FAMILIES, PRIMARY, Contrast, named_tests
from ..design.plan import Plan
from ..errors import InputError
from ..estimators.kind import Kind
from ..estimators.method import Method
from ..readers.cells import without_blank_rows
from ..readers.reader import read_trial
from ..values import choice, flag, proportion
from .fit import Fit
from .inference import Hypotheses, read_contrast
from .observed import FitOptions
from .outcomes import OUTCOME_TYPES
from .planned import departures, notes_on, planned_arguments, warn_of_few_people
from .prepare import prepare
from .probabilities import PerArm
from .selection import select_rows

Tests = str | Sequence[object] | Mapping[str, object]
# These are the arguments that a design file settles, with their values in its absence.
_DEFAULTS: dict[str, Any] = {
    "outcome_type": "binary",
    "moderators": "1",
    "controls": "1",
    "numerator": None,
    "window": 1,
    "method": None,
    "significance": 0.05,
    "primary": None,
    "multiplicity": "none",
}
_READERS: dict[str, Callable[[str, object], object]] = {
    "outcome_type": partial(choice, options=tuple(OUTCOME_TYPES)),
    "window": READERS["window"],
    "method": lambda key, method: READERS["methods"](key, [method])[0],
    "significance": proportion,
    "primary": read_contrast,
    "multiplicity": READERS["multiplicity"],
}


def emee(
    data: pd.DataFrame | str | PathLike[str],
    *,
    id: str,
    time: str | Sequence[str],
    treatment: str | Sequence[str],
    outcome: str,
    probability: PerArm,
    availability: str | None = None,
    reference: object = 0,
    subset: str | None = None,
    na: object = None,
    fill: str | Sequence[str] | None = None,
    drop_missing: bool = False,
    ignore_unavailable: bool = False,
    design: str | PathLike[str] | None = None,
    outcome_type: str | None = None,
    moderators: str | Sequence[str] | None = None,
    controls: str | Sequence[str] | None = None,
    numerator: PerArm | None = None,
    window: int | None = None,
    window_outcome: str | None = None,
    method: str | PathLike[str] | Method | type[Method] | None = None,
    significance: float | None = None,
    primary: ArrayLike | None = None,
    tests: Tests = (),
    multiplicity: str | None = None,
    by: str | None = None,
    combinations: Sequence[ArrayLike] = (),
) -> Fit:
    """Estimate each arm's causal excursion effect, a log relative risk, by EMEE-catA.

    Args:
        data: One row a person and decision point, in any order; or a file for `read_trial`.
        id: The column with the person.
        time: The column with the decision point, a number or a date; or two, as ["day", "beep"].
        treatment: The column with the arm, or a list with a 0/1 column for each arm.
        outcome: A column, or an expression such as "steps > 0" or "log(steps + 0.5)".
        probability: The column with the probability of the arm assigned. Or a number or column
            for each arm, as [0.4, 0.3, 0.3] (the reference first) or {"tip": "p_tip"}.
            The reference may be left out, and is then the remainder.
        availability: A binary column or a condition. By default every row is available.
        reference: The label of the arm that means no treatment. The default is 0.
        subset: A condition that picks the rows to read, such as "form == 'prompt'".
        na: A value that means missing, or a list of them.
        fill: Columns whose value a person has on only some rows, to be given to all of them.
        drop_missing: Leave out available rows with a missing value. The default is to stop.
        ignore_unavailable: Leave out a treatment logged at an unavailable point, rather than stop.
        design: A design file, whose planned analysis is run. The data must agree with it. It sets
            the defaults from `outcome_type` to `multiplicity`, and a departure draws a warning.
        outcome_type: "binary", the default; "count", for ratios of the means of any outcome that
            is not negative; or "continuous", which is what `wcls` fits.
        moderators: An R formula for f_t(S_t), such as "day + factor(site)". The default is "1".
        controls: One for g_t(H_t), such as "day + age + lag(y)". The default is "1".
        numerator: p̃_t for each arm, or "randomization", "average" or "estimate". By default
            it is the randomization if that is constant, and is otherwise estimated.
        window: Δ, the number of decision points that the outcome spans. The default is 1.
        window_outcome: "given", the default, if `outcome` spans them already. With "any" it holds
            one point's binary event, and the window succeeds if any of its points has one.
        method: "emee", "emee_per_decision", "gee_independence", "gee_exchangeable", a
            `simstudy.Method`, or its file, as "mine.py", "mine.py:Class" or "mine.R". The default
            is "emee"; "emee_per_decision" with window_outcome="any"; or "wcls" if continuous.
        significance: The level of tests; intervals have 1 minus it. The default is 0.05.
        primary: A contrast, as for `Fit.test`, to show first and never to adjust.
        tests: More contrasts, in a list or by name in a dictionary. "each_arm" and "each_pair"
            stand for several.
        multiplicity: "holm" or "bonferroni" adjusts `tests` together. The default is "none".
        by: A moderator at whose values the effects are shown.
        combinations: Rows of weights, as for `Fit.combination`, whose estimates are shown.

    Returns:
        A `Fit`, which prints its tables and has a method for each further result.

    Example:
        >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day", treatment="message",
        ...     reference="none", outcome="opened", probability="prob", availability="available",
        ...     tests="each_arm", multiplicity="holm")
        >>> fit.tests.set_index("contrast").loc[["arm_1", "arm_2"], "rejected"].tolist()
        [True, True]
    """
    given: dict[str, Any] = {
        "outcome_type": outcome_type,
        "moderators": moderators,
        "controls": controls,
        "numerator": numerator,
        "window": window,
        "method": method,
        "significance": significance,
        "primary": primary,
        "multiplicity": multiplicity,
    }
    given = {name: value for name, value in given.items() if value is not None}
    given |= {name: read(name, given[name]) for name, read in _READERS.items() if name in given}
    plan, planned_n = _read_design(design)
    analysis = planned_arguments(plan) if plan else _DEFAULTS
    of_outcome = OUTCOME_TYPES[(analysis | given)["outcome_type"]]
    if isinstance(given.get("method"), str):
        given["method"] = of_outcome.kind.method_name(given["method"])
    notes = [*departures(analysis, given), *notes_on(plan)] if plan else []
    analysis = analysis | given
    window = analysis["window"]
    if window_outcome is None:
        window_outcome = "any" if plan and window > 1 else "given"
    window_outcome = choice("window_outcome", window_outcome, ("given", "any"))
    chosen = _method_for(analysis["method"], of_outcome.kind, window, window_outcome)
    options = FitOptions(
        id=id,
        time=time,
        treatment=treatment,
        outcome=outcome,
        outcome_type=of_outcome,
        probability=probability,
        availability=availability,
        moderators=analysis["moderators"],
        controls=analysis["controls"],
        numerator=analysis["numerator"],
        window=window,
        window_outcome=window_outcome,
        per_decision=chosen == "emee_per_decision",
        ignore_unavailable=flag("ignore_unavailable", ignore_unavailable),
        reference=reference,
        drop_missing=flag("drop_missing", drop_missing) or bool(plan and plan.drops_missing),
        plan=plan,
    )
    columns = select_rows(_as_frame(data), id=id, na=na, fill=fill, subset=subset)
    columns.notes += notes
    trial = prepare(columns, options)
    further = _named(tests, trial.rows.arms)
    hypotheses = _hypotheses(plan, analysis["primary"], further, analysis["multiplicity"])
    fit = Fit(trial, chosen, hypotheses, analysis["significance"], by, combinations)
    warn_of_few_people(fit.n, planned_n)
    for doubt in of_outcome.doubts(trial.rows, trial.outcome, trial.arms, trial.moderators):
        warnings.warn(doubt, stacklevel=2)
    return fit


def wcls(
    data: pd.DataFrame | str | PathLike[str],
    *,
    id: str,
    time: str | Sequence[str],
    treatment: str | Sequence[str],
    outcome: str,
    probability: PerArm,
    **options: Any,
) -> Fit:
    """Estimate each arm's effect on a continuous outcome, by weighted and centred least squares.

    An effect is a difference of means, in the outcome's own units.

    Args:
        data: One row a person and decision point, in any order; or a file for `read_trial`.
        id: The column with the person.
        time: The column with the decision point, a number or a date; or two, as ["day", "beep"].
        treatment: The column with the arm, or a list with a 0/1 column for each arm.
        outcome: A column of numbers, or an expression such as "log(steps + 0.5)".
        probability: The column with the probability of the arm assigned, or a number or column
            for each arm, as for `emee`.
        **options: Any other argument of `emee`, with the same default: `availability`,
            `reference`, `subset`, `na`, `fill`, `drop_missing`, `ignore_unavailable`, `design`,
            `moderators`, `controls`, `numerator`, `window` (which the outcome must span already),
            `method` (by default "wcls"), `significance`, `primary`, `tests`, `multiplicity`, `by`
            and `combinations`.

    Returns:
        A `Fit`, as from `emee`. Its tables have no columns of ratios.

    Example:
        >>> data = simstudy.example_trial().eval("minutes = 10 * opened + age / 10")
        >>> fit = simstudy.wcls(data, id="id", time="day", treatment="message", reference="none",
        ...     outcome="minutes", probability="prob", availability="available", controls="age")
        >>> fit.table()[["arm", "estimate"]].round(1).values.tolist()
        [['reminder', 0.5], ['tip', 1.7]]
    """
    if options.pop("outcome_type", None) not in (None, "continuous"):
        raise InputError("wcls fits a continuous outcome. For another outcome_type, use emee.")
    return emee(
        data,
        id=id,
        time=time,
        treatment=treatment,
        outcome=outcome,
        probability=probability,
        outcome_type="continuous",
        **options,
    )


def _read_design(path: str | PathLike[str] | None) -> tuple[Plan | None, int | None]:
    if path is None:
        return None, None
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"design is the name of a design file, not a {type(path).__name__}. Write one with "
            "`simstudy size --write-design FILE`."
        )
    from ..config.design_file import read_plan  # Hydra is slow to load

    return read_plan(path)


def _method_for(
    method: str | Method | None, kind: Kind, window: int, window_outcome: str
) -> str | Method:
    if window_outcome == "any" and not kind.has_events:
        raise InputError(
            f"--window-outcome any is for a binary event, and this outcome is {kind.name}. Leave "
            "it out, and give as the outcome a column that spans the window, such as its sum."
        )
    if method is None:
        return "emee_per_decision" if window > 1 and window_outcome == "any" else kind.method
    if method == "emee_per_decision" and window > 1 and window_outcome == "given":
        raise InputError(
            "emee_per_decision needs each point's own event. Give that as the outcome, with "
            "--window-outcome any."
        )
    return method


def _hypotheses(
    plan: Plan | None, primary: Contrast | None, further: dict[str, Contrast], multiplicity: str
) -> Hypotheses:
    """Further tests stay outside a plan's family, unless the user asks for another adjustment."""
    if plan is None:
        settled = {} if primary is None else {PRIMARY: primary}
        hypotheses = Hypotheses(settled | further, list(further), multiplicity, worded_as={})
    else:
        settled, family = plan.real.contrasts, list(plan.family)
        further = {
            f"unplanned_{name}" if name in settled else name: contrast
            for name, contrast in further.items()
            if contrast != plan.hypotheses.get(name)
        }
        if multiplicity != plan.analysis.multiplicity:
            family += further
        hypotheses = Hypotheses(settled | further, family, multiplicity, plan.hypotheses)
    if multiplicity != "none" and not hypotheses.family:
        raise InputError(
            f"multiplicity {multiplicity} has no tests to adjust. Ask for some, as with "
            "--contrast each_arm (tests='each_arm')."
        )
    return hypotheses


def _named(tests: Tests, arms: int) -> dict[str, Contrast]:
    """Name each test as a simulation does, unless the user gave it a name."""
    named: dict[str, Contrast] = {}
    if isinstance(tests, Mapping):
        for name, given in tests.items():
            (contrast,) = READERS["tests"]("contrast", [given])
            named |= named_tests([contrast], arms) if contrast in FAMILIES else {name: contrast}
    else:
        named = named_tests(READERS["tests"]("tests", tests), arms)
    if PRIMARY in named or PRIMARY in named.values():
        raise InputError("The primary test comes from --design or --primary. Leave it out here.")
    return named


def _as_frame(data: object) -> pd.DataFrame:
    if isinstance(data, str | PathLike):
        data = read_trial(data)
    frame = data.to_pandas() if hasattr(data, "to_pandas") else data  # Polars and Arrow
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame or the name of a file, not {type(data).__name__}."
        )
    frame = without_blank_rows(_with_index_as_columns(frame))
    if frame.empty:
        raise InputError("The data have no rows. Give one for each person and decision point.")
    return frame


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An id or time that was made the index can still be named. `read_trial` calls its own row."""
    levels = [name for name in frame.index.names if name not in (None, "row", *frame.columns)]
    return frame.reset_index(levels) if levels else frame
