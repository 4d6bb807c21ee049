"""Sample sizes, simulation studies and analysis for micro-randomized trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError as InputError
    from .methods.base import Estimate as Estimate
    from .methods.base import Method as Method
    from .models.base import ArrayModel as ArrayModel
    from .models.base import ChainModel as ChainModel
    from .models.base import Now as Now
    from .models.base import Previous as Previous
    from .models.base import Trial as Trial
    from .models.contract import check_model as check_model
    from .models.trait_model import TraitModel as TraitModel
    from .models.traits import Traits as Traits
    from .planning.calculator import power as power
    from .planning.calculator import sample_size as sample_size
    from .planning.curves import Curves as Curves
    from .planning.design import Design as Design
    from .planning.detectable import detectable_effect as detectable_effect
    from .readers.reader import read_trial as read_trial
    from .store.results import load as load
    from .sweep.one_setting import draw as draw
    from .sweep.one_setting import simulate as simulate
    from .sweep.stress_result import stress_test as stress_test
    from .sweep.workflow import run as run
    from .trials.analyse import emee as emee
    from .trials.example import example_trial as example_trial

# Names load on first use, so that `simstudy size` pays for neither pandas nor numba.
_HOMES = {
    "InputError": "errors",
    "Design": "planning.design",
    "Curves": "planning.curves",
    "sample_size": "planning.calculator",
    "power": "planning.calculator",
    "detectable_effect": "planning.detectable",
    "ChainModel": "models.base",
    "ArrayModel": "models.base",
    "TraitModel": "models.trait_model",
    "Traits": "models.traits",
    "Now": "models.base",
    "Previous": "models.base",
    "Trial": "models.base",
    "check_model": "models.contract",
    "Method": "methods.base",
    "Estimate": "methods.base",
    "simulate": "sweep.one_setting",
    "draw": "sweep.one_setting",
    "stress_test": "sweep.stress_result",
    "run": "sweep.workflow",
    "load": "store.results",
    "emee": "trials.analyse",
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
