"""EMEE-catA on a setting's rows as n grows: its limit, its variance, and its target."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..estimation.failures import FitFailure
from ..estimation.numerators import fitted_numerator
from ..models.drawing import Pilot
from ..models.expected_rows import ExpectedRows
from ..models.large_sample import large_sample_limit, projected_effects
from ..models.outlook import Window
from ..models.variance import exact_variance, sampled_variance
from .setting import Setting
from .situations import Regressors, regressors_of


@dataclass(frozen=True, eq=False)
class Asymptotics:
    """Each method gives None for what cannot be known."""

    setting: Setting
    f: Regressors
    g: Regressors | None  # None if they look at more than the situation

    @staticmethod
    def of(setting: Setting) -> "Asymptotics | None":
        curves = setting.working_curves
        if setting.analysis.window > 1 and isinstance(setting.law, Pilot):
            return None
        f, g = (
            Regressors.of_time(basis) if formula is None else regressors_of(setting, formula)
            for formula, basis in zip(setting.formulas, (curves.f, curves.g), strict=True)
        )
        return None if f is None else Asymptotics(setting, f, g)

    def limit(self, per_decision: bool) -> tuple[Floats | None, Floats | None]:
        """Where β̂ converges, and n·Var(β̂)."""
        setting, f, law = self.setting, self.f, self.setting.law
        if not self._are_rows_known():
            return None, None
        # Where they cost no rows, centring the arms makes β the same for any controls.
        g = self.g or Regressors.of_time(np.ones((len(f.values), 1)))
        window = Window(setting.analysis.window, per_decision)
        known, kept = f.known * g.known, np.minimum(f.kept, g.kept)
        rows = self._rows(window, kept, complete=law.is_complete)
        try:
            limit = large_sample_limit(rows, f.values, g.values, self._numerator(rows))
        except (FitFailure, np.linalg.LinAlgError):
            return None, None
        if self.g is None:
            return limit.beta, None
        influence = limit.influence * known[..., None, None, None]
        if not isinstance(law, Pilot):
            return limit.beta, exact_variance(law, window, influence, kept)
        if law.states is None:
            return limit.beta, None
        return limit.beta, sampled_variance(
            law.states, influence, setting.true_curves.randomization
        )

    def target(self) -> Floats | None:
        """The limit were the numerator constant, and no outcome missing."""
        rows = self._rows(Window(self.setting.analysis.window), self.f.known, complete=True)
        shares = self.setting.true_curves.randomization.mean(axis=0)[1:]
        with suppress(FitFailure):
            return projected_effects(rows, self.f.values, shares)
        return None

    @property
    def aims_at_target(self) -> bool:
        """Whether the two are the same, as they are in most settings."""
        setting, numerator = self.setting, self.setting.numerator
        is_constant = setting.analysis.numerator != "estimate" and (numerator == numerator[0]).all()
        return bool(is_constant and setting.law.is_complete and self.g and self.g.known.all())

    def _are_rows_known(self) -> bool:
        law, (_, controls) = self.setting.law, self.setting.formulas
        if not law.is_complete:
            return self.g is not None and not isinstance(law, Pilot)
        if controls and self.g is None:
            covariates = self.setting.example.covariates.values()
            if any(np.isnan(covariate).any() for covariate in covariates):
                return False
        # A fitted numerator follows the randomization, which such a model keeps to itself.
        is_fitted = self.setting.analysis.numerator == "estimate" and self.f.values.shape[3] > 1
        return not (is_fitted and isinstance(law, Pilot) and law.states is None)

    def _rows(self, window: Window, kept: Floats, complete: bool) -> ExpectedRows:
        law, randomization = self.setting.law, self.setting.true_curves.randomization
        is_simple = complete and window.length == 1 and kept.size == len(kept)
        if isinstance(law, Pilot) or (is_simple and law.rules.traits.randomization is None):
            return ExpectedRows.of_marginals(law.marginals, randomization).gathered(kept)
        return ExpectedRows.of(law, window, complete).gathered(kept)

    def _numerator(self, rows: ExpectedRows) -> Floats:
        planned, shape = self.setting.numerator[:, None, None], rows.count.shape
        if self.setting.analysis.numerator != "estimate":
            return planned
        moderators, counts, offered = (
            np.broadcast_to(x, (*shape[:3], x.shape[3])).reshape(-1, x.shape[3])
            for x in (self.f.values, rows.count, planned)
        )
        return fitted_numerator(moderators, counts, offered > 0).reshape(shape)
