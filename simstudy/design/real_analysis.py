"""A plan as a real trial carries it out: formulas, columns, and the flags of `simstudy fit`.

The formulas name the columns that `simstudy.draw` gives, with `time` counting the decision points
from 1. On a drawn trial they give the simulated statistic, unless a pilot adds to the analysis.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..estimators.kind import Kind
from ..estimators.weights import NUMERATORS, along_last_axis, average_numerator
from ..formulas.encoding import Encoding
from ..formulas.model_formula import Formula, variables_in
from ..formulas.parser import Names
from ..formulas.vectors import Scope, Vector
from ..plugins.loading import file_of, target_of
from ..shell import WINDOWS, command_line
from ..values import choice, show
from .analysis import Terms
from .cautions import terms_in_time
from .contrasts import PRIMARY, Contrast
from .curves import scaled_time

if TYPE_CHECKING:
    from .plan import Plan

METHOD_WORDS = {
    "emee": "EMEE-catA",
    "emee_per_decision": "EMEE-catA with per-decision weights",
    "wcls": "WCLS",
    "gee_independence": "GEE with independence",
    "gee_exchangeable": "GEE with exchangeable correlation",
}
NUMERATOR_WORDS = {
    "randomization": "the design's randomization",
    "average": "the randomization's average over time",
    "estimate": "estimated from the trial",
}
MULTIPLICITY_WORDS = {"holm": "Holm's method", "bonferroni": "Bonferroni's method"}


class Fitted(NamedTuple):
    """This says what the effect, or the baseline, is fitted on."""

    words: str
    terms: tuple[str, ...]  # of its formula, beside the intercept
    columns: dict[str, Floats]  # that the data need for it, with their value at each point

    @property
    def formula(self) -> str:
        return " + ".join(self.terms) or "1"


@dataclass(frozen=True, eq=False)
class RealAnalysis:
    plan: "Plan"

    @property
    def moderators(self) -> str:
        return self.effect.formula

    @property
    def controls(self) -> str:
        return self.baseline.formula

    @property
    def columns(self) -> dict[str, Floats]:
        """The data need these beside their own. Each has a value for each decision point."""
        return self.effect.columns | self.baseline.columns | self._numerator_flag[1]

    @cached_property
    def contrasts(self) -> dict[str, Contrast]:
        """Each hypothesis is a word, or a matrix on the arms or on the moderators' coefficients."""
        return {
            name: self.plan.average_effect if contrast == "average_effect" else contrast
            for name, contrast in self.plan.hypotheses.items()
        }

    @cached_property
    def effect(self) -> Fitted:
        plan, curves = self.plan, self.plan.curves
        if plan.analysis.moderators is not None:
            return _as_given(plan.analysis.moderators)
        matrices = [x for x in self.contrasts.values() if not isinstance(x, str)]
        if any(len(matrix[0]) > curves.arms for matrix in matrices):
            return _same_columns(curves.f, curves.kind)
        stated = enumerate(curves.kind.to_user(curves.effect).T, 1)
        effects = {f"{curves.kind.effect_key}_{arm}": x for arm, x in stated}
        return _same_span(curves.f, effects, curves.kind)

    @cached_property
    def baseline(self) -> Fitted:
        """A pilot's controls join the working g, since its variance rests on them."""
        plan = self.plan
        if plan.analysis.controls is not None:
            return _as_given(plan.analysis.controls)
        working = _same_span(plan.curves.g, {"aspn": plan.curves.baseline}, plan.design.kind)
        controls = str(self._of_pilot("controls") or "1").strip().removeprefix("~").strip()
        if controls == "1":
            return working
        terms = (*_not_spanned(working, controls, plan.design.decision_points), controls)
        return Fitted(f"{working.words} and adjusted for {controls}", terms, working.columns)

    @property
    def numerator_kind(self) -> str:
        """This is the analysis's numerator, or in place of the default the one a pilot needed."""
        own = self.plan.analysis.numerator
        if own == "randomization" and self._of_pilot("numerator"):
            return choice("pilot.numerator", self._of_pilot("numerator"), NUMERATORS)
        return own

    @property
    def numerator_table(self) -> Floats | None:
        """This is p̃_t(k), shape (T, K + 1), or None if it is estimated from the trial."""
        kind, p = self.numerator_kind, self.plan.curves.randomization
        if kind == "estimate":
            return None
        return p if kind == "randomization" else average_numerator(p)

    @property
    def numerator(self) -> str:
        """This is the value of `--numerator`."""
        return self._numerator_flag[0]

    @property
    def is_adaptive(self) -> bool:
        """This is true if the model's probabilities, or a pilot's, depend on more than time."""
        return self.plan.is_adaptive or self._of_pilot("probability_range") is not None

    @property
    def words(self) -> str:
        plan, analysis = self.plan, self.plan.analysis
        effect = f"each arm's effect {self.effect.words}"
        if analysis.moderators is None and len(plan.working_terms) > 1:
            effect += f" ({len(plan.working_terms)} terms an arm)"
        parts = [
            effect,
            f"the baseline {self.baseline.words}",
            f"the numerator {NUMERATOR_WORDS[self.numerator_kind]}",
        ]
        if analysis.window > 1:
            parts.append(f"the outcome a success within {analysis.window} decision points")
        level = f"a test at level {plan.significance:g}"
        if plan.adjusts_primary:
            level = f"{len(plan.family)} tests held together to level {plan.significance:g} by "
            level += MULTIPLICITY_WORDS[analysis.multiplicity]
        method = analysis.method_names[0]
        return f"{METHOD_WORDS.get(method, method)}, with {', '.join(parts)}, and {level}"

    @property
    def flags(self) -> list[str] | None:
        """These are the analysis's flags for `fit`, or None if its method has no file."""
        plan, method = self.plan, self._method
        if method is None:
            return None
        flags = [] if plan.design.outcome == "binary" else ["--outcome-type", plan.design.outcome]
        flags += ["--moderators", self.moderators, "--controls", self.controls]
        flags += ["--numerator", self.numerator, *self._test_flags]
        if plan.analysis.window > 1:
            flags += ["--window", str(plan.analysis.window)]
            if method != "emee":
                flags += ["--window-outcome", "any"]
        if method not in (plan.design.kind.method, "emee_per_decision"):
            flags += ["--method", method]
        if plan.drops_missing:
            flags.append("--drop-missing")
        if plan.significance != 0.05:
            flags += ["--significance", show(plan.significance)]
        return flags

    @property
    def command(self) -> str | None:
        """This is the whole command for a shell, with the analysis on its last line."""
        if (flags := self.flags) is None:
            return None
        is_spanned = self.plan.analysis.window > 1 and self._method == "emee"
        outcome = "window_outcome" if is_spanned else "outcome"
        roles = f"--id id --time time --treatment arm --outcome {outcome} --availability available"
        probability = "probability"
        has_zeros = not self.plan.curves.possible.all()
        if self.plan.has_schedule and (has_zeros or not self.is_adaptive):  # `fit` needs each arm's
            probability = ",".join(f"probability_{k}" for k in range(self.plan.design.arms + 1))
        lines = [f"simstudy fit FILE {roles}", f"--probability {probability}", command_line(flags)]
        return (" " if WINDOWS else " \\\n    ").join(lines)

    def _of_pilot(self, key: str) -> object:
        return (self.plan.design.pilot or {}).get(key)

    @property
    def _method(self) -> str | None:
        """This is the first method's name, or its file as seen from the current folder."""
        method = self.plan.analysis.methods[0]
        if isinstance(method, str):
            return method
        path, kind = file_of(target_of(method) or "")
        if path is None or vars(method):
            return None
        if path.is_relative_to(here := Path.cwd().resolve()):
            path = path.relative_to(here)
        return f"{path}:{kind}" if kind else str(path)

    @cached_property
    def _numerator_flag(self) -> tuple[str, dict[str, Floats]]:
        """A word serves only if `fit` would find the planned numerator in any trial's data."""
        kind, table = self.numerator_kind, self.numerator_table
        is_in_the_data = kind == "randomization" or not self.plan.has_schedule
        if table is None or (is_in_the_data and not self.is_adaptive):
            return kind, {}
        if kind == "average" or not self.plan.has_schedule:
            return ",".join(map(show, self.plan.curves.randomization.mean(axis=0).tolist())), {}
        columns = {f"numerator_{k}": x for k, x in enumerate(table.T)}
        return ",".join(columns), columns

    @property
    def _test_flags(self) -> list[str]:
        """`--multiplicity` counts every `--contrast`, and `--primary` stands apart from them."""
        plan, analysis = self.plan, self.plan.analysis
        is_apart = analysis.multiplicity != "none" and PRIMARY not in analysis.tests
        flags = ["--primary" if is_apart else "--contrast", self._typed(plan.primary)]
        for test in analysis.tests:
            if test != PRIMARY:
                flags += ["--contrast", self._typed(test)]
        if analysis.multiplicity != "none":
            flags += ["--multiplicity", analysis.multiplicity]
        return flags

    def _typed(self, contrast: Contrast) -> str:
        plan = self.plan
        if contrast == "average_effect":
            # `fit` averages over the rows that it has, which may not be the planned ones.
            is_constant = len(plan.average_effect[0]) == plan.design.arms and self.moderators == "1"
            if not is_constant or plan.has_schedule or self.is_adaptive:
                contrast = plan.average_effect
        if isinstance(contrast, str):
            return contrast
        return ";".join(",".join(map(show, row)) for row in contrast)


