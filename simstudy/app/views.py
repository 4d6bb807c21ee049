"""Lay out each answer, and what stands in its place until there is one.

Text in a tag is escaped. Only what `analysis.pages` has rendered is passed on as HTML.
"""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from typing import TypeGuard

from htmltools import HTML, Tag, TagChild, TagList, tags

from simstudy.analysis.pages.blocks import Table
from simstudy.analysis.pages.page import render_fragment
from simstudy.analysis.size.costs import money

from . import limits
from .design_keys import KEPT, Plan, locked_fields
from .fields import NEEDED, Choice, Faults, Form, Keys, Number, word
from .forms import ANALYSE_FIELDS, PLAN_FIELDS, READING_FIELDS, STRESS_FIELDS
from .jobs import Refusal, Stage
from .tasks import DESIGN_FILE, KEPT_FILE, Contents, Shown, as_yaml

_LABELS = {
    x.name: x.label for x in [*PLAN_FIELDS, *STRESS_FIELDS, *READING_FIELDS, *ANALYSE_FIELDS]
}


def plan(quick: object, checked: object, ranges: Plan, has_room: bool) -> TagChild:
    """Show the answer from theory, until the one that simulation has checked takes its place."""
    if isinstance(checked, Refusal):
        return _refusal(checked)
    shown = checked if isinstance(checked, Shown) else quick
    tiles = tags.div(_formula_tile(shown), _checked_tile(checked), class_="tiles")
    if not _has_answer(shown, checked):
        wait = tags.p(
            "Only simulation can size this trial, which may take a minute.", class_="help"
        )
        return TagList(tiles, None if quick is Stage.RUNNING else wait)
    # The ranges change nothing in this answer, but they belong in the file.
    design = shown.files[DESIGN_FILE]
    if ranges.keys.keys() - {"stress.only"} and not ranges.faults:
        design += as_yaml(ranges.keys).encode()
    compare = _button("Keep as a what-if", id="keep", data_keep="")
    if not has_room:
        compare = _button(f"{limits.WHAT_IFS} what-ifs are the most", id="keep", disabled="")
    return TagList(
        tiles,
        tags.h2(shown.headline, class_="headline" if shown is checked else "headline unchecked"),
        HTML(shown.body),
        tags.div(compare, _download(DESIGN_FILE, design, "Save the design"), class_="actions"),
    )


def plan_in_words(quick: object, checked: object) -> TagChild:
    shown = checked if isinstance(checked, Shown | Refusal) else quick
    if not _has_answer(shown, checked):
        return None
    return TagList(
        _protocol(shown, "plan"),
        tags.details(tags.summary("What lies behind this"), HTML(shown.details)),
        _command(shown, "plan"),
    )


def _has_answer(shown: object, checked: object) -> TypeGuard[Shown]:
    """Theory has no n for some trials, and the page then waits for simulation."""
    return isinstance(shown, Shown) and (shown is checked or bool(shown.figures["advised_n"]))


def _formula_tile(shown: object) -> Tag:
    n = shown.figures["formula_n"] if isinstance(shown, Shown) else None
    remark = "For an ideal trial, with no dropout" if n else "No formula covers this trial"
    if shown is Stage.RUNNING:
        remark = "Working it out…"
    return _tile("formula-n", "The formula's n", n, remark)


def _checked_tile(checked: object) -> Tag:
    if isinstance(checked, Shown):
        n, remark = checked.figures["advised_n"], "For the trial as you describe it"
        return _tile("checked-n", "The checked n", n, remark)
    state = checked or Stage.RUNNING
    return _tile("checked-n", "The checked n", None, _stage("checked", state, "Simulating…"))


def _tile(name: str, title: str, n: int | None, remark: TagChild) -> Tag:
    return tags.div(
        tags.div(title, class_="title"),
        tags.div(f"{n:,}" if n else "–", id=name, class_="n"),
        tags.div(remark, class_="remark"),
        class_=f"tile {name}" if n else "tile",
    )


def kept(keys: Keys) -> TagChild:
    if not keys:
        return None
    others = [key for key in keys if not key.startswith("pilot.")]
    lines = [tags.li(tags.code(f"{key}: {_short(word(keys[key]))}")) for key in others]
    if len(others) < len(keys):
        lines.insert(0, tags.li(f"What a pilot of {word(keys.get('pilot.people'))} people knows"))
    return tags.div(
        tags.p(
            "The plan also holds these, which have no field. They count, and are saved with it."
        ),
        tags.ul(*lines),
        _button("Drop them", id="drop", data_fill=json.dumps({KEPT: ""})),
        class_="kept",
    )


