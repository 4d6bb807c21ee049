"""Which of the kernel's fits a setting's analysis can take. Nothing here imports numba."""

from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError
from ..kernel.layout import Layout, layout_of
from ..methods.built_in import EMEES
from .memory import usable_memory

if TYPE_CHECKING:
    from .setting import Setting


def time_layout(setting: "Setting") -> Layout | None:
    """For EMEE-catA, if f, g and the numerator are known and regular functions of time."""
    analysis, curves = setting.analysis, setting.working_curves
    if not analysis.depends_on_time_alone or analysis.numerator == "estimate":
        return None
    return layout_of(curves.f, curves.g, setting.numerator)


def is_weighted(setting: "Setting") -> bool:
    """Whether J can differ from 1 under the design's own randomization."""
    gap = np.abs(setting.numerator - setting.working_curves.randomization).max()
    return bool(setting.analysis.window > 1 or gap > 1e-14)


def methods_by_time(setting: "Setting") -> list[str]:
    """The methods that need no rows. This builds a layout only if there might be none."""
    analysis, numerator = setting.analysis, setting.numerator
    applies = analysis.depends_on_time_alone and analysis.numerator != "estimate"
    is_usual = (numerator == numerator[0]).all() and setting.coefficients <= 25
    if not applies or not (is_usual or time_layout(setting)):
        return []
    return [x for x in analysis.methods if isinstance(x, str) and x in EMEES]


def most_people_by_row(setting: "Setting", memory: int = 0) -> int:
    """On any machine, or on one with so many bytes of memory."""
    points, d = setting.truth.decision_points, setting.coefficients
    return max(limits.NUMBERS_IN_ROWS, memory // limits.BYTES_A_NUMBER) // ((points + d) * (d + 8))


def check_rows_fit(setting: "Setting") -> None:
    """Raise `InputError` if one trial's rows would take more memory than this process may use."""
    if setting.n <= most_people_by_row(setting):  # the usual case, which need not ask the system
        return
    points, d = setting.truth.decision_points, setting.coefficients
    if setting.n > (most := most_people_by_row(setting, usable_memory())):
        raise InputError(
            f"n = {setting.n:,} is above the limit of {most:,} for {points:,} decision points and "
            f"{d} coefficients, when a trial is fitted row by row: with GEE, covariates, an "
            "estimated numerator or your own method, or close to failing. "
            "Simulate a smaller trial, or use a machine with more memory."
        )
