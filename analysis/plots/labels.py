"""Words and the paper's symbols for config keys and their values.

A label is words, then perhaps a comma and a symbol. Legends and titles use the symbol alone.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from simstudy.estimators.kind import Kind
from simstudy.estimators.outcomes import OUTCOMES

from .specs import WITHIN_A_SETTING
from .symbols import literal

_DESIGN = {
    "decision_points": ("decision points", "T"),
    "days": ("days", ""),
    "names": ("arms", ""),
    "points_per_day": ("decision points a day", ""),
    "randomization": ("randomization", ""),
    "contrast": ("contrast", "L"),
    "ate": ("average effect", "ATE"),
    "outcome": ("outcome", ""),
    "effect": ("average effect", "ATE"),
    "aspn": ("average baseline", "ASPN"),
    "aa": ("average availability", "AA"),
    "effect_shape": ("effect shape", ""),
    "effect_theta": ("effect trend", "θ_{f1}"),
    "gap_theta": ("trend of the gap between arms", "θ_{f2}"),
    "baseline_shape": ("baseline shape", ""),
    "baseline_theta": ("baseline trend", "θ_g"),
    "availability_shape": ("availability shape", ""),
    "availability_theta": ("availability trend", "θ_τ"),
}
_SIDES = {"design": ("", ""), "truth": ("true ", "^*"), "working": ("working ", "^w")}
_KEYS = {
    "n": "Sample size, n",
    "model": "Generative model",
    "policy": "Policy",
    "mean_outcome": "Mean outcome",
    "violation.size": "Size of the violation",
    "working.knows": "Calculator knows",
    "analysis.methods": "Methods",
    "analysis.moderators": "Moderators",
    "analysis.controls": "Controls",
    "analysis.window": "Outcome window in decision points, Δ",
    "analysis.tests": "Listed tests",
    "analysis.multiplicity": "Correction for multiple tests",
    "significance": "Significance level, η",
    "power": "Target power",
    "predicted_power": "Large-sample rejection rate",
    "failed": "Failed fits",
    "marginal_aspn": "ASPN under the model",
    "marginal_aa": "AA under the model",
    "sized_aspn": "ASPN given to the calculator",
    "sized_aa": "AA given to the calculator",
    "sd": "SD of the estimate",
    "rmse": "Root mean squared error",
    "mean_se": "Mean standard error",
    "calculator_se": "Calculator's SE",
    "mean": "Mean estimate",
    "mse": "Mean squared error",
    "model_se": "Model standard error",
    "target_bias": "Bias against the target effect",
    "relative_se_error": "Error of the standard error (%)",
    "relative_precision": "Precision gained over the first method (%)",
    "bias_eliminated_coverage": "Coverage with the bias removed",
    "interval_width": "Width of the 95% interval",
}
_VALUES = {
    "model": {"gm0": "GM-0", "gm_sc": "GM-SC", "gm_ea": "GM-EA", "weekend": "Weekend",
              "covariate": "Covariate", "carry_over": "Carry-over", "dropout": "Dropout",
              "heterogeneous": "People differ", "missing": "Missing outcomes"},
    "policy": {"fixed": "Fixed probabilities", "thompson": "Thompson sampling",
               "stratified": "By strata", "limit": "Limited prompts"},
    "method": {"emee": "EMEE-catA", "gee_independence": "GEE-ind", "gee_exchangeable": "GEE-exch",
               "emee_per_decision": "Per-decision EMEE-catA", "wcls": "WCLS"},
    "test": {"primary": "The design's test", "any_effect": "Any effect",
             "arms_differ": "Arms differ", "effect_changes": "Effect changes",
             "average_effect": "Average effect",
             "any": "At least one listed test", "all": "Every listed test"},
    "violation": {
        "none": "No violation", "aspn": "Wrong ASPN", "availability": "Wrong AA",
        "effect_ratio": "Wrong rATE", "effect_scale": "Wrong ATEs",
        "effect_pattern": "Wrong effect shape", "baseline_pattern": "Wrong baseline shape",
        "availability_pattern": "Wrong availability shape",
    },
    "design.contrast": {"any_effect": "Any effect", "arms_differ": "Arms differ",
                        "effect_changes": "Effect changes", "average_effect": "Average effect"},
    "hypothesis": {"alternative": "Alternative", "no_effect": "No effect",
                   "equal_effects": "Equal effects"},
}  # fmt: skip


@dataclass(frozen=True)
class Labels:
    own: Mapping[str, str] = field(default_factory=dict)  # from models, violations and the study
    sizes: Mapping[str, float] = field(default_factory=dict)  # of the violations that have just one
    arms: Sequence[str] = ()  # the active arms' names, as the user typed them
    kinds: Sequence[Kind] = (OUTCOMES["binary"],)  # of outcome, among the settings

    @property
    def coefficient(self) -> str:
        """Say what a coefficient is, as in "log relative risk"."""
        return " or ".join(kind.coefficient_words for kind in self.kinds)

    @property
    def coefficients(self) -> str:
        return " or ".join(f"{kind.coefficient_words}s" for kind in self.kinds)

    def arm(self, number: int) -> str:
        """Return an arm's name as plain text, which is no label."""
        if number == 0:
            return "No treatment"
        return self.arms[number - 1] if 0 < number <= len(self.arms) else f"Arm {number}"

    def of(self, key: str, violations: Iterable[str] = ()) -> str:
        """A violation's size is named after the violation, if the settings have just one."""
        if key in self.own:
            return self.own[key]
        sizes = {self.own.get(f"{key}:{name}") for name in violations} - {None}
        if len(sizes) == 1:
            return str(sizes.pop())
        if share := re.fullmatch(r"share_(\d+)", key):
            return f"{literal(self.arm(int(share[1])))}: share of points"
        return _KEYS.get(key) or _design_label(key, self.arms) or _capital(_words(key))

    def short(self, key: str) -> str:
        return self._words_and_symbol(key)[1] or self.of(key)

    def without_symbol(self, key: str) -> str:
        return self._words_and_symbol(key)[0]

    def _words_and_symbol(self, key: str) -> tuple[str, str]:
        label = self.of(key)
        words, _, symbol = label.rpartition(", ")
        is_symbol = words and " " not in symbol and not re.fullmatch("[a-z]{2,}", symbol)
        ends_in_name = any(label.endswith(literal(name)) for name in self.arms if ", " in name)
        return (words, symbol) if is_symbol and not ends_in_name else (label, "")

    def value(self, key: str, value: object) -> str:
        """Return the label of a value. A violation's has its size."""
        words = literal(self.words(key, value))
        if key == "violation" and (size := self.sizes.get(str(value))) is not None:
            return f"{words} (size {value_words('violation.size', size)})"
        return words

    def words(self, key: str, value: object) -> str:
        """Return a value in words, as plain text."""
        if key == "test" and self.arms and re.fullmatch(r"arm_\d+(_vs_arm_\d+)?", str(value)):
            return " vs ".join(self.arm(int(x)) for x in re.findall(r"\d+", str(value)))
        if key == "design.names" and self.arms:
            return "; ".join(self.arms)
        if key == "analysis.methods" and len(self.kinds) == 1:
            value = re.sub(r"\bemee\b(?!\.)", self.kinds[0].method, str(value))
        return value_words(key, value)

    def level(self, keys: Iterable[str], values: Iterable[object]) -> str:
        """Give values enough words to stand alone, as in "Linear effect, ASPN = 0.2"."""
        pairs = [(key, x) for key, x in zip(keys, values, strict=True)]
        given = [(key, x) for key, x in pairs if not pd.isna(x)] or pairs
        return ", ".join(self._phrase(key, x) for key, x in given)

    def _phrase(self, key: str, value: object) -> str:
        words = self.value(key, value)
        if key in ("model", "policy", "violation", *WITHIN_A_SETTING) or value in _VALUES.get(
            key, ()
        ):
            return words
        if key.endswith("_shape") and key not in self.own and _design_label(key):
            return f"{_capital(words)} {self.of(key).lower().removesuffix(' shape')}"
        is_number = isinstance(value, Real) and not isinstance(value, bool) and pd.notna(value)
        return f"{self.short(key)}{' = ' if is_number else ': '}{words}"


