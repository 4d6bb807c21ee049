"""Sample sizes, simulation studies and analysis for micro-randomized trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .planning.calculator import detectable_effect as detectable_effect
    from .planning.calculator import power as power
    from .planning.calculator import sample_size as sample_size
    from .planning.curves import Curves as Curves
    from .planning.design import Design as Design
    from .errors import InputError as InputError

# Names load on first use, so that `simstudy size` pays for neither pandas nor numba.
_HOMES = {
    "InputError": "errors",
    "Design": "planning.design",
    "Curves": "planning.curves",
    "sample_size": "planning.calculator",
    "power": "planning.calculator",
    "detectable_effect": "planning.calculator",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
