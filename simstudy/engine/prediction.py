"""What a setting should show, worked out without simulating it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..estimation.failures import FitFailure
from ..estimation.wald import wald_statistic
from ..models.base import ArrayModel
from ..models.large_sample import large_sample_limit
from ..models.plugins import ModelError, users_code
from ..planning.calculator import asymptotic_variance
from .setting import Setting


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each field is NaN where it cannot be known."""

    noncentrality: float  # λ(n)/n under the model
    power: float  # the large-sample power at the setting's n
    beta: Floats  # what β̂ estimates, (Kp,)
    calculator_se: Floats  # the standard error that the working assumptions imply, (Kp,)

    @property
    def target(self) -> Floats:
        """What the investigator means by β, (Kp,)."""
        return self.beta


def predict(setting: Setting) -> Prediction:
    working = setting.working_curves
    unknown = np.full(setting.contrast.shape[1], np.nan)
    if not setting.analysis.depends_on_time_alone:
        return Prediction(np.nan, np.nan, _stated_effects(setting, unknown), unknown)
    calculator_se = np.sqrt(np.diag(asymptotic_variance(working)) / setting.n)
    try:
        limit = large_sample_limit(setting.law, working)
        beta = limit.beta if setting.law.marginals.exact else unknown
        if limit.variance is None:
            return Prediction(np.nan, np.nan, beta, calculator_se)
        noncentrality = wald_statistic(setting.contrast, limit.beta, limit.variance)
    except (FitFailure, np.linalg.LinAlgError):
        return Prediction(np.nan, np.nan, unknown, calculator_se)
    power = setting.test.power(setting.n * noncentrality, setting.significance)
    return Prediction(noncentrality, power, beta, calculator_se)


def _stated_effects(setting: Setting, unknown: Floats) -> Floats:
    model, moderators = setting.model, setting.analysis.moderators
    if not moderators and len(setting.terms) == 1:
        marginals = setting.law.marginals
        steady = np.ptp(marginals.success / marginals.success[:, :1], axis=0).max() < 1e-12
        return np.log(marginals.ate) if marginals.exact and steady else unknown
    if not moderators or not isinstance(model, ArrayModel):
        return unknown
    with users_code(model):
        stated = model.true_effects(setting.true_curves, moderators)
    if stated is not None and np.size(stated) != len(unknown):
        raise ModelError(f"{type(model).__name__}.true_effects must return K × p values.")
    return unknown if stated is None else np.ravel(stated)
