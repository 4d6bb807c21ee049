"""What a setting should show, worked out without simulating it."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..estimation.failures import FitFailure
from ..estimation.numerators import fitted_numerator
from ..estimation.wald import wald_statistic
from ..models.base import ArrayModel
from ..models.drawing import Pilot
from ..models.exact import ExactLaw
from ..models.expected_rows import ExpectedRows
from ..models.large_sample import Limit, large_sample_limit, projected_effects
from ..models.outlook import Window
from ..models.plugins import ModelError, users_code
from ..models.variance import exact_variance, sampled_variance
from ..planning.calculator import asymptotic_variance
from .setting import Setting
from .situations import Regressors, regressors_of

_WEIGHTS = {"emee": False, "emee_per_decision": True}  # whether they are per-decision ones
_UNSOLVABLE = (FitFailure, np.linalg.LinAlgError)
_working_variance = lru_cache(maxsize=256)(asymptotic_variance)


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
    analysis, law, names = setting.analysis, setting.law, setting.analysis.method_names
    unknown = np.full(setting.contrast.shape[1], np.nan)
    calculator_se, is_exact = _calculator_se(setting, unknown), isinstance(law, ExactLaw)
    curves = setting.working_curves
    f, g = (
        Regressors.of_time(basis) if formula is None else regressors_of(setting, formula)
        for formula, basis in zip(setting.formulas, (curves.f, curves.g), strict=True)
    )
    if f is None or (analysis.window > 1 and not is_exact):
        target = _stated_effects(setting, unknown)
        beta = target if _is_complete(law) else unknown
        return Prediction(np.nan, np.nan, beta, target, calculator_se, is_exact)

    first = _WEIGHTS.get(names[0], False)
    beta, noncentrality = _limit(setting, f, g, first, unknown)
    # What goes missing after an event depends on treatment, so there the two weights part.
    rest = [name for name in names if _WEIGHTS.get(name, False) != first]
    differ = rest and analysis.window > 1 and not _is_complete(law)
    others = dict.fromkeys(rest, _limit(setting, f, g, not first, unknown)[0]) if differ else {}
    target = beta if _aims_at_target(setting, g) else _target(setting, f, unknown)
    if not law.marginals.exact:
        beta = target = unknown
    if analysis.methods[0] not in _WEIGHTS or np.isnan(noncentrality):
        return Prediction(np.nan, np.nan, beta, target, calculator_se, is_exact, others)
    power = setting.test.power(setting.n * noncentrality, setting.significance)
    return Prediction(noncentrality, power, beta, target, calculator_se, is_exact, others)


def _limit(
    setting: Setting, f: Regressors, g: Regressors | None, per_decision: bool, unknown: Floats
) -> tuple[Floats, float]:
    """β̂'s limit, and λ(n)/n."""
    law, window = setting.law, Window(setting.analysis.window, per_decision)
    if not _is_complete(law) and (g is None or isinstance(law, Pilot)):
        return unknown, np.nan
    is_fitted = setting.analysis.numerator == "estimate" and f.values.shape[3] > 1
    if is_fitted and isinstance(law, Pilot) and law.states is None:
        return unknown, np.nan  # the numerator follows a randomization that only the model knows
    # With no outcome missing, centring the arms makes β the same for any controls.
    controls = g or Regressors.of_time(np.ones((setting.truth.decision_points, 1)))
    known, kept = f.known * controls.known, np.minimum(f.kept, controls.kept)
    kept = np.broadcast_arrays(kept, f.values[..., 0], controls.values[..., 0])[0]
    rows = _expected_rows(setting, window, kept, complete=False)
    beta = unknown
    with suppress(*_UNSOLVABLE):
        limit = large_sample_limit(rows, f.values, controls.values, _numerator(setting, f, rows))
        beta = limit.beta
        if g and (variance := _variance(setting, limit, window, known, kept)) is not None:
            return beta, wald_statistic(setting.contrast, beta, variance)
    return beta, np.nan


def _expected_rows(setting: Setting, window: Window, kept: Floats, complete: bool) -> ExpectedRows:
    law = setting.law
    is_simple = window.length == 1 and kept.size == len(kept) and (complete or _is_complete(law))
    if isinstance(law, Pilot) or (is_simple and law.rules.traits.randomization is None):
        rows = ExpectedRows.of_marginals(law.marginals, setting.true_curves.randomization)
    else:
        rows = ExpectedRows.of(law, window, complete)
    return rows.gathered(kept)


def _numerator(setting: Setting, f: Regressors, rows: ExpectedRows) -> Floats:
    planned = setting.numerator[:, None, None]
    if setting.analysis.numerator != "estimate":
        return planned
    moderators, possible = (
        np.broadcast_to(x, (*rows.count.shape[:3], x.shape[3])).reshape(-1, x.shape[3])
        for x in (f.values, planned > 0)
    )
    counts = rows.count.reshape(possible.shape)
    return fitted_numerator(moderators, counts, possible).reshape(rows.count.shape)


def _variance(
    setting: Setting, limit: Limit, window: Window, known: Floats, kept: Floats
) -> Floats | None:
    law = setting.law
    if isinstance(law, ExactLaw):
        return exact_variance(law, window, limit.influence, known, kept)
    if law.states is None:
        return None
    influence = limit.influence * known[..., None, None, None]
    return sampled_variance(law.states, influence, setting.true_curves.randomization)


def _is_complete(law: ExactLaw | Pilot) -> bool:
    return law.is_complete if isinstance(law, Pilot) else law.rules.traits.missing is None


def _aims_at_target(setting: Setting, g: Regressors | None) -> bool:
    """With a constant numerator and every row kept, the estimator's equation is the target's."""
    is_constant = (
        setting.analysis.numerator != "estimate"
        and (setting.numerator == setting.numerator[0]).all()
    )
    return bool(is_constant and _is_complete(setting.law) and (g is None or g.known.all()))


def _target(setting: Setting, f: Regressors, unknown: Floats) -> Floats:
    known = np.broadcast_arrays(f.known, f.values[..., 0])[0]
    rows = _expected_rows(setting, Window(setting.analysis.window), known, complete=True)
    with suppress(*_UNSOLVABLE):
        return projected_effects(rows, f.values, setting.true_curves.randomization.mean(axis=0)[1:])
    return unknown


def _calculator_se(setting: Setting, unknown: Floats) -> Floats:
    if not setting.analysis.depends_on_time_alone:
        return unknown
    variance = _working_variance(setting.working_curves)
    return np.sqrt(variance.diagonal() / setting.n) if setting.has_working_terms else unknown


def _stated_effects(setting: Setting, unknown: Floats) -> Floats:
    """What a model that draws its own arrays says of effects moderated by its covariates."""
    model, (first, *moderators) = setting.model, setting.terms
    are_covariates = first == "intercept" and set(moderators) <= set(setting.example.covariates)
    is_own = isinstance(model, ArrayModel) and isinstance(setting.law, Pilot)
    if not (is_own and are_covariates and moderators) or setting.analysis.window > 1:
        return unknown
    assert isinstance(model, ArrayModel)
    with users_code(model):
        stated = model.true_effects(setting.true_curves, tuple(moderators))
    if stated is not None and np.size(stated) != len(unknown):
        raise ModelError(f"{type(model).__name__}.true_effects must return K × p values.")
    return unknown if stated is None else np.ravel(stated)
