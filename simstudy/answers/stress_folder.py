"""Run the stress test that a command's words ask for, and save it in a folder of its own."""

import json
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

from tqdm import tqdm

from simstudy.analysis.pages.answer import Answer
from simstudy.analysis.pages.blocks import Code, Element
from simstudy.analysis.size.inputs import origins
from simstudy.analysis.stress import narrative
from simstudy.analysis.stress.tables import frames, write_tables

from ..atomic import contents, patiently, reason_of, write_file
from ..config.arguments import Arguments, unquote
from ..config.design_file import design_text, without_advised_n
from ..config.groups import Groups
from ..config.request import Request, read_request
from ..config.setting_values import SettingValues
from ..errors import InputError
from ..settings.setting import digest
from ..simulation.workers import workers_for
from ..sizing.advice import Question
from ..sizing.simulator import Effort
from ..store.manifest import STRESS_RECORD, provenance
from ..stress.options import KEYS
from ..stress.procedure import StressPlan, run_plan
from ..stress.results import Stress
from .size import question_of

LONG = 120  # seconds
DESIGN_FILE = "stress.yaml"
_FIGURES = ("tornado", "ranges", "power_against_n", "assumed_curves")
_TABLES = ("scenarios", "summary", "assumptions", "ranges", "sizes", "levels", "secondary")
_FILES = (
    *(f"{table}.csv" for table in _TABLES),
    *(f"figures/{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
    "report.html",
    DESIGN_FILE,
    STRESS_RECORD,
)


@dataclass(frozen=True, eq=False, repr=False)
class SavedStressTest(Answer):
    """This is a stress test's answer, with the place where it was saved."""

    stress: Stress
    folder: Path
    report: Path | None

    def document(self) -> dict[str, object]:
        """Return what `--json` prints."""
        stress, levels = self.stress, self.stress.levels
        return {
            "n": stress.n,
            "advised_n": stress.advised_n,
            "recommended_n": stress.driver.n,
            "formula_n": stress.sizing.formula_n,
            "simulated_n": stress.assumed.needed.n,
            "simulated_power": stress.power.value,
            "simulated_type_i_error": stress.level.value,
            "recommended_power": stress.recommended and stress.recommended.power.value,
            "worst_type_i_error": levels and levels.worst.value,
            "mending_numerator": levels and levels.mending_numerator,
            "recommendation": narrative.recommendation(stress),
            "warnings": narrative.cautions(stress),
            "protocol": narrative.protocol_text(stress),
            **frames(stress),
            "folder": self.folder,
            "report": self.report,
        }

    def _blocks(self) -> Iterator[Element]:
        yield from narrative.answer(self.stress)
        yield Code(f"Report: {self.report}" if self.report else f"Tables: {self.folder}")


def run_stress(
    arguments: Arguments, command: str, progress: Callable[[int], object] | None = None
) -> SavedStressTest:
    """Simulate, and save the tables, the design and any report. `command` is recorded there.

    `progress` is told how many more trials are done. By default a bar in the terminal is.
    """
    request = _request(arguments)
    run, question = request.options, _question(request)
    folder = Path(run.out or _default_folder(question, run.stress)).expanduser()
    _refuse_foreign(folder)
    plan = StressPlan.of(question, run.stress)
    _check_writable(folder)
    design = _design_text(plan, run.stress, folder / DESIGN_FILE)
    _warn_if_long(plan.seconds / workers_for(plan.seconds, run.workers))
    with tqdm(desc="Simulating", unit=" trials", unit_scale=True, leave=False, disable=None) as bar:
        stress = run_plan(plan, progress or bar.update)
    config = request.config() | {"replicates": plan.replicates, "seed": plan.effort.seed}
    with _replacing(folder, {"command": command, "config": config}) as draft:
        write_tables(stress, draft)
        if design:
            write_file(draft / DESIGN_FILE, design)
        if run.report:
            from simstudy.analysis.stress.report import write_report  # Matplotlib is slow to load

            write_report(stress, draft, command, design)
    return SavedStressTest(stress, folder, folder / "report.html" if run.report else None)


def settled_request(arguments: Arguments) -> Request:
    """Read the words, and fill in the stress test's own default for `replicates`."""
    request = _request(arguments)
    plan = StressPlan.of(_question(request), request.options.stress)
    return replace(request, defaults=request.defaults | {"replicates": plan.replicates})


def _request(arguments: Arguments) -> Request:
    for key, text in arguments.overrides.items():
        if key.startswith("stress.") and "," in text and not text.startswith(("[", "c(", "'", '"')):
            raise InputError(f"{key} takes a list in brackets, as in {key}=[{text}].")
    # A plug-in's parameters are keys too, so those given are let through for the plan to judge.
    groups, given = Groups(arguments.folders), list(arguments.overrides)
    with suppress(InputError):
        design = unquote(arguments.overrides.get("design", "default"))
        given += groups.layer("design", design).values
    own = [f"stress.{key}" for key in KEYS] + [key for key in given if key.startswith("stress.")]
    return without_advised_n(read_request(arguments, own, groups))


def _only_setting(request: Request) -> SettingValues:
    values, *others = islice(request.settings(), 2)
    if others:
        raise InputError(
            "stress takes one design, not a sweep. Write a list in brackets, as "
            "design.ate=[1.2,1.6], and a range as stress.aspn=[0.1,0.3]; or use `simstudy run`."
        )
    if values["hypothesis"] != "alternative":
        raise InputError("stress simulates both hypotheses, so it takes no hypothesis. Drop it.")
    if request.arguments.hydra or request.options.shards > 1:
        raise InputError("stress runs on this machine. Drop shards and the launcher.")
    return values


def _question(request: Request) -> Question:
    """Ask what `size` asks. `check=false` cannot apply, since a stress test is a simulation."""
    values = _only_setting(request)
    question = question_of(request, values)
    run = request.options
    replicates = run.replicates if "replicates" in origins(request, values) else None
    return question._replace(effort=Effort(values.seed, run.workers, replicates))


def _design_text(plan: StressPlan, keys: Mapping[str, object], path: Path) -> str | None:
    """Return the design file that repeats the test. It holds the arms' names itself."""
    sizing = plan.sizing
    with suppress(InputError):  # keys cannot describe every model that a user may write
        return design_text(
            sizing.setting,
            advised_n=sizing.advice.advised_n,
            seed=plan.effort.seed,
            size_for=sizing.advice.question.size_for,
            replicates=plan.effort.replicates,
            more={f"stress.{key}": value for key, value in keys.items() if key != "names"},
            path=path,
        )
    return None


def _warn_if_long(seconds: float) -> None:
    if seconds > LONG:
        advice = "stress.only=[...] or fewer replicates would shorten it"
        print(f"This will take roughly {seconds / 60:,.0f} minutes; {advice}.", file=sys.stderr)


def _default_folder(question: Question, keys: Mapping[str, object]) -> Path:
    """Name a folder after the trial and the options, whatever their spelling."""
    setting, effort = question.setting, question.effort
    simulated = effort and [effort.seed, effort.replicates]
    options: list[object] = [keys, question.size_for, repr(setting.working.pilot), simulated]
    if question.costs or question.min_probability:
        options += [repr(question.costs), question.min_probability]
    return Path("runs", f"stress-{digest([setting.content, options])[:8]}")


def _refuse_foreign(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file. Give a new folder.")
    if contents(folder) and not _is_ours(folder / STRESS_RECORD):
        raise InputError(f"{folder} is not empty and holds no stress test. Give out= a new folder.")


def _check_writable(folder: Path) -> None:
    probe = _hidden_in(folder)
    write_file(probe, "")
    probe.unlink(missing_ok=True)


@contextmanager
def _replacing(folder: Path, record: Mapping[str, object]) -> Iterator[Path]:
    """Yield a hidden folder, whose files replace an earlier test's once all are whole."""
    draft = _hidden_in(folder)
    try:
        write_file(draft / STRESS_RECORD, json.dumps({**provenance(), **record}, indent=2) + "\n")
        yield draft
        # The record leaves last and comes first, so that the folder is always known to be ours.
        out = [(folder / x, draft / "earlier" / x) for x in _FILES if (folder / x).exists()]
        _move_all(out + [(draft / x, folder / x) for x in _FILES[::-1] if (draft / x).exists()])
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    for abandoned in folder.glob(f".{'[0-9a-f]' * 32}.tmp"):
        shutil.rmtree(abandoned, ignore_errors=True)


def _hidden_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.tmp"


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move all the files or none: Windows will not move a table that a spreadsheet has open."""
    with ExitStack() as undo:
        for source, target in moves:
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                patiently(partial(source.replace, target))
            except OSError as error:
                raise InputError(
                    f"Cannot replace {source.name}: {reason_of(error)}. Earlier results are kept. "
                    "Close that file in any program that has it open, or give out= a new folder."
                ) from None
            undo.callback(target.replace, source)
        undo.pop_all()


def _is_ours(record: Path) -> bool:
    try:
        return "simstudy" in json.loads(record.read_text(encoding="utf-8-sig"))["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
