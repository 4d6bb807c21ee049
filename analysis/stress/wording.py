"""A stress test's assumptions and scenarios, in words that need no glossary.

Everything here is plain text, so a dollar sign in an arm's name is only a dollar sign.
"""

import re

import numpy as np

from simstudy.design.design import Design
from simstudy.models.base import parameters_of
from simstudy.plugins.loading import BUILT_IN
from simstudy.stress.scenarios import Assumption, Scenario

from ..plots.symbols import as_text
from ..size.protocol import listed

SOURCES = {"given": "you", "pilot": "the pilot", "convention": "convention"}
_NOUNS = {
    "aspn": "success rate with no treatment",
    "aa": "availability",
    "effect_linear": "linear pattern in the effects",
    "effect_quadratic": "quadratic pattern in the effects",
    "baseline_linear": "linear pattern in the baseline",
    "baseline_quadratic": "quadratic pattern in the baseline",
    "availability_linear": "linear pattern in availability",
    "availability_periodic": "periodic pattern in availability",
}
# A pattern does the first of these if its θ is negative, and the second if it is positive.
_PATTERNS = {
    "effect_linear": ("the effects grow over time", "the effects fade over time"),
    "effect_quadratic": ("the effects dip mid-trial", "the effects peak mid-trial"),
    "baseline_linear": ("the baseline falls over time", "the baseline rises over time"),
    "baseline_quadratic": ("the baseline peaks mid-trial", "the baseline dips mid-trial"),
    "availability_linear": ("availability rises over time", "availability falls over time"),
    "availability_periodic": ("availability comes in waves", "availability comes in waves"),
}
# The built-in models' own labels are for a binary outcome.
_IN_STANDARD_DEVIATIONS = {
    "lag_effect": "correlation of consecutive outcomes",
    "after_success": "change in availability after an outcome above 0",
    "weekend_effect": "shift in the outcome at weekends",
    "carry_over": "share of the effect that carries over",
    "baseline_spread": "SD of people's mean outcomes",
    "effect_spread": "SD of people's effects",
    "missing_if_success": "factor on missingness for an outcome above 0",
}
_SHARES = {
    "aspn": "the success rate with no treatment is {}",
    "aa": "people are available {} of the time",
    "dropout": "{} drop out by the end",
    "missing": "{} of outcomes are missing",
}


def noun(assumption: Assumption, design: Design) -> str:
    """Name an assumption, as in the middle of a sentence."""
    key, owner, kind = assumption.key, assumption.owner, design.kind
    if _is_built_in(assumption) and not kind.is_ratio and key in _IN_STANDARD_DEVIATIONS:
        return _IN_STANDARD_DEVIATIONS[key]
    if owner is not None:
        name = next(x for x in parameters_of(owner) if x.lower() == key)
        if name not in owner.labels and assumption.is_of_policy:
            return f"policy's {name}"
        label = re.sub(r", [θν]\S*$", "", as_text(str(owner.labels.get(name, name)))) or name
        return label[0].lower() + label[1:] if label[1:2].islower() else label
    first, last = design.arm_label(1), design.arm_label(design.arms)
    if key == "ratio":
        return f"risk ratio of {last} to {first}"
    if key == "gap":
        return f"standardised lead of {last} over {first}"
    if assumption.weights:
        effect = kind.effect_words if kind.is_ratio else "standardised effect"
        return f"{effect} of {design.arm_label(int(key.rpartition('_')[2]))}"
    return _NOUNS[key]


def _is_built_in(assumption: Assumption) -> bool:
    return type(assumption.owner).__module__.startswith(BUILT_IN)


def change(assumption: Assumption, value: float, design: Design) -> str:
    """Say in one clause that an assumption has this value, and what the plan had instead."""
    key, owner = assumption.key, assumption.owner
    if owner is None and key in _PATTERNS:
        if_negative, if_positive = _PATTERNS[key]
        return f"{if_positive if value > 0 else if_negative} (shape {value:.3g})"
    if key in _SHARES and (owner is None or _is_built_in(assumption)):
        found, assumed = _told_apart(100 * value, 100 * assumption.assumed)
        clause, assumed = _SHARES[key].format(f"{found}%"), f"{assumed}%"
        if key == "dropout" and (days := getattr(owner, "dropout_days", None)):
            clause += f" of day {days:g}"
    else:
        found, assumed = _told_apart(value, assumption.assumed)
        clause = f"the {noun(assumption, design)} is {found}"
    return f"{clause}, not {assumed}" if assumption.assumed else clause


def changes(scenario: Scenario, design: Design) -> str:
    """Say all that differs from the plan."""
    return listed(change(x, value, design) for x, value in scenario.items())


def scenario_name(scenario: Scenario, design: Design) -> str:
    """Name a scenario for a table or a legend."""
    if not scenario:
        return "As planned"
    if len(scenario) == 1:
        return capitalised(changes(scenario, design))
    return f"The cautious corner: {len(scenario)} assumptions at their worst at once"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def number(value: float, digits: int = 5) -> str:
    """Write so many significant digits, with no exponent."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def _told_apart(one: float, other: float) -> tuple[str, str]:
    """Round two values to three digits, or to as many as show how far apart they are."""
    for digits in range(3, 9):
        first, second = number(one, digits), number(other, digits)
        if abs(float(first) - float(second) - (one - other)) <= 0.15 * abs(one - other):
            break
    return first, second
