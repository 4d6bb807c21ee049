"""What `size` shows: the n to enrol first, then what bears on it, and on request the details."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import starmap

import numpy as np

from simstudy.errors import InputError
from simstudy.sizing.formula import is_as_assumed
from simstudy.sizing.large_sample import as_sized, n_reaching
from simstudy.sizing.search import falls_short
from simstudy.sizing.sizing import Sizing

from ..pages.blocks import Caution, Code, Element, Note, Section, Table
from . import costs, records
from .inputs import brief
from .protocol import listed, name_of_test, percent, protocol
from .warnings import null_in_words

SWEEP_NOTE = (
    "A row's power is simulated if it has a type I error, and otherwise comes from theory. Size "
    "the chosen setting alone, for a full check, its paragraph and the analysis that its n assumes."
)


def answer(sizing: Sizing, warnings: Sequence[str]) -> Iterator[Element]:
    """Yield the short answer."""
    yield Note(headline(sizing))
    yield " ".join([*_evidence(sizing), *_reasons(sizing)])
    if money := " ".join(costs.of_one_design(sizing)):
        yield money
    yield from map(Caution, warnings)
    if len(sizing.planned_powers) > 1 or sizing.other_methods:
        yield _tests(sizing)
    if paragraph := protocol(sizing):
        yield Section("For the grant or protocol:", [paragraph])
        yield from _how_to_fit(sizing)


def headline(sizing: Sizing) -> str:
    """Return the first line, which opens with the n to enrol."""
    setting, n = sizing.setting, sizing.advice.advised_n
    target = f"{percent(setting.power, 1)} power"
    if (prices := sizing.advice.question.costs) and prices.budget is not None:
        more = f" {target} needs {n}." if n and n > (setting.given_n or 0) else ""
        return (
            f"Enrol {setting.given_n} participants, the most that {costs.money(prices.budget)} "
            f"buys, for power {sizing.planned_power:.3f}.{more}"
        )
    text = f"Enrol {n} participants for {target}." if n else f"No n was found to give {target}."
    if (level := sizing.advice.level) and level.mended:
        text = f"Enrol {n} participants, for {target} and to hold the type I error."
    if level and level.final.is_inflated:
        text += " But read the warning: this analysis does not hold its level."
    if setting.given_n and not math.isnan(sizing.planned_power):
        text += f" With n = {setting.given_n}, power is {sizing.planned_power:.3f}."
    return text


def _evidence(sizing: Sizing) -> Iterator[str]:
    advice, n = sizing.advice, sizing.planned_n
    if n is None:
        return
    level = sizing.levels[n]
    if rate := sizing.sized_powers.get(advice.as_simulated(n)):
        lowest = "the lowest " if len(advice.question.size_for) > 1 else ""
        error = f" and the type I error is {level.value:.3f}" if level.rate else ""
        trials = f"{rate.replicates:,} simulated trials with n = {n}"
        yield f"In {trials}, {lowest}power is {rate}{error}."
    elif advice.found.basis == "formula" and is_as_assumed(sizing.setting):
        yield "This comes from Lin and Qian's formula, with no simulation."
    elif not math.isnan(sizing.planned_power):
        yield "This comes from large-sample power under your model, with no simulation."
    if sizing.detectable is not None:
        typed = str(np.array(sizing.detectable).tolist()).replace(" ", "")
        key = sizing.setting.working.kind.effect_key
        yield f"The smallest effect that {n} people detect is design.{key}={typed}."
    elif sizing.setting.given_n and advice.formula:
        yield f"No possible effect reaches the power with {n} people."


def _reasons(sizing: Sizing) -> Iterator[str]:
    """Say why the advised n is more than a reader with the formula would expect."""
    advice, setting, formula_n = sizing.advice, sizing.setting, sizing.formula_n
    at_formula = sizing.powers.get(formula_n or 0, {}).get("primary")
    if at_formula and is_as_assumed(setting) and falls_short(at_formula, setting.power):
        yield (
            f"The formula's n = {formula_n} would give only {at_formula.value:.2f}, as the formula "
            f"is for larger trials{' with more events' if setting.truth.kind.has_events else ''}."
        )
    if fewer := _fewer_under_the_model(sizing):
        yield (
            f"This is the formula's n, below which none is advised. If your model and truth hold, "
            f"about {fewer} would do: check that with n={fewer}."
        )
    if (pilot := advice.question.pilot) and advice.variance:
        if advice.variance.cautious > 1:
            yield (
                f"The pilot of {pilot.people:,} people points to a variance "
                f"{advice.variance.ratio:.2f} times the formula's, and these figures allow for its "
                f"upper 80% limit, {advice.variance.cautious:.2f}."
            )
        if sizing.assurance and (n := sizing.planned_n):
            yield (
                "Averaged over the effects that the pilot leaves open, the chance of a significant "
                f"result (assurance) is {sizing.assurance.at(n):.2f}."
            )
    if advice.level and advice.level.mended:
        first, remedy = advice.level.first, advice.level.remedy
        yield (
            f"The power alone needs {first.n} people, but the type I error would then be "
            f"{first.value:.3f}."
        )
        if remedy:
            yield f"With {remedy.key}={remedy.value} it holds without the extra people."


def _fewer_under_the_model(sizing: Sizing) -> int | None:
    """Return the n that would do, if the formula asks for clearly more than the model needs."""
    found = sizing.advice.found
    if found.basis != "formula" or found.n is None or math.isnan(found.noncentrality):
        return None
    n = n_reaching(as_sized(sizing.setting, ["primary"]), lambda n: found.noncentrality)
    return n if n and n < 0.85 * found.n and sizing.advice.advised_n == found.n else None


def _tests(sizing: Sizing) -> Table:
    setting, size_for = sizing.setting, sizing.advice.question.size_for
    rows = [
        (name, name_of_test(setting, name), rate.value, "sized for" if name in size_for else "")
        for name, rate in sizing.planned_powers.items()
        if len(setting.plan.family) > 1 or name not in ("any", "all") or name in size_for
    ]
    rows += [("primary", f"by {name}", x.value, "") for name, x in sizing.other_methods.items()]
    caption = ""
    if sizing.family and sizing.family.rate:
        over = listed(sizing.family_tests) if len(sizing.family_tests) < 5 else "the listed tests"
        caption = f"The family-wise error over {over} is {sizing.family.value:.3f}."
    return Table(_by_column(("Test", "Of", "Power", ""), rows), caption)


def _how_to_fit(sizing: Sizing) -> Iterator[Element]:
    real = sizing.setting.plan.real
    if real.command is None:
        yield "To run the analysis that was sized, pass your method to simstudy.emee as method=."
        return
    text = "To run the analysis that was sized, with your own column names"
    if "time" in f"{real.moderators} {real.controls}":
        text += " (time counts points from 1)"
    if real.columns:
        text += f" and with the column(s) {', '.join(real.columns)} that --json lists"
    yield Section(f"{text}:", [Code(real.command)])


def details(sizing: Sizing) -> Iterator[Element]:
    """Yield the analysis in full, the design as chances, and every figure that was simulated."""
    setting = sizing.setting
    yield f"The null hypothesis is that {setting.plan.null_in_words('primary')}."
    yield f"The analysis is {setting.plan.words}."
    yield _arms(sizing, sizing.planned_n or records.reference_n(sizing))
    yield _sizes(sizing)
    yield from _of_the_pilot(sizing)


def _arms(sizing: Sizing, n: int) -> Table:
    """Tabulate the design as figures that a clinician can hold against experience."""
    design, curves = sizing.setting.working, sizing.setting.working_curves
    marginals = sizing.planned.marginals
    has_events = design.kind.has_events

    def with_range(arm: int, mean: float) -> str:
        own = curves.success[(curves.availability > 0) & curves.possible[:, arm], arm]
        written = [
            percent(x, 1) if has_events else f"{x:.3g}" for x in (mean, own.min(), own.max())
        ]
        return written[0] if written[1] == written[2] else "{} ({} to {})".format(*written)

    columns = {
        "Arm": list(map(design.arm_label, range(design.arms + 1))),
        "Given": [percent(share, 1) for share in marginals.arm_shares.tolist()],
        design.kind.mean_words.capitalize(): list(
            starmap(with_range, enumerate(records.means(curves)))
        ),
    }
    if has_events:
        successes = marginals.availability @ (marginals.shares * marginals.success)
        columns[f"Successes, n = {n}"] = [f"{n * x:,.0f}" for x in successes]
    available = percent(marginals.aa, 1)
    points = f"{curves.decision_points:,} decision points"
    return Table(columns, f"A person is available at {available} of {points}.")


def _sizes(sizing: Sizing) -> Table:
    formula, rows = sizing.advice.formula, []
    sizes = {*sizing.sized_powers, *sizing.levels, *(formula.round_sizes() if formula else ())}
    for n in sorted(sizes):
        power, level = sizing.sized_powers.get(n), sizing.levels.get(n)
        simulated = level.rate if level else None
        rows.append(
            (
                n,
                f"{formula.power_at(n):.4f}" if formula else "",
                f"{power.value:.3f} ({power.mcse:.4f})" if power else "",
                f"{simulated.value:.3f} ({simulated.mcse:.4f})" if simulated else "",
                null_in_words(level) if level and simulated else "",
            )
        )
    headings = ("n", "Formula", "Simulated power", "Type I error", "Highest when")
    columns = {name: cells for name, cells in _by_column(headings, rows).items() if any(cells)}
    caption = "Power by n, with Monte Carlo standard errors in brackets."
    if formula and not is_as_assumed(sizing.setting):
        caption += " The formula knows nothing of your model, truth or analysis."
    return Table(columns, caption)


def _of_the_pilot(sizing: Sizing) -> Iterator[str]:
    if (variance := sizing.advice.variance) is None:
        return
    needs = f"pilot_n = {sizing.pilot_n}" if sizing.pilot_n else "no n within the limit suffices"
    text = (
        f"The table leaves out the pilot, whose variance carries over as {variance.ratio:.2f} "
        f"times the formula's. With just that variance, {needs}."
    )
    if (assurance := sizing.assurance) is None:
        yield f"{text} There is no assurance, as the pilot did not estimate what this design tests."
        return
    if assurance.ceiling < 0.9995:
        text += (
            f" Assurance cannot pass {assurance.ceiling:.3f}, the chance that the sign is right."
        )
    n, target = assurance.n_for(sizing.setting.power), sizing.setting.power
    yield f"{text} An assurance of {target:g} {f'takes n = {n}' if n else 'is out of reach'}."


def sweep(rows: Sequence[records.SweepRow], caption: str = "") -> Iterator[Element]:
    """Yield a table of a sweep's rows, and the warnings that they point to."""
    distinct = dict.fromkeys(warning for row in rows for warning in row.warnings)
    marks = {warning: f"[{number}]" for number, warning in enumerate(distinct, 1)}
    columns = {key: [brief(row.factors[key]) for row in rows] for key in rows[0].factors}
    figures = [_figures(row.sizing) if isinstance(row.sizing, Sizing) else {} for row in rows]
    columns |= {name: [x.get(name, "") for x in figures] for name in max(figures, key=len)}
    columns["Note"] = [_note(row, marks) for row in rows]
    yield Table({name: cells for name, cells in columns.items() if any(cells)}, caption)
    yield from (Caution(f"{mark} {warning}") for warning, mark in marks.items())


