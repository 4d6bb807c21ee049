"""Claims that compare settings with each other, or a sample size with the published one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..plots.settings import Sweep
from . import rule
from .rule import AGREES, DIFFERS, POWER_MARGIN, Verdict

PUBLISHED_N = 1197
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
    n = _sizes(sweeps).get((3.62, 3.27))
    if n is None:
        return Verdict(claim)
    return Verdict(claim, AGREES if n == PUBLISHED_N else DIFFERS, f"{n:.0f}", "Calculated.")


def _lower_bound(sweeps: Mapping[str, Sweep]) -> Verdict:
    claim = "Taking the lower bound of each ATE is conservative"
    sizes = _sizes(sweeps)
    lower, usual = sizes.get((3.62, 3.1)), sizes.get((3.62, 3.27))
    if lower is None or usual is None:
        return Verdict(claim)
    detail = f"Calculated: the Drink Less n with arm 1's ATE at 3.1, against {usual:.0f} at 3.27."
    return Verdict(claim, AGREES if lower >= usual else DIFFERS, f"{lower:.0f}", detail)


def _sizes(sweeps: Mapping[str, Sweep]) -> dict[tuple[float, float], float]:
    """n by ATE₂ and ATE₁, on the grid of Figure 1(a)."""
    if "drink_less_sizes" not in sweeps:
        return {}
    sweep = sweeps["drink_less_sizes"]
    rows = sweep.columns(["design.ate_2", "design.ate_1", "n"])
    rows = rows[sweep.valid & (sweep.column("factor.figure") == "1a")]
    return {(second, first): n for second, first, n in rows.itertuples(index=False)}
