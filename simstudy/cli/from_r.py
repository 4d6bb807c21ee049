"""Answer one call of the R package: `simstudy from-r FOLDER`.

R leaves its arguments in the folder as data, and finds the reply there. Meanwhile it reads what
this process prints, in which a marked line each second tells how far the work has come.
"""

import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.analysis.pages.blocks import Element
from simstudy.analysis.pages.terminal import render_text

from ..config.request import read_request
from ..errors import InputError
from ..plugins.r_values import from_r, to_r
from ..values import whole_number
from .console import as_json
from .r_arguments import Call, code_folder, fit_options, keys_of, keys_of_run

if TYPE_CHECKING:
    from ..store.results import Results

PROGRESS = "\x01progress "
Reply = dict[str, object]

# Each answer imports its own libraries, since `size` without a check needs few of them.


def main(words: Sequence[str]) -> None:
    if len(words) != 1 or not Path(words[0], "request").is_file():
        raise InputError("from-r is for the R package. See docs/r.md.")
    folder = Path(words[0])
    call = Call.of(from_r((folder / "request").read_bytes()), folder)
    with _telling_progress():
        try:
            reply = ANSWERS[call.command](call)
        except InputError as error:
            reply = {"error": str(error)}
    (folder / "reply").write_bytes(to_r(reply))


def _size(call: Call) -> Reply:
    import pandas as pd

    from ..answers.size import size_request
    from ..config.design_file import check_destination

    code, file = call.scratch, None
    if given := call.take("write_design"):
        file = Path(str(given)).expanduser()
        check_destination(file)
        code = file.with_name(f"{file.stem}_code")
    answer = size_request(read_request(keys_of(call, code)))
    if file:
        answer.write_design(file)
    document = answer._document()
    columns = {"other_tests": {"name": str, "rejection_rate": float, "mcse": float}}
    columns["fit_columns"] = {"time": int}
    for name, types in columns.items():
        if document.get(name) == []:
            document[name] = pd.DataFrame(columns=list(types)).astype(types)
    return _reply(document, [*answer._blocks(), *answer._details()])


def _stress(call: Call) -> Reply:
    from ..answers.stress_folder import run_stress
    from ..shell import command_line

    arguments = keys_of(call, code_folder(call))
    saved = run_stress(arguments, command_line(["simstudy", "stress", *arguments.words()]))
    return _reply(saved.document(), saved._blocks())


def _run(call: Call) -> Reply:
    from ..sweep.workflow import run_request

    outcome = run_request(read_request(keys_of_run(call)))
    if outcome.problem:
        raise InputError(outcome.problem)
    if outcome.shard is not None:
        paths = {"folder": outcome.results.path, "report": outcome.report}
        return _reply(paths, [f"Shard {outcome.shard} has ended."])
    return _stored(outcome.results, outcome.report)


def _load(call: Call) -> Reply:
    from ..store.results import load

    results = load(str(call.take("folder")))
    report = results.path / "report.html"
    return _stored(results, report if report.is_file() else None)


def _stored(results: "Results", report: Path | None) -> Reply:
    from simstudy.analysis.sweep.display import blocks_of, factor_columns

    tables = {name: getattr(results, name) for name in ("summary", "estimates", "tests")}
    document = {"folder": results.path, "report": report, **tables}
    factors = factor_columns(results.manifest.get("factors", ()), results.summary.columns)
    return _reply(document, blocks_of(results), factors=factors)


def _check(call: Call) -> Reply:
    from ..sweep import checking

    request = checking.read_check(keys_of(call, call.scratch))
    passed = [x.name for x in checking.check(request)]
    return _reply({"passed": passed}, [f"{name} keeps the contract." for name in passed])


def _draw(call: Call) -> Reply:
    from ..simulation.frames import as_frame, one_trial
    from ..simulation.plugin_checks import check_plugins

    replicate = whole_number("replicate", call.take("replicate"))
    settings = read_request(keys_of(call, call.scratch)).settings()
    values = next(settings)
    if next(settings, None) is not None:
        raise InputError("A trial is drawn from one setting. Give each key one value.")
    setting = values.setting()
    setting.check()
    check_plugins(setting)
    trial = as_frame(setting, one_trial(setting, values.seed, replicate))
    return _reply({}, []) | {"tables": {"data": trial}}


def _replay(call: Call) -> Reply:
    from ..store.results import load
    from ..sweep.replay import replay

    results, replicate = load(str(call.take("folder"))), call.take("replicate")
    found = replay(results, str(call.take("setting_id")), whole_number("replicate", replicate))
    if found.problem:
        raise InputError(found.problem)
    words = f"Setting {found.setting_id}, replicate {replicate}: the refit matches the stored row."
    document = {"setting_id": found.setting_id, "comparison": found.comparison}
    return _reply(document, [words]) | {"tables": {"data": found.data}}


def _fit(call: Call) -> Reply:
    from .fit import fit_and_write

    fit, document = fit_and_write(fit_options(call))
    return _reply(document, fit._blocks(), df=float(fit._inference.coefficient_df))


ANSWERS: dict[str, Callable[[Call], Reply]] = {
    "size": _size,
    "stress": _stress,
    "run": _run,
    "load": _load,
    "check": _check,
    "draw": _draw,
    "replay": _replay,
    "fit": _fit,
}


def _reply(document: dict[str, Any], blocks: Iterable[Element], **attributes: object) -> Reply:
    """R gets the document of `--json`. Empty tables go beside it, to keep their columns."""
    empty = {name: x for name, x in document.items() if getattr(x, "empty", False)}
    attributes["text"] = [render_text([block]) for block in blocks]
    return {"json": as_json(document), "tables": empty, "attributes": attributes}


class _Terminal(io.TextIOWrapper):
    """Standard error as progress bars wish it. It keeps the latest bar, and passes on the rest."""

    bar = ""

    def isatty(self) -> bool:
        return True

    def write(self, text: str) -> int:
        if text.startswith("\r"):
            self.bar = text.strip()
            return len(text)
        return super().write(text)


@contextmanager
def _telling_progress() -> Iterator[None]:
    """Write a line each second. If R no longer reads them, it was interrupted or killed."""
    start, finished = time.monotonic(), threading.Event()
    binary = os.fdopen(os.dup(2), "wb")
    terminal = _Terminal(binary, "utf-8", "backslashreplace", line_buffering=True)

    def tell() -> None:
        while not finished.wait(1):
            minutes, seconds = divmod(round(time.monotonic() - start), 60)
            text = terminal.bar or f"Working, {minutes:02}:{seconds:02} gone"
            try:
                os.write(2, f"{PROGRESS}{text}\n".encode())
            except OSError:
                for stream in (sys.__stdout__, sys.__stderr__, terminal):
                    if stream:
                        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
                os.kill(os.getpid(), signal.SIGTERM)
                return

    threading.Thread(target=tell, daemon=True).start()
    try:
        with terminal, redirect_stderr(terminal):
            yield
    finally:
        finished.set()
