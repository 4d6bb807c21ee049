"""Claims that compare settings with each other, or a sample size with the published one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..plots.settings import Sweep
from . import rule
from .rule import AGREES, DIFFERS, POWER_MARGIN, Verdict

PUBLISHED_N, PUBLISHED_ATES = 1197, (3.27, 3.62)
_NU_4 = "model.after_success"


def compared(sweeps: Mapping[str, Sweep]) -> list[Verdict]:
    return [_recursion(sweeps), _drink_less_n(sweeps), _lower_bound(sweeps)]


def _recursion(sweeps: Mapping[str, Sweep]) -> Verdict:
    claim = "Approximating τ(t) does not change how power responds to the last outcome"
    rises = []
    for name in ("endogenous_availability", "endogenous_exact"):
        if name in sweeps:
            rows = sweeps[name].columns([_NU_4, "working.knows", "rejection_rate", "replicates"])
            rows = rows[sweeps[name].simulated & (rows["working.knows"] == "curves")]
            rises += [_rise(rows)] if rows[_NU_4].nunique() > 1 else []
    if len(rises) < 2:
        return Verdict(claim)
    (approximate, first), (exact, second) = rises
    gap, mcse = approximate - exact, np.hypot(first, second)
    reach = rule.critical_z() * mcse
    outcome = rule.judge((gap - reach, gap + reach), (-POWER_MARGIN, POWER_MARGIN))
    detail = (
        f"From ν4 = −0.2 to 0.2, power rises by {approximate:z.3f} with the approximate τ(t) and "
        f"by {exact:z.3f} with the exact one. The claim is a difference within {POWER_MARGIN}."
    )
    return Verdict(claim, outcome, f"{gap:z.4f} ± {mcse:.4f}", detail, (1,))


def _rise(rows: pd.DataFrame) -> tuple[float, float]:
    """The least-squares change in power over 0.4 of ν4, and its Monte Carlo standard error."""
    centred = rows[_NU_4] - rows[_NU_4].mean()
    weights, rates = 0.4 * centred / (centred @ centred), rows["rejection_rate"]
    pooled = (rates @ rows["replicates"] + 1) / (rows["replicates"].sum() + 2)
    return weights @ rates, np.sqrt(weights**2 @ (pooled * (1 - pooled) / rows["replicates"]))


def _drink_less_n(sweeps: Mapping[str, Sweep]) -> Verdict:
    claim = f"A new Drink Less trial needs {PUBLISHED_N} people"
    n = _sizes(sweeps).get(PUBLISHED_ATES)
    if n is None:
        return Verdict(claim)
    return Verdict(claim, AGREES if n == PUBLISHED_N else DIFFERS, f"{n:.0f}", "Calculated.")


def _lower_bound(sweeps: Mapping[str, Sweep]) -> Verdict:
    """It is conservative if the n at both lower bounds suffices for any ATEs in their ranges."""
    claim = "Taking the lower bound of each ATE is conservative"
    sizes, (first, second) = _sizes(sweeps), PUBLISHED_ATES
    low_1, low_2 = map(min, zip(PUBLISHED_ATES, *sizes, strict=True))
    pairs = [(low_1, low_2), (low_1, second), (first, low_2), PUBLISHED_ATES]
    if len({*pairs} & sizes.keys()) < len(pairs):
        return Verdict(claim)
    both, arm_1, arm_2, neither = (sizes[pair] for pair in pairs)
    larger = sum(n > both for n in sizes.values())
    detail = (
        f"Calculated: the Drink Less n with both ATEs at the foot of Figure 1(a)'s ranges, "
        f"{low_1:g} and {low_2:g}. The estimates need {neither:.0f}; lowering arm 1 alone gives "
        f"{arm_1:.0f}, and arm 2 alone {arm_2:.0f}. Of {len(sizes):,} pairs in the ranges, "
        f"{larger:,} need more than {both:.0f}; the most is {max(sizes.values()):.0f}."
    )
    return Verdict(claim, DIFFERS if larger else AGREES, f"{both:.0f}", detail)


def _sizes(sweeps: Mapping[str, Sweep]) -> dict[tuple[float, float], float]:
    """n by ATE₁ and ATE₂, on the grid of Figure 1(a)."""
    if "drink_less_sizes" not in sweeps:
        return {}
    sweep = sweeps["drink_less_sizes"]
    rows = sweep.columns(["design.ate_1", "design.ate_2", "n"])
    rows = rows[sweep.valid & (sweep.column("factor.figure") == "1a")]
    return {(first, second): n for first, second, n in rows.itertuples(index=False)}
