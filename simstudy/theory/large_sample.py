"""Find where EMEE-catA converges under a model, what it is meant to estimate, and its variance.

n·Var(β̂) tends to E(UUᵀ), where U = Σ_t u_t sums the influence of a person's rows.

Arrays run over situations first, as in `expected_rows`. In the variance's einsums, m is a kind of
person, t the time, s the state before, z the level, x the state, o and p a window's outcome, and
d and e coefficients.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Floats
from ..estimators.emee import residuals
from ..estimators.numerics import newton
from ..models.base import Marginals
from ..models.batch import Batch
from ..models.exact import ExactLaw
from ..models.rules import Chain, over_levels
from .expected_rows import ExpectedRows, Window, WindowWeights, reciprocal, recorded, sum_to

MOST_WORK = 2e8  # some seconds


class Limits(NamedTuple):
    """What theory finds of a setting, for either kind of outcome. None stands for unknown."""

    beta: Floats | None = None
    target: Floats | None = None
    variance: Floats | None = None  # n·Var(β̂)
    is_exact: bool = False  # whether nothing rests on a large draw
    is_estimated: bool = False  # whether `beta` and `target` do
    is_close: bool = True  # whether `beta` and `target` are good enough to measure a bias by
    needs_stated_effects: bool = False  # whether only the model itself could tell those two
    others: tuple[tuple[str, Floats | None], ...] = ()  # methods with another `beta`


@dataclass(frozen=True, eq=False)
class Limit:
    beta: Floats  # (Kp,)
    # A row's part of β̂ − β for one person, by situation, arm and outcome, were its weight the
    # numerator alone. Shape (T, S, L, K + 1, 2, Kp).
    influence: Floats


def large_sample_limit(rows: ExpectedRows, f: Floats, g: Floats, numerator: Floats) -> Limit:
    """Solve the expected estimating equation, or raise `FitFailure`."""
    shape, q = rows.weight.shape, g.shape[-1]
    centred = np.eye(shape[3])[:, 1:] - numerator[..., None, 1:]
    terms = np.empty((*shape, q + (shape[3] - 1) * f.shape[-1]))
    terms[..., :q] = g[..., None, :]
    effects = centred[..., None] * f[..., None, None, :]
    terms[..., q:] = effects.reshape(*effects.shape[:4], -1)
    terms, scale = _scaled(terms.reshape(-1, terms.shape[-1]))
    mean, weighted = rows.mean.ravel(), terms * (rows.weight * numerator).reshape(-1, 1)

    def equation(theta: Floats) -> tuple[Floats, Floats]:
        residual, gradient = residuals(theta, terms, mean, q)
        return residual @ weighted, weighted.T @ gradient

    start = np.linalg.lstsq(terms[mean > 0], np.log(mean[mean > 0]))[0]
    theta = newton(equation, start.astype(float))
    direction = terms @ np.linalg.inv(equation(theta)[1])[q:].T / scale[q:]
    baseline, removed = np.exp(terms[:, :q] @ theta[:q]), np.exp(-terms[:, q:] @ theta[q:])
    by_outcome = (np.outer(removed, [0, 1]) - baseline[:, None])[..., None] * direction[:, None]
    influence = by_outcome.reshape(*shape, 2, -1) * numerator[..., None, None]
    return Limit(tidy(theta[q:]) / scale[q:], influence)


def projected_effects(rows: ExpectedRows, f: Floats, shares: Floats) -> Floats:
    """Find the β at which Σ u·f·(exp(−fᵀβ_k)·μ_k − μ_0) = 0 for each arm k.

    The sum is over the available points where k can be given. Here μ is the outcome's mean, and u =
    exp(Σ_k shares_k·fᵀβ_k).

    This is the estimator's own equation if its numerator is always `shares` (K,). With f = 1 it
    gives the log ATEs. May raise `FitFailure`.
    """
    arms = len(shares)
    x, scale = _scaled(
        np.broadcast_to(f, (*rows.weight.shape[:3], f.shape[-1])).reshape(-1, f.shape[-1])
    )
    weight, mean = (array.reshape(len(x), -1) for array in (rows.weight, rows.mean))

    def equation(beta: Floats) -> tuple[Floats, Floats]:
        effect = x @ beta.reshape(arms, -1).T
        u = weight[:, 1:] * np.exp(effect @ shares)[:, None]
        removed = u * np.exp(-effect) * mean[:, 1:]
        residual = removed - u * mean[:, :1]
        own, common = (np.einsum("ik,ia,ib->kab", w, x, x) for w in (removed, residual))
        slope = np.einsum("kj,kab->kajb", np.eye(arms), own) - np.einsum(
            "j,kab->kajb", shares, common
        )
        return (residual.T @ x).ravel(), slope.reshape(len(beta), -1)

    return tidy(newton(equation, np.zeros(arms * len(scale)))) / np.tile(scale, arms)


def _scaled(columns: Floats) -> tuple[Floats, Floats]:
    """Return columns that reach 1, as Newton's method expects, and what each was divided by."""
    scale = np.maximum(abs(columns).max(axis=0), 1e-300)
    return columns / scale, scale


