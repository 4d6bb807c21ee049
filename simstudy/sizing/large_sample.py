"""Power against n, for a trial in which each person adds the same noncentrality, λ(n)/n.

That number can come from theory under the user's model, or be implied by a simulated power.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from .. import limits
from ..design.calculator import SMALLEST_N
from ..errors import InputError
from ..estimators.method import EMEES
from ..estimators.wald import ScaledF, wald_statistic
from ..models.policy import Policy, withholds
from ..settings.setting import Setting
from ..simulation.keywords import default_model
from ..theory.prediction import predict
from .nulls import hypotheses_of


def power_at(setting: Setting, n: int, noncentrality: float) -> float:
    """Return the power of the setting's own test with n people."""
    return _test(setting, n).power(n * noncentrality, setting.significance)


def n_reaching(setting: Setting, noncentrality: Callable[[int], float]) -> int | None:
    """Return the smallest n with the setting's target power, or None if it is past the limit."""

    def is_enough(n: int) -> bool:
        return power_at(setting, n, noncentrality(n)) >= setting.power

    n = bisect_left(range(limits.PEOPLE + 1), True, lo=least_n(setting), key=is_enough)
    return n if n <= limits.PEOPLE else None


def least_n(setting: Setting) -> int:
    """Return the fewest people that are ever advised."""
    ranks = map(len, hypotheses_of(setting).values())
    return max(SMALLEST_N, setting.controls + max(ranks) + 1)


def implied_noncentrality(setting: Setting, n: int, power: float) -> float:
    """Return the λ(n)/n with which n people have this power."""
    return _noncentrality_for(_test(setting, n), power, setting.significance) / n


def noncentralities(setting: Setting) -> dict[str, float]:
    """Return each test's λ(n)/n under the setting's model, or NaN where theory cannot tell."""
    hypotheses = hypotheses_of(setting)
    if setting.has_policy:
        return dict.fromkeys(hypotheses, math.nan)
    prediction = predict(setting)
    limit, variance = prediction.limit, prediction.variance
    if limit is not None and variance is not None and setting.analysis.methods[0] in EMEES:
        with suppress(np.linalg.LinAlgError):
            return {name: wald_statistic(x, limit, variance) for name, x in hypotheses.items()}
    return dict.fromkeys(hypotheses, math.nan)


def predicted_noncentrality(setting: Setting, size_for: Sequence[str] = ("primary",)) -> float:
    """Return the λ(n)/n with which the own test would need as many people as `size_for` does."""
    each = noncentralities(setting)
    if tuple(size_for) == ("primary",) and not is_adjusted(setting, "primary"):
        return each["primary"]
    if math.isnan(each["primary"]):
        return math.nan
    people = max(_people_for(setting, test, each) for test in size_for)
    own = _noncentrality_for(_test(setting, limits.PEOPLE), setting.power, setting.significance)
    return own / people


def nearest_noncentrality(setting: Setting, size_for: Sequence[str]) -> float:
    """Return λ(n)/n for this analysis, or else for EMEE-catA with no controls.

    GEE is about as precise, and controls seldom do harm. Of a user's method nothing is known.
    """
    analysis, predicted = setting.analysis, predicted_noncentrality(setting, size_for)
    if not math.isnan(predicted) or analysis.own_methods:
        return predicted
    methods = ("emee",) if str(analysis.methods[0]).startswith("gee") else analysis.methods
    plainer = replace(analysis, methods=methods, controls=None)
    return predicted_noncentrality(replace(setting, analysis=plainer), size_for)


def rough_noncentrality(setting: Setting, size_for: Sequence[str]) -> float:
    """Return λ(n)/n for the nearest trial that theory covers. It guides, and is never advised."""
    analysis = setting.analysis
    if setting.has_policy:
        fixed = replace(setting, policy=Policy())
        left = setting.marginals.aa / fixed.marginals.aa if withholds(setting.policy) else 1
        return left * rough_noncentrality(fixed, size_for)
    if analysis.own_methods:
        setting = replace(setting, analysis=replace(analysis, methods=("emee",)))
    if not math.isnan(predicted := nearest_noncentrality(setting, size_for)):
        return predicted
    with suppress(InputError):  # the moderators may need the model's covariates
        return nearest_noncentrality(replace(setting, model=default_model()), size_for)
    return math.nan


def is_adjusted(setting: Setting, test: str) -> bool:
    """Say whether the test is held to a lower level because of others in its family."""
    family = setting.plan.family
    is_member = test in family or test in ("any", "all")
    return is_member and len(family) > 1 and setting.analysis.multiplicity != "none"


def _people_for(setting: Setting, test: str, each: dict[str, float]) -> float:
    """Return roughly how many people one test needs. In a family the figure errs upward."""
    contrasts, multiplicity = hypotheses_of(setting), setting.analysis.multiplicity
    references = {x: ScaledF(limits.PEOPLE, setting.controls, len(contrasts[x])) for x in each}

    def needs(name: str, level: float) -> float:
        return _noncentrality_for(references[name], setting.power, level) / max(each[name], 1e-300)

    if not (test in setting.plan.family or test in ("any", "all")):
        return needs(test, setting.significance)
    count = len(setting.plan.family)
    family = sorted(setting.plan.family, key=lambda x: needs(x, setting.significance / count))
    # Holm's method relaxes a test's level as each stronger one is rejected.
    among = {"none": [1] * count, "bonferroni": [count] * count, "holm": range(count, 0, -1)}
    levels = {x: setting.significance / k for x, k in zip(family, among[multiplicity], strict=True)}
    if test == "any":
        return needs(family[0], levels[family[0]])
    if test != "all":
        return max(needs(name, levels[name]) for name in family[: family.index(test) + 1])

    def shortfall(n: float) -> float:
        powers = (references[name].power(n * each[name], levels[name]) for name in family)
        return math.prod(powers) - setting.power

    least = max(needs(name, levels[name]) for name in family)
    return least if least > limits.PEOPLE else brentq(shortfall, least / 2, 10 * least)


def _test(setting: Setting, n: int) -> ScaledF:
    return ScaledF(n, setting.controls, len(setting.contrast))


@lru_cache(maxsize=4096)
def _noncentrality_for(test: ScaledF, power: float, significance: float) -> float:
    if power <= significance:
        return 0.0
    high = 16.0
    while test.power(high, significance) < power:
        high *= 4
    return brentq(lambda x: test.power(x, significance) - power, 0, high)


def as_sized(setting: Setting, size_for: Sequence[str]) -> Setting:
    """Return the setting with only the method and the tests that its n depends on."""
    analysis = replace(setting.analysis, methods=setting.analysis.methods[:1])
    if tuple(size_for) == ("primary",) and not is_adjusted(setting, "primary"):
        analysis = replace(analysis, tests=(), multiplicity="none")
    people = max(SMALLEST_N + 2 * setting.coefficients, setting.given_n or 0)
    return replace(setting, analysis=analysis, hypothesis="alternative", given_n=people)
