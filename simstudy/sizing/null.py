"""The trial in which a type I error is measured."""

from contextlib import suppress
from dataclasses import replace

from ..arrays import Floats
from ..engine.setting import Setting
from ..errors import InputError


def under_the_null(planned: Setting) -> Setting:
    """Arms that are compared keep a common effect, as they would in a real trial."""
    if _compares_arms(planned.contrast, planned.truth.arms):
        null = replace(planned, hypothesis="equal_effects")
        with suppress(InputError):
            null.check()
            return null
    null = replace(planned, hypothesis="no_effect")
    null.check()
    return null


def _compares_arms(tested: Floats, arms: int) -> bool:
    """Whether L̃ (l, Kp) is blind to an effect that all arms share."""
    return bool(abs(tested.reshape(len(tested), arms, -1).sum(axis=1)).max() < 1e-9)
