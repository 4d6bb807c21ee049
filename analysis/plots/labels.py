"""Words and the paper's symbols for config keys and their values.

A label is words, then perhaps a comma and a symbol. Legends and titles use the symbol alone.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_DESIGN = {
    "decision_points": ("decision points", "T"),
    "randomization": ("randomization", ""),
    "contrast": ("contrast", "L"),
    "ate": ("average effect", "ATE"),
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
    "violation.size": "Size of the violation",
    "working.knows": "Calculator knows",
    "analysis.methods": "Methods",
    "analysis.moderators": "Moderators",
    "analysis.controls": "Controls",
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
}
_VALUES = {
    "model": {"gm0": "GM-0", "gm_sc": "GM-SC", "gm_ea": "GM-EA", "weekend": "Weekend",
              "covariate": "Covariate"},
    "method": {"emee": "EMEE-catA", "gee_independence": "GEE-ind", "gee_exchangeable": "GEE-exch"},
    "violation": {
        "none": "No violation", "aspn": "Wrong ASPN", "availability": "Wrong AA",
        "effect_ratio": "Wrong rATE", "effect_scale": "Wrong ATEs",
        "effect_pattern": "Wrong effect shape", "baseline_pattern": "Wrong baseline shape",
        "availability_pattern": "Wrong availability shape",
    },
    "design.contrast": {"any_effect": "Any effect", "arms_differ": "Arms differ"},
    "hypothesis": {"alternative": "Alternative", "no_effect": "No effect",
                   "equal_effects": "Equal effects"},
}  # fmt: skip


@dataclass(frozen=True)
class Labels:
    own: Mapping[str, str] = field(default_factory=dict)  # from models, violations and the study

    def of(self, key: str, violations: Iterable[str] = ()) -> str:
        """A violation's size is named after the violation, if the settings have just one."""
        if key in self.own:
            return self.own[key]
        sizes = {self.own.get(f"{key}:{name}") for name in violations} - {None}
        if len(sizes) == 1:
            return str(sizes.pop())
        return _KEYS.get(key) or _design_label(key) or _capital(_words(key))

    def short(self, key: str) -> str:
        words, comma, symbol = self.of(key).rpartition(", ")
        is_symbol = " " not in symbol and not re.fullmatch("[a-z]{2,}", symbol)
        return symbol if is_symbol else words + comma + symbol

    def level(self, keys: Iterable[str], values: Iterable[Any]) -> str:
        """Values with enough words to stand alone, as in "Linear effect, ASPN = 0.2"."""
        pairs = [(key, x) for key, x in zip(keys, values, strict=True)]
        given = [(key, x) for key, x in pairs if not pd.isna(x)] or pairs
        return ", ".join(self._phrase(key, x) for key, x in given)

    def _phrase(self, key: str, value: Any) -> str:
        words = value_words(key, value)
        if key in ("model", "coefficient") or value in _VALUES.get(key, ()):
            return words
        if key.endswith("_shape") and key not in self.own and _design_label(key):
            return f"{_capital(words)} {self.of(key).lower().removesuffix(' shape')}"
        is_number = isinstance(value, Real) and not isinstance(value, bool) and pd.notna(value)
        return f"{self.short(key)}{' = ' if is_number else ': '}{words}"


def value_words(key: str, value: Any) -> str:
    if pd.isna(value):
        return "not set"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return f"{value:z.10g}".replace("-", "−")
    if key == "model":
        return " + ".join(_VALUES[key].get(part, part) for part in value.split("+"))
    return _VALUES.get(key, {}).get(value, str(value))


def _design_label(key: str) -> str:
    found = re.fullmatch(r"(\w+)\.(\w+?)(?:_(\d+|last))?", key)
    if not found or found[1] not in _SIDES or found[2] not in _DESIGN:
        return ""
    (side, mark), (words, symbol) = _SIDES[found[1]], _DESIGN[found[2]]
    if found[3] and found[2] == "ate":
        words += " of the last arm" if found[3] == "last" else f" of arm {found[3]}"
        symbol += "_K" if found[3] == "last" else f"_{{{found[3]}}}"
    elif found[3]:
        words, symbol = f"{words} (element {found[3]})", ""
    return _capital(side + words) + (f", ${symbol}{mark}$" if symbol else "")


def _words(key: str) -> str:
    return key.rpartition(".")[2].replace("_", " ")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:] if len(text) > 1 else text
