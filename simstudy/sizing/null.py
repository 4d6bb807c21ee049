"""The trial in which a type I error is measured."""

from contextlib import suppress
from dataclasses import replace

from ..design.calculator import compares_arms
from ..errors import InputError
from ..settings.setting import Setting


def under_the_null(planned: Setting) -> Setting:
    """Arms that are compared keep a common effect, as they would in a real trial."""
    if compares_arms(planned.contrast, planned.truth.arms):
        null = replace(planned, hypothesis="equal_effects")
        with suppress(InputError):
            null.check()
            return null
    null = replace(planned, hypothesis="no_effect")
    null.check()
    return null
