"""These have moved to `calculator`."""

from .calculator import detectable_effect as detectable_effect
from .calculator import typable_effect as typable_effect
