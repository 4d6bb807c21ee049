"""A trial under its randomization: how a policy's trials are drawn, and what they show on average.

Where a policy remembers little, the averages are exact. Otherwise a sample of people goes through
the trial twice with the same chances, with the policy and without, and the model's exact averages
are corrected by the difference. Under many models there is none, and so they stay exact.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Floats
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError
from ..models.base import ArrayModel, Marginals, Model
from ..models.batch import ArrayBatch, Batch, Trial
from ..models.drawing import ReferenceSample, draw_trial
from ..models.exact import Chances, ExactLaw
from ..models.policy import Past, Planned, Policy, acting_parts, first_point
from ..models.policy_tables import Flow, PolicyTables, exact_flow, tables_of
from ..models.walk import People, Randomizer, walk
from ..plugins.loading import ModelError, users_code
from .strata import TermStrata
from .variables import variables_of

SAMPLE_CELLS = 300_000
FEWEST_PEOPLE = 200
POOLED_TRIALS = 20, 200  # the fewest that are worth averaging, and the most
MOST_POOLED_CELLS = 3_000_000
FIRST_POINTS = 100  # of a trial, which are enough for a quick check
PROBED_POINTS = 1_000  # of the trial that shows whether a policy pools people


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrialMarginals(Marginals):
    """A model's marginals, with what the randomization adds. All are among the available."""

    shares: Floats  # each arm's mean probability, (T, K + 1)
    outcomes: Floats  # the mean outcome, recorded or not, (T,)
    share_range: Floats | None = None  # the 10th and 90th percentiles over people, (2, T, K + 1)
    exact_shares: bool = True  # whether `shares` and `outcomes` are exact too
    flow: Flow | None = None  # under a policy, for the large-sample theory

    @staticmethod
    def of(marginals: Marginals, **more: object) -> "TrialMarginals":
        return TrialMarginals(**vars(marginals), **more)  # type: ignore[arg-type]

    @property
    def arm_shares(self) -> Floats:
        """This is each arm's share of the available points, with no treatment first."""
        return self.availability @ self.shares / self.availability.sum()

    @property
    def mean_outcome(self) -> float:
        return float(self.availability @ self.outcomes / self.availability.sum())


