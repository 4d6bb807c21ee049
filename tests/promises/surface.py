"""Everything that a user's program can depend on, as one line each.

After a release, add its new lines to `released.txt` with `python tests/promises/surface.py`.
"""

import inspect
import io
import re
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import pandas as pd

import simstudy
from simstudy.cli.main import COMMANDS

RELEASED = Path(__file__).with_name("released.txt")
CONF = Path(import_module("simstudy.conf").__file__).parent
ROLES = {"id": "id", "time": "day", "treatment": "message", "outcome": "opened"}
ROLES |= {"probability": "prob", "availability": "available", "reference": "none"}


def surface():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return {*_names(), *_results(), *_commands(), *_keys(), *_files()}


def _arguments(name, function):
    """Positional arguments keep their places, and an optional one stays optional."""
    for place, item in enumerate(inspect.signature(function).parameters.values()):
        if item.name.startswith("_"):
            continue
        yield f"argument {name}({item.name})"
        if item.kind is item.POSITIONAL_OR_KEYWORD:
            yield f"position {name}({item.name}) {place}"
        if item.default is not item.empty:
            yield f"optional {name}({item.name})"


def _members(name, thing):
    declared = [item.name for item in fields(thing)] if is_dataclass(thing) else []
    for member in {*dir(thing), *declared}:
        if not member.startswith("_"):
            yield f"name {name}.{member}"
            if inspect.isfunction(x := inspect.getattr_static(thing, member, None)) or (
                isinstance(x, classmethod)
            ):
                yield from _arguments(f"{name}.{member}", getattr(thing, member))


def _names():
    for name in simstudy.__all__:
        yield f"name simstudy.{name}"
        if name != "InputError":
            yield from _arguments(name, thing := getattr(simstudy, name))
            yield from _members(name, thing) if inspect.isclass(thing) else ()
    for file in CONF.glob("model/*.yaml"):
        module, _, name = file.read_text().split()[1].rpartition(".")
        kind = getattr(import_module(module), name)
        yield from _members(f"{module}.{name}", kind)
        bases = [x for x in ("ChainModel", "ArrayModel") if issubclass(kind, getattr(simstudy, x))]
        yield from (f"kind {module}.{name} {base}" for base in bases)


def _results():
    design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
    fit = simstudy.emee(simstudy.example_trial(), **ROLES)
    simulation = simstudy.simulate(design, replicates=2)
    results = {
        "sample_size()": simstudy.sample_size(design),
        "simulate()": simulation,
        "simulate().marginals": simulation.marginals,
        "run()": simstudy.run("replicates=2 report=false", out="run"),
        "emee()": fit,
        "emee().estimate": fit.estimate,
        "emee().test()": fit.test(),
    }
    for name, result in results.items():
        yield from _members(name, result)
    tables = {"simulate().table()": simulation.table(), "emee().table()": fit.table()}
    tables["example_trial()"] = simstudy.example_trial()
    yield from (f"column {name} {column}" for name, x in tables.items() for column in x)
    yield from (f"manifest {key}" for key in results["run()"].manifest)


def _output(command, *words):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        import_module(f"simstudy.cli.{command}").main(list(words))
    return text.getvalue()


def _commands():
    for command in COMMANDS:
        yield f"command {command}"
        flags = re.findall(r"(?<![\w-])--[a-z][a-z-]+", _output(command, "--help"))
        yield from (f"flag {command} {flag}" for flag in flags)


def _keys():
    yield from (f"option {x.parent.name}={x.stem}" for x in CONF.glob("*/*.yaml"))
    for model in CONF.glob("model/*.yaml"):
        section = ""
        config = _output("plan", f"model={model.stem}", "--cfg", "job")
        for indent, key in re.findall(r"^( *)(\w+):", config, re.M):
            section = section if indent else key
            yield f"key {section}.{key}" if indent else f"key {key}"
    yield from (f"key stress.{key}" for key in import_module("simstudy.stress.options").KEYS)


def _files():
    _output("size", "--csv", "size.csv")
    _output("stress", "stress.only=[aspn]", "replicates=200", "report=false", "out=stress")
    _output("replay", "run", simstudy.load("run").summary["setting_id"][0], "0", "--save", "t.csv")
    files = {
        str(x.as_posix()): x for x in [*Path().glob("**/*.csv"), *Path().glob("run/*.parquet")]
    }
    files["run/replicates"] = next(Path().glob("run/replicates/*.parquet"))
    for name, path in files.items():
        read = pd.read_csv if path.suffix == ".csv" else pd.read_parquet
        yield from (f"column {name} {column}" for column in read(path))


if __name__ == "__main__":
    earlier = RELEASED.read_text().splitlines() if RELEASED.exists() else []
    RELEASED.write_text("".join(f"{line}\n" for line in sorted({*earlier, *surface()})))
