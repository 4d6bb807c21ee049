"""EMEE-catA and the paper's comparators, as methods."""

from dataclasses import dataclass, field, replace

from ..arrays import Floats
from ..estimation.emee import Rows, Solution, fit_emee
from ..estimation.gee import fit_gee
from .base import Estimate, Method, TrialRows


@dataclass(frozen=True, eq=False)
class Sandwich(Estimate):
    """An estimate that has a plain covariance too, and is tested by the paper's scaled F."""

    unadjusted: Floats = field(kw_only=True)

    @staticmethod
    def of(solution: Solution, df: int | None) -> "Sandwich":
        plain = solution.variance_unadjusted
        return Sandwich(solution.beta, solution.variance, df, unadjusted=plain)


class Emee(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return _emee(rows._rows)


class EmeePerDecision(Method):
    """A window's weight stops at its first event. With no window, this is `Emee`."""

    def fit(self, rows: TrialRows) -> Estimate:
        return _emee(replace(rows._rows, weight=rows._per_decision()))


class GeeIndependence(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_gee(rows._rows, exchangeable=False), df=None)


class GeeExchangeable(Method):
    def fit(self, rows: TrialRows) -> Estimate:
        return Sandwich.of(fit_gee(rows._rows, exchangeable=True), df=None)


EMEES = ("emee", "emee_per_decision")
METHODS: dict[str, Method] = {
    "emee": Emee(),
    "emee_per_decision": EmeePerDecision(),
    "gee_independence": GeeIndependence(),
    "gee_exchangeable": GeeExchangeable(),
}


def _emee(rows: Rows) -> Estimate:
    solution = fit_emee(rows)
    return Sandwich.of(solution, df=rows.people - len(solution.alpha) - len(solution.beta))
