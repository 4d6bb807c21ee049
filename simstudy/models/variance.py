"""n·Var(β̂) in large samples: the variance of the sum of one person's rows' influence."""

import numpy as np

from ..arrays import Floats, Integers
from .chain import Chain, over_levels
from .exact import ExactLaw
from .expected_rows import reciprocal, recorded, sum_to


def exact_variance(law: ExactLaw, influence: Floats, known: Floats, kept: Floats) -> Floats:
    """`known` (T, S, L) marks the situations in which a row has its regressors, and `kept` is
    the chance of that once the outcome before may be missing.
    """
    u = _by_state(influence, law.rules.randomization, len(law.average.states))
    u, seen = u * known[..., None, None], recorded(law)
    return np.asarray(sum(_second_moment(chain, u, seen, kept) for chain in law.chains()))


def sampled_variance(states: Integers, influence: Floats, randomization: Floats) -> Floats:
    """From the states (people, T) of a large draw, for an analysis that depends on time alone."""
    u = _by_state(influence, randomization[:, None], 2 * randomization.shape[1] + 2)[:, 0, 0]
    totals = sum(u[t][now] for t, now in enumerate(states.T))
    return np.atleast_2d(np.cov(totals, rowvar=False))


def _by_state(influence: Floats, randomization: Floats, states: int) -> Floats:
    """u_t, by situation and the state that follows. Shape (T, S, L, S, Kp)."""
    rows = influence * reciprocal(randomization)[:, None, :, :, None, None]
    u = np.zeros((*rows.shape[:3], states, rows.shape[-1]))
    u[..., 2 : 2 + 2 * rows.shape[3], :] = rows.reshape(*rows.shape[:3], -1, rows.shape[-1])
    return u


def _second_moment(chain: Chain, u: Floats, seen: Floats, kept: Floats) -> Floats:
    """Σ_t E(u_t u_tᵀ) + Σ_{s<t} E(u_s u_tᵀ + u_t u_sᵀ), in one forward pass."""
    step, width = chain.step * seen, u.shape[-1]
    joint = step * (chain.before[..., None] * kept)[..., None]
    joint = sum_to(joint, (len(joint), *u.shape[:4]))
    flat = u.reshape(-1, width)
    squares = (flat.T * joint.sum(axis=0).ravel()) @ flat

    present = np.einsum("mtszx,tszxd->tmxd", joint, u, order="C")  # E{u_t·1(state at t)}
    past = np.zeros(present.shape)  # E{Σ_{s<t} u_s·1(state at t)}
    backward = over_levels(chain.step).transpose(1, 0, 3, 2)
    for table, earlier, last, now in zip(backward[1:], past, present, past[1:], strict=False):
        np.matmul(table, earlier + last, now)
    ahead = (step[:, 1:, :, :, None] @ u[1:])[..., 0, :]  # E(u_t·1(level) | state before)
    # The last row's being there shows that its outcome was recorded.
    behind = present[:-1, :, :, None] + past[:-1, :, :, None] * kept[1:, None, :, :, None]
    behind = np.broadcast_to(behind.swapaxes(0, 1), ahead.shape)
    cross = behind.reshape(-1, width).T @ ahead.reshape(-1, width)
    return squares + cross + cross.T
