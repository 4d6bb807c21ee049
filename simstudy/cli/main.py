"""Dispatch to a subcommand, and turn the user's mistakes into one-line messages."""

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from ..errors import InputError, suggestion
from ..shell import as_meant
from .console import prepare_console

COMMANDS = {
    "size": "the sample size for a design, or the power at a given n",
    "stress": "how one design's power holds when its assumptions fail",
    "fit": "analyse a real trial from a data file",
    "app": "plan, stress and analyse a trial in the browser",
    "check": "test that a model or a method keeps its contract",
    "plan": "list a sweep's settings, their n, and its cost; runs nothing",
    "run": "size, simulate, store and report a sweep",
    "reproduce": "every study of the paper, with a verdict on each claim",
    "report": "summarise a stored run and redraw its report",
    "status": "what a stored run has finished, and how to finish the rest",
    "replay": "rebuild and refit one simulated trial of a stored run",
}
RESUMING = ("run", "reproduce")
USAGE = "\n".join(
    [
        "usage: simstudy COMMAND [ARGUMENTS]",
        "",
        "Plan, simulate and analyse micro-randomized trials with categorical treatments",
        "and a binary outcome.",
        "",
        *(f"  {name:<11}{job}" for name, job in COMMANDS.items()),
        "",
        "`simstudy COMMAND --help` explains one, with examples.",
    ]
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    _prepare_process()
    words = as_meant(sys.argv[1:]) if arguments is None else list(arguments)
    try:
        return _dispatch(words)
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}.")
    except KeyboardInterrupt as interruption:
        kept = " Finished work is kept: the same command resumes."
        print(f"\nInterrupted.{kept if words and words[0] in RESUMING else ''}", file=sys.stderr)
        return 128 + (interruption.args[0] if interruption.args else signal.SIGINT)


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(USAGE)
        return 0
    command, *rest = arguments
    if command == "--version":
        print("simstudy", import_module("importlib.metadata").version("simstudy"))
        return 0
    if command == "from-r":  # the R package's way in, which is not for people
        return import_module(".from_r", __package__).main(rest) or 0
    if command not in COMMANDS:
        raise InputError(f"There is no command {command}. {suggestion(command, COMMANDS)}")
    return import_module(f".{command}", __package__).main(rest) or 0


def _prepare_process() -> None:
    # Our matrices are tiny: BLAS threads would only spin on the workers' cores.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    prepare_console()
    # Imports and figures make many objects and little garbage, and at exit none needs finding.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, _interrupt)
    warnings.showwarning = _show_warning


def _interrupt(number: int, _frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return 1
