"""The paragraphs of `simstudy size`."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.arrays import Floats, Integers
from simstudy.design.cautions import expected_events
from simstudy.settings.setting import Setting
from simstudy.sizing.advice import Advice
from simstudy.sizing.formula import beyond_formula, null_hypothesis
from simstudy.sizing.measured import Measured, falls_short
from simstudy.sizing.pilot import PilotEvidence
from simstudy.sizing.statement import Statement, has_schedule

from .caveats import inflated_level


def simulated_answer(advice: Advice) -> list[str]:
    """The first lines where the formula has none."""
    return [
        f"n = {advice.n}, power {advice.power:.4f}",
        f"This comes from simulation: no formula applies to {beyond_formula(advice.setting)}.",
        f"Null hypothesis: {null_hypothesis(advice.setting.working)}.",
    ]


def arm_names(setting: Setting, pilot: PilotEvidence | None) -> list[str]:
    numbered = [f"arm {arm}" for arm in range(1, setting.working.arms + 1)]
    if pilot and len(pilot.ate) == len(numbered):
        pairs = zip(numbered, pilot.arms[1:], strict=True)
        numbered = [x if x == f"arm {label}" else f"{x} ({label})" for x, label in pairs]
    return ["no treatment", *numbered]


def success_probabilities(setting: Setting) -> Floats:
    """At each level 0 … K, averaged over the available points at which it can be given."""
    curves = setting.working_curves
    weights = curves.availability[:, None] * curves.possible
    return np.average(curves.success, axis=0, weights=weights)


def implied(setting: Setting, names: Sequence[str], n: int) -> list[str]:
    """The design as chances that a clinician can hold against experience."""
    curves = setting.working_curves
    open_points = curves.availability > 0
    given = np.average(curves.randomization, axis=0, weights=curves.availability)
    lines = [
        f"The design has a person available at {_percent(curves.availability.mean())} of "
        f"{curves.decision_points:,} decision point{'s' * (curves.decision_points > 1)}. At those,"
    ]
    averages, successes = success_probabilities(setting), n * expected_events(curves)[0]
    for level, name in enumerate(names):
        points = np.flatnonzero(open_points & curves.possible[:, level])
        lines.append(
            f"  {name} is given {_percent(given[level])} of the time, and a success follows "
            f"{_percent(averages[level])} of the time ({successes[level]:,.0f} successes)"
            + _course(curves.success[points, level], points + 1)
        )
    return lines


def analysis(statement: Statement) -> str:
    text = f"This n is for one analysis: {statement.words}."
    setting = statement.setting
    design = setting.working
    is_pointwise = isinstance(design.ate[0], tuple) and design.effect_shape == "constant"
    if is_pointwise and setting.analysis.moderators is None and len(setting.terms) > 1:
        text += (
            " To fit a shape to the points of ate instead, set design.effect_shape to linear or "
            "quadratic; for a constant effect, set analysis.moderators=1."
        )
    if statement.flags is None:
        return f"{text} The `fit` command does not have that method."
    if setting.analysis.numerator != "estimate" and has_schedule(setting):
        text += " Left to itself, `fit` would estimate the numerator, which changes the power."
    if statement.columns:
        text += (
            f" Add the column(s) {', '.join(statement.columns)} to the data, with the design's "
            "value at each row's decision point; --json lists them."
        )
    return f"{text} With your own column names:"


def simulation(advice: Advice, found: Measured) -> Iterator[str]:
    target, formula_n = advice.setting.power, advice.formula_n
    for n, power in found.power.items():
        level = found.type_i_error.get(n)
        yield (
            f"In {power.replicates:,} simulated trials with n = {n}, power is {power}"
            + (f" and the type I error is {level}." if level else ".")
        )
        if n == formula_n != found.n:
            yield (
                f"So the formula's n falls short of power {target:g}."
                if falls_short(power, target)
                else f"Those are too few trials to confirm power {target:g} there."
            )
    if found.others:
        rates = "; ".join(f"{name} {rate}" for name, rate in found.others.items())
        yield f"The other rejection rates with n = {advice.setting.given_n or found.n}: {rates}."


def from_pilot(advice: Advice, pilot: PilotEvidence) -> Iterator[str]:
    needs = f"pilot_n = {advice.pilot_n}" if advice.pilot_n else "no n within the limit suffices"
    yield (
        f"In the pilot of {pilot.people:,} people, fitted with its own controls, the variance was "
        f"{advice.variance_ratio:.2f} times the formula's. With that variance, {needs}."
    )
    if (assurance := advice.assurance) is None:
        yield "There is no assurance, as the pilot did not estimate what this design tests."
        return
    sizes, target = dict.fromkeys([advice.n, advice.advised_n or advice.n]), advice.setting.power
    found = " and ".join(f"{assurance.at(n):.3f} with n = {n}" for n in sizes)
    text = f"Assurance, the power averaged over the effects that the pilot leaves open, is {found}."
    if assurance.ceiling < 0.9995:
        text += f" It cannot pass {assurance.ceiling:.3f}, the chance that the sign is right."
    n = assurance.n_for(target)
    yield f"{text} An assurance of {target:g} {f'takes n = {n}' if n else 'is out of reach'}."


def conclusion(advice: Advice) -> str:
    n, target = advice.advised_n, advice.setting.power
    if n is None:
        return f"No n is advised: none was found to reach power {target:g}."
    if advice.simulated_n is None:
        basis = "by the formula, not checked by simulation"
    elif advice.simulated_n == advice.formula_n:
        basis = "by the formula, and checked by simulation"
    else:
        basis = "by simulation"
    if n != (advice.simulated_n or advice.formula_n):
        basis = "with the pilot's variance"
    level = inflated_level(advice)
    but = f" But the type I error is inflated, at {level:.3f}." if level else ""
    return f"Advised: n = {n}, for power {target:g} {basis}.{but}"


def _course(chances: Floats, points: Integers) -> str:
    """How a chance moves over these decision points, if it does."""
    shown = sorted({0, int(chances.argmin()), int(chances.argmax()), len(chances) - 1})
    if _percent(chances.min()) == _percent(chances.max()):
        return ""
    return ":\n    " + ", ".join(f"{_percent(chances[j])} at point {points[j]}" for j in shown)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if not 0.9995 <= share < 1 - 1e-9 else "nearly 100%"
