"""`run`, `report` and `reproduce`, from a request to a summarised folder.

`reproduce` puts every study of the paper in one folder, as a run for each, simulated together.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import pyarrow as pa

from ..config.arguments import Arguments, sweep_values
from ..config.dictionary import arguments_of
from ..config.groups import Groups
from ..config.request import Request, read_request
from ..config.user_files import conf_folder, find_file, read_yaml
from ..design.analysis import as_list
from ..errors import InputError
from ..simulation.workers import usable_cores
from ..store.manifest import STUDIES, earlier_manifest, read_manifest, write_manifest
from ..store.plans import Plan, keep_code, write_plan
from ..store.results import DRINK_LESS, Results, load, runs_in
from ..store.tables import write_table
from ..values import choice
from .folder import (
    command_manifest,
    gather,
    grid_manifest,
    out_folder,
    prepare_files,
    report_missing,
)
from .launcher import check_launcher, launch
from .planner import checked_plan
from .progress import has_minor_troubles, note, report_failures, report_invalid, report_warnings
from .simulator import Failures, Share, check_top_up, missing_batches, simulate_missing


@dataclass(frozen=True)
class Outcome:
    results: Results
    report: Path | None
    problem: str | None = None  # why the command should fail, now that all it could do is stored
    shard: int | None = None


def run(
    overrides: str | Sequence[str] | Mapping[str, object] = (),
    *,
    out: str | PathLike[str] | None = None,
) -> Results:
    """Size each setting of a sweep, simulate it, store the results and write a report.

    This is `simstudy run`. The same call again simulates only what is missing.

    Args:
        overrides: The command's `key=value` words, as a list or as one string. Or a dictionary of
            keys, whose values may be a `Design`, models, policies and methods, and in which a list
            makes a sweep. By default there is one setting, with every key at its default.
        out: The folder for the results. By default it is one under `runs/`, which the same
            settings give again.

    Returns:
        The run's `Results`.

    Raises:
        InputError: If no setting is valid. Also if a user's own code fails, once the other
            settings have been stored.

    Example:
        >>> import simstudy
        >>> sweep = {"design.aspn": [0.2, 0.3], "replicates": 10, "report": False}
        >>> simstudy.run(sweep, out="two-baselines").summary["n"].tolist()
        [53, 30]
    """
    outcome = run_request(read_request(arguments_of(overrides, out)))
    if outcome.problem:
        raise InputError(outcome.problem)
    return outcome.results


def run_request(request: Request, is_shown: bool = False) -> Outcome:
    """Run the request. If its result `is_shown`, that will count any minor troubles in a line."""
    if request.options.data:
        raise InputError(
            "data= is for `simstudy reproduce`. To analyse a trial, use `simstudy fit`."
        )
    out = out_folder(request, request.study.get("name", "run"), request.arguments)
    check_options(request)
    plan = open_run(request, out)
    if not (is_shown and has_minor_troubles(plan)):
        report_invalid(plan, request.factors)
        report_warnings(plan, request.factors)
    return complete(request, out, {out: plan})


def check_options(request: Request) -> None:
    shard, shards = request.options.shard, request.options.shards
    if shard is not None and shard >= shards:
        raise InputError(
            f"shard={shard} does not exist: shards={shards} count from 0 to {shards - 1}."
        )
    check_launcher(request)


def open_run(request: Request, run: Path) -> Plan:
    """Plan the request, and record the plan in its folder."""
    earlier = earlier_manifest(run)
    plan = checked_plan(request, run)
    manifest = command_manifest("run", request.arguments, run, request.options.replicates, earlier)
    manifest |= grid_manifest(request)
    manifest["plans"] = list(dict.fromkeys([plan.name, *earlier.get("plans", [])]))
    if not earlier:
        write_manifest(run, manifest)  # first, so that the folder is never taken for a stranger's
    write_plan(run, plan)
    keep_code(run, plan)
    if earlier and earlier != manifest:
        write_manifest(run, manifest)
    return plan


def complete(request: Request, out: Path, plans: dict[Path, Plan]) -> Outcome:
    """Simulate what is missing. Unless this is one shard of many, summarise and report."""
    options = request.options
    share = Share(options.replicates, options.shards, options.shard)

    def simulate() -> Failures:
        if request.arguments.hydra:
            return launch(request, plans, share, out)
        return simulate_missing(plans, share, usable_cores(options.workers))

    for folder, plan in plans.items():
        prepare_files(folder, plan)
        check_top_up(folder, plan, share.replicates)
    if share.shard is not None:
        return Outcome(load(out), None, report_failures(plans, simulate()), share.shard)
    try:
        failures = simulate()
    except (KeyboardInterrupt, InputError):
        with suppress(InputError, OSError):
            gather(out)
        raise
    if gather(out, failures):  # damage inside a file shows only when its rows are read
        gather(out, failures := failures | simulate())
    results = load(out)
    if (results.summary["status"] == "partial").any():
        failures = _lost_replicates(plans, share) | failures
    problem = report_failures(plans, failures)
    return Outcome(results, _draw_report(results) if options.report else None, problem)


def _lost_replicates(plans: dict[Path, Plan], share: Share) -> Failures:
    batches = (x for run, plan in plans.items() for x in missing_batches(run, plan, share))
    reason = (
        "Replicates were simulated and are not in the folder. Check that every node sees the same "
        "disk, and that nothing else moves its files."
    )
    return {job.block.setting_id: reason for batch in batches for job in batch}


def report_again(folder: Path) -> Outcome:
    """Summarise what is stored, and redraw its report."""
    for run in runs_in(folder, read_manifest(folder)):
        report_missing(run)
    gather(folder)
    results = load(folder)
    return Outcome(results, _draw_report(results))


def _draw_report(results: Results) -> Path:
    if results.studies:  # Matplotlib loads only where it is used
        from simstudy.analysis.paper.report import write_report
    else:
        from simstudy.analysis.sweep.report import write_report
    return write_report(results)


def paper_studies() -> list[str]:
    return list(map(str, as_list(read_yaml(conf_folder() / "paper.yaml")["studies"])))


def reproduce(arguments: Arguments) -> Outcome:
    names, groups = _chosen(arguments), Groups(arguments.folders)

    def request_for(name: str, **more: str) -> Request:
        overrides = arguments.overrides | {"study": name, **more}
        return read_request(replace(arguments, overrides=overrides), groups=groups)

    first = request_for(names[0])
    check_options(first)
    out = out_folder(first, "reproduce", arguments)
    _open_collection(first, arguments, out, names)
    plans = {}
    for name in names:
        run = out / STUDIES / name
        try:
            plans[run] = open_run(request_for(name, out=str(run), data="null"), run)
        except InputError as error:
            raise InputError(f"Study {name}: {error}") from None
        note(f"{name}: {len(plans[run].settings):,} settings, {len(plans[run].invalid):,} invalid")
    return complete(first, out, plans)


def _chosen(arguments: Arguments) -> list[str]:
    known = paper_studies()
    given = sweep_values("study", arguments.overrides.get("study", "glob(*)"), lambda: known)
    listed = [name for item in given for name in (item if isinstance(item, list) else [item])]
    chosen = {choice("study", name, known) for name in listed or [""]}
    return [name for name in known if name in chosen]


def _open_collection(request: Request, arguments: Arguments, out: Path, names: list[str]) -> None:
    earlier = earlier_manifest(out, collection=True)
    table = _table_two(request.options.data)
    manifest = command_manifest("reproduce", arguments, out, request.options.replicates, earlier)
    wanted = {*names, *earlier.get("studies", ())}
    manifest["studies"] = [name for name in paper_studies() if name in wanted]
    if manifest != earlier:
        write_manifest(out, manifest)
    if table is not None:
        write_table(out / DRINK_LESS, table)


def _table_two(name: str | None) -> pa.Table | None:
    """Fit Table 2 first, so that a wrong file does not come to light after half an hour."""
    if name is None:
        return None
    from ..trials.drink_less import table_two  # slow to import, and seldom needed

    return pa.Table.from_pandas(table_two(find_file(name, ())))
