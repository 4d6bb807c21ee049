"""Size and check every setting of a request."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path

import pyarrow as pa

from ..config import grid as grids
from ..config.keys import TARGETS
from ..config.request import Request
from ..engine.cost import SETTING_SECONDS
from ..engine.setting import digest
from ..engine.workers import Death, map_batches, pool_size
from ..models.plugins import BUILT_IN, load_plugin
from ..store.plans import Plan, read_plan
from ..store.tables import flat_table, stack
from .planned import COEFFICIENTS, Planned, Values, invalid_setting, size_setting
from .progress import progress_bar

AT_ONCE, A_BATCH = 4_000, 100  # settings
_TYPES = {"n": pa.int64(), "fault": pa.bool_(), "predicted_power": pa.float64()} | dict.fromkeys(
    ("reason", "marginals", "warnings", "code"), pa.string()
)


def make_plan(request: Request, workers: int, run: Path | None = None) -> Plan:
    """The request's plan, taken from the folder `run` if it is there and cannot have changed."""
    name, own_model = _name(request), _has_own_model(request)
    if run and not own_model and (stored := read_plan(run, name)):
        return stored
    count = grids.count(request.grid, thinned=True) // request.options["thin"]
    workers = pool_size(workers, count * SETTING_SECONDS, own_model)
    base, settings, coefficients = next(request.settings()), [], []
    simulate = request.study.get("simulate", True)
    for chunk in _sized_chunks(request.settings(), workers, count):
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
    return Plan(name, table, stack(coefficients), base, own_model)


def _has_own_model(request: Request) -> bool:
    return not all(target.startswith(BUILT_IN) for target in _targets(request))


def _sized_chunks(
    settings: Iterator[Values], workers: int, count: int
) -> Iterator[list[tuple[Values, Planned]]]:
    """Each distinct setting with its rows, in the grid's order."""
    seen = set()
    with progress_bar("Planning", count) as bar:
        while jobs := list(enumerate(itertools.islice(settings, AT_ONCE))):
            size = min(A_BATCH, -(-len(jobs) // max(1, workers)))
            batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
            sized: dict[int, Planned] = {}
            for result in map_batches(_size_batch, batches, workers):
                if not isinstance(result, Death):
                    sized |= result
                    bar.update(len(result))
                elif result.again:
                    reason = "A worker process died while the model was being checked."
                    sized[result.job[0]] = invalid_setting(result.job[1], reason, fault=True)
            chunk = []
            for position, values in jobs:
                if (setting_id := sized[position].row["setting_id"]) not in seen:
                    seen.add(setting_id)
                    chunk.append((values, sized[position]))
            if chunk:
                yield chunk


def _size_batch(jobs: Iterable[tuple[int, Values]]) -> dict[int, Planned]:
    return {position: size_setting(values) for position, values in jobs}


def _settings_table(
    chunk: Sequence[tuple[Values, Planned]], base: Values, simulate: bool
) -> pa.Table:
    rows = []
    for values, sized in chunk:
        changes = {
            key: values.get(key) for key in {**base, **values} if values.get(key) != base.get(key)
        }
        shown = {key: value for key, value in values.items() if key not in (TARGETS, "n")}
        row = {"n": values["n"]} | sized.row | {"changes": json.dumps(changes)} | shown
        rows.append(row if simulate else row | {"seconds": 0.0})
    return flat_table(rows, _TYPES)


def _name(request: Request) -> str:
    """A digest of all that a plan follows from."""
    code = [load_plugin(target).code for target in _targets(request)]
    return digest([request.fingerprint(), code, _library_code()])


def _targets(request: Request) -> list[str]:
    return [target for layer in request.layers for target in layer.values.get(TARGETS, ())]


@cache
def _library_code() -> str:
    sources = sorted(Path(__file__).parents[1].glob("*/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
