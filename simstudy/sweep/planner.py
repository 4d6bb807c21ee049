"""Size and check every setting of a request, and forecast what running them would cost."""

import hashlib
import itertools
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.analysis.plots.specs import check_figures
from simstudy.generative_models import gm0

from ..config import grid as grids
from ..config.request import Request
from ..config.roles import METHOD, MODEL, POLICY, ROLES, Role, changed_method_parameters, is_own
from ..config.setting_values import SettingValues
from ..design.cautions import cautions
from ..errors import InputError
from ..models.drawing import ReferenceSample
from ..plugins.loading import ModelError
from ..settings.memory import workers_that_fit
from ..settings.setting import Setting, digest
from ..simulation.batches import SETTING_SECONDS, replicate_bytes, replicate_seconds
from ..simulation.plugin_checks import check_plugins
from ..simulation.workers import Death, map_batches, pool_size, usable_cores
from ..sizing.formula import beyond_formula
from ..store.plans import Plan, SharesByTime, read_plan
from ..store.tables import flat_table, stack
from ..store.tally import COEFFICIENTS, coefficient_rows
from ..theory.prediction import Prediction, predict
from ..values import Value
from .launcher import array_warning
from .progress import note, progress_bar, report_warnings

CHUNK_SIZE, BATCH_SIZE, OWN_CODE_BATCH_SIZE = 4_000, 100, 5  # settings
FAULTS_TO_STOP = 20
_TYPES = {"n": pa.int64(), "fault": pa.bool_(), "predicted_power": pa.float64()}
_TYPES |= dict.fromkeys(("reason", "marginals", "warnings", "methods", "tests"), pa.string())
_TYPES |= {"true_effects": pa.string(), "marginal_aspn": pa.float64(), "sized_aspn": pa.float64()}
_TYPES |= {role.code_column: pa.string() for role in ROLES}
_TYPES |= {"trial_bytes": pa.int64(), "stores_shares": pa.int64(), "shares_by_time": pa.string()}
# Eight bytes for each of two statistics, and for three numbers a coefficient.
BYTES_A_FIT, BYTES_A_COEFFICIENT = 20, 24


class PlannedSetting(NamedTuple):
    row: dict[str, Value]
    coefficients: list[tuple[Value, ...]]  # rows of `COEFFICIENTS`


def checked_plan(request: Request, run: Path | None = None) -> Plan:
    """Return the request's plan. It is an error if no setting is valid."""
    request.refuse_keys_of_size()
    plan = make_plan(request, usable_cores(request.options.workers), run)
    invalid, settings = plan.invalid, plan.settings
    if len(invalid) == len(settings):
        reason = invalid["reason"][0].as_py()
        start = f"None of the {len(settings):,} settings is valid. The first: "
        raise InputError(start + reason if len(settings) > 1 else reason)
    keys = [*settings.column_names, *request.given]  # thinning may drop all the uses of a key
    check_figures(request.study.get("figures", []), keys)
    return plan


def make_plan(request: Request, workers: int, run: Path | None = None) -> Plan:
    """Plan the request, or take its plan from the folder `run` if that cannot have changed."""
    name = _name(request)
    own_model = any(is_own(target) for role in ROLES for target in request.targets(role))
    if run and not own_model and (stored := read_plan(run, name)):
        return stored
    count = grids.count(request.grid, thinned=True) // request.options.thin
    workers = pool_size(workers, count * SETTING_SECONDS, own_model)
    base, settings, coefficients = next(request.settings()), [], []
    simulate = request.study.get("simulate", True)
    for chunk in _sized_chunks(request.settings(), workers, count, own_model):
        settings.append(_settings_table(chunk, base, simulate))
        rows = [row for _, sized in chunk for row in sized.coefficients if simulate]
        columns = [
            pa.array([x[j] for x in rows], y.type, from_pandas=True)
            for j, y in enumerate(COEFFICIENTS)
        ]
        coefficients.append(pa.table(columns, COEFFICIENTS))
    table = stack(settings)
    if own_model:
        name = digest([name, table["setting_id"].to_pylist()])
    return Plan(name, table, stack(coefficients), dict(base), own_model)


