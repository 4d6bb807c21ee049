"""The tables of one fitted trial, worded and rounded so that a paper can take them as they are.

Each is made from a table of estimates, in which `arm` names a comparison, as in "tip vs none".
"""

import math
from collections.abc import Sequence

import pandas as pd

from simstudy.design.contrasts import Contrast
from simstudy.estimators.kind import Kind

from ..pages.blocks import Table

COEFFICIENT = ["estimate", "lower", "upper"]  # the columns of a coefficient and its interval


def effect_columns(kind: Kind) -> list[str]:
    """Name the columns of an effect and its interval on the user's scale."""
    if not kind.is_ratio:
        return COEFFICIENT
    name = kind.effect_words.replace(" ", "_")
    return [name, f"{name}_lower", f"{name}_upper"]


def confidence(significance: float) -> str:
    return f"{100 * (1 - significance):g}%"


def arm_name(label: str) -> str:
    """Put "arm" before a label that is a number, which would not read as a name."""
    return f"arm {label}" if label.isdecimal() else label


def effects(
    estimates: pd.DataFrame, kind: Kind, caption: str, significance: float, labels: dict[str, str]
) -> Table:
    """Show effects on their own scale. `labels` maps each heading on the left to its column."""
    value, *ends = effect_columns(kind)
    numbers = {
        kind.effect_words.capitalize(): _rounded(estimates, value),
        f"{confidence(significance)} CI": _intervals(estimates, ends),
        "p": _p_values(estimates["p_value"]),
    }
    if kind.is_ratio:
        initials = "".join(word[0] for word in kind.effect_words.upper().split())
        numbers[f"Log {initials}"] = _rounded(estimates, "estimate")
    numbers["SE"] = _rounded(estimates, "se")
    return Table(_labels(estimates, labels) | numbers, caption)


def coefficients(estimates: pd.DataFrame, caption: str, significance: float) -> Table:
    """Show coefficients as they are: that of a slope or of a spline's term is no effect."""
    value, *ends = COEFFICIENT
    numbers = {
        "Estimate": _rounded(estimates, value),
        "SE": _rounded(estimates, "se"),
        f"{confidence(significance)} CI": _intervals(estimates, ends),
        "p": _p_values(estimates["p_value"]),
    }
    return Table(_labels(estimates, {"Comparison": "arm", "Term": "term"}) | numbers, caption)


def tests_caption(significance: float, multiplicity: str) -> str:
    caption = f"Tests at level {significance:g}"
    if multiplicity == "none":
        return caption
    return f"{caption}, with {multiplicity.capitalize()}'s adjustment"


def joint_tests(tests: pd.DataFrame, caption: str, is_decided: bool) -> Table:
    """Show tests by their `hypothesis`, with each one's decision if `is_decided`."""
    primary = tests["contrast"] == "primary"
    columns = {
        "Null hypothesis": list(
            tests["hypothesis"].mask(primary, tests["hypothesis"] + " (primary)")
        ),
        "Wald": [f"{x:.2f}" for x in tests["statistic"]],
    }
    if tests["df2"].map(math.isinf).all():  # the Wald statistic is itself χ²
        columns["df"] = [str(x) for x in tests["df1"]]
    else:
        columns["F"] = [f"{x:.2f}" for x in tests["f"]]
        columns["df"] = [f"{a}, {b:g}" for a, b in zip(tests["df1"], tests["df2"], strict=True)]
    columns["p"] = _p_values(tests["p_value"])
    if tests["adjusted_p_value"].notna().any():
        columns["Adjusted p"] = _p_values(tests["adjusted_p_value"])
    if is_decided:
        columns["Rejected"] = ["yes" if x else "no" for x in tests["rejected"]]
    return Table(columns, caption)


def null_hypothesis(
    contrast: Contrast, arms: Sequence[str], terms: Sequence[str], moderators: Sequence[str]
) -> str:
    """Put a contrast in words, given the labels of the active arms and the terms of an effect."""
    if not isinstance(contrast, str):
        return "; ".join(_row_in_words(row, arms, terms) for row in contrast if any(row))
    return {
        "any_effect": "No arm has an effect" if len(arms) > 1 else "No effect",
        "arms_differ": "The arms have equal effects",
        "effect_changes": f"No effect depends on {' or '.join(moderators)}",
        "average_effect": "No effect on average over the treatments given",
    }[contrast]


def _row_in_words(weights: Sequence[float], arms: Sequence[str], terms: Sequence[str]) -> str:
    if len(weights) != len(arms):
        return f"{weighted_sum(weights, [f'{arm}:{term}' for arm in arms for term in terms])} = 0"
    named = [arm_name(arm) for arm, weight in zip(arms, weights, strict=True) if weight]
    if len(named) == 1:
        return f"No effect of {named[0]}"
    if len(named) == 2 and sum(weights) == 0:
        return f"Equal effects of {named[0]} and {named[1]}"
    return f"{weighted_sum(weights, [arm_name(arm) for arm in arms])} = 0"


def weighted_sum(weights: Sequence[float], names: Sequence[str]) -> str:
    """Write out a linear combination, as in `[2:day] - 0.5 [1:day]`."""
    added, subtracted = [], []
    for weight, name in zip(weights, names, strict=True):
        term = f"[{name}]" if abs(weight) == 1 else f"{abs(weight):g} [{name}]"
        if weight > 0:
            added.append(f"+ {term}")
        elif weight < 0:
            subtracted.append(f"- {term}")
    return " ".join(added + subtracted).removeprefix("+ ")


def _labels(estimates: pd.DataFrame, labels: dict[str, str]) -> dict[str, list[str]]:
    """Name a comparison only in the first of its rows."""
    shown = estimates.assign(arm=estimates["arm"].mask(estimates["arm"].duplicated(), ""))
    return {heading: [str(x) for x in shown[column]] for heading, column in labels.items()}


def _rounded(estimates: pd.DataFrame, column: str) -> list[str]:
    return list(map(_number, estimates[column], estimates["se"]))


def _intervals(estimates: pd.DataFrame, ends: list[str]) -> list[str]:
    return list(map("({}, {})".format, *(_rounded(estimates, end) for end in ends)))


def _number(value: float, se: float) -> str:
    """Round to three decimals, or to more or fewer where the standard error calls for them."""
    if not 0 < se < math.inf:
        return f"{value:z.3f}"
    magnitude = math.floor(math.log10(se))
    if not -8 <= magnitude < 9 or abs(value) >= 1e5 * max(se, 1):
        return f"{value:.2e}"
    decimals = 1 - magnitude if se < 0.005 else min(3, max(0, 3 - magnitude))
    return f"{value:z.{decimals}f}"


def _p_values(p_values: pd.Series) -> list[str]:
    return ["" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in p_values]
