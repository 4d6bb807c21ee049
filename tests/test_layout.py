"""The shape that docs/architecture.md and docs/configuration.md describe."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import simstudy

ROOT = Path(__file__).parents[1]


def imported_packages(path, package):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            name = resolve_name("." * node.level + (node.module or ""), package)
            yield from re.findall(r"^simstudy\.(\w+)", name)


def test_imports_run_one_way():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = re.findall(r"^\| `(simstudy/\w+|analysis)` \|", page, re.M)
    order = [Path(folder).name for folder in folders]
    assert set(order) > {path.parent.name for path in ROOT.glob("simstudy/*/__init__.py")}
    for rank, folder in enumerate(folders):
        for path in (ROOT / folder).rglob("*.py"):
            inside = path.parent.relative_to((ROOT / folder).parent).parts
            later = set(imported_packages(path, ".".join(["simstudy", *inside]))) & {
                *order[rank + 1 :]
            }
            assert not later, path


def test_the_public_names_are_those_that_the_docs_list():
    page = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (.*?) \|", page.partition("| `simstudy.` |")[2], re.M)
    assert set(re.findall(r"(?:^|, )`(\w+)", ", ".join(cells))) == set(simstudy.__all__)
    assert all(getattr(simstudy, name) for name in simstudy.__all__)