def tidy(beta: Floats) -> Floats:
    """No effect is exactly 0, or a bias relative to it would be rounding error, magnified."""
    return np.where(abs(beta) < 1e-11, 0.0, beta)


def exact_variance(law: ExactLaw, window: Window, influence: Floats, kept: Floats) -> Floats | None:
    """Return n·Var(β̂), or None if the tables are too large or the windows too long.

    `kept` (T, S, L) is the chance that a row is not lost to a missing outcome before it.
    """
    if window.length == 1 and law.rules.is_independent and influence.shape[1] == 1:
        return _of_independent_points(law.marginals, influence, law.rules.curves.randomization)
    states, seen = law.average.states, recorded(law)
    situations = len(influence) * influence.shape[1] * law.rules.levels
    if situations * len(states) * influence.shape[-1] > limits.NUMBERS_IN_THEORY:
        return None
    u = influence_by_state(influence, law.rules.randomization, len(states))
    # Two rows, each with its window and perhaps the outcome before it.
    looks_back = u.shape[1] > 1 or kept.shape[1] > 1
    outcomes = 2 * (window.length + 1 if looks_back else window.length)
    if window.length == 1:
        u = u[:, :, :, np.arange(len(states)), states % 2]
        return np.asarray(
            sum(variance_of_points(chain, u, seen, kept) for chain in law.chains(outcomes))
        )
    if law.transitions(outcomes) * window.length * (window.length + u.shape[-1]) > MOST_WORK:
        return None
    each_kind = (WindowWeights(chain, law.rules, window, seen) for chain in law.chains(outcomes))
    return np.asarray(sum(_of_windows(later, u, kept) for later in each_kind))


def sampled_variance(people: Batch, influence: Floats, randomization: Floats) -> Floats:
    """Estimate the variance from a large draw, for an analysis that depends on time alone."""
    u = influence[:, 0, 0] * reciprocal(randomization)[..., None, None]
    by_point = zip(u, people.available.T, people.arm.T, people.outcome.T, strict=True)
    totals = sum(now[arm, outcome] * here[:, None] for now, here, arm, outcome in by_point)
    return np.atleast_2d(np.cov(totals, rowvar=False))


def influence_by_state(influence: Floats, randomization: Floats, states: int) -> Floats:
    """Return u_t but for its later weights, as [t, s, z, x, o, d]."""
    rows = influence * reciprocal(randomization)[:, None, :, :, None, None]
    u = np.zeros((*rows.shape[:3], states, *rows.shape[4:]))
    u[:, :, :, 2 : 2 + 2 * rows.shape[3]] = rows.repeat(2, axis=3)
    return u


def _of_independent_points(marginals: Marginals, influence: Floats, p: Floats) -> Floats:
    """Return Σ_t Var(u_t), which needs no chain."""
    u = influence[:, 0, 0] * reciprocal(p)[..., None, None]
    outcome = np.stack([1 - marginals.success, marginals.success], axis=2)
    weighted = u * (outcome * (marginals.availability[:, None] * p)[..., None])[..., None]
    means = weighted.sum(axis=(1, 2))
    return _gram(weighted, u) - means.T @ means


