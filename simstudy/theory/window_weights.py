"""What the later points of a window are expected to bring, by backward recursion over a chain.

A window is open until its first event, and settled after it. Each later point multiplies its
weight, and the weight is 0 if that point's outcome is missing. It ends with outcome 0 or 1, and
arrays have a last axis for the two.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..models.chain import Chain, over_levels
from ..models.rules import Rules, decode_states

ENDS_OPEN, ENDS_SETTLED = np.eye(2)


@dataclass(frozen=True)
class Window:
    """An outcome of any success in `length` points, and how later points are weighted."""

    length: int = 1
    per_decision: bool = False


@dataclass(frozen=True, eq=False)
class WindowWeights:
    chain: Chain
    rules: Rules
    window: Window
    seen: Floats  # the chance that each state's outcome is recorded, (S,)

    @cached_property
    def while_open(self) -> Floats:
        """1(A_t = 0)/p_t(0), and 1 where unavailable. By time, level and state, (T, L, S)."""
        available, arm, _ = decode_states(self.chain.states)
        return np.where(available, (arm == 0) / self.rules.randomization[..., :1], 1)

    @property
    def once_settled(self) -> Floats:
        return np.ones(self.while_open.shape) if self.window.per_decision else self.while_open

    def transition(self, weight: Floats) -> Floats:
        """The transition table (M, T, S, S), times such a weight and the chance of a record."""
        return over_levels(self.chain.step * (weight * self.seen)[:, None])

    def by_event(self, if_event: Floats | float, otherwise: Floats) -> Floats:
        """Of two arrays (M, T, S, columns), the one that each state's outcome picks."""
        return np.where(self.chain.states[:, None] % 2, if_event, otherwise)

    def _single(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the expected weights of an open window and a settled one, with 0, 1, … to go."""
        if_open, if_settled = self.transition(self.while_open), self.transition(self.once_settled)
        shape = (*self.chain.before.shape, 2)
        still_open, settled = (np.broadcast_to(end, shape) for end in (ENDS_OPEN, ENDS_SETTLED))
        yield still_open, settled
        for _ in range(self.window.length - 1):
            still_open = _onward(if_open, self.by_event(settled, still_open), ENDS_OPEN)
            settled = _onward(if_settled, settled, ENDS_SETTLED)
            yield still_open, settled

    def weight(self) -> Floats:
        """Return the expected weight of the window that starts in each state, (M, T, S, 2)."""
        ((still_open, settled),) = deque(self._single(), maxlen=1)
        return self.by_event(settled, still_open)

    def whole(self) -> Floats:
        """The chance that its later outcomes are all recorded. (M, T, S, 1)"""
        table = self.transition(np.ones(self.while_open.shape))
        chance = np.ones((*self.chain.before.shape, 1))
        for _ in range(self.window.length - 1):
            chance = _onward(table, chance, np.ones(1))
        return chance

    def products(self) -> tuple[Floats, Floats]:
        """The expected product of the later weights of two windows: the one that starts in each
        state, and one that started 0 … Δ − 1 points before and came to this point open or settled.

        Each has shape (M, T, S, Δ, 2, 2), with the older window's outcome before the newer's.
        """
        h, k = self.while_open, self.once_settled
        tables = [self.transition(x) for x in (h * h, k * h, k * k)]
        # Both are open, or the older alone is settled, or both are.
        ends = [(ENDS_OPEN, ENDS_OPEN), (ENDS_SETTLED, ENDS_OPEN), (ENDS_SETTLED, ENDS_SETTLED)]
        values = [np.empty((*self.chain.before.shape, 0))] * 3
        for gap, (still_open, settled) in enumerate(self._single()):
            # Those with smaller gaps share one more point; this gap's older window ends here.
            stepped = [
                _onward(table, self.by_event(values[2], x), np.tile(np.kron(*end), gap))
                for table, x, end in zip(tables, values, ends, strict=True)
            ]
            values = [
                np.concatenate([x, older[0] * newer, older[1] * newer], axis=3)
                for x, (older, _), newer in zip(
                    stepped, ends, (still_open, still_open, settled), strict=True
                )
            ]
        shape = (*self.chain.before.shape, -1, 2, 2)
        came_open, came_settled = (self.by_event(values[2], x).reshape(shape) for x in values[:2])
        return came_open, came_settled


def _onward(transition: Floats, values: Floats, at_the_end: Floats) -> Floats:
    """The expectation of the next point's `values` (M, T, S, columns), given each state."""
    expected = np.empty(values.shape)
    expected[:, :-1], expected[:, -1] = transition[:, 1:] @ values[:, 1:], at_the_end
    return expected
