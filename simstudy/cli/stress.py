"""`simstudy stress`: how one design's power holds when its assumptions fail."""

import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .common import print_config, table, wants_help

if TYPE_CHECKING:
    from ..config.arguments import Arguments
    from ..config.request import Request
    from ..config.resolve import Values
    from ..stress.results import Stress

HELP = """\
usage: simstudy stress [OVERRIDES]

Simulate one design, make each of its assumptions wrong in turn, and recommend an n.
The design is given as for `simstudy size`; n=N tests that size in place of the formula's.

  stress.KEY=[LOW,HIGH]   your range for an assumption, or null to leave it out
  stress.only=[KEY,...]   try these assumptions and no others
  stress.together=[...]   those that go wrong at once in the cautious corner (ate, aspn, aa)
  stress.margin=0.05      power this far below target counts as lost
  model=NAME              the planned trial's generative model, or your FILE.py
  replicates=10000        trials for each headline figure (fewer by default if n is large)
  out=DIR  report=false  workers=N  seed=N

KEY is one of:
  ate_1, ate_2, ...; or ate, with a range for each arm        aspn, aa
  effect_linear, effect_quadratic, baseline_linear, baseline_quadratic
  availability_linear, availability_periodic                  lag_effect, weekend_effect
  after_arm, after_success, carry_over                        baseline_spread, effect_spread
  dropout                                                     a parameter of your own model

examples:
  simstudy stress design=trial.yaml
  simstudy stress design.aspn=0.3 stress.aspn=[0.2,0.4] stress.ate_2=[1.5,1.8]
  simstudy stress stress.dropout=[0,0.4] stress.together=[ate,aspn,dropout]"""
ROWS_SHOWN = 6


def main(words: Sequence[str]) -> int:
    if wants_help(words):
        print(HELP)
        return 0
    from ..config.arguments import Arguments

    request = _with_replicates(_read(Arguments.split(words)))
    if request.arguments.show_config:
        print_config(request)
        return 0
    try:
        _run(request, _one_setting(request), shlex.join(["simstudy", "stress", *words]))
    except KeyboardInterrupt as interruption:
        print("\nInterrupted. The same command starts the test again.", file=sys.stderr)
        return 128 + (interruption.args[0] if interruption.args else 2)
    return 0


def _read(arguments: "Arguments") -> "Request":
    from ..config.grammar import unquote
    from ..config.groups import Groups
    from ..config.request import read_request
    from ..stress.options import KEYS

    for key, text in arguments.overrides.items():
        if key.startswith("stress.") and "," in text and not text.startswith(("[", "c(", "'", '"')):
            raise InputError(f"{key} takes a list in brackets, as in {key}=[{text}].")
    # A model's parameters are keys too, so those given are let through for `read_options` to judge.
    groups, given = Groups(arguments.folders), list(arguments.overrides)
    with suppress(InputError):
        given += groups.layer(
            "design", unquote(arguments.overrides.get("design", "default"))
        ).values
    own = [f"stress.{key}" for key in KEYS] + [key for key in given if key.startswith("stress.")]
    return read_request(arguments, own, groups)


def _with_replicates(request: "Request") -> "Request":
    """The request with this command's own default for `replicates`, unless the user gave one."""
    from ..config.resolve import build_setting
    from ..stress.procedure import default_replicates
    from .inputs import origins

    values = _one_setting(request)
    if "replicates" in origins(request, values):
        return request
    default = {"replicates": default_replicates(build_setting(values))}
    return replace(request, defaults=request.defaults | default)


def _one_setting(request: "Request") -> "Values":
    values, *others = islice(request.settings(), 2)
    if others:
        raise InputError(
            "stress takes one design, not a sweep. Write a list in brackets, as "
            "design.ate=[1.2,1.6], and a range as stress.aspn=[0.1,0.3]; or use `simstudy run`."
        )
    for key in ("hypothesis", "analysis.methods", "analysis.moderators", "analysis.controls"):
        if values[key] != request.defaults[key]:
            raise InputError(
                f"stress tests the analysis that the formula assumes, under both hypotheses, so "
                f"it takes no {key}. Use `simstudy run` for that."
            )
    if request.arguments.hydra or request.options["shards"] > 1:
        raise InputError("stress runs on this machine. Drop shards and the launcher.")
    return values


def _run(request: "Request", values: "Values", command: str) -> None:
    import pandas as pd
    from tqdm import tqdm

    from simstudy.analysis.stress.tables import write_tables

    from ..config.resolve import build_setting
    from ..engine.workers import workers_for
    from ..planning.calculator import sample_size
    from ..stress.options import read_options
    from ..stress.procedure import rough_seconds, stress_test
    from ..stress.record import claim, default_folder
    from .inputs import HEADER, inputs_used

    planned, run = build_setting(values), request.options
    planned.check()
    sample_size(planned.informed, planned.significance, planned.power)  # refuses a null design
    given: dict[str, Any] = {key[7:]: x for key, x in run.items() if key.startswith("stress.")}
    options = read_options(planned, given)
    replicates = run["replicates"]
    settled = {"replicates": replicates, "seed": values["seed"]}
    folder = Path(run["out"] or default_folder(planned, given | settled)).expanduser()
    claim(folder, {"command": command, "config": request.config() | settled})
    seconds = rough_seconds(planned, options, replicates)
    # Workers start once for all the rounds, so it is the whole test that must be worth them.
    workers = workers_for(seconds, run["workers"])
    _warn_if_long(seconds / workers / 60)
    with tqdm(desc="Simulating", unit=" trials", unit_scale=True, leave=False, disable=None) as bar:
        stress = stress_test(planned, options, replicates, values["seed"], workers, bar.update)
    write_tables(stress, folder)
    _print_answer(stress, [f"stress.{key}" for key in given])
    if not run["report"]:
        print(f"\nTables: {folder}")
        return
    from simstudy.analysis.stress.report import write_report

    inputs = pd.DataFrame(inputs_used(request, [values]), columns=HEADER)
    print(f"\nReport: {write_report(stress, folder, command, inputs)}")


def _warn_if_long(minutes: float) -> None:
    if minutes > 2:
        advice = "stress.only=[...] or fewer replicates would shorten it"
        print(f"This will take roughly {minutes:,.0f} minutes; {advice}.", file=sys.stderr)


def _print_answer(stress: "Stress", given: Sequence[str]) -> None:
    from simstudy.analysis.stress import text
    from simstudy.analysis.stress.tables import ranking

    from .inputs import print_warnings, wrapped

    print(*map(wrapped, text.as_planned(stress)), sep="\n")
    if stress.findings:
        top = ranking(stress).drop(columns=["Assumption", "Assumed"]).head(ROWS_SHOWN)
        print(f"\n{table(top.to_numpy(), list(top))}")
    if rest := stress.findings[ROWS_SHOWN:]:
        print(f"The other {len(rest)} keep power at {rest[0].worst.point.rate.value:.3f} or more.")
    print(f"\n{wrapped(text.recommendation(stress))}")
    notes = stress.options.notes
    own = [x for x in notes if x.startswith(tuple(given)) or not x.startswith("stress.")]
    if clipped := [x.split()[0].removeprefix("stress.") for x in notes if x not in own]:
        print("\n" + wrapped(f"Clipped to valid probabilities, or left out: {', '.join(clipped)}."))
    print_warnings([*own, *text.cautions(stress)])
