"""The rows that one person is expected to give an analysis.

A situation is a decision point, the state before it and the covariate's level. Arrays run over
those three first, with shape (T, S, L), and an axis that makes no difference may have length 1.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .chain import Chain, over_levels
from .exact import ExactLaw
from .marginals import Marginals
from .rules import Rules, decode_states


@dataclass(frozen=True)
class Window:
    """An outcome of any success in `length` points, and how later points are weighted."""

    length: int = 1
    per_decision: bool = False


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
        by_state = sum(_by_state(chain, law.rules, seen, window) for chain in law.chains())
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


def untreated_weight(chain: Chain, rules: Rules) -> Floats:
    """1(A_t = 0)/p_t(0), and 1 where unavailable. By time, level and state, (T, L, S)."""
    available, arm, _ = decode_states(chain.states)
    return np.where(available, (arm == 0) / rules.randomization[..., :1], 1)


def reciprocal(values: Floats) -> Floats:
    """1/x, and 0 for what never happens."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)


def sum_to(array: Floats, shape: tuple[int, ...]) -> Floats:
    """The sum over each axis that has length 1 in `shape`."""
    axes = tuple(i for i, size in enumerate(shape) if size < array.shape[i])
    return array.sum(axis=axes, keepdims=True) if axes else array


def _by_state(chain: Chain, rules: Rules, seen: Floats, window: Window) -> Floats:
    """Weighted windows with no event, those with one, and all unweighted. (3, T, S, L, S)

    Each pass of the loop lengthens the windows by a point. The later weights turn the chain into
    one with no more treatment, and a window counts only if all its outcomes are recorded.
    """
    event = chain.states % 2
    as_run = over_levels(chain.step) * seen
    untreated = over_levels(chain.step * untreated_weight(chain, rules)[:, None]) * seen
    after_event = as_run if window.per_decision else untreated
    whole = settled = np.ones(chain.before.shape)
    none, some = whole * (1 - event), whole * event
    for _ in range(window.length - 1):
        whole, settled = _onward(as_run, whole, 1), _onward(after_event, settled, 1)
        none = (1 - event) * _onward(untreated, none, 1)
        some = np.where(event, settled, _onward(untreated, some, 0))
    joint = chain.before[..., None, None] * chain.step
    return np.array([np.einsum("mtszx,mtx->tszx", joint, x * seen) for x in (none, some, whole)])


def _onward(transition: Floats, values: Floats, at_the_end: float) -> Floats:
    """The expectation of the next point's `values` (M, T, S), given the state at each point."""
    expected = np.full(values.shape, float(at_the_end))
    expected[:, :-1] = (transition[:, 1:] @ values[:, 1:, :, None])[..., 0]
    return expected
