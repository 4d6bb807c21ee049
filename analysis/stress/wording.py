"""Phrases that a stress test's answer, tables and protocol paragraph share."""

import re
from collections.abc import Iterable

import numpy as np

from simstudy import limits
from simstudy.settings.setting import Setting
from simstudy.sizing.search import Needed
from simstudy.stress.results import Level, Stress
from simstudy.stress.scenarios import Scenario

from ..plots.symbols import as_text

SOURCES = {"given": "you", "pilot": "pilot", "convention": "convention"}


def number(value: float) -> str:
    """Five significant digits, and no exponent."""
    return np.format_float_positional(value + 0.0, 5, fractional=False, trim="-")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Iterable[str]) -> str:
    *first, last = items = list(items)
    if any("," in item or " and " in item for item in items) and first:
        return f"{'; '.join(first)}; and {last}"
    return " and ".join(filter(None, [", ".join(first), last]))


def size(needed: Needed) -> str:
    if needed.n is None:
        return "none"
    if needed.interval is None:
        return f"about {needed.n}, not simulated"
    return "{} ({} to {})".format(needed.n, *needed.interval)


def in_a_sentence(label: str) -> str:
    """A figure's label without its capital, or the symbol at its end."""
    words = re.sub(r", [θν]\S*$", "", as_text(label))
    return words[0].lower() + words[1:] if words[1:2].islower() else words


def spelled_out(label: str) -> str:
    """The same with no abbreviation, for a reader who has only the paragraph."""
    words = re.sub(r"^ATE of", "relative risk of", in_a_sentence(label))
    return "success probability under no treatment" if words == "ASPN" else words


def changes(scenario: Scenario) -> str:
    """Exactly what differs from the plan."""
    return listed(f"{in_a_sentence(x.label)} = {number(value)}" for x, value in scenario.items())


def when(scenario: Scenario) -> str:
    """The same, to be read aloud."""
    values = (f"the {spelled_out(x.label)} is {number(value)}" for x, value in scenario.items())
    return f"when {listed(values)}"


def null_in_words(level: Level) -> str:
    is_common = level.setting.hypothesis == "equal_effects"
    return "every arm has the strongest one's effect" if is_common else "no arm has an effect"


def reaches(stress: Stress) -> str:
    needed, target = stress.assumed.needed, f"{stress.planned.power:g}"
    if needed.n is None:
        return f"does not reach {target} at any n up to {limits.PEOPLE:,}"
    if needed.interval is None:
        return f"should reach {target} at about n = {needed.n}, which is too large to simulate"
    interval = "95% Monte Carlo interval {} to {}".format(*needed.interval)
    return f"reaches {target} at n = {needed.n} ({interval})"


def has_other_truth(planned: Setting) -> bool:
    return planned.truth != planned.working
