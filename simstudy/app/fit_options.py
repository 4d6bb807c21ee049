"""Turn the Analyse form into the arguments of `emee`, and those into the command's words."""

import re
from collections.abc import Collection, Mapping, Sequence

from .fields import Column, Columns, Faults, Form, Keys, in_page_words, read_form, word
from .forms import ANALYSE_FIELDS, READING_FIELDS

# Each of these arguments comes from a field that is typed, or else from one that is picked.
_EITHER = (
    ("outcome", "success", "outcome"),
    ("probability", "chances_by_arm", "probability"),
    ("moderators", "moderators", "by"),
    ("controls", "controls", "adjust_for"),
)


def lists_for(form: Form, columns: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Give the options of each field that picks from the data. `columns` has their few values."""
    lists = {x.name: list(columns) for x in ANALYSE_FIELDS if isinstance(x, Column | Columns)}
    return lists | {"reference": list(columns.get(str(form.get("treatment")), ()))}


def among(form: Form, lists: Mapping[str, Collection[str]]) -> Form:
    """Forget what was picked from another file, as the page does not show it either."""
    result = dict(form)
    for name, options in lists.items():
        if isinstance(picked := form.get(name), list | tuple):
            result[name] = [x for x in picked if x in options]
        elif picked not in options:
            result[name] = ""
    return result


def read_options(form: Form) -> tuple[Keys, Faults]:
    """Read the form as `emee`'s arguments, less those that are at their defaults."""
    keys, faults = read_form(ANALYSE_FIELDS, form)
    if faults:
        return {}, faults
    options: Keys = {key: keys[key] for key in ("id", "time", "treatment", "reference")}
    if "beep" in keys:
        options["time"] = f"{keys['time']},{keys['beep']}"
    options["outcome"] = keys.get("success", keys["outcome"])
    options["probability"] = keys.get("probability") or keys["chances_by_arm"]
    options["moderators"] = _formula(keys.get("by"), keys.get("moderators"))
    options["controls"] = _formula(keys.get("adjust_for"), keys.get("controls"))
    options["significance"] = keys.get("significance_of_fit")
    for key in ("availability", "by", "na", "subset", "fill", "primary", "tests", "window"):
        options[key] = keys.get(key)
    for key, default in (("outcome_type", "binary"), ("multiplicity", "none")):
        if keys[key] != default:
            options[key] = keys[key]
    for key in ("drop_missing", "ignore_unavailable"):
        options[key] = keys[key] == "true"
    return {key: value for key, value in options.items() if value}, {}


def flags_of(options: Keys) -> list[str]:
    words = []
    for name, value in options.items():
        flag = "--contrast" if name == "tests" else f"--{name.replace('_', '-')}"
        if value is True:
            words.append(flag)
            continue
        for text in map(word, value if isinstance(value, tuple) else [value]):
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def explained(message: str, form: Form) -> tuple[str | None, str]:
    """Put a message about a fit or its file in the page's words, and find the field at fault."""
    fields = [item for item in [*READING_FIELDS, *ANALYSE_FIELDS] if item.applies(form)]
    keys = {item.key: item.key for item in fields}
    keys |= {"contrast": "tests", "significance": "significance_of_fit"}
    for name, typed, picked in _EITHER:
        keys[name] = typed if form.get(typed) and typed in keys else picked
    flags = {f"--{name.replace('_', '-')}": key for name, key in keys.items()}
    at_fault, text = in_page_words(message, fields, keys | flags)
    if message.startswith("Duplicate "):
        return "time", text
    for item in fields:
        column = form.get(item.name) if isinstance(item, Column) else None
        if column and message.startswith((f"Column {column} ", f"The number of arms in {column} ")):
            return item.name, text
    return at_fault, text


def _formula(picked: object, typed: object) -> str:
    columns = picked if isinstance(picked, tuple) else [picked]
    terms = [_quoted(str(column)) for column in columns if column]
    if typed:
        terms.append(str(typed).lstrip("~ "))
    return " + ".join(terms)


def _quoted(column: str) -> str:
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]*", column):
        return column
    return f"`{column}`"