def variance_of_points(
    chain: Chain, u: Floats, seen: Floats, kept: Floats, decay: float = 1.0
) -> Floats:
    """Return the variance for the outcome at the next point, with u as [t, s, z, x, d].

    The product of two rows is multiplied by `decay` for each point from one to the other.
    """
    step = chain.step * seen
    joint = _joint(chain, step, kept, u)
    squares = _gram(u * joint.sum(axis=0)[..., None], u)
    ended = np.einsum("mtszx,tszxd->mtxd", joint, u)
    fading = chain if decay == 1 else replace(chain, step=decay * chain.step)
    cross = decay * _apart(fading, ended, _given_before(step, u), kept)
    return squares + cross + cross.T


def _of_windows(later: WindowWeights, u: Floats, kept: Floats) -> Floats:
    """Windows that overlap share their later weights and events, so each gap has its own term."""
    chain, products = later.chain, later.products()
    step, weights = chain.step * later.seen, (later.while_open, later.once_settled)
    joint = _joint(chain, step, kept, u)
    squares = _gram(
        u * np.einsum("mtszx,mtxoo->tszxo", joint, products[0][:, :, :, 0])[..., None], u
    )

    # E(u_s × its weight so far × 1(state at t)), for the window from s = t − gap: open, settled.
    started = np.einsum("mtszx,tszxod->mtxod", joint, u).reshape(*chain.before.shape, -1)
    pending = [later.by_event(0, started), later.by_event(started, 0 * started)]
    tables, cross = [later.transition(x).swapaxes(2, 3) for x in weights], 0 * squares
    for gap in range(1, later.window.length):
        pending = [_delayed(x) for x in pending]
        for older, weight, product in zip(pending, weights, products, strict=True):
            newer = product[:, :, None, None, :, gap] @ (u * weight[:, None, :, :, None, None])
            ahead = _given_before(step, newer.reshape(*newer.shape[:5], -1)).sum(axis=3)
            cross += _gram(older.reshape(-1, len(cross)), ahead.reshape(-1, len(cross)))
        still_open, settled = (table @ x for table, x in zip(tables, pending, strict=True))
        pending = [
            later.by_event(0, still_open),
            settled + later.by_event(still_open, 0 * settled),
        ]

    ended = pending[0][..., : len(cross)] + pending[1][..., len(cross) :]
    expected = np.einsum("mtxo,tszxod->mtszxd", later.weight(), u)
    cross += _apart(chain, ended, _given_before(step, expected), kept)
    return squares + cross + cross.T


def _apart(chain: Chain, ended: Floats, ahead: Floats, kept: Floats) -> Floats:
    """Return Σ E(u_s u_tᵀ) over rows s whose outcome was complete before t, in one forward pass.

    `ended` [m, t, x, d] is E(u·1(state)) for the row whose outcome ends at t, and `ahead`
    [m, t, s, z, d] is E(u_t·1(level) | state before).
    """
    last = np.ascontiguousarray(_delayed(ended).swapaxes(0, 1))
    earlier = np.zeros(last.shape)
    tables = over_levels(chain.step).transpose(1, 0, 3, 2)
    for table, one, rest, following in zip(tables, last, earlier, earlier[1:], strict=False):
        np.matmul(table, one + rest, following)
    # The last row's being there shows that the outcome before t was recorded.
    behind = last[:, :, :, None] + earlier[:, :, :, None] * kept[:, None, :, :, None]
    return _gram(np.broadcast_to(behind.swapaxes(0, 1), ahead.shape), ahead)


def _joint(chain: Chain, step: Floats, kept: Floats, u: Floats) -> Floats:
    """Return each row's chance, as [m, t, s, z, x], summed over what u does not depend on."""
    return sum_to(step * (chain.before[..., None] * kept)[..., None], (len(step), *u.shape[:4]))


def _given_before(step: Floats, values: Floats) -> Floats:
    """Take the expectation over x of values […, s, z, x, d]."""
    if values.shape[-4] == 1:  # the same for each state before, so one product serves them all
        return (step.swapaxes(2, 3) @ values[..., 0, :, :, :]).swapaxes(2, 3)
    return (step[..., None, :] @ values)[..., 0, :]


def _delayed(values: Floats) -> Floats:
    """Return what stood at t − 1, for values [m, t, …]."""
    return np.concatenate([np.zeros_like(values[:, :1]), values[:, :-1]], axis=1)


def _gram(left: Floats, right: Floats) -> Floats:
    """Sum the outer products along the last axis."""
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])
