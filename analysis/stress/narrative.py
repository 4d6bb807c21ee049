"""What a stress test says: its answer, its warnings, and its text for a protocol."""

from collections.abc import Iterator

from simstudy import limits
from simstudy.stress.ranges import FEWEST
from simstudy.stress.results import Stress

from ..pages.blocks import Caution, Element, Note
from ..pages.terminal import render_text
from ..size import protocol as of_size
from ..size.costs import money, of_one_design
from ..size.protocol import listed, name_of_test, percent
from ..size.warnings import null_in_words, warnings_of, way_out
from . import tables
from .wording import changes, noun

_ORIGINS = {
    "given": "our own judgement",
    "pilot": "the pilot's uncertainty",
    "convention": "convention",
}


def answer(stress: Stress) -> Iterator[Element]:
    """Yield the answer, as the terminal, a notebook and the report all open with it."""
    yield Note(_what_to_enrol(stress))
    if sentences := list(_on_the_design(stress)):
        yield " ".join(sentences)
    yield tables.scenarios(stress)
    yield recommendation(stress)
    if remarks := list(_on_the_table(stress)):
        yield "\n".join(remarks)
    yield from _other_tests(stress)
    yield from _level_held(stress)
    yield from map(Caution, cautions(stress))


def recommendation(stress: Stress) -> str:
    """Say what the larger sizes buy."""
    driver, design = stress.driver, stress.design
    if stress.advised_n is None:
        return "So no n covers the ranges either."
    if driver.n is None:
        return (
            f"No n up to {limits.PEOPLE:,} covers these ranges: almost nothing is left to detect "
            f"when {changes(driver.scenario, design)}. Narrow the ranges, or plan a different test."
        )
    if not stress.sensitivities:
        return "No assumption was varied."
    if driver.n <= stress.n:
        return f"These ranges call for no more than {stress.n} participants."
    if not driver.scenario:
        return f"These ranges call for no more than the plan's own {driver.n} participants."
    sentences = ["The larger sizes are insurance, to buy if you cannot rule their scenarios out."]
    covers = f"{driver.n} cover" if driver.is_simulated else f"About {driver.n} would cover"
    if len(driver.scenario) == 1:
        sentences.append(f"{covers} every range.")
    else:
        singles = [x for x in stress.scenarios if len(x.scenario) == 1]
        if singles and singles[0].n and singles[0].n < driver.n:
            sentences.append(f"{max(singles[0].n, stress.n)} cover any one assumption being wrong.")
        sentences.append(
            f"{covers} every range, and the cautious corner, where all of these go wrong at once: "
            f"{changes(driver.scenario, design)}."
        )
    if not driver.is_simulated:
        sentences.append("That n is too far from the plan to simulate.")
    if _plan_is_inflated(stress) or any(_on_the_level(stress)):
        sentences.append("These sizes are for power alone: see the warning on the type I error.")
    return " ".join(sentences)


def cautions(stress: Stress) -> list[str]:
    """Return the warnings about the ranges, among those that `size` gives for the plan."""
    given = [x.text for x in stress.options.remarks if x.assumption.source != "convention"]
    return [*warnings_of(stress.sizing), *_on_the_level(stress), *_on_the_trials(stress), *given]


def protocol(stress: Stress) -> list[Element]:
    """Return the paragraph that `size` writes, a few sentences more, and the scenarios."""
    blocks: list[Element] = []
    if paragraph := of_size.protocol(stress.sizing):
        blocks.append(paragraph)
    if stress.sensitivities:
        blocks += [" ".join(_for_the_protocol(stress)), tables.scenarios(stress)]
    return blocks


def protocol_text(stress: Stress) -> str:
    """Return the protocol with its paragraphs unbroken, to be pasted into a document."""
    return "\n\n".join(x if isinstance(x, str) else render_text([x]) for x in protocol(stress))


def _what_to_enrol(stress: Stress) -> str:
    advised, size_for = stress.advised_n, stress.sizing.advice.question.size_for
    goal = f"{percent(stress.planned.power, 1)} power"
    if size_for != ("primary",):
        goal += f" in {listed(name_of_test(stress.planned, x) for x in size_for)}"
    if advised is None:
        return f"No n was found that gives {goal}, even if the plan holds."
    if stress.n == advised:
        return f"Enrol {advised} participants, for {goal} if the plan holds."
    yours = f"Your budget's {stress.n}" if stress.is_bought else f"Your {stress.n}"
    if stress.n > advised:
        return f"{yours} participants are enough for {goal} if the plan holds."
    return f"{yours} are too few. Enrol {advised} participants, for {goal} if the plan holds."


def _on_the_design(stress: Stress) -> Iterator[str]:
    """Say what `size` chose, what it costs, and how a policy randomizes."""
    sizing, covering = stress.sizing, stress.driver.n
    yield from of_one_design(sizing)
    if sizing.cost and covering and covering > stress.n:
        yield f"At that price, {covering} would cost {money(sizing.cost * covering / stress.n)}."
    if stress.planned.has_policy:
        yield f"Trials are randomized by {stress.planned.policy!r}."
    if stress.planned.pools_people:
        yield (
            "The standard errors treat people as independent, though the policy pools their data, "
            "so only these simulations vouch for the test's level."
        )