def comparison(what_ifs: Sequence[tuple[Form, Plan]], results: Sequence[object]) -> TagChild:
    """Give each what-if a column: the inputs in which they differ, and then its own answer."""
    if not what_ifs:
        return None
    inputs = [_inputs(form, plan) for form, plan in what_ifs]
    order = dict.fromkeys([*_LABELS.values(), *(label for column in inputs for label in column)])
    labels = [label for label in order if len({column.get(label) for column in inputs}) > 1]
    answers = [_outcome(j, result) for j, result in enumerate(results[: len(inputs)])]
    places = range(len(inputs))
    rows = [_row(label, [column.get(label, "–") for column in inputs]) for label in labels]
    for label in dict.fromkeys(label for column in answers for label in column):
        cells = [column.get(label, "–") for column in answers]
        rows.append(_row(label, cells).add_class("result"))
    buttons = [
        [
            _button("Edit", data_recall=j, aria_label=f"Edit what-if {j + 1}"),
            _button("Remove", data_remove=j, aria_label=f"Remove what-if {j + 1}"),
        ]
        for j in places
    ]
    hint = "Each has its own inputs. Only those that differ are listed."
    if len(inputs) == 1:
        hint = "Now change an input, and keep that plan too."
    headings = tags.tr(tags.td(), *(tags.th(f"What-if {j + 1}", scope="col") for j in places))
    table = tags.table(tags.thead(headings), tags.tbody(*rows, _row("", buttons)))
    return tags.div(
        tags.h2("What-ifs"),
        tags.p(hint, class_="help"),
        tags.div(table, class_="scroll"),
        class_="card comparison",
    )


def _inputs(form: Form, plan: Plan) -> dict[str, str]:
    """Return a plan's inputs as the form showed them, by their labels."""
    found, locked = {}, locked_fields(plan.kept)
    for item in PLAN_FIELDS:
        if (
            item.applies(form)
            and item.name not in locked
            and (text := str(form.get(item.name, "")))
        ):
            if isinstance(item, Choice):
                text = item.options.get(text, text)
            elif isinstance(item, Number):
                text = text.removesuffix(item.unit) + item.unit
            found[item.label] = text
    others = {key: _short(word(x)) for key, x in plan.kept.items() if not key.startswith("pilot.")}
    if "pilot.people" in plan.kept:
        others["Pilot"] = f"{word(plan.kept['pilot.people'])} people"
    return found | others


def _outcome(place: int, result: object) -> dict[str, TagChild]:
    if isinstance(result, Refusal):
        return {"Answer": result.text}
    if not isinstance(result, Shown):
        return {"Answer": _stage(f"what-if-{place}", result, "Simulating…")}
    figures = result.figures
    found: dict[str, TagChild] = {"Answer": result.headline}
    if figures["advised_type_i_error"] is not None:
        found["Type I error"] = f"{figures['advised_type_i_error']:.3f}"
    if figures["cost"]:
        found["Expected cost"] = money(figures["cost"])
    if warnings := figures["warnings"]:
        found["Warnings"] = tags.details(tags.summary(str(len(warnings))), *map(tags.p, warnings))
    return found


def _row(label: str, cells: Sequence[TagChild]) -> Tag:
    return tags.tr(tags.th(label, scope="row") if label else tags.td(), *map(tags.td, cells))


def stress(state: object) -> TagChild:
    if isinstance(state, Refusal):
        return _refusal(state)
    if isinstance(state, Shown):
        return TagList(
            tags.h2(state.headline, class_="headline"),
            HTML(state.body),
            _downloads(state),
            _protocol(state, "stress"),
            _command(state, "stress"),
        )
    return tags.div(
        tags.h2("What if your guesses are wrong?"),
        tags.p(
            "This simulates the trial that you described on ",
            tags.a("Plan", href="#plan"),
            " with each guess wrong in turn, and then with several wrong at once.",
        ),
        _stage("stress", state, "Simulating…"),
        class_="empty",
    )


