"""Everything that stands between the first line of `size` and a trial that works."""

from collections.abc import Iterator

from simstudy import limits
from simstudy.design.cautions import slips
from simstudy.sizing.advice import Advice, why_no_n
from simstudy.sizing.measured import Measured, falls_short, grows, is_inflated
from simstudy.sizing.statement import has_schedule

NOTICEABLE = 0.01  # a loss of power, or a share of failed fits


def warnings_of(advice: Advice) -> list[str]:
    found = list(advice.answer.warnings if advice.answer else slips(advice.setting.working))
    if advice.measured:
        found += [*_of_power(advice, advice.measured), *_of_level(advice, advice.measured)]
    return [*found, *_of_pilot(advice)]


def inflated_level(advice: Advice) -> float | None:
    """The type I error nearest the advised n, if it is too high."""
    levels, n = advice.measured.type_i_error if advice.measured else {}, advice.advised_n
    if not levels or n is None:
        return None
    level = levels[max((m for m in levels if m <= n), default=min(levels))]
    return level.value if is_inflated(level, advice.setting.significance) else None


def _of_power(advice: Advice, found: Measured) -> Iterator[str]:
    target, answer = advice.setting.power, advice.answer
    if not found.power:
        yield f"The formula's answer was not checked by simulation. {_way_to_check(advice)}"
        return
    for n, power in found.power.items():
        if answer is None or n not in (answer.n, advice.formula_n):
            continue
        promised = answer.power_at(n)
        owed = min(promised, target)  # more than the target is no one's loss
        if power.value < owed - NOTICEABLE and falls_short(power, owed):
            yield (
                f"The formula overstates the power: with n = {n} it is {power.value:.3f} in "
                f"simulation, not {promised:.3f}."
            )
    if found.n is None and (advice.formula_n or not answer):
        reason = why_no_n(found, target)
        yield reason[0].upper() + reason[1:]
    if (least := found.detectable) and falls_short(least, target - NOTICEABLE):
        yield f"At the formula's smallest detectable effect, simulated power is only {least}."
    n = advice.setting.given_n or found.n or advice.n
    if (rate := found.power.get(n)) and rate.failed > NOTICEABLE * rate.replicates:
        yield (
            f"With n = {n}, the analysis fails in {rate.failed / rate.replicates:.1%} of trials. "
            "They count as finding no effect."
        )


def _way_to_check(advice: Advice) -> str:
    if advice.n * advice.setting.truth.decision_points > limits.CELLS_IN_A_TRIAL:
        return f"n × T is above the limit of {limits.CELLS_IN_A_TRIAL:,} for a simulated trial."
    return "That would pass the budget, which replicates=1000 lifts."


def _of_level(advice: Advice, found: Measured) -> Iterator[str]:
    setting, levels = advice.setting, found.type_i_error
    high = [n for n in sorted(levels) if is_inflated(levels[n], setting.significance)]
    if found.power.keys() - levels.keys():
        yield "The budget ran out before the type I error was simulated. replicates=1000 lifts it."
    if not high:
        return
    rates = ", ".join(f"{levels[n].value:.3f} with n = {n}" for n in high)
    text = (
        "The type I error is inflated: when the null hypothesis is true, the test rejects it at a "
        f"rate of {rates}, not {setting.significance:g}."
    )
    if larger := [n for n in sorted(levels) if n > high[-1]]:
        mend = f"More people mend it: it is {levels[larger[0]].value:.3f} with n = {larger[0]}."
    elif setting.analysis.numerator == "randomization" and has_schedule(setting):
        mend = "The schedule weights each arm's times differently: try analysis.numerator=average."
    elif grows(levels):
        mend = "It grows with n, so the analysis is biased under this model. Choose another."
    else:
        mend = "Try a more even randomization, another analysis or a lower significance."
    yield f"{text} {mend}"


def _of_pilot(advice: Advice) -> Iterator[str]:
    if (pilot := advice.pilot) is None:
        return
    if pilot.probability_range:
        low, high = pilot.probability_range
        yield (
            f"The pilot's probabilities depended on context, from {low:.3g} to {high:.3g}, and the "
            "design holds only their averages. If the next trial is randomized as the pilot was, "
            "only pilot_n and the advised n allow for that."
        )
    if advice.setting.working.arms != len(pilot.ate):
        yield (
            f"The pilot had {len(pilot.ate)} active arm(s) and this design has "
            f"{advice.setting.working.arms}, so pilot_n uses the arms' mean variance ratio."
        )
    needs, n = advice.pilot_n, advice.formula_n or advice.simulated_n
    if needs and n and needs > 1.1 * n:
        yield f"The pilot was noisier than the formula assumes: it asks for n = {needs}, not {n}."
