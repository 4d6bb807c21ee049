"""What a replicate costs, so that a plan can be cut into batches of equal length."""

from ..models.base import ArrayModel
from .setting import Setting


def replicate_seconds(setting: Setting) -> float:
    """Rough CPU time of one replicate, fitted to what `make bench` measures."""
    cells = setting.n * setting.truth.decision_points
    d = setting.test.controls + setting.contrast.shape[1]
    analysis = setting.analysis
    if analysis.depends_on_time_alone and analysis.methods == ("emee",):
        seconds = 1e-9 * (cells * (2 + 0.17 * d**2) + 400 * d**2)
    else:
        seconds = len(analysis.methods) * (5e-4 + 1e-7 * cells * d)
    return seconds + (1e-4 + 2.5e-8 * cells if isinstance(setting.model, ArrayModel) else 0)
