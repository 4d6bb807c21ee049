"""Find where WCLS converges under a model, what it is meant to estimate, and its variance.

All three are exact if no outcome affects which rows there are, nor their terms. A row's residual is
then a part that its situation fixes, plus normal terms that are independent of the situations, and
each of those adds a variance of its own. Otherwise a reference sample supplies what is lacking.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array, Booleans, Floats
from ..estimators.numerics import FitFailure, inverse
from ..estimators.weights import estimated_numerator
from ..models.base import ArrayModel, Trial
from ..models.batch import of_assigned_arm, weighting_probability
from ..models.continuous import ContinuousLaw, potential_outcomes, sample_sizes
from ..models.drawing import draw_trial
from ..models.exact import NUMBERS_AT_ONCE
from ..settings.setting import Setting
from ..settings.variables import PanelFormula, variables_of
from .expected_rows import Regressors, limiting_numerator, recorded, regressors_of
from .large_sample import Limits, influence_by_state, tidy, variance_of_points
from .under_policy import is_exact_under_policy

MOST_POOLED_TRIALS = 100


class Potential(NamedTuple):
    """Available points, and what would follow under each arm. All broadcast to (…, last axis)."""

    f: Floats  # (…, p)
    g: Floats  # (…, q)
    numerator: Floats  # (…, K + 1), as are the rest
    weight: Floats  # how often the point comes, or 0 for an arm that cannot be given there
    kept: Floats  # the chance that its row is analysed
    mean: Floats

    def terms(self) -> Floats:
        """Return D̃ under each arm, (…, K + 1, d)."""
        return design_terms(self.f, self.g, self.numerator)

    def normal_equations(self) -> Floats:
        """Return the expected [B | Σ J·D̃·Y], of shape (d, d + 1)."""
        return _cross(self.terms(), self.weight * self.kept * self.numerator, self.mean)

    def target_equations(self) -> Floats:
        """Return for each active arm those that project its effect on f, (K, p, p + 1)."""
        weights = np.moveaxis(self.weight, -1, 0)[1:]
        effects = np.moveaxis(self.mean - self.mean[..., :1], -1, 0)[1:]
        return np.array([_cross(self.f, *arm) for arm in zip(weights, effects, strict=True)])


def design_terms(f: Floats, g: Floats, numerator: Floats) -> Floats:
    """Return (g, C(a) ⊗ f) for each arm a, in shape (…, K + 1, d)."""
    centred = np.eye(numerator.shape[-1])[:, 1:] - numerator[..., None, 1:]
    return _joined(g[..., None, :], centred, f[..., None, :])


def _joined(g: Floats, centred: Floats, f: Floats) -> Floats:
    effects = centred[..., None] * f[..., None, :]
    blocks = g, effects.reshape(*effects.shape[:-2], -1)
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in blocks))
    return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in blocks], axis=-1)


def linear_limits(setting: Setting) -> Limits:
    try:
        with np.errstate(all="ignore"):
            return _limits(setting)
    except FitFailure:
        return Limits()


def _limits(setting: Setting) -> Limits:
    law, curves = setting.law, setting.working_curves
    f, g = map(_table, (setting, setting), setting.formulas, (curves.f, curves.g))
    # Where they cost no rows, centring the arms makes β the same for any controls.
    constant = Regressors.of_time(curves.g[:, :1]) if _keeps_all_rows(setting) else None
    controls = g or constant
    points = _expected_points(setting, f, controls) if f and controls else None
    if points is None and not isinstance(law, ContinuousLaw):
        return Limits(variance=_sampled_variance(setting), needs_stated_effects=True)
    sample = _sampled_points(setting) if points is None else [points]
    each = [(x.normal_equations(), x.target_equations()) for x in sample]
    equations, for_target = (np.sum(part, axis=0) for part in zip(*each, strict=True))
    theta, target = _solved(equations), tidy(_solved(for_target).ravel())
    beta = tidy(theta[-len(target) :])
    if setting.has_policy:
        is_exact = points is not None and is_exact_under_policy(setting)
        return Limits(beta, target, is_exact=is_exact, is_estimated=not is_exact)
    if points and g and isinstance(law, ContinuousLaw) and _follows_chain(setting):
        return Limits(beta, target, _exact_variance(law, points, theta, equations), is_exact=True)
    is_estimated = points is None or not law.marginals.exact
    is_close = isinstance(law, ContinuousLaw) or not is_estimated
    variance = _sampled_variance(setting)
    return Limits(beta, target, variance, is_estimated=is_estimated, is_close=is_close)


def _table(setting: Setting, formula: PanelFormula | None, of_time: Floats) -> Regressors | None:
    """Return the terms in each situation, unless they look further, or at the last outcome."""
    table = Regressors.of_time(of_time) if formula is None else regressors_of(setting, formula)
    if table is None or table.values.shape[1] == 1:
        return table
    is_blind = all((x[:, ::2] == x[:, 1::2]).all() for x in vars(table).values())
    return table if is_blind and (table.kept == table.known).all() else None


def _keeps_all_rows(setting: Setting) -> bool:
    has_gaps = any(np.isnan(covariate).any() for covariate in setting.example.covariates.values())
    return setting.law.is_complete and not has_gaps


def _follows_chain(setting: Setting) -> bool:
    law = setting.law
    if not isinstance(law, ContinuousLaw) or not law.ignores_outcomes or setting.has_policy:
        return False
    return law.average.step.size * setting.coefficients <= limits.NUMBERS_IN_THEORY


def _expected_points(setting: Setting, f: Regressors, g: Regressors) -> Potential | None:
    """Return a person's points by situation, (T, S, L), if the law tells enough of them."""
    law, curves = setting.law, setting.true_curves
    kept = np.minimum(f.kept, g.kept)[..., None]
    if isinstance(law, ContinuousLaw) and _follows_chain(setting):
        rules, chain = law.rules, law.average
        available = (chain.before[0] * chain.available)[..., None, None] / rules.levels
        mean = rules.success[:, chain.states, None] + rules.by_level
        kept, randomization = kept * (1 - rules.missing[:, 0]), rules.randomization[:, None]
    elif law.is_complete and kept.size == len(kept):
        marginals = setting.marginals
        available = marginals.availability[:, None, None, None]
        mean, randomization = marginals.success[:, None, None], marginals.shares[:, None, None]
    else:
        return None
    weight = available * f.known[..., None] * curves.possible[:, None, None]
    weight = np.broadcast_to(weight, np.broadcast_shapes(weight.shape, mean.shape))
    numerator = limiting_numerator(setting, f.values, weight * kept * randomization)
    return Potential(f.values, g.values, numerator, weight, kept, mean)


