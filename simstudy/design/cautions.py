"""Reasons to doubt the formula's answer, or that a design says what was meant."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..estimators.wald import independent_rows
from .curves import Curves, scaled_time
from .design import SHAPES, Design

SMALL_N = 30
SMALL_N_WITH_ARMS = 40  # for a continuous outcome and several active arms
FEW_EVENTS = 40  # successes, and failures, in each arm for each term of its effect
WIDE_SPREAD = 1.08  # of the statistic; it turns a power of 0.8 into 0.78
ARMS_NAMED = 4
AS_IF_ROUNDED = 0.02  # how far rounding to two decimals can move a log relative risk
OFF_SHAPE = 0.05


def cautions(design: Design | Curves, n: int) -> tuple[str, ...]:
    """List the slips and doubts, for an answer that no simulation has checked."""
    found = doubts(design, n)
    if found:
        found[-1] += " `simstudy size` checks the formula by simulation."
    return (*(slips(design) if isinstance(design, Design) else []), *found)


def doubts(design: Design | Curves, n: int) -> list[str]:
    """Say why the formula's power with n people may not be the test's."""
    curves = Curves.of(design) if isinstance(design, Design) else design
    labels, found = _arm_labels(design), list(_doubts_at_any_n(curves))
    if curves.kind.has_events:
        found = [*(_few_events(curves, n, labels) or _lopsided(curves, labels)), *found]
    if not curves.kind.has_events and curves.arms > 1 and n < SMALL_N_WITH_ARMS:
        found.append(
            f"With several active arms and fewer than {SMALL_N_WITH_ARMS} people the formula "
            "overstates power, by about 0.03 and at times by 0.09."
        )
    elif n < SMALL_N:
        found.append(f"With fewer than {SMALL_N} people the formula can overstate power.")
    return found


def slips(design: Design) -> list[str]:
    """Describe the keys that do not do what they seem to."""
    return [*unused_keys(design), *_terms_from_rounding(design)]


@lru_cache(maxsize=256)
def expected_events(curves: Curves) -> Floats:
    """Count one person's successes, then failures, at each level 0 … K. Shape (2, K + 1)."""
    points = curves.availability[:, None] * curves.randomization
    successes = (points * curves.success).sum(axis=0)
    return np.array([successes, (points.sum(axis=0) - successes).clip(min=0)])


@lru_cache(maxsize=256)
def statistic_spread(curves: Curves) -> float:
    """Return the standard deviation of √(Wald statistic), which the formula takes to be 1.

    An arm's standard error moves with its estimate. If an arm that is seldom given has more
    successes than the rest, the two move the statistic the same way, and power is lost. By the
    delta method on the log success rates, with E_a successes and variance v_a at level a, and
    c_a its weight in the statistic T², the variance is Σ_a (c_a + c_a²/2E_a)²·v_a / T².
    """
    if not curves.kind.has_events:
        return 1.0
    successes, failures = expected_events(curves)
    if curves.contrast.shape[1] != curves.arms or not len(curves.contrast) or not failures.all():
        return 1.0
    rate = successes / (successes + failures)
    variance = (1 - rate) / successes
    contrast = independent_rows(curves.contrast)
    contrast = np.column_stack([-contrast.sum(axis=1), contrast])  # over levels 0 … K
    gap = contrast @ np.log(rate)
    weights = np.linalg.solve((contrast * variance) @ contrast.T, gap) @ contrast
    slopes, statistic = weights + weights**2 / (2 * successes), weights @ np.log(rate)
    return float(np.sqrt(slopes**2 @ variance / statistic)) if statistic > 1e-12 else 1.0


def terms_in_time(basis: Floats) -> str | None:
    """Name the shape whose terms span the same as this basis (T, p), if any."""
    terms = basis.shape[1]
    fits = terms <= len(SHAPES) and _distance(basis, _polynomial(terms, len(basis))) < 1e-6
    return SHAPES[terms - 1] if fits else None