def analysis(contents: object, faults: Faults, fit: object) -> TagChild:
    if isinstance(contents, Refusal):
        return _refusal(contents)
    if contents is None:
        return tags.div(
            tags.h2("Analyse a trial"),
            tags.p("Choose a file with a row for each person and prompt time, or try the example."),
            tags.p("A file is not kept: after a reload, choose it again.", class_="help"),
            class_="empty",
        )
    if not isinstance(contents, Contents):
        return tags.div(_stage("columns", contents, "Reading the file…"), class_="empty")
    about = f"{contents.name}: {contents.rows:,} rows and {len(contents.columns):,} columns"
    first_rows = HTML(render_fragment([Table(contents.first_rows)]))
    if faults:
        return TagList(tags.h2(about), first_rows, to_mend(faults))
    if isinstance(fit, Refusal):
        return TagList(tags.h2(about), first_rows, _refusal(fit))
    if not isinstance(fit, Shown):
        return TagList(tags.h2(about), _stage("fit", fit, "Fitting…"))
    carry: TagChild = tags.p(f"This trial cannot be a pilot. {fit.as_pilot}", class_="help")
    if isinstance(fit.as_pilot, dict):
        filled = json.dumps(fit.as_pilot)
        carry = _button("Plan the next trial from this pilot", data_fill=filled, data_go="plan")
        carry = tags.div(carry.add_class("primary"), class_="actions")
    return TagList(
        tags.h2(about),
        HTML(fit.body),
        _downloads(fit),
        carry,
        tags.details(tags.summary("The first rows"), first_rows),
        _command(fit, "fit"),
    )


def to_mend(faults: Faults) -> Tag:
    links = [
        tags.li(tags.a(_LABELS.get(name, "The design file"), href="#", data_focus=name))
        for name in faults
    ]
    is_unfinished = set(faults.values()) == {NEEDED}
    title = "To see the answer, fill in:" if is_unfinished else "To see the answer, look again at:"
    return tags.div(tags.p(title), tags.ul(*links), class_="to-mend")


def _refusal(refusal: Refusal) -> Tag:
    return tags.div(tags.h2("There is no answer yet"), tags.p(refusal.text), class_="refusal")


def _stage(job: str, stage: object, doing: str) -> Tag:
    """Show a job's progress and the one button that it has, which keeps its id and so the focus."""
    button = {"id": f"{job}-button", "data-job": job}
    if stage is Stage.READY:
        parts = [_button("Run the stress test", **button, data_verb="start").add_class("primary")]
    elif stage is Stage.CANCELLED:
        parts = [tags.span("Cancelled."), _button("Start again", **button, data_verb="start")]
    else:
        parts = [
            tags.progress(aria_label=doing),
            tags.span(doing, id=f"{job}-progress"),
            _button("Cancel", **button, data_verb="cancel"),
        ]
    return tags.div(*parts, class_="stage")


def _protocol(shown: Shown, page: str) -> TagChild:
    if not shown.protocol:
        return None
    paragraphs = [
        tags.pre(text) if "\n" in text else tags.p(text) for text in shown.protocol.split("\n\n")
    ]
    copy = _button("Copy the paragraph", id=f"copy-{page}", data_copy=shown.protocol)
    heading = tags.div(tags.h3("For the grant or protocol"), copy, class_="heading")
    return tags.div(heading, *paragraphs, class_="protocol")


def _command(shown: Shown, page: str) -> Tag:
    copy = _button("Copy the command", id=f"copy-{page}-command", data_copy=shown.command)
    words = [tags.span(text) for text in re.findall(r"\S+\s*", shown.command)]  # each stays whole
    needs = None
    if KEPT_FILE in shown.files:
        needs = _download(KEPT_FILE, shown.files[KEPT_FILE], f"It needs {KEPT_FILE}")
    return tags.div(
        tags.div(tags.h3("The same in a terminal"), needs, copy, class_="heading"),
        tags.pre(*words, id=f"{page}-command"),
        class_="command",
    )


def _downloads(shown: Shown) -> Tag:
    links = [_download(name, x, name) for name, x in shown.files.items() if name != KEPT_FILE]
    return tags.div(tags.span("Download"), *links, class_="actions")


def _download(name: str, content: bytes, text: str) -> Tag:
    """The link holds the file itself, so it is always that of the answer beside it."""
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return tags.a(text, href=address, download=name, class_="button")


def _button(text: str, **attributes: str | int) -> Tag:
    named: Mapping[str, str] = {name: str(value) for name, value in attributes.items()}
    return tags.button(text, {"type": "button", **named})


def _short(text: str) -> str:
    return text if len(text) <= 48 else text[:47] + "…"
