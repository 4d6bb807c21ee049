"""Turn a user's table into the rows that a method fits: the formulas, then the numerator."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Array, Booleans, Floats, Integers
from ..design.plan import Plan
from ..errors import InputError, suggestion
from ..estimators.emee import Rows
from ..estimators.numerics import FitFailure
from ..estimators.rows import AnalysedRows, Chosen
from ..estimators.weights import NUMERATORS, among_possible, average_numerator, estimated_numerator
from ..formulas.encoding import check_rank
from ..formulas.model_formula import Formula, Frame, missing_in
from ..formulas.parser import Names
from . import checks
from .columns import Columns
from .model_matrix import ModelMatrix, model_matrices
from .observed import FitOptions, Observed, observe
from .outcomes import OutcomeType
from .planned import at_points, find_in_plan
from .probabilities import SAME, PerArm, is_one_column, per_arm
from .roles import Arms
from .timeline import Timeline
from .variables import names_in


@dataclass(frozen=True)
class Prepared:
    """This holds the rows of a fit, with what is needed to describe them."""

    analysed: AnalysedRows
    rows: Rows  # with per-decision weights if the method has them
    used: Integers  # (N,) the row of the table that each came from
    timeline: Timeline
    arms: Arms
    outcome: str
    moderators: ModelMatrix
    controls: ModelMatrix
    probability: Floats  # (N,) p_t(A_t | H_t)
    randomization: Floats | None  # (K + 1,) when it is constant
    shares: Floats  # (N, K + 1) the randomization, or the numerator unless every arm's is known
    numerator_origin: str
    options: FitOptions
    notes: list[str]

    @property
    def window(self) -> int:
        return self.options.window

    @property
    def outcome_type(self) -> OutcomeType:
        return self.options.outcome_type

    def overview(self, method: str) -> str:
        """Say what was fitted, so that a slip in the arguments shows."""
        rows, numerator = self.rows, self.numerator_origin
        if np.ptp(rows.numerator, axis=0).max() < 1e-12:
            numerator += f" ({self._by_arm(rows.numerator[0])})"
        by_arm = map("{}: {}".format, self.arms.labels, self.outcome_type.in_words(rows))
        facts = [
            (self.outcome_type.summary, ", ".join(by_arm)),
            ("Probability", self._by_arm(self.randomization)),
            ("Numerator", numerator),
            ("Controls", ", ".join(self.controls.names)),
        ]
        if self.window > 1 and self.options.window_outcome == "any":
            facts.append(("Window", f"an event at any of {self.window} points"))
        facts += [("Note", note) for note in self.notes]
        title = (
            f"{method}: effect of {self.arms.column} on {self.outcome}, window {self.window}; "
            f"{rows.people:,} people, {len(rows.arm):,} available rows"
        )
        return "\n".join([title, *(f"  {name:<13}{text}" for name, text in facts)])

    def document(self) -> dict[str, object]:
        """Say the same for `--json`."""
        by_arm = self.outcome_type.by_arm(self.rows)
        by_arm.insert(0, "arm", self.arms.labels)
        return {
            "n": self.rows.people,
            "rows": len(self.rows.arm),
            "treatment": self.arms.column,
            "reference": self.arms.labels[0],
            "outcome": self.outcome,
            "outcome_type": self.outcome_type.kind.name,
            "window": self.window,
            "window_outcome": self.options.window_outcome,
            "numerator": self.numerator_origin,
            "moderators": self.moderators.names,
            "controls": self.controls.names,
            "arms": by_arm,
            "notes": self.notes,
        }

    def _by_arm(self, probabilities: Floats | None) -> str:
        if probabilities is None:
            return "varies"
        return ", ".join(map("{}: {:.4g}".format, self.arms.labels, probabilities))


def prepare(columns: Columns, options: FitOptions) -> Prepared:
    seen = observe(columns, options)
    needed = seen.points.available != 0
    asked = _read_numerator(columns, options.numerator, seen.arms, needed)
    frames = [_framed(role, seen, options) for role in ("moderators", "controls")]
    _warn_of_codes(seen, [formula for formula, _ in frames])
    summaries = dict.fromkeys(label for formula, _ in frames for label in formula.summaries)
    if summaries and not needed.all():
        columns.notes.append(f"Computed from the available rows alone: {', '.join(summaries)}.")
    missing = _missing(seen, asked, [frame for _, frame in frames])
    complete = checks.complete_rows(columns, missing, needed, options.drop_missing)
    person, order = _people_in_order(seen, options.id), seen.timeline.order
    order = order[person[order].argsort(stable=True)]
    used = order[complete[order]]
    for formula, frame in frames:
        checks.check_categories(formula.role, frame, complete, person)
    arms = len(seen.arms.labels) - 1
    moderators, controls = model_matrices(frames, seen.scope, used, columns, person[used], arms)
    _check_model(seen, used, moderators, controls)
    numerator, origin = _numerator(seen, asked, used, moderators.matrix, options.plan)
    variables = partial(_variables, columns, person, seen.timeline.time, used)
    chosen = _chosen(seen, person, used)
    analysed = AnalysedRows(
        seen.points, chosen, numerator, moderators.matrix, controls.matrix, variables
    )
    rows = analysed.of_trial(0, options.per_decision)
    options.outcome_type.check(rows, seen.outcome_source.label, seen.arms, moderators)
    every_arm = seen.randomization.table[used]
    return Prepared(
        analysed=analysed,
        rows=rows,
        used=used,
        timeline=seen.timeline,
        arms=seen.arms,
        outcome=seen.outcome_source.label,
        moderators=moderators,
        controls=controls,
        probability=seen.randomization.assigned[used],
        randomization=seen.randomization.constant,
        shares=numerator if np.isnan(every_arm).any() else every_arm,
        numerator_origin=origin,
        options=options,
        notes=list(dict.fromkeys(columns.notes)),
    )


def _framed(role: str, seen: Observed, options: FitOptions) -> tuple[Formula, Frame]:
    names, own = names_in(seen.columns, role), seen.planned_names
    if options.plan:
        names = Names({*names.known, *own}, partial(find_in_plan, own, seen.columns))
    formula = Formula.of(role, getattr(options, role), names)
    span = options.window if options.window_outcome == "given" else 1
    _check_in_history(formula, seen.arms.sources, seen.outcome_source.columns, span)
    if options.plan:
        _check_in_history(formula, ["arm"], ["outcome"], span)
    return formula, formula.frame(seen.scope)


def _warn_of_codes(seen: Observed, formulas: list[Formula]) -> None:
    """Files often hold a code at unavailable points, which does harm only if a lag reads it."""
    source, outcome = seen.outcome_source, seen.points.outcome
    if not source.is_column:  # an expression has warned of its own columns
        return
    is_lagged = any({source.label, "outcome"} & formula.lags.keys() for formula in formulas)
    read = outcome if is_lagged else outcome[seen.points.available == 1]
    seen.columns.warn_of_codes(source.label, read)


def _check_in_history(
    formula: Formula, treatment: list[str], measured: list[str], span: int
) -> None:
    """The outcome's columns, `measured`, cover `span` decision points from the row's own."""
    current = [name for name in measured if 0 in formula.lags.get(name, ())]
    formula.check_known_before([*treatment, *(current if current == measured else ())])
    for name in current:  # in `after > before`, only the user knows which came first
        warnings.warn(
            f"The {formula.role} use {name}, which is part of the outcome. Unless it is known "
            "before the treatment is assigned, the estimates are biased.",
            stacklevel=2,
        )
    for name in measured:
        if any(0 < steps < span for steps in formula.lags.get(name, ())):
            warnings.warn(
                f"With window {span}, a lag of {name} in the {formula.role} is measured partly "
                f"after the treatment, which can bias the estimates. lag({name}, {span}) is not.",
                stacklevel=2,
            )


def _missing(
    seen: Observed, numerator: Floats | str | None, frames: list[Frame]
) -> dict[str, Booleans]:
    """Say where each ingredient of the fit is missing."""
    missing = dict(seen.missing)
    if isinstance(numerator, np.ndarray):
        missing["the numerator"] = np.isnan(numerator.sum(axis=1))
    for frame in frames:
        for node, value in frame.items():
            missing[node.label] = missing.get(node.label, False) | missing_in(value)[0]
    return missing


def _check_model(
    seen: Observed, used: Integers, moderators: ModelMatrix, controls: ModelMatrix
) -> None:
    # A nearly collinear moderator would cost digits in every contrast; a control would not.
    check_rank("moderators", moderators.names, moderators.matrix, tolerance=1e-6)
    check_rank("controls", controls.names, controls.matrix, tolerance=1e-9)
    checks.check_shared(seen.timeline.person[used], seen.arms, used)
    checks.check_reach(seen.randomization.possible[used], seen.arms, moderators)


def _people_in_order(seen: Observed, id: str) -> Integers:
    """Number the people from 0 as their ids run, with 2 before 10, and keep −1 for no id."""
    person = seen.timeline.person
    codes, first_rows = np.unique(person, return_index=True)
    ids = seen.columns.raw(seen.columns.find(id, "id")).iloc[first_rows[codes >= 0]]
    numbers = pd.to_numeric(ids.astype(str), errors="coerce").to_numpy(float)
    return np.append(numbers.argsort(stable=True).argsort(), -1)[person]


def _chosen(seen: Observed, person: Integers, used: Integers) -> Chosen:
    everyone = np.arange(person.max() + 1)
    was_available = np.isin(everyone, person[seen.points.available != 0])
    # Someone whose every row lacks a time is not in the trial, so must not pass for unavailable.
    was_available |= ~np.isin(everyone, person[seen.timeline.placed])
    return Chosen.in_one_trial(used, person[used], was_available)


def _variables(
    columns: Columns, person: Integers, time: Floats, used: Integers
) -> dict[str, Array]:
    """Give a user's method the table's columns, with `id` and `time` as a simulation has them."""
    table = columns.frame.iloc[used]
    own = {name: table.iloc[:, j].array for j, name in enumerate(columns.names)}
    time = time[used]
    if (time == time.round()).all():
        time = time.astype(int)
    return own | {"id": person[used] + 1, "time": time}


def _read_numerator(
    columns: Columns, given: PerArm | None, arms: Arms, needed: Booleans
) -> Floats | str | None:
    """Return one of the words, or p̃_t on every row, or None for the default."""
    if given is None:
        return None
    if isinstance(given, str) and is_one_column(columns, given):
        if (word := given.strip().lower()) in NUMERATORS:
            return word
        advice = f"If {given} has the probability of arm {arms.labels[1]}, write "
        advice += f"{arms.labels[1]}={given}."
        raise InputError(
            "numerator is `estimate`, `randomization`, `average`, or a number or column for each "
            f"arm. {advice if given in columns else suggestion(given, NUMERATORS)}"
        )
    return per_arm(columns, "numerator", given, arms, needed)


def _numerator(
    seen: Observed,
    asked: Floats | str | None,
    used: Integers,
    moderators: Floats,
    plan: Plan | None,
) -> tuple[Floats, str]:
    """Return p̃_t on the rows used, shape (N, K + 1), and where it came from."""
    randomization, possible = seen.randomization, seen.randomization.possible[used]
    if asked is None:
        asked = "estimate" if randomization.constant is None else "randomization"
    if not isinstance(asked, str):
        numerator, origin = _given_numerator(seen, asked, used), "as given"
    elif asked == "estimate":
        arm = seen.arms.assigned[used]
        return _estimate_numerator(moderators, arm, possible), "estimated from the moderators"
    elif plan:  # an adaptive trial's data do not hold the planned randomization
        table, origin = plan.curves.randomization, "the planned randomization"
        if asked == "average":
            table, origin = average_numerator(table), f"{origin}'s average over time"
        return at_points(table, seen.timeline)[used], origin
    elif asked == "average":
        return among_possible(
            _average_numerator(seen), possible
        ), "the randomization's average over time"
    else:
        numerator, origin = _every_arm(seen, used, asked), "the randomization"
    _warn_of_wider_numerator(numerator, possible, seen.timeline.time[used], moderators)
    return numerator, origin


def _given_numerator(seen: Observed, table: Floats, used: Integers) -> Floats:
    """A numerator may be 0 only for an arm that cannot be given, and is made 0 for those."""
    arm, numerator = seen.arms.assigned[used], table[used]
    matters = (seen.randomization.table[used] > 0) | np.eye(table.shape[1], dtype=bool)[arm]
    if (zero := (matters & (numerator <= 0)).any(axis=1)).any():
        rows = seen.columns.rows(np.isin(np.arange(len(table)), used[zero]))
        raise InputError(f"numerator must be above 0 for every arm that can be given: see {rows}.")
    return among_possible(numerator, seen.randomization.possible[used])


def _estimate_numerator(moderators: Floats, arm: Integers, possible: Booleans) -> Floats:
    try:
        return estimated_numerator(moderators, arm, possible)
    except FitFailure:
        raise InputError(
            "The numerator cannot be estimated: some arm is never assigned at some values of the "
            "moderators. Use fewer moderators, or give numerator a number for each arm."
        ) from None


def _average_numerator(seen: Observed) -> Floats:
    """Each time counts once. Where nobody was available, it counts if its design is on record."""
    table, time = seen.randomization.table, seen.timeline.time
    available = (seen.points.available == 1) & ~np.isnan(seen.randomization.assigned + time)
    _every_arm(seen, np.flatnonzero(available), "average")
    on_record = ~np.isin(time, time[available]) & (table[:, 0] < 1) & (table >= 0).all(axis=1)
    counted = available | on_record
    return np.asarray(pd.DataFrame(table[counted]).groupby(time[counted]).mean().mean(), float)


def _every_arm(seen: Observed, rows: Integers, word: str) -> Floats:
    if np.isnan(table := seen.randomization.table[rows]).any():
        example = ",".join(f"{label}=p{k}" for k, label in enumerate(seen.arms.labels[1:], 1))
        raise InputError(
            f"numerator {word} needs the probability of every arm, and {seen.randomization.source} "
            f"shows only that of the arm assigned. Give probability a column for each, as in "
            f"{example}; or use numerator estimate."
        )
    return table


def _warn_of_wider_numerator(
    numerator: Floats, possible: Booleans, time: Floats, moderators: Floats
) -> None:
    """The theory lets p̃_t depend on t and S_t alone, beside which arms can be given."""
    if np.ptp(numerator, axis=0).max() == 0:
        return
    groups = pd.DataFrame(numerator).groupby([time, *moderators.T, *possible.T])
    if (groups.max() - groups.min()).to_numpy().max() > SAME:
        warnings.warn(
            "numerator differs between rows with the same time and moderators, which can bias "
            "the estimates. Let it depend on those alone, or leave it out.",
            stacklevel=2,
        )
