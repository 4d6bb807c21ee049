"""`simstudy check`: the models and methods of a request, each held to its contract."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..config.arguments import Arguments
from ..config.keys import METHODS_KEY
from ..config.request import Request, read_request
from ..errors import InputError
from ..models.contract import TRIAL_DESIGN, check_model
from ..simulation.plugin_checks import check_method


class Passed(NamedTuple):
    """This model or method keeps its contract."""

    name: str
    marginals: object = None  # a model's


def read_check(words: Sequence[str]) -> Request:
    arguments = Arguments.split(words)
    if not arguments.overrides.keys() & {"design", "study", "design.aa"}:
        arguments.overrides["design.aa"] = str(TRIAL_DESIGN.aa)
    return read_request(arguments)


def check(request: Request) -> Iterator[Passed]:
    """Yield each model and method that passes. The first that does not raises `InputError`."""
    named = {*request.given, *(key for layer in request.layers for key in layer.values)}
    if not named & {"model", METHODS_KEY}:
        raise InputError(
            "Name the model to check, as in `simstudy check model=mine.py`, "
            "or the method, as in analysis.methods=[mine.py]."
        )
    for setting in (values.setting() for values in request.settings()):
        if "model" in named:
            marginals = check_model(setting.model, setting.truth)
            yield Passed(repr(setting.model), marginals)
        if METHODS_KEY in named:
            setting.check()
            analysis = setting.analysis
            for name, method in zip(analysis.method_names, analysis.estimators, strict=True):
                if not check_method(method, setting):
                    raise InputError(
                        f"{name} cannot be checked, as this design's trials have too few "
                        "successes to fit. Raise n or design.aspn."
                    )
                yield Passed(name)