def _on_the_table(stress: Stress) -> Iterator[str]:
    """Account for each assumption that is not in the table, and for where the ranges came from."""
    advice, harmful = stress.sizing.advice, stress.harmful
    if advice.advised_n != advice.n_for_power:
        yield "Fewer people would give the plan its power, but would inflate its type I error."
    if len(advice.question.size_for) > 1:
        yield "Each power is that of the weakest of those tests in that scenario."
    if round(advice.pilot_factor, 2) > 1:
        yield f"This allows for the pilot's variance, {advice.pilot_factor:.2f} times the model's."
    shown = [row.searched for row in stress.scenarios]
    if lesser := [x.assumption.key for x in harmful if x.worst not in shown]:
        yield f"Smaller losses of power: {', '.join(lesser)}."
    if harmless := [x.assumption.key for x in stress.sensitivities if x not in harmful]:
        yield f"No clear loss of power: {', '.join(harmless)}."
    if usual := [x.assumption for x in harmful if x.assumption.source == "convention"]:
        example = f"stress.{usual[0].key}=[{usual[0].low:g},{usual[0].high:g}]"
        which = "The ranges" if len(usual) == len(harmful) else "Some ranges"
        yield f"{which} are conventions, not evidence. Set your own, as in {example}."


def _other_tests(stress: Stress) -> Iterator[str]:
    sizing = stress.sizing
    unsized = [
        x for x in stress.planned.plan.hypotheses if x not in sizing.advice.question.size_for
    ]
    powers = {name_of_test(stress.planned, x): sizing.planned_powers.get(x) for x in unsized}
    powers |= {f"the method {name}": rate for name, rate in sizing.other_methods.items()}
    if each := [f"{rate.value:.2f} for {name}" for name, rate in powers.items() if rate]:
        yield f"As planned, power is {listed(each)}."


def _level_held(stress: Stress) -> Iterator[str]:
    """Say that the test keeps its level, unless a warning says that it does not."""
    if _plan_is_inflated(stress) or any(_on_the_level(stress)):
        return
    text = f"The type I error is {stress.level.value:.3f} as planned"
    if stress.levels:
        text += f", and {stress.levels.worst.value:.3f} in the most suspect scenario"
    yield f"{text}: not clearly above {stress.planned.significance:g}."


def _plan_is_inflated(stress: Stress) -> bool:
    held = stress.sizing.advice.level
    return stress.level.is_inflated or bool(held and held.final.is_inflated)


def _on_the_level(stress: Stress) -> Iterator[str]:
    """Give one way out at most. If the plan's own level is inflated, `size` has given it."""
    if stress.levels and (worst := stress.levels.worst).is_inflated:
        held = stress.levels.held
        if _plan_is_inflated(stress):
            remedy = "Mend the plan's own error first, and then run this again."
        elif held.mended:
            remedy = f"In that scenario it takes {held.mended.n} participants to hold it."
        else:
            remedy = way_out(worst, held)
        yield (
            f"The test does not keep its level of {worst.significance:g} over these ranges. With "
            f"n = {worst.n}, its type I error is {worst.value:.3f} if "
            f"{changes(stress.levels.suspect, stress.design)} and {null_in_words(worst)}. {remedy}"
        )
    elif stress.recommended and not _plan_is_inflated(stress):
        level = stress.recommended.level
        if level.is_inflated:
            yield (
                f"With n = {level.n}, the type I error rises to {level.value:.3f} when "
                f"{null_in_words(level)}. Run again with n={level.n} to see what mends it."
            )


def _on_the_trials(stress: Stress) -> Iterator[str]:
    if stress.replicates < FEWEST:
        yield f"With under {FEWEST:,} replicates, much of this is noise. Use more to plan."
    if not stress.planned.law.marginals.exact:
        yield "The model's marginals and predicted powers are estimated by simulation."


def _for_the_protocol(stress: Stress) -> Iterator[str]:
    assumptions, design, driver = stress.options.assumptions, stress.design, stress.driver
    origins = listed(
        words for key, words in _ORIGINS.items() if any(x.source == key for x in assumptions)
    )
    if len(assumptions) == 1:
        varied = f"the {noun(assumptions[0], design)} over a range"
    else:
        varied = f"{len(assumptions)} assumptions, one at a time, over ranges"
    yield f"We also simulated the trial while varying {varied} taken from {origins}."
    yield (
        "The table gives the power in the least favourable scenarios, and the number of "
        f"participants that would restore {percent(stress.planned.power, 1)} power."
    )
    for corner in (x for x in stress.scenarios if len(x.scenario) > 1):
        yield f"In the cautious corner, {changes(corner.scenario, design)}."
    if driver.n is None:
        yield f"No trial of up to {limits.PEOPLE:,} participants covers every range."
    if stress.levels is None:
        return
    worst = stress.levels.worst
    if worst.is_inflated:
        yield (
            f"The test does not keep its level across the ranges: with {worst.n} participants, its "
            f"type I error was {percent(worst.value, 1)} when "
            f"{changes(stress.levels.suspect, design)}."
        )
    else:
        yield f"In the most suspect scenario, the type I error was {percent(worst.value, 1)}."
