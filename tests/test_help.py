"""`help()` is enough: each public name documents its parameters, with an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import simstudy
from simstudy.answers.simulate import Simulation
from simstudy.answers.size import Size
from simstudy.answers.stress import StressTest
from simstudy.store.results import Results
from simstudy.trials.fit import Fit

RESULTS = {kind.__name__: kind for kind in (Size, Simulation, StressTest, Fit, Results)}
PUBLIC = {name: getattr(simstudy, name) for name in simstudy.__all__} | RESULTS
METHODS = {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member, value in vars(kind).items()
    if not member.startswith("_") and isinstance(value, classmethod | type(lambda: 0))
}


def parameters(name, thing):
    if dataclasses.is_dataclass(thing):
        return [item.name for item in dataclasses.fields(thing)]
    if name in RESULTS or name == "InputError":
        return []
    return [x for x in inspect.signature(thing).parameters if x != "self"]


@pytest.mark.parametrize(("name", "thing"), [*PUBLIC.items(), *METHODS.items()], ids=lambda x: "")
def test_each_parameter_and_the_result_are_documented(name, thing):
    text = inspect.getdoc(thing) or ""
    entries = " ".join(re.findall(r"^ {4}([\w*, ]+):", text, re.M))
    wanted = [x.removesuffix("_mcse") for x in parameters(name, thing) if not x.startswith("_")]
    assert text, name
    assert [x for x in wanted if not re.search(rf"\b{x}\b", entries)] == [], name
    if inspect.isroutine(thing) and inspect.signature(thing).return_annotation is not None:
        assert "Returns:" in text, name


@pytest.mark.parametrize("name", [*PUBLIC, *METHODS])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc((PUBLIC | METHODS)[name]) or ""
    test = doctest.DocTestParser().get_doctest(text, {"simstudy": simstudy}, name, None, 0)
    assert test.examples or name in METHODS
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
