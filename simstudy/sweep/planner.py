"""Size and check every setting of a request, and forecast what running them would cost."""

import hashlib
import itertools
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.analysis.plots.specs import check_figures
from simstudy.generative_models import gm0

from ..config import grid as grids
from ..config.keys import POINTS
from ..config.request import Request
from ..config.roles import ROLES, is_own
from ..config.setting_values import SettingValues
from ..errors import InputError
from ..settings.memory import workers_that_fit
from ..settings.setting import digest
from ..simulation.batches import SETTING_SECONDS
from ..simulation.workers import Death, map_batches, pool_size, usable_cores
from ..store.plans import Plan, read_plan
from ..store.tables import flat_table, stack
from ..store.tally import COEFFICIENTS
from ..values import Value, whole_number
from .launcher import array_warning
from .planned_setting import PlannedSetting, invalid_setting, plan_together
from .progress import note, progress_bar, report_warnings

CHUNK_SIZE, BATCH_SIZE, OWN_CODE_BATCH_SIZE = 4_000, 100, 5  # settings
FAULTS_TO_STOP = 20
POINTS_A_GROUP = 750  # decision points, over the settings whose tables are in memory together
_TYPES = {"n": pa.int64(), "fault": pa.bool_(), "predicted_power": pa.float64()}
_TYPES |= dict.fromkeys(("reason", "marginals", "true_effects", "warnings"), pa.string())
_TYPES |= dict.fromkeys(("methods", "tests"), pa.string())
_TYPES |= {role.code_column: pa.string() for role in ROLES}
_TYPES |= {"trial_bytes": pa.int64(), "stores_shares": pa.int64(), "shares_by_time": pa.string()}
# Eight bytes for each of two statistics, and for three numbers a coefficient.
BYTES_A_FIT, BYTES_A_COEFFICIENT = 20, 24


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
    planned: dict[int, PlannedSetting] = {}
    for group in _groups(jobs):
        planned.update(zip(group, plan_together(list(group.values())), strict=True))
    return planned


def _groups(jobs: Iterable[tuple[int, SettingValues]]) -> Iterator[dict[int, SettingValues]]:
    """A user's code ends its group, so that a crash in it is pinned on the right setting."""
    group, points = dict[int, SettingValues](), 0
    for position, values in jobs:
        group[position] = values
        points += whole_number(POINTS, values[POINTS])
        if points >= POINTS_A_GROUP or any(map(values.has_own, ROLES)):
            yield group
            group, points = {}, 0
    yield group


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