def formula_of(role: str, terms: Terms) -> Formula:
    """Parse a formula without data, and so take every name in it for a variable."""
    return Formula.of(role, terms, Names(("time",), lambda name: name))


def columns_over_time(formula: Formula, points: int) -> Floats:
    """Evaluate the terms that depend on time alone at t = 1 … T. The shape is (T, columns)."""
    of_time = tuple(node for node in formula.expressions if variables_in(node) == ["time"])
    terms = {term: x for term, x in formula.terms.items() if set(term) <= set(of_time)}
    formula = replace(formula, terms=terms, expressions=of_time)
    time, rows = Vector(np.arange(1.0, points + 1)[None]), np.ones((1, points), bool)
    frame = formula.frame(Scope(lambda *_: time, rows, _earlier))
    return Encoding.of(formula, frame, rows).matrix(frame, rows)


def _earlier(values: Floats, steps: int, before: float) -> Floats:
    return along_last_axis(values, -steps, before)


def _as_given(terms: Terms) -> Fitted:
    fitted = Fitted("constant", (terms,) if isinstance(terms, str) else terms, {})
    return fitted if fitted.formula == "1" else fitted._replace(words=f"fitted on {fitted.formula}")


def _same_span(basis: Floats, curves: dict[str, Floats], kind: Kind) -> Fitted:
    """Find the plainest terms that span a basis. They serve unless coefficients are tested."""
    if shape := terms_in_time(basis):
        words = shape if shape == "constant" else f"{shape} in time"
        return Fitted(words, ("time", "I(time^2)")[: basis.shape[1] - 1], {})
    kept: dict[str, Floats] = {}
    for name, curve in curves.items():
        if _rank(basis[:, 0], *map(kind.to_analysis, [*kept.values(), curve])) > len(kept) + 1:
            kept[name] = curve
    terms = basis.shape[1]
    if len(kept) + 1 != terms or _rank(basis, *map(kind.to_analysis, kept.values())) != terms:
        return _same_columns(basis, kind)  # arms that come and go
    return _on_columns(kept, kind)