def fixed_marginals(
    model: Model, law: ExactLaw | ReferenceSample, curves: Curves
) -> TrialMarginals:
    """Return the marginals under no policy. The model itself may still randomize in its own way."""
    marginals, shares = law.marginals, curves.randomization
    if isinstance(law, ReferenceSample) and law.people is None:
        assert isinstance(model, ArrayModel)
        people = max(FEWEST_PEOPLE, SAMPLE_CELLS // curves.decision_points)
        trial = draw_trial(model, curves, people, np.random.default_rng(0))
        here = np.maximum(trial.available.sum(axis=0), 1)
        given = [
            ((trial.arm == arm) * trial.available).sum(axis=0) for arm in range(curves.arms + 1)
        ]
        outcomes = (trial.outcome * trial.available).sum(axis=0) / here
        shares = np.transpose(given / here)
        return TrialMarginals.of(marginals, shares=shares, outcomes=outcomes, exact_shares=False)
    outcomes = (shares * marginals.success).sum(axis=1)
    if isinstance(law, ExactLaw) and law.rules.traits.randomization is not None:
        by_level, shares = law.rules.randomization, law.rules.randomization.mean(axis=1)
        factors = law.rules.by_level
        if curves.kind.has_events:
            means = marginals.success[:, None] * factors / np.maximum(factors.mean(axis=0), 1e-300)
        else:
            means = marginals.success[:, None] + factors - factors.mean(axis=0)
        outcomes = (by_level * means).sum(axis=2).mean(axis=1)
    return TrialMarginals.of(
        marginals, shares=shares, outcomes=outcomes, exact_shares=marginals.exact
    )


@dataclass(frozen=True, eq=False)
class PolicyLaw:
    model: ExactLaw
    policy: Policy
    planned: Planned

    @staticmethod
    def of(
        model: Model,
        law: ExactLaw | ReferenceSample,
        policy: Policy,
        design: Design,
        example: Trial,
    ) -> "PolicyLaw":
        if isinstance(law, ReferenceSample):
            raise InputError(
                f"{type(model).__name__} draws whole trials, arms included, so no policy can "
                "randomize them. Write it as a simstudy.ChainModel or TraitModel, or use "
                "policy=fixed and put the policy in its draw."
            )
        if law.rules.traits.randomization is not None:
            raise InputError(
                f"{law.rules.source['randomization']!r} sets the probabilities itself, so it takes "
                "no policy. Switch that off, and say it with policy=stratified "
                f"policy.by={law.rules.traits.covariate}; or use policy=fixed."
            )
        curves = Curves.of(design)
        strata = cache(partial(TermStrata.of, example=example, curves=curves))
        return PolicyLaw(law, policy, Planned(design, curves, strata))

    @cached_property
    def tables(self) -> PolicyTables | None:
        """The built-in policies have these, by which they are compiled."""
        return tables_of(self.policy, self.planned, self.model.rules)

    def plain(self, chances: Chances, n: int, points: int | None = None) -> Trial:
        """Walk trials of n people each in plain NumPy."""
        return walk(People(self.model.rules, chances), self.policy, self.planned, n, points)

    def draw(self, chances: Iterable[Chances], n: int, trials: int, every_arm: bool) -> Batch:
        """Draw so many trials, each from its own chances."""
        if self.tables is None:
            return ArrayBatch(n, self.plain(_joined(chances), n))
        from ..kernel.policies import draw_with_policy  # this loads numba

        return draw_with_policy(self.model.rules, self.tables, chances, n, trials, every_arm)

    def check(self, n: int) -> None:
        """Raise `InputError` if the policy's parameters are wrong, or it fails at once."""
        if self.tables is None:
            self.tried(n, FIRST_POINTS)

    def tried(self, n: int, points: int) -> Trial:
        """Walk the start of one trial, always the same, with n people unless that is very many."""
        n = min(n, self._sample_size)
        return self.plain(self._chances(n), n, min(points, self.planned.curves.decision_points))

    @property
    def _sample_size(self) -> int:
        return max(FEWEST_PEOPLE, SAMPLE_CELLS // self.planned.curves.decision_points)

    def _chances(self, n: int) -> Chances:
        return self.model.chances(n, np.random.default_rng(0))

    @cached_property
    def words(self) -> str:
        sentences = []
        for part in acting_parts(self.policy):
            with users_code(name := f"{type(part).__name__}.describe"):
                sentences.append(part.describe(first_point(self.planned)))
            if not isinstance(sentences[-1], str):
                raise ModelError(f"{name} must return text.")
        return " ".join(filter(None, sentences))

    def pools_people(self, n: int) -> bool:
        """Tell whether someone would have been randomized otherwise had others' data differed."""
        if self.tables is not None:
            return self.tables.is_pooled
        trial = self.tried(n, PROBED_POINTS)
        return any(self._heeds_others(trial, are_keen) for are_keen in (False, True))

    def _heeds_others(self, trial: Trial, are_keen: bool) -> bool:
        """Ask again about a few people, with the rest always treated and successful, or absent."""
        n, points = trial.arm.shape
        is_kept = np.arange(n) % 4 == 0
        recorded = variables_of(trial)["outcome"]
        available, arm = trial.available == 1, trial.arm.astype(int)
        last_arm = (self.planned.curves.possible[:points].cumsum(axis=1)).argmax(axis=1)
        history = Past(
            np.where(is_kept[:, None], available, are_keen),
            np.where(is_kept[:, None], arm, last_arm if are_keen else 0),
            np.where(is_kept[:, None], recorded, float(are_keen)),
            {name: x * is_kept[:, None] for name, x in trial.covariates.items()},
        )
        randomizer = Randomizer(self.policy, self.planned, history)
        people = People(self.model.rules, self._chances(n))
        assert trial.probability is not None
        for t, before in enumerate(trial.probability.swapaxes(0, 1)):
            try:
                here, again = randomizer.decide(t, people.available(t) & is_kept)
            except ModelError:  # it met no fault when the others' data were real
                return True
            if (here != available[:, t])[is_kept].any() or not np.allclose(
                again[here], before[here]
            ):
                return True
            people.respond(t, available[:, t], arm[:, t])
        return False

    def marginals(self, n: int) -> TrialMarginals:
        """Find the marginals of trials of n people, or of any n if ours is not pooled."""
        if self.tables and (flow := exact_flow(self.model, self.tables)):
            return self._of_flow(flow, exact=True, exact_shares=True)
        points = self.planned.curves.decision_points
        trials, size = 1, self._sample_size
        if self.tables is None or self.tables.is_pooled:
            trials, size = int(np.clip(SAMPLE_CELLS // (n * points), *POOLED_TRIALS)), n
            trials = min(trials, max(1, MOST_POOLED_CELLS // (n * points)))
        chances = self._chances(trials * size)
        each = (_of_people(chances, slice(r * size, (r + 1) * size)) for r in range(trials))
        sample = self.draw(each, size, trials, every_arm=True)
        return self._of_sample(sample, chances)

    def _of_sample(self, sample: Batch, chances: Chances) -> TrialMarginals:
        rules, known = self.model.rules, self.model.marginals
        fixed = walk(People(rules, chances), Policy(), self.planned, len(sample.arm))
        flow = _sampled_flow(People(rules, chances), sample)
        without = _sampled_flow(People(rules, chances), ArrayBatch.of([fixed]))
        is_exact = np.array_equal(sample.available, fixed.available) and np.allclose(
            flow.means, without.means, rtol=0, atol=1e-12
        )
        # The sample's luck is much the same in both walks, so it cancels.
        luck = _ratio(known.availability, without.availability, otherwise=0.0)
        shift = known.success - _ratio(without.means, without.availability[:, None], known.success)
        corrected = Flow(
            flow.rows * luck[:, None, None, None],
            (flow.means + shift * flow.availability[:, None]) * luck[:, None],
            (flow.outcomes + (shift * flow.given).sum(axis=1)) * luck,
        )
        marginals = self._of_flow(corrected, is_exact and known.exact, exact_shares=False)
        if is_exact:
            marginals = replace(marginals, availability=known.availability, success=known.success)
        return replace(marginals, share_range=_share_range(sample, marginals.shares))

    def _of_flow(self, flow: Flow, exact: bool, exact_shares: bool) -> TrialMarginals:
        known, tau = self.model.marginals, flow.availability
        if not tau.any():
            raise InputError(f"Under {self.policy!r} nobody is ever available. Loosen it.")
        success = _ratio(flow.means, tau[:, None], known.success).round(15) + 0.0  # 0 stays 0
        shares = _ratio(flow.given, tau[:, None], self.planned.curves.randomization)
        return TrialMarginals.of(
            replace(known, availability=np.minimum(tau, 1), success=success, exact=exact),
            shares=shares,
            outcomes=_ratio(flow.outcomes, tau, (shares * success).sum(axis=1)),
            exact_shares=exact_shares,
            flow=flow,
        )


def _of_people(chances: Chances, people: slice) -> Chances:
    patience, factors, level, uniforms = chances
    own = np.ascontiguousarray(uniforms[:, people])
    return Chances(patience[people], factors[people], level[people], own)


def _joined(trials: Iterable[Chances]) -> Chances:
    patience, factors, level, uniforms = zip(*trials, strict=True)
    return Chances(np.hstack(patience), np.vstack(factors), np.vstack(level), np.hstack(uniforms))


def _ratio(top: Floats, bottom: Floats, otherwise: Floats | float) -> Floats:
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)


def _sampled_flow(people: People, sample: Batch) -> Flow:
    """Take the people through their trials again, to average probabilities and not draws."""
    rules, probability = people.rules, sample.probability
    assert probability is not None
    (points, states), arms = rules.available.shape, probability.shape[2]
    rows = np.zeros((points, states * rules.levels, arms))
    means, outcomes = np.zeros((points, arms)), np.zeros(points)
    for t in range(points):
        here = sample.available[:, t] == 1
        who = np.flatnonzero(here)
        mean, p = people.means(t).take(who, axis=0), probability[:, t].take(who, axis=0)
        situation = (people.state.astype(int) * rules.levels + people.chances.level[:, t])[who]
        for arm in range(arms):
            rows[t, :, arm] = np.bincount(situation, p[:, arm], rows.shape[1])
        means[t], outcomes[t] = np.einsum("ia->a", mean), (p * mean).sum()
        people.respond(t, here, sample.arm[:, t])
    everyone = len(sample.arm)
    by_situation = rows.reshape(points, states, rules.levels, arms)
    return Flow(by_situation / everyone, means / everyone, outcomes / everyone)


def _share_range(sample: Batch, shares: Floats) -> Floats:
    assert sample.probability is not None
    ends = np.array([shares, shares])
    for t, here in enumerate(sample.available.T == 1):
        if here.any():
            ordered = np.sort(sample.probability[here, t].T)
            ends[:, t] = ordered[:, [ordered.shape[1] // 10, ordered.shape[1] * 9 // 10]].T
    return ends
