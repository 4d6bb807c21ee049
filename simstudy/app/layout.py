"""The page as it is before any answer: three forms, each beside a place for its answer.

The fields are plain HTML. `static/app.js` gathers them into one form, which it sends to Shiny.
"""

import json
import re

from htmltools import HTML, Tag, TagAttrs, TagAttrValue, TagChild, tags
from shiny import ui

from . import forms, limits
from .design_keys import KEPT
from .fields import Choice, Column, Columns, Field, Grid, Group, Number

SHINY_FILES = "<!-- Shiny puts its scripts here. -->"
PAGES = {"plan": "Plan", "stress": "Stress", "analyse": "Analyse"}


def page() -> str:
    head = tags.head(
        tags.meta(charset="utf-8"),
        HTML(SHINY_FILES),
        tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        tags.title("simstudy: plan and analyse a micro-randomized trial"),
        tags.link(rel="icon", href="data:,"),
        tags.link(rel="stylesheet", href="static/app.css"),
        tags.script(src="static/app.js", type="module"),
    )
    header = tags.header(
        tags.h1("simstudy"),
        tags.nav(*(tags.a(title, href=f"#{name}") for name, title in PAGES.items())),
        tags.p("Micro-randomized trials, from the grant to the results"),
    )
    lost = tags.p(
        "The server has stopped, or has too many visitors. Your inputs are safe: reload the page.",
        id="lost",
        role="alert",
        hidden="",
    )
    body = tags.body(header, lost, tags.main(_plan(), _stress(), _analyse()))
    return f"<!DOCTYPE html>\n{tags.html(head, body, lang='en')}"


def _plan() -> Tag:
    example = {x.name: x.example for x in [*forms.PLAN_FIELDS, *forms.STRESS_FIELDS]} | {KEPT: ""}
    start = _file_row(
        "design_file",
        "Open a design",
        limits.DESIGN_BYTES,
        tags.button("Use the example", type="button", data_fill=json.dumps(example)),
        "Start from the worked example. The answer follows each change.",
    )
    return _page(
        "plan",
        [start, ui.output_ui("kept"), *map(_group, forms.PLAN)],
        [_answer("plan_answer"), ui.output_ui("comparison"), _answer("plan_in_words")],
    )


def _stress() -> Tag:
    return _page("stress", [*map(_group, forms.STRESS)], [_answer("stress_answer")])


def _analyse() -> Tag:
    example: dict[str, object] = {x.name: x.example for x in forms.ANALYSE_FIELDS}
    example |= {**forms.EXAMPLE_COLUMNS, "source": "example"}
    start = _file_row(
        "upload",
        "Choose a file",
        limits.DATA_BYTES,
        tags.button("Use the example", type="button", data_fill=json.dumps(example)),
        f"CSV, Excel, Parquet, R, Stata, SAS or SPSS, up to {limits.DATA_BYTES / 1e6:g} MB. Only "
        "you can see it, and it is deleted when you leave.",
    )
    groups = map(_group, [*forms.ANALYSE, forms.READING])
    return _page("analyse", [start, *groups], [_answer("analysis")])


def _page(name: str, inputs: list[TagChild], answers: list[TagChild]) -> Tag:
    skip = tags.a("Skip to the answer", href="#", data_focus=f"{name}-answers", class_="skip")
    return tags.div(
        tags.section(skip, *inputs, class_="inputs", aria_label="Inputs"),
        tags.section(
            *answers, id=f"{name}-answers", class_="answers", aria_label="Answer", tabindex="0"
        ),
        data_page=name,
        hidden="",
    )


def _answer(name: str) -> Tag:
    return tags.div(ui.output_ui(name), class_="card answer")


def _file_row(name: str, text: str, limit: int, other: Tag, help: str) -> Tag:
    picker = tags.input(_described(name), type="file", data_limit=limit)
    return tags.div(
        tags.div(tags.label(text, picker, class_="button"), other, class_="actions"),
        tags.p(help, id=f"{name}-help", class_="help"),
        _fault(name),
        class_="start",
    )


def _group(group: Group) -> Tag:
    items = [_grid(x) if isinstance(x, Grid) else _field(x) for x in group.items]
    fields = tags.div(*items, class_="fields")
    if group.is_folded:
        return tags.details(tags.summary(group.title), fields, class_="group")
    return tags.div(tags.h2(group.title), fields, class_="group")


def _field(item: Field) -> Tag:
    longest = max(map(len, item.options.values())) if isinstance(item, Choice) else 0
    is_wide = longest > 17 or type(item) in (Field, Columns)
    return tags.div(
        tags.label(item.label, id=f"{item.name}-label", for_=item.name),
        _control(item),
        tags.div(_fault(item.name), tags.p(item.help, id=f"{item.name}-help", class_="help")),
        _when(item),
        class_="field wide" if is_wide else "field",
    )


def _grid(grid: Grid) -> Tag:
    """Lay out a table in which a row or a column with no field to show is hidden."""
    rows = []
    for row in grid.rows:
        cells = [
            tags.td(tags.div(_control(x, aria_label=x.label), _when(x)))
            if isinstance(x, Field)
            else tags.td(*_echoing(x))
            for x in row
        ]
        rows.append(tags.tr(*cells))
    fields = [x for row in grid.rows for x in row if isinstance(x, Field)]
    headings = tags.tr(*(tags.th(text, scope="col") for text in grid.headings))
    return tags.div(
        tags.table(tags.thead(headings), tags.tbody(*rows), class_="grid"),
        *(_fault(x.name, data_label=x.label) for x in fields),
        *(tags.p(x.help, _when(x), class_="help") for x in grid.notes),
        class_="wide",
    )


def _echoing(text: str) -> list[TagChild]:
    """Let each `{name}` in the text show what is typed in that field."""
    parts = re.split(r"[{}]", text)
    return [tags.span(data_echo=part) if j % 2 else part for j, part in enumerate(parts)]


def _control(item: Field, **more: TagAttrValue) -> Tag:
    shared: TagAttrs = {
        **_described(item.name),
        "data-name": item.name,
        "data-example": item.example,
    }
    if isinstance(item, Columns):
        labelled = f"{item.name}-label"
        return tags.div(shared, role="group", aria_labelledby=labelled, class_="ticks")
    if isinstance(item, Column):
        return tags.select(shared, tags.option(item.blank or "Choose…", value=""))
    if isinstance(item, Choice):
        return tags.select(shared, *(tags.option(x, value=key) for key, x in item.options.items()))
    box = tags.input(shared, more, type="text", placeholder=item.blank, autocomplete="off")
    if not isinstance(item, Number):
        return box
    # A tablet's decimal keypad has no minus sign.
    if item.least is not None or item.above is not None:
        box.attrs["inputmode"] = "decimal"
    return tags.div(box, tags.span(item.unit, aria_hidden="true"), class_="number-box")


def _described(name: str) -> TagAttrs:
    described = f"{name}-fault {name}-help"
    return {"id": name, "aria-describedby": described, "data-shiny-no-bind-input": ""}


def _fault(name: str, **more: TagAttrValue) -> Tag:
    return tags.p(more, id=f"{name}-fault", class_="fault", role="alert")


def _when(item: Field) -> TagAttrs:
    return {"data-when": json.dumps(item.when)} if item.when else {}
