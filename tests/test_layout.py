"""The shape that docs/architecture.md and docs/configuration.md describe."""

import ast
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import simstudy

ROOT = Path(__file__).parents[1]
SOURCES = [x for name in ("simstudy", "analysis") for x in sorted((ROOT / name).rglob("*.py"))]
CALL = "from simstudy.cli.main import main; main"
DRAWING = ("plot", "_repr_html_")  # a result may call on `analysis` to show itself


def nodes(tree):
    for node in ast.iter_child_nodes(tree):
        if not (isinstance(node, ast.FunctionDef) and node.name in DRAWING):
            yield node
            yield from nodes(node)


def imported_packages(path, package):
    for node in nodes(ast.parse(path.read_text(encoding="utf-8"))):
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


def test_no_two_classes_share_a_name():
    names = Counter(
        name
        for path in SOURCES
        for name in re.findall(r"^class ([A-Z]\w*)", path.read_text(encoding="utf-8"), re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    ("words", "unloaded"),
    [
        (["--help"], {"numpy", "hydra"}),
        (["size", "--help"], {"scipy", "hydra", "pandas"}),
        (["fit", "--help"], {"scipy", "pandas"}),
        (["size", "check=false"], {"pandas", "numba", "matplotlib", "pyarrow"}),
    ],
)
def test_help_and_the_formula_load_no_slow_library(words, unloaded):
    script = f"import sys, atexit; atexit.register(lambda: print(*sys.modules))\n{CALL}({words})"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not unloaded & set(done.stdout.splitlines()[-1].split())