def _exact_variance(
    law: ContinuousLaw, points: Potential, theta: Floats, equations: Floats
) -> Floats:
    """Sum the variances from the residuals' means, the noise, and each of a person's own terms."""
    chain, terms, q = law.average, points.terms(), points.g.shape[-1]
    is_analysed = points.kept > 0
    direction = terms @ _inverse(equations)[q:].T * (points.numerator * is_analysed)[..., None]

    def variance(residual: Floats, decay: float = 1.0) -> Floats:
        influence = (direction * residual[..., None])[..., None, :]
        u = influence_by_state(influence, law.rules.randomization, len(chain.states))[..., 0, :]
        return variance_of_points(chain, u, recorded(law), np.ones((len(u), 1, 1)), decay)

    each_arm = np.eye(terms.shape[-2])
    residuals = [points.mean - terms @ theta, np.full(len(each_arm), law.baseline_spread)]
    residuals += list(law.effect_spread * each_arm[1:])
    of_noise = variance(np.full(len(each_arm), law.noise), law.autocorrelation)
    return of_noise + sum(variance(x) for x in residuals if x.any())


def _sampled_points(setting: Setting) -> Iterator[Potential]:
    """Yield the points of a reference sample. A policy that pools people has trials of its n."""
    law, sizes = setting.law, sample_sizes(setting.truth.decision_points)
    assert isinstance(law, ContinuousLaw)
    if setting.pools_people:
        sizes = [setting.n] * int(np.clip(sum(sizes) // setting.n, 1, MOST_POOLED_TRIALS))
    for chances in law.reference_chances(sizes):
        if setting.has_policy:
            trial = setting.policy_law.draw([chances], sizes[0], 1, every_arm=True).trial(0)
        else:
            trial = law.walk(chances)
        f, g, numerator, usable = _terms_of(setting, trial)
        outcomes, lost = potential_outcomes(law.rules, chances, trial), law.rules.missing
        given = (usable[..., None] & setting.true_curves.possible).astype(float)
        kept = 1 - np.where(outcomes > 0, lost[:, 1], lost[:, 0])
        f, g = (np.broadcast_to(x, (*usable.shape, x.shape[-1])) for x in (f, g))
        at_once = max(1, NUMBERS_AT_ONCE // (outcomes[0].size * setting.coefficients))
        for people in (slice(i, i + at_once) for i in range(0, len(usable), at_once)):
            yield Potential(*(x[people] for x in (f, g, numerator, given, kept, outcomes)))


def _sampled_variance(setting: Setting) -> Floats:
    """Take the plain sandwich in a reference sample."""
    law, model, curves = setting.law, setting.model, setting.true_curves
    rng, own_equations = np.random.default_rng(0), []
    for n in sample_sizes(curves.decision_points):
        if isinstance(law, ContinuousLaw):
            trial = law.draw(n, rng)
        else:
            assert isinstance(model, ArrayModel)
            trial = draw_trial(model, curves, n, rng)
        f, g, numerator, usable = _terms_of(setting, trial)
        weight = (usable if trial.missing is None else usable & ~trial.missing).astype(float)
        weight *= of_assigned_arm(numerator, trial.arm)
        weight /= weighting_probability(trial, curves.randomization)
        centred = np.eye(curves.arms + 1)[:, 1:].take(trial.arm, axis=0) - numerator[..., 1:]
        terms = _joined(g, centred, f)
        both = np.concatenate([terms, trial.outcome[..., None]], axis=2)
        own_equations.append((terms * weight[..., None]).swapaxes(1, 2) @ both)
    people = np.concatenate(own_equations)
    equations = people.mean(axis=0)
    scores = people[..., -1] - people[..., :-1] @ _solved(equations)
    return np.atleast_2d(np.cov(scores @ _inverse(equations)[setting.controls :].T, rowvar=False))


def _terms_of(setting: Setting, trial: Trial) -> tuple[Floats, Floats, Floats, Booleans]:
    """Return f, g and p̃ at each point, and the available points at which f and g are known."""
    data, usable, curves = variables_of(trial), trial.available == 1, setting.working_curves
    for formula in filter(None, setting.formulas):
        if (missing := formula.missing(data)) is not None:
            usable &= ~missing

    def columns(formula: PanelFormula | None, of_time: Floats) -> Floats:
        if formula is None:
            return of_time
        values = np.zeros((*usable.shape, len(formula.names)))
        values[usable] = formula.matrix(data, usable)
        return values

    f, g = map(columns, setting.formulas, (curves.f, curves.g))
    numerator = np.tile(setting.numerator, (len(usable), 1, 1))
    if setting.analysis.numerator == "estimate":
        rows = usable if trial.missing is None else usable & ~trial.missing
        moderators = np.broadcast_to(f, (*rows.shape, f.shape[-1]))[rows]
        numerator[rows] = estimated_numerator(moderators, trial.arm[rows], numerator[rows] > 0)
    return f, g, numerator, usable


def _cross(x: Floats, weight: Array, y: Floats) -> Floats:
    """Return [Σ w·xxᵀ | Σ w·x·y] for x (…, k), and w and y that broadcast against (…)."""
    weighted = x * weight[..., None]
    rows = np.broadcast_to(x, weighted.shape).reshape(-1, x.shape[-1])
    with_y = (weighted * y[..., None]).reshape(-1, x.shape[-1]).sum(axis=0)
    return np.column_stack([weighted.reshape(rows.shape).T @ rows, with_y])


def _inverse(equations: Floats) -> Floats:
    """Invert the B of each [B | c], whatever the units of its columns."""
    matrices = equations[..., :-1]
    unit = np.sqrt(matrices.diagonal(axis1=-2, axis2=-1))
    scale = unit[..., None] * unit[..., None, :]
    return inverse(matrices / scale) / scale


def _solved(equations: Floats) -> Floats:
    return (_inverse(equations) @ equations[..., -1:])[..., 0]
