"""The rows that one person is expected to give an analysis.

A situation is a decision point, the state before it and the covariate's level. Arrays run over
those three first, with shape (T, S, L), and an axis that makes no difference may have length 1.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..models.base import Marginals
from ..models.exact import ExactLaw
from ..models.rules import decode_states
from .window_weights import Window, WindowWeights


@dataclass(frozen=True, eq=False)
class ExpectedRows:
    """By situation and arm. The first two are weighted by J_t, less its numerator."""

    weight: Floats
    events: Floats
    count: Floats

    @staticmethod
    def of_marginals(marginals: Marginals, randomization: Floats) -> "ExpectedRows":
        """For the next outcome, never missing, in an analysis that depends on time alone."""
        weight = marginals.availability[:, None] * marginals.possible
        arrays = weight, weight * marginals.success, weight * randomization
        return ExpectedRows(*(array[:, None, None] for array in arrays))

    @staticmethod
    def of(law: ExactLaw, window: Window, complete: bool = False) -> "ExpectedRows":
        """If `complete`, as though no outcome went missing."""
        seen = np.ones(len(law.average.states)) if complete else recorded(law)
        chains = law.chains(outcomes=window.length + 1)  # a regressor may hold the one before
        by_state = sum(_by_state(WindowWeights(x, law.rules, window, seen)) for x in chains)
        pairs = np.asarray(by_state)[..., 2 : 2 * law.rules.curves.arms + 4]
        quiet, events, count = pairs[..., ::2] + pairs[..., 1::2]
        inverse = reciprocal(law.rules.randomization)[:, None]
        return ExpectedRows((quiet + events) * inverse, events * inverse, count)

    @property
    def mean(self) -> Floats:
        """The outcome's mean under each arm."""
        return self.events * reciprocal(self.weight)

    def gathered(self, kept: Floats) -> "ExpectedRows":
        """With this share of each situation's rows, summed over the axes that `kept` lacks."""
        shape = (*kept.shape, self.weight.shape[3])
        return ExpectedRows(*(sum_to(x, shape) * kept[..., None] for x in vars(self).values()))


def recorded(law: ExactLaw) -> Floats:
    """The chance that each state's outcome is recorded, (S,)."""
    _, arm, outcome = decode_states(law.average.states)
    return 1 - law.rules.missing[arm, outcome]


def reciprocal(values: Floats) -> Floats:
    """1/x, and 0 for what never happens."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def sum_to(array: Floats, shape: tuple[int, ...]) -> Floats:
    """The sum over each axis that has length 1 in `shape`."""
    axes = tuple(i for i, size in enumerate(shape) if size < array.shape[i])
    return array.sum(axis=axes, keepdims=True) if axes else array


def _by_state(outlook: WindowWeights) -> Floats:
    """Weighted windows with no event, those with one, and all unweighted. (3, T, S, L, S)"""
    joint = outlook.chain.before[..., None, None] * outlook.chain.step * outlook.seen
    later = np.concatenate([outlook.weight(), outlook.whole()], axis=3)
    return np.array([np.einsum("mtszx,mtx->tszx", joint, later[..., j]) for j in range(3)])
