"""The exact distribution of a person's data: a chain, averaged over the traits laid on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Floats, Integers
from ..design.curves import Curves
from .base import Marginals, Model, Trial, parts_of
from .bounds import check_bounds, peak_success
from .rules import (
    FIRST_STATE,
    Chain,
    Rules,
    as_probability,
    build_chain,
    encode_states,
    over_levels,
    rules_of,
)
from .traits import Spread

NUMBERS_AT_ONCE = 1_000_000  # in the transition tables of several kinds of people
SMALLER = "Use fewer decision points or arms, or combine fewer models."


class Chances(NamedTuple):
    """All that is random in a trial."""

    patience: Floats  # (n,); a person is in the trial while this is below the share remaining
    factors: Floats  # (n, K + 1)
    level: Integers  # (n, T)
    uniforms: Floats  # (3 or 4, n, T); for availability, the arm, success, and going missing


@dataclass(frozen=True, eq=False)
class ExactLaw:
    rules: Rules
    spread: Spread | None

    @staticmethod
    def of(model: Model, curves: Curves) -> "ExactLaw":
        """Raises `InputError` if a trial can reach an impossible probability."""
        rules = rules_of(parts_of(model), curves)
        size = rules.available.size * rules.available.shape[1] * rules.levels
        spreads = rules.traits.spreads
        limits.check("The size of the model's transition table", size, limits.TRANSITIONS, SMALLER)
        check_bounds(parts_of(model), rules)
        if not spreads or not any(spreads) or not (peak := peak_success(rules)):
            return ExactLaw(rules, None)
        law = ExactLaw(rules, Spread.below(peak, spreads, curves.arms))
        size *= len(law.kinds(outcomes=2)[1])
        limits.check(
            "The size of the tables for all kinds of people", size, limits.ALL_TRANSITIONS, SMALLER
        )
        return law

    @cached_property
    def average(self) -> Chain:
        """This is the chain of a person whose factors are all 1."""
        return build_chain(self.rules)

    @property
    def has_traits(self) -> bool:
        return bool(self.rules.source)

    @property
    def is_complete(self) -> bool:
        """This is true if every outcome is recorded."""
        return self.rules.traits.missing is None or not self.rules.traits.missing.any()

    @property
    def transition(self) -> Floats:
        """This is P(state at t | state before) for the average person, (T, S, S)."""
        return over_levels(self.average.step)[0]

    def kinds(self, outcomes: int) -> tuple[Floats, Floats]:
        """Return factors and weights that average a product of so many of a person's outcomes."""
        if self.spread is None:
            return np.ones((1, self.rules.curves.arms + 1)), np.ones(1)
        return self.spread.kinds(None if self.rules.remembers_outcomes else outcomes)

    def transitions(self, outcomes: int) -> int:
        """Count the entries in the transition tables of those kinds of people."""
        return self.average.step.size * len(self.kinds(outcomes)[1])

    def chains(self, outcomes: int) -> Iterator[Chain]:
        """Yield the chains of those kinds of people, some at a time. A mean sums over them."""
        factors, shares = self.kinds(outcomes)
        if len(shares) == 1:
            yield self.average
            return
        size = max(1, NUMBERS_AT_ONCE // self.average.step.size)
        for at in range(0, len(shares), size):
            yield build_chain(self.rules, factors[at : at + size], shares[at : at + size])

    @cached_property
    def marginals(self) -> Marginals:
        rules = self.rules
        if rules.is_independent:
            tau, success = (as_probability(x[:, 0]) for x in (rules.available, rules.success))
            return Marginals(tau, success, rules.curves.possible)
        parts = zip(*map(_expectations, self.chains(outcomes=1)), strict=True)
        tau, joint, success = (np.sum(part, axis=0) for part in parts)
        # Where nobody is available, success stays what it would be if everybody were.
        np.divide(joint, tau[:, None], success, where=tau[:, None] > 0)
        return Marginals(np.minimum(tau, 1), success, rules.curves.possible)

    def chances(self, n: int, rng: np.random.Generator) -> Chances:
        """Stored runs are replayed from their seeds, so the order of these draws must stay."""
        traits, (points, arms) = self.rules.traits, self.rules.curves.success.shape
        shape, levels = (n, points), self.rules.levels
        return Chances(
            np.zeros(n) if traits.remaining is None else rng.random(n),
            np.ones((n, arms)) if self.spread is None else self.spread.draw(n, rng),
            np.zeros(shape, np.int64)
            if levels == 1
            else rng.integers(levels, size=n * points).reshape(shape),
            rng.random((3 if traits.missing is None else 4, *shape)),
        )

    def draw(self, n: int, rng: np.random.Generator) -> Trial:
        """Draw one trial in plain NumPy. `kernel.sampler` draws the same one faster."""
        rules, traits = self.rules, self.rules.traits
        patience, factors, level, uniforms = self.chances(n, rng)
        points, everyone = level.shape[1], np.arange(n)
        present, by_level = patience[:, None] < rules.remaining, rules.by_level
        chosen = (uniforms[1, ..., None] >= rules.edges[np.arange(points), level]).sum(axis=2)
        available, outcome = np.empty((2, n, points), bool)
        state = np.full(n, FIRST_STATE)
        for t in range(points):
            available[:, t] = present[:, t] & (uniforms[0, :, t] < rules.available[t, state])
            now = chosen[:, t] * available[:, t]
            success = rules.success[t, state, now] * by_level[level[:, t], now]
            outcome[:, t] = uniforms[2, :, t] < success * factors[everyone, now]
            state = encode_states(available[:, t], now, outcome[:, t])
        arm = chosen * available
        missing = None
        if traits.missing is not None:
            missing = uniforms[3] < traits.missing[arm, outcome.astype(int)]
        probability = rules.randomization[np.arange(points), level, arm]
        return Trial(
            available,
            arm,
            outcome,
            None if traits.randomization is None else probability,
            {traits.covariate: level} if traits.covariate else {},
            missing,
        )


def _expectations(chain: Chain) -> tuple[Floats, Floats, Floats]:
    """Return these kinds' parts of τ(t), of τ(t) × success, and of success, available or not."""
    available = chain.before * chain.available
    levels = chain.success.shape[3]
    success = chain.success[:, :, :, 0] if levels == 1 else chain.success.mean(axis=3)
    return (
        np.einsum("mts->t", available),
        np.einsum("mts,mtsa->ta", available, success),
        np.einsum("mts,mtsa->ta", chain.before, success),
    )
