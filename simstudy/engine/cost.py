"""What a replicate costs, so that a plan can be cut into batches of equal length.

The constants are nanoseconds, fitted to timings on a core whose floor (see
`benchmarks/kernel.py`) is 2.4 ns. They are good to a factor of about two.
"""

from ..models.drawing import Pilot
from .paths import time_layout
from .setting import Setting

SETTING_SECONDS = 0.002  # to plan a setting, and again to set it up and store it


def replicate_seconds(setting: Setting) -> float:
    """Rough CPU time of one replicate."""
    n, points = setting.n, setting.truth.decision_points
    q, cells = setting.test.controls, n * points
    d = q + setting.contrast.shape[1]
    if _on_kernel(setting):
        levels, features = setting.truth.arms + 1, 2 * max(q, len(setting.terms)) - 1
        moments = cells * (4.1 + 0.12 * levels * features)
        newton = 16 * points * levels * (features - 1) + 43 * d**2
        fitting = moments + newton + 0.17 * n * d**3
    else:
        fitting = len(setting.analysis.methods) * (2e4 + cells * 15 * (1 + d))
    drawing = 1e5 + 25 * cells if isinstance(setting.law, Pilot) else 0
    return 1e-9 * (drawing + fitting)


def _on_kernel(setting: Setting) -> bool:
    working = setting.working_curves
    if not setting.is_as_formula_assumes:
        return False
    if isinstance(setting.law, Pilot) and setting.law.states is None:
        return False  # the model has its own randomization
    # Planning is quicker without layouts, and only randomization that varies tends to lack one.
    steady = (working.randomization == working.randomization[0]).all()
    return steady or time_layout(setting) is not None
