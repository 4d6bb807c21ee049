"""`simstudy stress`: from its overrides to a folder of results."""

import sys
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from simstudy.analysis.stress.tables import write_tables

from ..config.arguments import Arguments, unquote
from ..config.groups import Groups
from ..config.request import Request, read_request
from ..config.setting_values import SettingValues
from ..errors import InputError
from ..simulation.workers import workers_for
from ..sizing.pilot import PilotEvidence
from ..stress.options import KEYS
from ..stress.procedure import StressPlan, run_plan
from ..stress.results import Stress
from .stress_files import check_folder, default_folder, replacing

LONG = 120  # seconds


def stress_request(arguments: Arguments) -> Request:
    for key, text in arguments.overrides.items():
        if key.startswith("stress.") and "," in text and not text.startswith(("[", "c(", "'", '"')):
            raise InputError(f"{key} takes a list in brackets, as in {key}=[{text}].")
    # A model's parameters are keys too, so those given are let through for the plan to judge.
    groups, given = Groups(arguments.folders), list(arguments.overrides)
    with suppress(InputError):
        design = unquote(arguments.overrides.get("design", "default"))
        given += groups.layer("design", design).values
    own = [f"stress.{key}" for key in KEYS] + [key for key in given if key.startswith("stress.")]
    return read_request(arguments, own, groups)


def plan_of(request: Request) -> tuple[Request, StressPlan]:
    """The plan, and the request with the plan's own default for `replicates`."""
    run, values = request.options, only_setting(request)
    stated = [*request.given, *(key for layer in request.layers for key in layer.values)]
    replicates = run.replicates if "replicates" in stated else None
    plan = StressPlan.of(values.setting(), run.stress, PilotEvidence.read(run.pilot), replicates)
    return replace(request, defaults=request.defaults | {"replicates": plan.replicates}), plan


def only_setting(request: Request) -> SettingValues:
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


def run_stress(request: Request, command: str, inputs: pd.DataFrame) -> tuple[Stress, Path]:
    """Simulate, and save the tables and any report. `command` and `inputs` are shown there."""
    request, plan = plan_of(request)
    run, seed = request.options, only_setting(request).seed
    settled = {"replicates": plan.replicates, "seed": seed}
    pilot = {f"pilot.{key}": x for key, x in run.pilot.items()}
    folder = Path(
        run.out or default_folder(plan.planned, run.stress | pilot | settled)
    ).expanduser()
    check_folder(folder)
    # Workers start once for all the rounds, so it is the whole test that must be worth them.
    workers = workers_for(plan.seconds, run.workers)
    _warn_if_long(plan.seconds / workers)
    with tqdm(desc="Simulating", unit=" trials", unit_scale=True, leave=False, disable=None) as bar:
        stress = run_plan(plan, seed, workers, bar.update)
    with replacing(folder, {"command": command, "config": request.config() | settled}) as draft:
        write_tables(stress, draft)
        if run.report:
            from simstudy.analysis.stress.report import write_report  # Matplotlib is slow to load

            write_report(stress, draft, command, inputs)
    return stress, folder


def _warn_if_long(seconds: float) -> None:
    if seconds > LONG:
        advice = "stress.only=[...] or fewer replicates would shorten it"
        print(f"This will take roughly {seconds / 60:,.0f} minutes; {advice}.", file=sys.stderr)
