"""Which of the kernel's fits a setting's analysis can take. Nothing here imports numba."""

import numpy as np

from ..kernel.layout import Layout, layout_of
from .setting import Setting


def time_layout(setting: Setting) -> Layout | None:
    """For EMEE-catA, if f, g and the numerator are known and regular functions of time."""
    analysis, curves = setting.analysis, setting.working_curves
    if not analysis.depends_on_time_alone or analysis.numerator == "estimate":
        return None
    return layout_of(curves.f, curves.g, setting.numerator)


def is_weighted(setting: Setting) -> bool:
    """Whether J can differ from 1 under the design's own randomization."""
    gap = np.abs(setting.numerator - setting.working_curves.randomization).max()
    return bool(setting.analysis.window > 1 or gap > 1e-14)
