"""Work out what a setting should show, without simulating it: its limit, target and power."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from .. import limits
from ..arrays import Floats
from ..design.calculator import asymptotic_variance
from ..estimators.method import EMEES
from ..estimators.numerics import FitFailure
from ..estimators.wald import wald_statistic
from ..models.base import ArrayModel
from ..models.drawing import ReferenceSample
from ..plugins.loading import ModelError, users_code
from ..settings.setting import Setting
from .continuous import linear_limits
from .expected_rows import ExpectedRows, Regressors, Window, limiting_numerator, regressors_of
from .large_sample import (
    Limits,
    exact_variance,
    large_sample_limit,
    projected_effects,
    sampled_variance,
)
from .under_policy import is_exact_under_policy, rows_under_policy

_PER_DECISION = "emee_per_decision"


@dataclass(frozen=True, eq=False)
class Asymptotics:
    """Each method gives None for what cannot be known."""

    setting: Setting
    f: Regressors
    g: Regressors | None  # None if they look at more than the situation

    @staticmethod
    def of(setting: Setting) -> "Asymptotics | None":
        curves = setting.working_curves
        if setting.analysis.window > 1 and not _can_follow_windows(setting):
            return None
        f, g = (
            Regressors.of_time(basis) if formula is None else regressors_of(setting, formula)
            for formula, basis in zip(setting.formulas, (curves.f, curves.g), strict=True)
        )
        if f is None:
            return None
        situations = np.broadcast_shapes(*(x.kept.shape for x in (f, g) if x is not None))
        numbers = math.prod(situations) * (curves.arms + 1) * setting.coefficients
        return Asymptotics(setting, f, g) if numbers <= limits.NUMBERS_IN_THEORY else None

    def limit(self, per_decision: bool) -> tuple[Floats | None, Floats | None]:
        """Return where β̂ converges, and n·Var(β̂)."""
        setting, f, law = self.setting, self.f, self.setting.law
        if not self._are_rows_known():
            return None, None
        # Where they cost no rows, centring the arms makes β the same for any controls.
        g = self.g or Regressors.of_time(np.ones((len(f.values), 1)))
        window = Window(setting.analysis.window, per_decision)
        known, kept = f.known * g.known, np.minimum(f.kept, g.kept)
        rows = self._rows(window, kept, complete=law.is_complete)
        try:
            numerator = limiting_numerator(setting, f.values, rows.count)
            limit = large_sample_limit(rows, f.values, g.values, numerator)
        except (FitFailure, np.linalg.LinAlgError):
            return None, None
        if self.g is None or setting.has_policy:
            return limit.beta, None
        influence = limit.influence * known[..., None, None, None]
        if not isinstance(law, ReferenceSample):
            return limit.beta, exact_variance(law, window, influence, kept)
        if law.people is None:
            return limit.beta, None
        return limit.beta, sampled_variance(
            law.people, influence, setting.true_curves.randomization
        )

    def target(self) -> Floats | None:
        """Return the limit were the numerator constant, and no outcome missing."""
        rows = self._rows(Window(self.setting.analysis.window), self.f.known, complete=True)
        shares = self.setting.true_curves.randomization.mean(axis=0)[1:]
        with suppress(FitFailure):
            return projected_effects(rows, self.f.values, shares)
        return None

    @property
    def aims_at_target(self) -> bool:
        """This is true if the limit is the target, as it is in most settings."""
        setting, numerator = self.setting, self.setting.numerator
        is_constant = setting.analysis.numerator != "estimate" and (numerator == numerator[0]).all()
        return bool(is_constant and setting.law.is_complete and self.g and self.g.known.all())

    def _are_rows_known(self) -> bool:
        law, (_, controls) = self.setting.law, self.setting.formulas
        if not law.is_complete:
            return self.g is not None and not isinstance(law, ReferenceSample)
        if controls and self.g is None:
            covariates = self.setting.example.covariates.values()
            if any(np.isnan(covariate).any() for covariate in covariates):
                return False
        # A fitted numerator follows the randomization, which such a model keeps to itself.
        is_fitted = self.setting.analysis.numerator == "estimate" and self.f.values.shape[3] > 1
        return not (is_fitted and isinstance(law, ReferenceSample) and law.people is None)

    def _rows(self, window: Window, kept: Floats, complete: bool) -> ExpectedRows:
        if self.setting.has_policy:
            return rows_under_policy(self.setting, window, kept, complete).gathered(kept)
        law, randomization = self.setting.law, self.setting.true_curves.randomization
        is_simple = complete and window.length == 1 and kept.size == len(kept)
        if isinstance(law, ReferenceSample) or (
            is_simple and law.rules.traits.randomization is None
        ):
            return ExpectedRows.of_marginals(law.marginals, randomization).gathered(kept)
        return ExpectedRows.of(law, window, complete).gathered(kept)


def _can_follow_windows(setting: Setting) -> bool:
    law, window = setting.law, setting.analysis.window
    if isinstance(law, ReferenceSample):
        return False
    return law.transitions(window + 1) * (window - 1) <= limits.WINDOW_TRANSITIONS


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the setting's first method should show. A number is NaN if it cannot be known."""

    noncentrality: float  # λ(n)/n under the model
    power: float  # the large-sample power at the setting's n
    beta: Floats  # where the β̂ of EMEE-catA or WCLS converges, (Kp,)
    target: Floats  # what the investigator means by β, (Kp,)
    calculator_se: Floats  # the standard error that the working assumptions imply, (Kp,)
    exact: bool  # False if these numbers rest on a large draw
    others: dict[str, Floats] = field(default_factory=dict)  # methods with another `beta`
    # The power of any contrast follows from these two. Unlike `beta`, `limit` is given even where
    # it is approximate. Both are None if they cannot be known, or the method is another.
    limit: Floats | None = None  # where β̂ converges, (Kp,)
    variance: Floats | None = None  # n·Var(β̂), (Kp, Kp)
    is_estimated: bool = False  # whether `beta` and `target` too rest on a large draw

    def truth(self, method: str) -> Floats:
        return self.others.get(method, self.beta)


