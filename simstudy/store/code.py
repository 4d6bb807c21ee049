"""`code/`: a copy of each user's model and method, so that a run can be replayed anywhere."""

from pathlib import Path, PureWindowsPath

from ..atomic import write_file
from ..plugins.loading import file_of
from .plans import Plan, Recipe, texts

CODE = "code"


def keep_code(run: Path, plan: Plan) -> None:
    """Each file, with the neighbours that it imports, in a folder named after their digest."""
    if not plan.own_model:
        return
    columns = (
        texts(plan.settings, x) for x in ("code", "method_code", "model", "analysis.methods")
    )
    kinds = {kind: i for i, kind in enumerate(zip(*columns, strict=True)) if kind[0]}
    for position in kinds.values():
        for target, plugin in plan.recipe(position).values.plugins().items():
            if file := file_of(target)[0]:
                for source in plugin.sources:
                    copy = run / CODE / plugin.code / source.relative_to(file.parent)
                    if not _is_same(copy, source):
                        write_file(copy, source.read_bytes())


def kept_instead(run: Path, recipe: Recipe) -> dict[str, str]:
    """The run's copy of each target whose original is gone or edited. Nothing is run to tell.

    An intact original is the better one, since any data files that it reads are beside it.
    """
    found = {}
    for target, code in recipe.own_code.items():
        file, name = file_of(target)
        if file is None:
            continue
        # A run may come from another system, and this kind of path takes both slashes.
        kept = run.resolve() / CODE / code / PureWindowsPath(file).name
        copies = {kept, *kept.parent.rglob("[!.]*.py")}
        if kept.is_file() and not all(
            _is_same(copy, file.parent / copy.relative_to(kept.parent)) for copy in copies
        ):
            found[target] = f"{kept}:{name}" if name else str(kept)
    return found


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.read_bytes().splitlines() == other.read_bytes().splitlines()
    except OSError:
        return False