def _same_columns(basis: Floats, kind: Kind) -> Fitted:
    """Give a basis column for column, so that each coefficient keeps its meaning."""
    points, terms = basis.shape
    shape = terms_in_time(basis)
    if shape and np.allclose(basis, np.vander(scaled_time(points), terms, True), 0, 1e-12):
        centred = f"(time - {show((points + 1) / 2)}) / {show((points - 1) / 2)}"
        return Fitted(f"{shape} in time", (f"I({centred})", f"I(({centred})^2)")[: terms - 1], {})
    columns = {f"curve_{j}": kind.to_user(x) for j, x in enumerate(basis.T[1:], 1)}
    return _on_columns(columns, kind)


def _on_columns(columns: dict[str, Floats], kind: Kind) -> Fitted:
    terms = tuple(f"log({name})" if kind.is_ratio else name for name in columns)
    return Fitted("fitted on the curves given point by point", terms, columns)


def _not_spanned(working: Fitted, controls: str, points: int) -> list[str]:
    """Leave out the working terms that a pilot's controls, such as poly(time, 2), hold already."""
    columns = [np.ones((points, 1))]
    with suppress(InputError):  # `fit` will say what is wrong with them
        columns.append(columns_over_time(formula_of("pilot.controls", f"{controls} + 1"), points))
    time = np.arange(1, points + 1) / points
    known = {"time": time, "I(time^2)": time**2}
    known |= {f"log({name})": np.log(curve) for name, curve in working.columns.items()}
    kept = []
    for term in working.terms:
        if _rank(*columns, known[term]) > _rank(*columns):
            kept.append(term)
            columns.append(known[term])
    return kept


def _rank(*columns: Floats) -> int:
    matrix = np.column_stack(columns)
    return int(np.linalg.matrix_rank(matrix / abs(matrix).max(axis=0).clip(min=1), tol=1e-8))