def unused_keys(design: Design) -> list[str]:
    effect = ("effect_shape", design.kind.effect_key, isinstance(design.effects[0], tuple))
    shaped = {
        "effect_theta": effect,
        "gap_theta": effect,
        "baseline_theta": ("baseline_shape", "aspn", isinstance(design.aspn, tuple)),
        "availability_theta": ("availability_shape", "aa", isinstance(design.aa, tuple)),
    }
    found = []
    for theta, (shape, level, is_pointwise) in shaped.items():
        if not getattr(design, theta):
            continue
        if getattr(design, level) is None:
            found.append(f"{theta} has no effect on a {design.outcome} outcome.")
        elif is_pointwise:
            found.append(f"{theta} has no effect while {level} is given point by point.")
        elif getattr(design, shape) == "constant":
            found.append(f"{theta} has no effect while {shape} is constant.")
    return found


def _arm_labels(design: Design | Curves) -> list[str]:
    label = design.arm_label if isinstance(design, Design) else "arm {}".format
    return ["arm 0 (no treatment)", *map(label, range(1, design.arms + 1))]


def _few_events(curves: Curves, n: int, labels: list[str]) -> list[str]:
    terms, events = curves.f.shape[1], n * expected_events(curves)
    fewest, enough = events.min(axis=0), FEW_EVENTS * terms
    short = [level for level in np.argsort(fewest, kind="stable") if fewest[level] < enough]
    if not short:
        return []
    kinds = np.where(events[0] <= events[1], "successes", "failures")
    named = [
        f"{labels[level]} expects {np.floor(10 * fewest[level]) / 10:g} {kinds[level]}"
        for level in short[:ARMS_NAMED]
    ]
    if len(short) > ARMS_NAMED:
        named.append(f"and {len(short) - ARMS_NAMED} more")
    why = f" ({FEW_EVENTS} for each term of the effect)" if terms > 1 else ""
    return [
        f"Events are few with n = {n}: {', '.join(named)}. With under {enough} in an arm{why}, "
        "the formula can misstate the power and the type I error."
    ]


def _lopsided(curves: Curves, labels: list[str]) -> list[str]:
    if statistic_spread(curves) <= WIDE_SPREAD:
        return []
    rarest = int(expected_events(curves).sum(axis=0).argmin())
    return [
        f"The randomization is lopsided: {labels[rarest]} is given so seldom that, with effects "
        "of this size, the formula overstates the power by about 0.02 or more."
    ]


@lru_cache(maxsize=256)
def _doubts_at_any_n(curves: Curves) -> tuple[str, ...]:
    found = []
    needed = (curves.randomization[:, 1:, None] * curves.f[:, None, :]).reshape(len(curves.f), -1)
    if _distance(needed, curves.g) >= 1e-8 * abs(needed).max():
        found.append(
            "The formula's guarantee needs p_t(k)·f_t in the span of g_t, and it is not: the "
            "baseline's shape is simpler than the effect's or the randomization's."
        )
    kind = curves.kind
    baseline = kind.to_analysis(curves.baseline)
    fitted = {kind.effect_key: (curves.effect, curves.f), "aspn": (baseline, curves.g)}
    what = "The logarithm" if kind.is_ratio else "The curve"
    found += [
        f"{what} of {key} is up to {distance:.2g} away from the shape that the analysis "
        "fits to it, so the formula is only approximate."
        for key, (curve, basis) in fitted.items()
        if (distance := _distance(curve, basis)) > OFF_SHAPE
    ]
    return tuple(found)


def _terms_from_rounding(design: Design) -> list[str]:
    if not isinstance(design.effects[0], tuple) or design.effect_shape != "constant":
        return []
    curves = Curves.of(design)
    terms, key = curves.f.shape[1], design.kind.effect_key
    scale = " on the log scale" if design.kind.is_ratio else ""
    for fewer, shape in enumerate(SHAPES[: terms - 1], 1):
        if _distance(curves.effect, _polynomial(fewer, len(curves.f))) < AS_IF_ROUNDED:
            mend = f"give one {key} an arm" if shape == "constant" else f"set effect_shape={shape}"
            return [
                f"{key} is {shape}{scale} but for what looks like rounding, yet as given "
                f"it takes {terms} terms an arm in the analysis, which costs power. To fit "
                f"{fewer}, {mend}."
            ]
    return []


def _polynomial(terms: int, points: int) -> Floats:
    return np.vander(scaled_time(points), terms, increasing=True)


def _distance(curves: Floats, basis: Floats) -> float:
    """Measure how far the curves are, at worst, from their least-squares fit on the basis."""
    return float(abs(curves - basis @ np.linalg.lstsq(basis, curves)[0]).max())
