"""The analysis that a sample size assumes, in words and as the flags of `simstudy fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..design.analysis import Terms
from ..design.cautions import terms_in_time
from ..design.design import contrast_name
from ..models.base import ArrayModel, Trial
from ..models.drawing import draw_trial
from ..settings.setting import Setting
from ..shell import WINDOWS, command_line
from ..values import show

# Named as `simstudy.draw` names them, and as the formulas of `analysis` do.
ROLES = "--id id --time time --treatment arm --outcome outcome --availability available"
FORMULAS = {"constant": "1", "linear": "time", "quadratic": "time + I(time^2)"}
METHODS = {
    "emee": "EMEE-catA",
    "emee_per_decision": "EMEE-catA with per-decision weights",
    "gee_independence": "GEE with independence",
    "gee_exchangeable": "GEE with exchangeable correlation",
}
NUMERATORS = {
    "randomization": "the design's randomization",
    "average": "the randomization's average over time",
    "estimate": "estimated from the trial",
}


class Fitted(NamedTuple):
    """What the effect, or the baseline, is fitted on."""

    words: str
    formula: str
    columns: dict[str, Floats]  # that the data need for it, with their value at each point


@dataclass(frozen=True, eq=False)
class Statement:
    setting: Setting
    effect: Fitted
    baseline: Fitted

    @staticmethod
    def of(setting: Setting) -> "Statement":
        analysis, curves = setting.analysis, setting.working_curves
        ates = {f"ate_{arm}": np.exp(x) for arm, x in enumerate(curves.effect.T, 1)}
        return Statement(
            setting,
            _fitted(analysis.moderators, curves.f, ates),
            _fitted(analysis.controls, curves.g, {"aspn": curves.baseline}),
        )

    @property
    def columns(self) -> dict[str, Floats]:
        return self.effect.columns | self.baseline.columns | self._numerator[1]

    @property
    def words(self) -> str:
        setting, analysis = self.setting, self.setting.analysis
        method, terms = analysis.method_names[0], len(setting.terms)
        effect = f"each arm's effect {self.effect.words}"
        parts = [
            effect + f" ({terms} terms an arm)" * (terms > 1),
            f"the baseline {self.baseline.words}",
            f"the numerator {NUMERATORS[analysis.numerator]}",
        ]
        if analysis.window > 1:
            parts.append(f"the outcome a success within {analysis.window} decision points")
        level = f"a test at level {setting.significance:g}"
        return f"{METHODS.get(method, method)}, with {', '.join(parts)}, and {level}"

    @property
    def flags(self) -> list[str] | None:
        """None if `fit` does not have the method."""
        setting, analysis = self.setting, self.setting.analysis
        if analysis.methods[0] not in ("emee", "emee_per_decision"):
            return None
        flags = ["--moderators", self.effect.formula, "--controls", self.baseline.formula]
        flags += ["--numerator", self._numerator[0], "--contrast", self._contrast]
        if analysis.window > 1:
            flags += ["--window", str(analysis.window)]
            flags += ["--window-outcome", "any"] * (analysis.methods[0] == "emee_per_decision")
        if self._example and self._example.missing is not None:
            flags.append("--drop-missing")
        if setting.significance != 0.05:
            flags += ["--significance", show(setting.significance)]
        return flags

    @property
    def command(self) -> str | None:
        """For a shell, with the analysis on its last line."""
        if self.flags is None:
            return None
        analysis, roles = self.setting.analysis, ROLES
        if analysis.window > 1 and analysis.methods[0] == "emee":
            roles = roles.replace("--outcome outcome", "--outcome window_outcome")
        probability = "probability"
        if has_schedule(self.setting) and not self._is_adaptive:  # `fit` needs every arm's
            probability = ",".join(f"probability_{k}" for k in range(self.setting.truth.arms + 1))
        lines = [f"simstudy fit FILE {roles}", f"--probability {probability}"]
        return (" " if WINDOWS else " \\\n    ").join([*lines, command_line(self.flags)])

    @cached_property
    def _example(self) -> Trial | None:
        """Of a model that may lose outcomes, or randomize in its own way."""
        model, rng = self.setting.model, np.random.default_rng(0)
        if not isinstance(model, ArrayModel):
            return None
        return draw_trial(model, self.setting.true_curves, 10, rng)

    @property
    def _is_adaptive(self) -> bool:
        return self._example is not None and self._example.probability is not None

    @property
    def _numerator(self) -> tuple[str, dict[str, Floats]]:
        """The flag's value and its columns. Adaptive data do not hold the design's schedule."""
        word, numerator = self.setting.analysis.numerator, self.setting.numerator
        if word == "estimate" or not self._is_adaptive:
            return word, {}
        if not np.ptp(numerator, axis=0).any():
            return ",".join(map(show, numerator[0].tolist())), {}
        columns = {f"numerator_{k}": x for k, x in enumerate(numerator.T)}
        return ",".join(columns), columns

    @property
    def _contrast(self) -> str:
        design = self.setting.working
        contrast = contrast_name(design.contrast, design.arms)
        if isinstance(contrast, str):
            return contrast
        return ";".join(",".join(map(show, row)) for row in contrast)


def has_schedule(setting: Setting) -> bool:
    """Whether the randomization changes over time."""
    return bool(np.ptp(setting.working_curves.randomization, axis=0).max() > 1e-12)


def _fitted(own: Terms | None, basis: Floats, curves: dict[str, Floats]) -> Fitted:
    if own is not None:
        formula = own if isinstance(own, str) else " + ".join(own) or "1"
        return Fitted("constant" if formula == "1" else f"fitted on {formula}", formula, {})
    if shape := terms_in_time(basis):
        return Fitted(shape + " in time" * (shape != "constant"), FORMULAS[shape], {})
    kept: dict[str, Floats] = {}
    for name, curve in curves.items():
        if _rank(basis[:, 0], *map(np.log, [*kept.values(), curve])) > len(kept) + 1:
            kept[name] = curve
    if _rank(basis, *map(np.log, kept.values())) != basis.shape[1]:  # arms that come and go
        kept = {f"curve_{j}": np.exp(x) for j, x in enumerate(basis.T[1:], 1)}
    formula = " + ".join(f"log({name})" for name in kept)
    return Fitted("fitted on the curves given point by point", formula, kept)


def _rank(*columns: Floats) -> int:
    return int(np.linalg.matrix_rank(np.column_stack(columns), tol=1e-8))
