"""What a setting should show, worked out without simulating it."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..estimation.wald import wald_statistic
from ..methods.built_in import EMEES
from ..models.base import ArrayModel
from ..models.drawing import Pilot
from ..models.plugins import ModelError, users_code
from ..planning.calculator import asymptotic_variance
from .asymptotics import Asymptotics
from .setting import Setting

_PER_DECISION = "emee_per_decision"


@dataclass(frozen=True, eq=False)
class Prediction:
    """Of the setting's first method. Each number is NaN where it cannot be known."""

    noncentrality: float  # λ(n)/n under the model
    power: float  # the large-sample power at the setting's n
    beta: Floats  # where EMEE-catA's β̂ converges, (Kp,)
    target: Floats  # what the investigator means by β, (Kp,)
    calculator_se: Floats  # the standard error that the working assumptions imply, (Kp,)
    exact: bool  # False if the power rests on a large draw from the model
    others: dict[str, Floats] = field(default_factory=dict)  # methods with another `beta`

    def truth(self, method: str) -> Floats:
        return self.others.get(method, self.beta)


def predict(setting: Setting) -> Prediction:
    law, (first, *rest) = setting.law, setting.analysis.method_names
    calculator_se, others = _calculator_se(setting), dict[str, Floats | None]()
    if (asymptotics := Asymptotics.of(setting)) is None:
        target, variance = _stated_effects(setting), None
        beta = target if law.is_complete else None
    else:
        beta, variance = asymptotics.limit(first == _PER_DECISION)
        target = beta if asymptotics.aims_at_target else asymptotics.target()
        # What goes missing after an event can depend on treatment, so there the two weights part.
        rest = [name for name in rest if (name == _PER_DECISION) != (first == _PER_DECISION)]
        if rest and setting.analysis.window > 1 and not law.is_complete:
            others = dict.fromkeys(rest, asymptotics.limit(first != _PER_DECISION)[0])
    noncentrality, power = _power(setting, beta, variance)

    # Each trial scales such moderators by its own summaries, so their β has no one value.
    pooled = [bool(formula and formula.pools_people) for formula in setting.formulas]
    is_known = not pooled[0] and (asymptotics is None or law.marginals.exact)
    unknown = np.full(setting.contrast.shape[1], np.nan)

    def stated(value: Floats | None) -> Floats:
        return value if is_known and value is not None else unknown

    return Prediction(
        noncentrality,
        power,
        stated(beta),
        stated(target),
        unknown if calculator_se is None else calculator_se,
        exact=not isinstance(law, Pilot) and not any(pooled),
        others={name: stated(value) for name, value in others.items()},
    )


def _power(setting: Setting, beta: Floats | None, variance: Floats | None) -> tuple[float, float]:
    first = setting.analysis.methods[0]
    if beta is not None and variance is not None and isinstance(first, str) and first in EMEES:
        with suppress(np.linalg.LinAlgError):
            per_person = wald_statistic(setting.contrast, beta, variance)
            return per_person, setting.test.power(setting.n * per_person, setting.significance)
    return np.nan, np.nan


def _calculator_se(setting: Setting) -> Floats | None:
    if setting.analysis.moderators is not None:
        return None
    variance = asymptotic_variance(setting.working_curves)  # refuses what cannot be fitted
    return np.sqrt(variance.diagonal() / setting.n) if setting.has_working_terms else None


def _stated_effects(setting: Setting) -> Floats | None:
    """What a model that draws its own arrays says of effects moderated by its covariates."""
    model, (first, *moderators) = setting.model, setting.terms
    if not isinstance(model, ArrayModel) or setting.analysis.window > 1 or first != "intercept":
        return None
    if not isinstance(setting.law, Pilot) or set(moderators) - set(setting.example.covariates):
        return None
    with users_code(model):
        stated = model.true_effects(setting.true_curves, tuple(moderators))
    if stated is not None and np.size(stated) != setting.contrast.shape[1]:
        raise ModelError(f"{type(model).__name__}.true_effects must return K × p values.")
    return None if stated is None else np.ravel(stated)
