"""This has moved to `grid`."""

from .grid import About as About
