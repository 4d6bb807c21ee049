"""What a field is: how its text is read, and how a fault is put beside it in the page's words.

The browser sends a form as a dictionary of texts. Nothing in it is trusted until its field has
read it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from .. import values
from ..errors import InputError
from . import limits

Form = Mapping[str, object]
Keys = dict[str, object]
Faults = dict[str, str]  # a field's name, and the message to stand beside it
NEEDED = "This is needed."
_KEY = re.compile(r"(?P<key>(?:--)?\w+(?:[.-]\w+)*)(?:=(?P<value>\[\S*\]|[\w.-]*\w))?")
_FOR_PYTHON = re.compile(r" \((simstudy\.\w+|\w+=(True|'\w+'))\)")  # an aside after a flag
_JARGON = ("ate", "aspn", "aa")


@dataclass(frozen=True)
class Field:
    """A field takes any short text, and its subclasses take less.

    Its name is the key that it sets. Fields named `key/1`, `key/2`, … make one list.
    """

    name: str
    label: str
    help: str = ""
    example: str = field(default="", kw_only=True)  # what the page opens with
    blank: str | None = field(default=None, kw_only=True)  # what empty means, if it may be empty
    # The field is shown and read only while each of these others has one of the values.
    when: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True)

    @property
    def key(self) -> str:
        return self.name.partition("/")[0]

    def applies(self, form: Form) -> bool:
        return all(form.get(name) in wanted for name, wanted in self.when.items())

    def read(self, given: object) -> object:
        """Return the value, or None if the field is rightly empty."""
        if not isinstance(given, str) or len(given) > limits.CHARACTERS:
            raise InputError(f"Keep this to {limits.CHARACTERS:,} characters.")
        if given.strip():
            return self._parse(given)
        if self.blank is None:
            raise InputError(NEEDED)
        return None

    def _parse(self, text: str) -> object:
        return text.strip()

    def text_of(self, value: object) -> str:
        """Write a design file's value as it would be typed, or as nothing if it cannot be."""
        return value if isinstance(value, str) else ""


@dataclass(frozen=True)
class Name(Field):
    def _parse(self, text: str) -> str:
        if not text.isprintable() or ('"' in text and "'" in text):
            raise InputError("A name can have only one kind of quotation mark, and no tabs.")
        return text.strip()


