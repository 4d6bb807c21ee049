"""Every study of the paper in one folder: a run for each, simulated together."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from ..config.arguments import Arguments, sweep_values
from ..config.groups import Groups
from ..config.request import Request, read_request
from ..config.tree import conf_folder
from ..config.user_files import find_file, read_yaml
from ..design.analysis import as_list
from ..errors import InputError
from ..store.manifest import STUDIES, earlier_manifest, write_manifest
from ..store.results import DRINK_LESS
from ..store.table_files import write_table
from ..values import choice
from .destination import command_manifest, out_folder
from .progress import note
from .workflow import Outcome, check_options, complete, open_run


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
    """Fitted first, so that a wrong file does not come to light after half an hour's work."""
    if name is None:
        return None
    from ..trials.drink_less import table_two  # slow to import, and seldom needed

    return pa.Table.from_pandas(table_two(find_file(name, ())))
