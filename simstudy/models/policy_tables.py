"""Turn the built-in policies into tables, for the kernel and for exact averages.

Shapes: M kinds of people, T points, S states, L levels of the covariate, and K active arms.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..arrays import Booleans, Floats
from ..plugins.loading import BUILT_IN
from .exact import ExactLaw
from .policy import Past, Planned, Point, Policy, acting_parts, first_point
from .rules import FIRST_STATE, Rules, as_probability, decode_states
from .walk import Randomizer

MOST_WORK = 3e7  # numbers in all the steps of a forward recursion
_OURS = {BUILT_IN + name: name for name in ("thompson", "stratified", "limit")}


class PolicyTables(NamedTuple):
    """Any sum of the built-in policies. One that it lacks has values that make no difference."""

    # The probabilities before any learning, by the state before and by level: (T, 2S, L, K + 1).
    # The second S states are those whose outcome is missing. Without strata it is (T, 1, 1, K + 1).
    start: Floats
    possible: Booleans  # where an arm can be given, (T, K + 1)
    points_per_day: int
    per_day: int = 0  # 0 for no cap
    rest: int = 0
    period: int = 0  # the points between Thompson's updates, or 0 if there are none
    is_pooled: bool = False
    floor: float = 0.0
    prior_weight: float = 0.0
    prior_mean: float = 0.0
    prior_variance: float = 0.0


def tables_of(policy: Policy, planned: Planned, rules: Rules) -> PolicyTables | None:
    """Return None unless each part is ours and comes once, and strata look one point back."""
    acting = acting_parts(policy)
    parts: dict[str | None, Any] = {_OURS.get(type(part).__module__): part for part in acting}
    if None in parts or len(parts) < len(acting):
        return None
    curves, points = planned.curves, planned.curves.decision_points
    _check_parameters(policy, planned, rules)
    start: Floats | None = curves.randomization[:, None, None]
    if "stratified" in parts:
        start = _by_situation(parts["stratified"], planned, rules)
    if start is None:
        return None
    start, possible = np.array(start, order="C"), np.array(curves.possible, order="C")
    tables = PolicyTables(start, possible, curves.points_per_day)
    if limit := parts.get("limit"):
        is_capped = limit.per_day is not None and limit.per_day < curves.points_per_day
        tables = tables._replace(
            per_day=int(limit.per_day) if is_capped else 0, rest=min(int(limit.rest), points)
        )
    thompson = parts.get("thompson")
    if thompson and (period := int(thompson.update_days) * curves.points_per_day) < points:
        mean, variance = first_point(planned).prior
        tables = tables._replace(
            period=period,
            is_pooled=bool(thompson.pooled),
            floor=float(thompson.floor),
            prior_weight=float(thompson.prior_weight),
            prior_mean=mean,
            prior_variance=variance,
        )
    return tables


def _check_parameters(policy: Policy, planned: Planned, rules: Rules) -> None:
    """Each policy checks its own when it is asked about a point, here for nobody."""
    nobody = np.zeros((0, 1), int)
    covariates = {rules.traits.covariate: nobody} if rules.traits.covariate else {}
    history = Past(nobody == 1, nobody, nobody * 1.0, covariates)
    Randomizer(policy, planned, history).decide(0, np.zeros(0, bool))


def _by_situation(stratified: Any, planned: Planned, rules: Rules) -> Floats | None:
    """Ask the policy about one person in each situation that a trial can have."""
    curves, covariate, levels = planned.curves, rules.traits.covariate, rules.levels
    (points, states), arms = rules.available.shape, curves.arms + 1
    lags = planned.strata(stratified.by).lags
    if lags.get(covariate or "", {0}) != {0} or max(map(max, lags.values())) > 1:
        return None
    if points * 2 * states * levels * arms > limits.NUMBERS_IN_THEORY:
        return None
    if not curves.kind.has_events and "outcome" in lags:  # a state holds only the outcome's sign
        return None
    state, level = np.divmod(np.arange(2 * states * levels), levels)
    table = np.empty((points, len(state), arms))
    for t in range(points):
        available, arm, event = decode_states(state % states)
        if t:
            arm = arm * curves.possible[t - 1, arm]
        outcome = np.where(state < states, event, np.nan)
        columns = [available == 1, arm, outcome, level]
        here, given, recorded, z = (np.broadcast_to(x[:, None], (len(x), t)) for x in columns)
        past = Past(here, given, recorded, {covariate: z} if covariate else {})
        design = np.broadcast_to(curves.randomization[t], table.shape[1:])
        now = Point(t + 1, {covariate: level} if covariate else {}, design, planned)
        table[t] = stratified.probabilities(now, past)
    return table.reshape(points, 2 * states, levels, arms)


class Flow(NamedTuple):
    """What one person is expected to give at each point, counting 0 if they are unavailable."""

    rows: Floats  # the chance of each state before, level and arm, (T, S, L, K + 1)
    means: Floats  # the outcome that each arm would give, (T, K + 1)
    outcomes: Floats  # the outcome of the arm given, (T,)

    @property
    def given(self) -> Floats:
        return np.asarray(self.rows.sum(axis=(1, 2)))

    @property
    def availability(self) -> Floats:
        return np.asarray(self.given.sum(axis=1))


def exact_flow(law: ExactLaw, tables: PolicyTables) -> Flow | None:
    """Follow the chain forward, with the day's treatments and the rest to come added to its state.

    Return None if the policy learns, a continuous outcome steers the chain, or states are too many.
    """
    rules, has_events = law.rules, law.rules.curves.kind.has_events
    if tables.period or (not has_events and rules.remembers_outcomes):
        return None
    points, states, arms = rules.success.shape
    # A policy can remember outcomes where the model does not, so every kind of person counts.
    factors, shares = law.spread.kinds() if law.spread else (np.ones((1, arms)), np.ones(1))
    # Those still in the trial, by kind, treatments today, points of rest left, and state.
    shape = (len(shares), tables.per_day + 1, tables.rest + 1, 2 * states)
    if points * np.prod(shape, dtype=float) * max(states, rules.levels * arms) > MOST_WORK:
        return None
    people = np.zeros(shape)
    people[:, 0, 0, FIRST_STATE] = shares
    _, arm, outcome = decode_states(np.arange(states))
    missing = rules.missing[arm, outcome]
    rows = np.empty((points, 2 * states, rules.levels, arms))
    means, outcomes = np.empty((points, arms)), np.empty(points)
    for t in range(points):
        if t % tables.points_per_day == 0:
            people[:, 0], people[:, 1:] = people.sum(axis=1), 0
        mean = np.tile(rules.success[t], (2, 1))[None, :, None]
        if has_events:
            success = mean = as_probability(mean * rules.by_level * factors[:, None, None])
        else:  # nothing depends on the outcome's sign, so any chance of it will do
            mean = mean + rules.by_level
            success = np.zeros(mean.shape)
        p = np.broadcast_to(tables.start[t], mean.shape[1:]) / rules.levels  # (2S, L, K + 1)
        here, is_free = np.zeros(shape), np.s_[:, : tables.per_day or 1, 0]
        here[is_free] = people[is_free] * np.tile(as_probability(rules.available[t]), 2)

        present = here.sum(axis=(1, 2)) * rules.remaining[t]
        rows[t] = present.sum(axis=0)[:, None, None] * p
        means[t] = np.einsum("ms,msza->a", present, mean) / rules.levels
        outcomes[t] = np.einsum("ms,sza,msza->", present, p, mean)

        events = np.stack([1 - success, success], axis=4)
        absent = (people - here) @ events[:, None, :, :, 0].mean(axis=3)
        given = (p[..., None] * events).sum(axis=2).reshape(len(shares), 1, 2 * states, -1)
        reached = _moved_on(np.concatenate([absent, here @ given], axis=3), tables)
        people = np.concatenate([reached * (1 - missing), reached * missing], axis=3)
    return Flow(rows[:, :states] + rows[:, states:], means, outcomes)


def _moved_on(reached: Floats, tables: PolicyTables) -> Floats:
    """Count a treatment and start its rest. For everyone else, a point of rest has passed."""
    moved = np.zeros(reached.shape)
    untreated, treated = reached[..., :4], reached[:, :, 0, 4:]
    moved[:, :, :-1, :4] = untreated[:, :, 1:]
    moved[:, :, 0, :4] += untreated[:, :, 0]
    moved[:, :, -1, 4:] = np.roll(treated, 1, axis=1)  # nobody at the cap was treated
    return moved