def _sized_chunks(
    settings: Iterator[SettingValues], workers: int, count: int, own_model: bool
) -> Iterator[list[tuple[SettingValues, PlannedSetting]]]:
    """Yield each distinct setting with its rows, in the grid's order."""
    seen: set[Value] = set()
    with progress_bar("Planning", count) as bar:
        while jobs := list(enumerate(itertools.islice(settings, CHUNK_SIZE))):
            most = OWN_CODE_BATCH_SIZE if own_model else BATCH_SIZE
            size = min(most, -(-len(jobs) // max(1, workers)))
            batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
            sized: dict[int, PlannedSetting] = {}
            for result in map_batches(_size_batch, batches, workers):
                if not isinstance(result, Death):
                    sized |= result
                    bar.update(len(result))
                elif result.again:
                    reason = "A worker process died while your own code was being checked."
                    sized[result.job[0]] = invalid_setting(result.job[1], reason, fault=True)
                if not seen and count > len(sized):
                    _stop_if_all_failed(sized.values())
            chunk = []
            for position, values in jobs:
                if (setting_id := sized[position].row["setting_id"]) not in seen:
                    seen.add(setting_id)
                    chunk.append((values, sized[position]))
            if chunk:
                yield chunk


def _stop_if_all_failed(first: Collection[PlannedSetting]) -> None:
    """Finding that a user's code is broken takes many trials, and a sweep has many settings."""
    if len(first) >= FAULTS_TO_STOP and all(x.row.get("fault") for x in first):
        raise InputError(
            f"The first {len(first)} settings all failed, so the rest were not tried. "
            f"{next(iter(first)).row['reason']}"
        )


def _size_batch(jobs: Iterable[tuple[int, SettingValues]]) -> dict[int, PlannedSetting]:
    return {position: size_setting(values) for position, values in jobs}


def _settings_table(
    chunk: Sequence[tuple[SettingValues, PlannedSetting]], base: SettingValues, simulate: bool
) -> pa.Table:
    rows = []
    for values, sized in chunk:
        own, first = values.by_key, base.by_key
        changes = {key: own.get(key) for key in {**first, **own} if own.get(key) != first.get(key)}
        shown = {key: value for key, value in values.shown.items() if key != "n"}
        row = {"n": own["n"]} | sized.row | {"changes": json.dumps(changes)} | shown
        rows.append(row if simulate else row | {"seconds": 0.0})
    return flat_table(rows, _TYPES)


def _name(request: Request) -> str:
    """Digest all that a plan follows from."""
    code = [role.code(request.targets(role)) for role in ROLES]
    return digest([request.fingerprint(), code, _library_code()])


@cache
def _library_code() -> str:
    folders = (Path(__file__).parents[1], Path(gm0.__file__).parent)
    sources = sorted({path for folder in folders for path in folder.rglob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def size_setting(values: SettingValues) -> PlannedSetting:
    try:
        setting = values.setting()
        setting.check()
        check_plugins(setting)
        prediction, marginals = predict(setting), setting.marginals
    except InputError as error:
        return invalid_setting(values, str(error), fault=isinstance(error, ModelError))
    codes = {role: values.code(role) for role in ROLES}
    setting_id, working = _identify(setting, values, codes), setting.working_curves
    has_events = working.kind.has_events
    sized_aspn = working.baseline @ working.availability / working.availability.sum()
    row = {
        "setting_id": setting_id,
        "n": setting.n,
        "predicted_power": prediction.power,
        "marginal_aspn": marginals.aspn if has_events else None,
        "marginal_aa": marginals.aa,
        **{f"marginal_ate_{k}": ate for k, ate in enumerate(marginals.ate.tolist(), 1)},
        "marginals": "exact" if marginals.exact else "simulated",
        "true_effects": _source_of_truth(setting, prediction),
        **_allocation(setting),
        "sized_aspn": float(sized_aspn) if has_events else None,
        "sized_aa": float(working.availability.mean()),
        "warnings": " ".join(_warnings(setting, prediction)) or None,
        "content": _content(setting, values),
        **{role.code_column: code for role, code in codes.items()},
        "methods": ",".join(setting.analysis.method_names),
        "tests": ",".join(setting.test_names) or None,
        "seconds": float(replicate_seconds(setting)),
        "trial_bytes": int(replicate_bytes(setting)),
    }
    return PlannedSetting(
        row, [(setting_id, *rest) for rest in coefficient_rows(setting, prediction)]
    )


def _allocation(setting: Setting) -> dict[str, Value]:
    """Say how the arms share the available points, and under a policy how that goes over time."""
    marginals = setting.marginals
    row: dict[str, Value] = {f"share_{k}": x for k, x in enumerate(marginals.arm_shares.tolist())}
    row["mean_outcome"] = float(marginals.mean_outcome)
    if setting.has_policy:
        row["stores_shares"] = setting.truth.arms + 1
        row["shares_by_time"] = SharesByTime.of(marginals).text()
    return row


def _source_of_truth(setting: Setting, prediction: Prediction) -> str | None:
    if np.isnan(prediction.beta).all():
        return None
    return "simulated" if setting.has_policy and not prediction.exact else "exact"


def _warnings(setting: Setting, prediction: Prediction) -> Iterator[str]:
    if setting.given_n is None and (cause := beyond_formula(setting)):
        yield (
            f"n is the formula's, which does not allow for {cause}. "
            "`simstudy size` finds the n for this analysis."
        )
    yield from cautions(setting.informed, setting.n)
    if np.isnan(prediction.target).all() and (lacking := _truth_to_state(setting)):
        name = type(setting.model).__name__
        yield f"Bias and coverage are blank, as {name} states no truth. {lacking}"


def _truth_to_state(setting: Setting) -> str | None:
    """Say what a model that draws its own arrays could add, to have its true effects known."""
    if not isinstance(setting.law, ReferenceSample) or setting.analysis.window > 1:
        return None
    if set(setting.terms) & set(setting.example.covariates):
        return (
            "Give it a method true_effects(self, curves, moderators) that returns each arm's "
            "coefficients, or in R return a matrix `true_effects` with the arrays."
        )
    if setting.law.marginals.exact:
        return None
    return (
        "Give it a method marginals(self, curves) that returns the availability and each arm's "
        "mean outcome at each point, or in R return them as `marginals` with the arrays."
    )


def invalid_setting(values: SettingValues, reason: str, fault: bool) -> PlannedSetting:
    """`fault` marks a user's code that broke, as against values that cannot go together."""
    setting_id = digest(values.stated())
    row = {"setting_id": setting_id, "reason": reason, "content": setting_id}
    return PlannedSetting({**row, "seconds": 0.0, "fault": fault}, [])


def _content(setting: Setting, values: SettingValues) -> str:
    """Digest the setting less its seed and its code. A later one with this digest replaces it."""
    parts: list[object] = [setting.content, [Path(x).name for x in MODEL.targets(values)]]
    if values.has_own(POLICY):
        parts.append([Path(x).name for x in POLICY.targets(values)])
    if parameters := changed_method_parameters(values):
        parts.append(parameters)
    return digest(parts)


def _identify(setting: Setting, values: SettingValues, codes: Mapping[Role, str | None]) -> str:
    """Stored results are reused only under the same id."""
    labels = {
        key: value
        for key, value in values.by_key.items()
        if key.startswith(("violation", "factor.")) and value is not None
    }
    parts = [setting.content, values.seed, setting.n, labels, codes[MODEL]]
    if values.has_own(MODEL):
        # A user's model may read a data file, whose edits show here and not in its code.
        marginals = setting.law.marginals
        parts += [array.round(8).tolist() for array in (marginals.availability, marginals.success)]
    if codes[METHOD]:
        parts.append(codes[METHOD])
    if parameters := changed_method_parameters(values):
        parts.append(parameters)
    if setting.has_policy:
        parts.append({POLICY.name: codes[POLICY]})
    if values.has_own(POLICY):
        parts.append(setting.marginals.arm_shares.round(8).tolist())  # it may read a file too
    return digest(parts)


@dataclass(frozen=True)
class Forecast:
    plan: Plan
    replicates: int
    workers: int
    cpu_seconds: float
    disk_bytes: int


def forecast(request: Request) -> Forecast:
    plan, options = checked_plan(request), request.options
    report_warnings(plan, request.factors)
    if warning := array_warning(options.shards):
        note(f"Warning: {warning}")
    replicates, valid, coefficients = options.replicates, plan.valid, plan.coefficients
    seconds = pc.sum(valid["seconds"]).as_py() * replicates + 2 * SETTING_SECONDS * len(valid)
    fits = pc.sum(pc.equal(coefficients["coefficient"], 1)).as_py() or 0
    disk = replicates * (BYTES_A_FIT * fits + BYTES_A_COEFFICIENT * len(coefficients))
    workers = workers_that_fit(usable_cores(options.workers), plan.trial_bytes)
    return Forecast(plan, replicates, workers, seconds, disk)