def value_words(key: str, value: object) -> str:
    if pd.isna(value):
        return "not set"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return f"{value:z.10g}".replace("-", "−")
    text = str(value)
    if key in ("model", "policy"):
        return " + ".join(_VALUES[key].get(part, part) for part in text.split("+"))
    if key == "analysis.methods":
        return " + ".join(value_words("method", part) for part in text.strip("[]").split(","))
    if key == "test":
        return _VALUES[key].get(text) or _capital(_words(text))
    return _VALUES.get(key, {}).get(text, text)


def clipped(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def in_a_sentence(label: str) -> str:
    """Return the label with a small first letter, unless it starts with an abbreviation."""
    return label[0].lower() + label[1:] if re.match(r"[A-Z][a-z]+\b", label) else label


def _design_label(key: str, arms: Sequence[str] = ()) -> str:
    found = re.fullmatch(r"(\w+)\.(\w+?)(?:_(\d+|last))?", key)
    if not found or found[1] not in _SIDES or found[2] not in _DESIGN:
        return ""
    (side, mark), (words, symbol) = _SIDES[found[1]], _DESIGN[found[2]]
    if found[3] and found[2] in ("ate", "effect"):
        names = {str(number): name for number, name in enumerate(arms, 1)}
        if name := arms[-1] if arms and found[3] == "last" else names.get(found[3]):
            return f"{_capital(side + words)} of {literal(name)}"
        words += " of the last arm" if found[3] == "last" else f" of arm {found[3]}"
        symbol += "_K" if found[3] == "last" else f"_{{{found[3]}}}"
    elif found[3]:
        words, symbol = f"{words} (element {found[3]})", ""
    return _capital(side + words) + (f", ${symbol}{mark}$" if symbol else "")


def _words(key: str) -> str:
    return key.rpartition(".")[2].replace("_", " ")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:] if len(text) > 1 else text
