"""`simstudy check`: the models, policies and methods of a request, each held to its contract."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..config.arguments import Arguments
from ..config.request import Request, read_request
from ..config.roles import METHOD, MODEL, POLICY, ROLE_OF_KEY
from ..errors import InputError
from ..models.contract import TRIAL_DESIGN, check_model
from ..simulation.plugin_checks import check_method, check_policy


class Passed(NamedTuple):
    """This plug-in keeps its contract."""

    name: str
    marginals: object = None  # a model's or a policy's


def read_check(given: Sequence[str] | Arguments) -> Request:
    arguments = given if isinstance(given, Arguments) else Arguments.split(given)
    if not {*arguments.overrides, *arguments.values} & {"design", "study", "design.aa"}:
        arguments.overrides["design.aa"] = str(TRIAL_DESIGN.aa)
    return read_request(arguments)


def check(request: Request) -> Iterator[Passed]:
    """Yield each plug-in that passes. The first that does not raises `InputError`."""
    named = {*request.given, *(key for layer in request.layers for key in layer.values)}
    if not named & ROLE_OF_KEY.keys():
        raise InputError(
            "Name the model to check, as in `simstudy check model=mine.py`, "
            "the policy, as in policy=mine.py, or the method, as in analysis.methods=[mine.py]."
        )
    for setting in (values.setting() for values in request.settings()):
        if MODEL.key in named:
            marginals = check_model(setting.model, setting.truth)
            yield Passed(repr(setting.model), marginals)
        if POLICY.key in named:
            setting.check()
            yield Passed(repr(setting.policy), check_policy(setting))
        if METHOD.key in named:
            setting.check()
            analysis = setting.analysis
            estimators = map(setting.truth.kind.estimator, analysis.methods)
            for name, method in zip(analysis.method_names, estimators, strict=True):
                if not check_method(method, setting):
                    cause = "are too small to fit. Raise n."
                    if setting.truth.kind.has_events:
                        cause = "have too few successes to fit. Raise n or design.aspn."
                    raise InputError(f"{name} cannot be checked, as this design's trials {cause}")
                yield Passed(name)
