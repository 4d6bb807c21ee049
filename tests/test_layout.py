"""The shape that docs/architecture.md and docs/configuration.md describe."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import simstudy

ROOT = Path(__file__).parents[1]
CALL = "from simstudy.cli.main import main; main"
DRAWING = ("plot", "_repr_html_")  # a result may call on `analysis` to show itself


def nodes(tree):
    for node in ast.iter_child_nodes(tree):
        if not (isinstance(node, ast.FunctionDef) and node.name in DRAWING):
            yield node
            yield from nodes(node)


def imported_packages(source, package):
    """The packages of ours that the source imports, in any of the ways to write an import."""
    names = []
    for node in nodes(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("simstudy.")}


@pytest.mark.parametrize(
    "source",
    [
        "import simstudy.sweep.replay",
        "from simstudy import sweep",
        "from .. import sweep",
        "def run():\n    from ..sweep.replay import replay",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert imported_packages(source, "simstudy.design") == {"sweep"}


def test_imports_run_one_way():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = re.findall(r"^\| `(simstudy/\w+|analysis|generative_models)` \|", page, re.M)
    order = [Path(folder).name for folder in folders]
    packages = {path.parent.name for path in ROOT.glob("simstudy/*/__init__.py")}
    assert set(order) == packages | {"analysis", "generative_models"}
    for rank, folder in enumerate(folders):
        for path in (ROOT / folder).rglob("*.py"):
            package = ".".join(["simstudy", *path.parent.relative_to((ROOT / folder).parent).parts])
            imported = imported_packages(path.read_text(encoding="utf-8"), package)
            assert not imported & set(order[rank + 1 :]), path


def test_the_built_in_models_use_the_public_names_alone():
    for path in ROOT.glob("generative_models/*.py"):
        source = path.read_text(encoding="utf-8")
        imported = imported_packages(source, "simstudy.generative_models")
        assert imported | set(re.findall(r"\bsimstudy\.(\w+)", source)) <= set(simstudy.__all__)


def test_the_public_names_are_those_that_the_docs_list():
    page = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (.*?) \|", page.partition("| `simstudy.` |")[2], re.M)
    assert set(re.findall(r"(?:^|, )`(\w+)", ", ".join(cells))) == set(simstudy.__all__)
    assert all(getattr(simstudy, name) for name in simstudy.__all__)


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