def _figures(sizing: Sizing) -> dict[str, str]:
    """Return the n to enrol, any other n given, and the figures with the one that is planned."""
    level, power = sizing.levels.get(sizing.planned_n or 0), sizing.planned_power
    chosen = records.randomization_of(sizing) if sizing.with_equal_chances else None
    prices = sizing.advice.question.costs
    is_bought = prices is not None and prices.budget is not None
    return {
        "Probabilities": brief(tuple(chosen)) if chosen else "",
        "Enrol": str(sizing.n_to_enrol or ""),
        "Given n": "" if is_bought else str(sizing.setting.given_n or ""),
        "Cost": "" if sizing.cost is None else costs.money(sizing.cost),
        "Power": "" if math.isnan(power) else f"{power:.3f}",
        "Type I error": f"{level.value:.3f}" if level and level.rate else "",
    }


def _note(row: records.SweepRow, marks: Mapping[str, str]) -> str:
    if isinstance(row.sizing, InputError):
        return f"invalid: {row.sizing}"
    return " ".join(marks[warning] for warning in row.warnings)


def _by_column(
    headings: Sequence[str], rows: Sequence[Sequence[object]]
) -> Mapping[str, Sequence[object]]:
    return dict(zip(headings, zip(*rows, strict=True), strict=True))
