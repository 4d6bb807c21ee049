"""The work behind each page. A task calls the function behind a command, and renders its answer.

Each runs in a process of its own, in an empty folder, and returns only text and bytes.
"""

import json
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simstudy.analysis.pages.blocks import Caution, Element, Note, Picture, Section
from simstudy.analysis.pages.latex import write_csv
from simstudy.analysis.pages.page import render_fragment
from simstudy.analysis.plots import style
from simstudy.analysis.stress import narrative

from ..answers.size import Size, size
from ..answers.stress_folder import run_stress
from ..config.arguments import Arguments
from ..config.request import read_request
from ..config.user_files import read_yaml
from ..errors import InputError
from ..readers.reader import read_trial
from ..shell import command_line
from ..trials.analyse import emee
from ..trials.example import example_trial
from ..trials.fit import Fit
from . import limits
from .design_keys import IN_ADVICE, allowed, form_of
from .fields import Keys, in_page_words, word
from .fit_options import explained, flags_of
from .forms import PLAN_FIELDS, STRESS_FIELDS
from .jobs import Progress, Task

KEPT_FILE, DESIGN_FILE = "kept.yaml", "trial.yaml"
MOST_LEVELS = 21  # a column with more values than these is no list of arms


@dataclass(frozen=True, kw_only=True)
class Shown:
    """This is an answer as a page shows it. `body` and `details` are HTML."""

    headline: str = ""
    body: str
    protocol: str | None = None
    details: str = ""
    command: str
    files: dict[str, bytes]
    figures: dict[str, Any] = field(default_factory=dict)  # for the tiles and the what-ifs
    as_pilot: dict[str, str] | str = ""  # the Plan form that a fit leads to, or why there is none


@dataclass(frozen=True)
class _OfPlan(Task):
    words: tuple[str, ...]
    kept: Keys

    def _command_words(self) -> list[str]:
        """Write the keys that the form cannot show to a file, and name it before the others."""
        if not self.kept:
            return list(self.words)
        Path(KEPT_FILE).write_text(as_yaml(self.kept), encoding="utf-8")
        return [f"design={KEPT_FILE}", *self.words]


@dataclass(frozen=True)
class SizeTrial(_OfPlan):
    check: bool

    @property
    def is_long(self) -> bool:
        return self.check

    def run(self, progress: Progress) -> Shown:
        words = self._command_words()
        if not self.check:
            words.append("check=false")
        answer = size(dict(text.split("=", 1) for text in words), workers=1)
        assert isinstance(answer, Size)
        answer.write_design(DESIGN_FILE)
        headline, blocks = _split_headline(answer._blocks())
        sections = [x for x in blocks if isinstance(x, Section)]
        body = [_with_labels(x) for x in blocks if not isinstance(x, Section)]
        body.append(_picture(answer.plot(), "Power against the number of people."))
        details = [*answer._details(), *(x for x in sections if answer.protocol not in x.blocks)]
        names = ("formula_n", "advised_n", "advised_power", "advised_type_i_error", "cost")
        return Shown(
            headline=headline,
            body=render_fragment(body),
            protocol=answer.protocol,
            details=render_fragment(details),
            command=command_line(["simstudy", "size", *words]),
            files=_contents([DESIGN_FILE, KEPT_FILE]),
            figures={name: getattr(answer, name) for name in (*names, "warnings")},
        )


@dataclass(frozen=True)
class StressTrial(_OfPlan):
    @property
    def is_long(self) -> bool:
        return True

    def run(self, progress: Progress) -> Shown:
        words = self._command_words()
        command = command_line(["simstudy", "stress", *words])
        saved = run_stress(Arguments.split([*words, "workers=1"]), command, progress)
        headline, body = _split_headline(map(_with_labels, narrative.answer(saved.stress)))
        if (tornado := saved.folder / "figures" / "tornado.png").exists():
            caption = "The tornado plot: power when each assumption alone is wrong."
            body.insert(1, Picture(tornado.read_bytes(), caption))
        files = ("report.html", "scenarios.csv", "assumptions.csv", "stress.yaml")
        return Shown(
            headline=headline,
            body=render_fragment(body),
            protocol=narrative.protocol_text(saved.stress),
            command=command,
            files=_contents([*(saved.folder / name for name in files), KEPT_FILE]),
        )


@dataclass(frozen=True)
class OpenDesign(Task):
    name: str  # only ever shown
    content: bytes

    def run(self, progress: Progress) -> dict[str, str]:
        Path(DESIGN_FILE).write_bytes(self.content)
        try:
            return _form_from(Path(DESIGN_FILE))
        except InputError as error:
            raise InputError(str(error).replace(DESIGN_FILE, self.name)) from None


