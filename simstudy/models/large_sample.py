"""Where the estimator converges under a model, and with what variance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..estimation.emee import residuals
from ..estimation.numerics import newton
from ..planning.curves import Curves
from ..planning.equation import all_terms, working_theta
from .chain import Chain
from .drawing import Pilot


@dataclass(frozen=True, eq=False)
class Limit:
    beta: Floats  # (Kp,)
    variance: Floats | None  # n·Var(β̂), (Kp, Kp)


def large_sample_limit(law: Chain | Pilot, working: Curves) -> Limit:
    """Solve the expected estimating equation, then take its sandwich. May raise `FitFailure`."""
    q = working.g.shape[1]
    by_arm = all_terms(working)
    terms = by_arm.reshape(-1, by_arm.shape[2])
    weighted = terms * (law.marginals.availability[:, None] * working.randomization).reshape(-1, 1)

    def equation(theta: Floats) -> tuple[Floats, Floats]:
        residual, gradient = residuals(theta, terms, law.marginals.success.ravel(), q)
        return residual @ weighted, weighted.T @ gradient

    theta = newton(equation, working_theta(working))
    scores = _scores_by_state(by_arm, theta, q)
    if isinstance(law, Chain):
        meat = _chain_meat(law, scores)
    elif law.states is not None:
        meat = np.cov(sum(scores[t][states] for t, states in enumerate(law.states.T)), rowvar=False)
    else:
        return Limit(theta[q:], None)
    inverse = np.linalg.inv(equation(theta)[1])[q:]
    return Limit(theta[q:], inverse @ meat @ inverse.T)


def _scores_by_state(terms: Floats, theta: Floats, q: int) -> Floats:
    """What each state adds to U_i at each decision point. Shape (T, S, d)."""
    points, levels, d = terms.shape
    rows = terms.repeat(2, axis=1).reshape(-1, d)
    residual, _ = residuals(theta, rows, np.tile([0.0, 1.0], points * levels), q)
    scores = (residual[:, None] * rows).reshape(points, -1, d)
    return np.concatenate([np.zeros((points, 2, d)), scores], axis=1)


def _chain_meat(chain: Chain, scores: Floats) -> Floats:
    """E(U Uᵀ) = Σ_t E(u_t u_tᵀ) + Σ_{s<t} E(u_s u_tᵀ + u_t u_sᵀ), in one forward pass."""
    present = chain.occupancy[..., None] * scores  # E{u_t·1(state at t)}
    past = np.zeros_like(scores)  # E{Σ_{s<t} u_s·1(state at t)}
    for t in range(1, len(scores)):
        past[t] = chain.transition[t].T @ (past[t - 1] + present[t - 1])
    u, present, past = (array.reshape(-1, scores.shape[2]) for array in (scores, present, past))
    return present.T @ u + past.T @ u + u.T @ past
