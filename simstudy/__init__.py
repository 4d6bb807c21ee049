"""Sample sizes, simulation studies and analysis for micro-randomized trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .answers.simulate import draw as draw
    from .answers.simulate import simulate as simulate
    from .answers.size import size as size
    from .answers.stress import stress_test as stress_test
    from .design.calculator import detectable_effect as detectable_effect
    from .design.calculator import power as power
    from .design.calculator import sample_size as sample_size
    from .design.curves import Curves as Curves
    from .design.design import Design as Design
    from .errors import InputError as InputError
    from .estimators.method import Estimate as Estimate
    from .estimators.method import Method as Method
    from .models.base import ArrayModel as ArrayModel
    from .models.base import ChainModel as ChainModel
    from .models.base import Now as Now
    from .models.base import Previous as Previous
    from .models.base import Trial as Trial
    from .models.continuous import Shifts as Shifts
    from .models.contract import check_model as check_model
    from .models.policy import Past as Past
    from .models.policy import Point as Point
    from .models.policy import Policy as Policy
    from .models.trait_model import TraitModel as TraitModel
    from .models.traits import Traits as Traits
    from .readers.reader import read_trial as read_trial
    from .store.results import load as load
    from .sweep.workflow import run as run
    from .trials.analyse import emee as emee
    from .trials.analyse import wcls as wcls
    from .trials.example import example_trial as example_trial

# Names load on first use, so that `simstudy size` pays for neither pandas nor numba.
_HOMES = {
    "InputError": "errors",
    "Design": "design.design",
    "Curves": "design.curves",
    "sample_size": "design.calculator",
    "power": "design.calculator",
    "detectable_effect": "design.calculator",
    "ChainModel": "models.base",
    "ArrayModel": "models.base",
    "TraitModel": "models.trait_model",
    "Traits": "models.traits",
    "Shifts": "models.continuous",
    "Now": "models.base",
    "Previous": "models.base",
    "Trial": "models.base",
    "check_model": "models.contract",
    "Policy": "models.policy",
    "Point": "models.policy",
    "Past": "models.policy",
    "Method": "estimators.method",
    "Estimate": "estimators.method",
    "size": "answers.size",
    "simulate": "answers.simulate",
    "draw": "answers.simulate",
    "stress_test": "answers.stress",
    "run": "sweep.workflow",
    "load": "store.results",
    "emee": "trials.analyse",
    "wcls": "trials.analyse",
    "example_trial": "trials.example",
    "read_trial": "readers.reader",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