@dataclass(frozen=True)
class Data:
    """A visitor's file, or without content the example. Its name is only ever shown."""

    name: str
    content: bytes | None
    reading: Keys  # `table` and `encoding`

    def read(self) -> pd.DataFrame:
        if self.content is None:
            return example_trial()
        endings = re.search(r"(\.[A-Za-z0-9]{1,8}){1,2}\Z", self.name)
        file = Path(f"upload{endings[0] if endings else ''}")
        file.write_bytes(self.content)
        options: dict[str, Any] = self.reading
        try:
            return read_trial(file, **options)
        except InputError as error:
            message = re.sub(r", or with read_trial.*", ".", str(error))
            raise InputError(message.replace(file.name, self.name)) from None
        finally:
            file.unlink()


@dataclass(frozen=True)
class Contents:
    name: str
    rows: int
    columns: dict[str, list[str]]  # with its values, for a column that has few
    first_rows: pd.DataFrame


@dataclass(frozen=True)
class ListColumns(Task):
    data: Data

    def run(self, progress: Progress) -> Contents:
        frame = self.data.read()
        if frame.shape[1] > limits.COLUMNS:
            raise InputError(f"The page takes {limits.COLUMNS:,} columns. Save only those needed.")
        columns = {str(name): _few_values(column) for name, column in frame.items()}
        first_rows = frame.iloc[:6, :30].astype(object).map(_cell)
        return Contents(self.data.name, len(frame), columns, first_rows)


@dataclass(frozen=True)
class FitTrial(Task):
    data: Data
    options: Keys

    def run(self, progress: Progress) -> Shown:
        options: dict[str, Any] = self.options
        with warnings.catch_warnings(record=True) as heard:
            fit = emee(self.data.read(), **options)
        said = dict.fromkeys(str(warning.message) for warning in heard)
        cautions = [Caution(explained(text, {})[1]) for text in said]
        overview, first, *others = fit._blocks()
        picture = _picture(fit.plot(), "The estimated effects, with their intervals.")
        fit.to_csv("estimates.csv")
        write_csv(fit.tests, "tests.csv")
        Path("tables.tex").write_text(fit.to_latex(), encoding="utf-8")
        as_pilot = _as_pilot(fit)
        flags = flags_of(self.data.reading | self.options)
        return Shown(
            body=render_fragment([*cautions, first, picture, *others, overview]),
            command=command_line(["simstudy", "fit", self.data.name, *flags]),
            files=_contents(["estimates.csv", "tests.csv", "tables.tex", "pilot.yaml"]),
            as_pilot=as_pilot,
        )


def _as_pilot(fit: Fit) -> dict[str, str] | str:
    try:
        fit.write_design("pilot.yaml")
        return _form_from(Path("pilot.yaml"))
    except InputError as error:
        return explained(str(error), {})[1]


def _form_from(file: Path) -> dict[str, str]:
    """Only the allowed keys reach the library, which then judges them as it would for a command."""
    keys = allowed(read_yaml(file))
    Path(DESIGN_FILE).write_text(as_yaml(keys), encoding="utf-8")
    next(read_request(Arguments.split([f"design={DESIGN_FILE}"])).settings()).setting()
    return form_of(keys)


def as_yaml(keys: Keys) -> str:
    return "".join(f"{key}: {json.dumps(x, ensure_ascii=False)}\n" for key, x in keys.items())


def _split_headline(blocks: Iterable[Element]) -> tuple[str, list[Element]]:
    first, *others = blocks
    return (first.text, others) if isinstance(first, Note) else ("", [first, *others])


def _with_labels(block: Element) -> Element:
    """Where advice names a key, name its field."""
    if isinstance(block, Caution):
        return Caution(str(_with_labels(block.text)))
    if isinstance(block, str):
        return in_page_words(block, [*PLAN_FIELDS, *STRESS_FIELDS], IN_ADVICE)[1]
    return block


def _picture(figure: Figure, caption: str) -> Picture:
    return Picture(style.render(figure), caption)


def _contents(files: Iterable[str | Path]) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in map(Path, files) if path.exists()}


def _few_values(column: pd.Series) -> list[str]:
    try:
        found = column.dropna().drop_duplicates()
    except TypeError:  # its cells are lists
        return []
    return sorted(map(word, found.tolist())) if len(found) <= MOST_LEVELS else []


def _cell(value: object) -> str:
    if pd.isna(value) is True:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:40]