@dataclass(frozen=True, kw_only=True)
class Number(Field):
    """The bounds are in the field's own unit. A percentage is read as a share."""

    unit: str = ""
    whole: bool = False
    least: float | None = None
    above: float | None = None
    below: float | None = None
    most: float | None = None

    def _parse(self, text: str) -> float:
        text = text.strip().removesuffix(self.unit)
        if re.fullmatch(r"-?\d+(,\d+)+", text):
            raise InputError("Write this with no comma, as in 1500 or 1.5.")
        try:
            typed = values.number(self.name, text)
        except InputError:
            raise InputError(self._wanted) from None
        if not self._allows(typed) or "%" in text:
            raise InputError(self._wanted)
        if self.whole:
            return values.whole_number(self.label, text)
        return float(Decimal(repr(typed)) / 100) if self.unit == "%" else typed

    def _allows(self, x: float) -> bool:
        return (
            (x.is_integer() or not self.whole)
            and (self.least is None or x >= self.least)
            and (self.above is None or x > self.above)
            and (self.below is None or x < self.below)
            and (self.most is None or x <= self.most)
        )

    @property
    def _wanted(self) -> str:
        bounds = {
            "of at least": self.least,
            "above": self.above,
            "below": self.below,
            "up to": self.most,
        }
        said = [f"{words} {x:,}" for words, x in bounds.items() if x is not None]
        kind = "a percentage" if self.unit == "%" else "a number"
        if self.whole:
            kind = "a whole number"
        return f"Enter {kind} {' and '.join(said)}".strip() + "."

    def text_of(self, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return ""
        scale = 100 if self.unit == "%" else 1
        return f"{(Decimal(repr(value)) * scale).normalize():f}"


@dataclass(frozen=True, kw_only=True)
class Choice(Field):
    options: Mapping[str, str]  # each value, as a command spells it, and its words on the page

    def _parse(self, text: str) -> str:
        if text not in self.options:
            raise InputError("Choose one from the list.")
        return text

    def text_of(self, value: object) -> str:
        return word(value) if word(value) in self.options else ""


@dataclass(frozen=True)
class Column(Field):
    """Its list comes from the data, and its value is taken exactly as the data spell it."""

    def _parse(self, text: str) -> str:
        return text


@dataclass(frozen=True)
class Columns(Field):
    """Any number of the data's columns may be ticked."""

    def read(self, given: object) -> object:
        if not isinstance(given, list | tuple):
            return None
        return tuple(map(str, given)) or None


@dataclass(frozen=True)
class Group:
    title: str
    items: Sequence["Field | Grid"]
    is_folded: bool = False


@dataclass(frozen=True)
class Grid:
    """A grid is a table of fields, with words in the other cells. It is explained below."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Field | str]]
    notes: Sequence[Field] = ()  # only their help, and when it applies, are used


def fields_in(groups: Sequence[Group]) -> list[Field]:
    found: list[Field] = []
    for item in (item for group in groups for item in group.items):
        if isinstance(item, Grid):
            found += [cell for row in item.rows for cell in row if isinstance(cell, Field)]
        else:
            found.append(item)
    return found


def read_form(fields: Sequence[Field], form: Form) -> tuple[Keys, Faults]:
    """Read the fields that apply. A list must be filled in wholly or not at all."""
    parts: dict[str, dict[str, object]] = {}
    faults: Faults = {}
    for item in fields:
        if item.applies(form):
            try:
                parts.setdefault(item.key, {})[item.name] = item.read(form.get(item.name, ""))
            except InputError as error:
                faults[item.name] = str(error)
    keys: Keys = {}
    for key, by_name in parts.items():
        empty = [name for name, value in by_name.items() if value is None]
        if len(empty) == len(by_name):
            continue
        faults |= dict.fromkeys(empty, "Fill this in too, or empty the others of its kind.")
        keys[key] = by_name[key] if key in by_name else list(by_name.values())
    return keys, faults


def word(value: object) -> str:
    """Spell a value as a command takes it, with every digit."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(word, value))}]"
    return repr(value).removesuffix(".0") if isinstance(value, float) else values.show(value)


def in_page_words(
    message: str, fields: Sequence[Field], spellings: Mapping[str, str]
) -> tuple[str | None, str]:
    """Put labels and options in place of a message's keys, and find the field that it is about.

    `spellings` gives the key behind each way in which messages name one. A key that is also a plain
    word counts only at the start, or before a value. The first key is taken to be at fault.
    """
    by_key = {item.key: item for item in reversed(fields)}
    known = {text: by_key[key] for text, key in spellings.items() if key in by_key}
    choices = (item for item in fields if isinstance(item, Choice))
    options = {value: words for item in choices for value, words in item.options.items()}
    named: list[Field] = []

    def reword(match: re.Match[str]) -> str:
        text, value = match["key"], match["value"]
        is_plain_word = text.isalpha() and text not in _JARGON
        if text not in known or (is_plain_word and match.start() > 0 and value is None):
            return f"“{options[text]}”" if "_" in text and text in options else match[0]
        named.append(item := known[text])
        label = f"“{item.label.partition(',')[0]}”"
        if value is None:
            return label
        if not isinstance(item, Choice):
            return f"{label} = {value}"
        meant = (words for option, words in item.options.items() if value.strip("[]") in option)
        return f"{label} set to “{item.options.get(value) or next(meant, value)}”"

    text = _KEY.sub(reword, _FOR_PYTHON.sub("", message))
    return (named[0].name if named else None), text