def predict(setting: Setting) -> Prediction:
    calculator_se = _calculator_se(setting)
    found = _log_limits(setting) if setting.truth.kind.is_ratio else linear_limits(setting)
    if found.needs_stated_effects:
        stated = _stated_effects(setting)
        found = found._replace(beta=stated if setting.law.is_complete else None, target=stated)
    is_emee = isinstance(method := setting.analysis.methods[0], str) and method in EMEES
    variance = found.variance if is_emee and found.beta is not None else None
    limit = None if variance is None else found.beta
    noncentrality, power = _power(setting, limit, variance)

    # Each trial scales such moderators by its own summaries, so their β has no one value.
    pooled = [bool(formula and formula.pools_people) for formula in setting.formulas]
    unknown = np.full(setting.contrast.shape[1], np.nan)

    def shown(value: Floats | None) -> Floats:
        return value if found.is_close and not pooled[0] and value is not None else unknown

    return Prediction(
        noncentrality,
        power,
        shown(found.beta),
        shown(found.target),
        unknown if calculator_se is None else calculator_se,
        exact=found.is_exact and not any(pooled),
        others={name: shown(value) for name, value in found.others},
        limit=limit,
        variance=variance,
        is_estimated=found.is_estimated,
    )


def _log_limits(setting: Setting) -> Limits:
    law, (first, *rest) = setting.law, setting.analysis.method_names
    is_exact = not isinstance(law, ReferenceSample)
    if setting.has_policy:
        is_exact = is_exact_under_policy(setting)
    if (asymptotics := Asymptotics.of(setting)) is None:
        return Limits(is_exact=is_exact, needs_stated_effects=True)
    beta, variance = asymptotics.limit(first == _PER_DECISION)
    target = beta if asymptotics.aims_at_target else asymptotics.target()
    is_estimated = setting.has_policy and not is_exact
    found = Limits(beta, target, variance, is_exact, is_estimated, is_close=law.marginals.exact)
    # What goes missing after an event can depend on treatment, so there the two weights part.
    rest = [name for name in rest if (name == _PER_DECISION) != (first == _PER_DECISION)]
    if rest and setting.analysis.window > 1 and not law.is_complete:
        other = asymptotics.limit(first != _PER_DECISION)[0]
        return found._replace(others=tuple((name, other) for name in rest))
    return found


def _power(setting: Setting, beta: Floats | None, variance: Floats | None) -> tuple[float, float]:
    if beta is not None and variance is not None:
        with suppress(np.linalg.LinAlgError):
            per_person = wald_statistic(setting.contrast, beta, variance)
            if setting.plan.adjusts_primary:  # its level then depends on the other tests
                return per_person, np.nan
            return per_person, setting.test.power(setting.n * per_person, setting.significance)
    return np.nan, np.nan


def _calculator_se(setting: Setting) -> Floats | None:
    if setting.analysis.moderators is not None:
        return None
    variance = asymptotic_variance(setting.working_curves)  # refuses what cannot be fitted
    return np.sqrt(variance.diagonal() / setting.n) if setting.has_working_terms else None


def _stated_effects(setting: Setting) -> Floats | None:
    """Ask a model that draws its own arrays for the effects moderated by its covariates."""
    model, (first, *moderators) = setting.model, setting.terms
    if not isinstance(model, ArrayModel) or setting.analysis.window > 1 or first != "intercept":
        return None
    if not isinstance(setting.law, ReferenceSample) or set(moderators) - set(
        setting.example.covariates
    ):
        return None
    with users_code(model):
        stated = model.true_effects(setting.true_curves, tuple(moderators))
    if stated is not None and np.size(stated) != setting.contrast.shape[1]:
        raise ModelError(f"{type(model).__name__}.true_effects must return K × p values.")
    return None if stated is None else np.ravel(stated)
