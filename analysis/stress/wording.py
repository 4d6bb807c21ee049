"""A stress test's assumptions and scenarios, in words that need no glossary.

Everything here is plain text, so a dollar sign in an arm's name is only a dollar sign.
"""

import re
from collections.abc import Sequence

import numpy as np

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
_SHARES = {
    "aspn": "the success rate with no treatment is {}",
    "aa": "people are available {} of the time",
    "dropout": "{} drop out by the end",
    "missing": "{} of outcomes are missing",
}


def noun(assumption: Assumption, names: Sequence[str]) -> str:
    """Name an assumption, as in the middle of a sentence. `names` are the active arms'."""
    key, model = assumption.key, assumption.model
    if model is not None:
        name = next(x for x in parameters_of(model) if x.lower() == key)
        label = re.sub(r", [θν]\S*$", "", as_text(str(model.labels.get(name, name)))) or name
        return label[0].lower() + label[1:] if label[1:2].islower() else label
    if key == "ratio":
        return f"risk ratio of {names[-1]} to {names[0]}"
    if assumption.exponents:
        return f"relative risk of {names[int(key.removeprefix('ate_')) - 1]}"
    return _NOUNS[key]


def change(assumption: Assumption, value: float, names: Sequence[str]) -> str:
    """Say in one clause that an assumption has this value, and what the plan had instead."""
    key, model = assumption.key, assumption.model
    if model is None and key in _PATTERNS:
        if_negative, if_positive = _PATTERNS[key]
        return f"{if_positive if value > 0 else if_negative} (shape {value:.3g})"
    if key in _SHARES and (model is None or type(model).__module__.startswith(BUILT_IN)):
        found, assumed = _told_apart(100 * value, 100 * assumption.assumed)
        clause, assumed = _SHARES[key].format(f"{found}%"), f"{assumed}%"
    else:
        found, assumed = _told_apart(value, assumption.assumed)
        clause = f"the {noun(assumption, names)} is {found}"
    return f"{clause}, not {assumed}" if assumption.assumed else clause


def changes(scenario: Scenario, names: Sequence[str]) -> str:
    """Say all that differs from the plan."""
    return listed(change(x, value, names) for x, value in scenario.items())


def scenario_name(scenario: Scenario, names: Sequence[str]) -> str:
    """Name a scenario for a table or a legend."""
    if not scenario:
        return "As planned"
    if len(scenario) == 1:
        return capitalised(changes(scenario, names))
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
