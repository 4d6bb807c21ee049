"""`run`, `reproduce` and `report`, from the command's words to a summarised folder."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from simstudy.analysis.plots.specs import check_figures

from ..config.arguments import Arguments
from ..config.dictionary import as_words
from ..config.request import Request, read_request
from ..errors import InputError
from ..shell import split_words
from ..simulation.workers import usable_cores
from ..store.code import keep_code
from ..store.manifest import earlier_manifest, read_manifest, write_manifest
from ..store.plans import Plan, write_plan
from ..store.results import Results, load, runs_in
from .destination import command_manifest, grid_manifest, out_folder
from .drift import check_top_up
from .gathering import gather, name_missing, prepare_files
from .launcher import check_launcher, launch
from .notices import name_failures, name_invalid, name_warnings
from .planner import make_plan
from .simulator import Failures, Share, missing_batches, simulate_missing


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
    """`simstudy run` from Python.

    `overrides` are the command's words, as a list or one string. Or they are a dictionary of keys,
    whose values may be a `Design`, models and methods, and in which a list makes a sweep.
    """
    if isinstance(overrides, Mapping):
        folder = Path(str(out or overrides.get("out") or "runs/run")).expanduser().parent
        words = as_words(overrides, folder / ".notebook")
    else:
        words = split_words(overrides) if isinstance(overrides, str) else list(overrides)
    words += [] if out is None else [f"out={Path(out)}"]
    outcome = run_request(read_request(Arguments.split(words)))
    if outcome.problem:
        raise InputError(outcome.problem)
    return outcome.results


def run_request(request: Request) -> Outcome:
    if request.options.data:
        raise InputError(
            "data= is for `simstudy reproduce`. To analyse a trial, use `simstudy fit`."
        )
    out = out_folder(request, request.study.get("name", "run"), request.arguments)
    check_options(request)
    plan = open_run(request, out)
    name_invalid(plan, request.factors)
    name_warnings(plan, request.factors)
    return complete(request, out, {out: plan})


def check_options(request: Request) -> None:
    shard, shards = request.options.shard, request.options.shards
    if shard is not None and shard >= shards:
        raise InputError(
            f"shard={shard} does not exist: shards={shards} count from 0 to {shards - 1}."
        )
    check_launcher(request)


def checked_plan(request: Request, run: Path | None = None) -> Plan:
    """The request's plan. It is an error if no setting is valid."""
    plan = make_plan(request, usable_cores(request.options.workers), run)
    invalid, settings = plan.invalid, plan.settings
    if len(invalid) == len(settings):
        reason = invalid["reason"][0].as_py()
        start = f"None of the {len(settings):,} settings is valid. The first: "
        raise InputError(start + reason if len(settings) > 1 else reason)
    keys = [*settings.column_names, *request.given]  # thinning may drop all the uses of a key
    check_figures(request.study.get("figures", []), keys)
    return plan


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
        return Outcome(load(out), None, name_failures(plans, simulate()), share.shard)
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
        failures = _unexplained(plans, share) | failures
    problem = name_failures(plans, failures)
    return Outcome(results, _draw_report(results) if options.report else None, problem)


def _unexplained(plans: dict[Path, Plan], share: Share) -> Failures:
    batches = (x for run, plan in plans.items() for x in missing_batches(run, plan, share))
    reason = (
        "Replicates were simulated and are not in the folder. Check that every node sees the same "
        "disk, and that nothing else moves its files."
    )
    return {job.block.setting_id: reason for batch in batches for job in batch}


def report_again(folder: Path) -> Outcome:
    """Summarise what is stored, and redraw its report."""
    for run in runs_in(folder, read_manifest(folder)):
        name_missing(run)
    gather(folder)
    results = load(folder)
    return Outcome(results, _draw_report(results))


def _draw_report(results: Results) -> Path:
    from simstudy.analysis.sweep import report  # matplotlib loads only where it is used

    return report.write_report(results)
