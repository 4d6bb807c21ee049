"""The distribution of a person's data when the outcome is continuous.

Availability, dropout and missing outcomes are as for a binary outcome, with Y > 0 in the place of a
success. With b, u_k and e_t standard normal, u_0 = 0, and e_t a stationary autoregression,

    Y_t = MEE_A(t) + the models' `Shifts` + baseline spread·b + effect spread·u_A + noise·e_t.

The noise has the variance that the baseline's spread and a covariate leave of 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import limits
from ..arrays import Array, Floats
from ..design.curves import Curves
from ..design.design import LARGEST_EFFECT
from ..errors import InputError
from ..plugins.loading import ModelError, users_code
from .base import ChainModel, Marginals, Model, Trial, parts_of
from .bounds import check_bounds
from .exact import SMALLER, Chances, ExactLaw
from .rules import Chain, Rules, build_chain, decode_states, rules_of
from .walk import People

_STATEMENTS = ("availability", "success", "traits")
UNIFORM_STEP = 2.0**-32
SAMPLE_CELLS, FEWEST_SAMPLED = 500_000, 2_000  # decision points and people in a reference sample


@dataclass(frozen=True, eq=False)
class Shifts:
    """What a model adds to a continuous outcome, in standard deviations of the untreated outcome.

    A `ChainModel` or `TraitModel` returns it from a method `shifts(self, curves)`, which stands in
    for `success` and for the factors of `Traits.by_level`. By default nothing is added.

    Attributes:
        by_time: The shift at each decision point, of shape (T,).
        by_arm: The shift at each point under each arm, (T, K + 1), with no treatment first.
        after_arm: The shift at each point that follows each arm at the point before, (T, K + 1).
        by_level: The shift at each level of the model's covariate under each arm, (L, K + 1).
            The noise gives up the variance that this adds with no treatment.
        autocorrelation: The correlation of a person's noise at consecutive points.

    Example:
        >>> class Fatigue(simstudy.ChainModel):
        ...     def shifts(self, curves):
        ...         return simstudy.Shifts(after_arm=[[0, -0.1]] * curves.decision_points)
        >>> design = simstudy.Design(30, [1, 1], outcome="continuous", effect=0.2)
        >>> simstudy.check_model(Fatigue, design)
        Untreated mean -0.04833, AA 1, effect 0.2 (exact)
    """

    by_time: ArrayLike | None = None
    by_arm: ArrayLike | None = None
    after_arm: ArrayLike | None = None
    by_level: ArrayLike | None = None
    autocorrelation: float | None = None


def law_of(model: Model, curves: Curves) -> ExactLaw:
    """Return the law of chains and traits for the kind of outcome that the curves have."""
    if not curves.kind.has_events:
        return ContinuousLaw.of(model, curves)
    for part in parts_of(model):
        if _depth(part, "shifts") and not any(_depth(part, x) for x in _STATEMENTS):
            raise ModelError(
                f"{type(part).__name__} states only shifts, which a binary outcome does not have. "
                "Set design.outcome=continuous, or give it a method success(self, now, previous)."
            )
    return ExactLaw.of(model, curves)


@dataclass(frozen=True, eq=False)
class ContinuousLaw(ExactLaw):
    """In its `rules`, `success` holds the outcome's mean, and `by_level` is added to that."""

    baseline_spread: float
    effect_spread: float
    noise: float  # a standard deviation, like the two spreads
    autocorrelation: float

    @staticmethod
    def of(model: Model, curves: Curves) -> "ContinuousLaw":
        """Raises `InputError` if a part of the model has no meaning for a continuous outcome."""
        parts = parts_of(model)
        rules = rules_of(parts, curves)
        size = rules.available.size * rules.available.shape[1] * rules.levels
        limits.check("The size of the model's transition table", size, limits.TRANSITIONS, SMALLER)
        check_bounds(parts, rules)
        shifts = _total_shifts(parts, rules)
        _, last_arm, _ = decode_states(np.arange(rules.available.shape[1]))
        now = curves.success + shifts["by_time"][:, None] + shifts["by_arm"]
        means = now[:, None] + shifts["after_arm"][:, last_arm, None]
        traits = replace(rules.traits, by_level=shifts["by_level"])
        baseline, effect = traits.spreads or (0.0, 0.0)
        return ContinuousLaw(
            rules=replace(rules, success=means, traits=traits),
            spread=None,
            baseline_spread=baseline,
            effect_spread=effect,
            noise=_noise(baseline, effect, shifts["by_level"][:, 0].var()),
            autocorrelation=float(shifts["autocorrelation"]),
        )

    @property
    def has_traits(self) -> bool:
        """This is always true, since no table of states alone can give the trials."""
        return True

    @cached_property
    def ignores_outcomes(self) -> bool:
        """This is true if no outcome affects which points are available and recorded."""
        return not self.rules.remembers_outcomes and not np.ptp(self.rules.missing, axis=1).any()

    @cached_property
    def average(self) -> Chain:
        """This chain's outcome is Y > 0, for noise that is standard and independent."""
        rules = self.rules
        positive = special.ndtr(rules.success + rules.by_level.mean(axis=0))
        traits = replace(rules.traits, by_level=np.ones(rules.by_level.shape))
        return build_chain(replace(rules, success=positive, traits=traits))

    @cached_property
    def marginals(self) -> Marginals:
        rules, curves = self.rules, self.rules.curves
        is_markov = not (self.baseline_spread or self.effect_spread or self.autocorrelation)
        if rules.remembers_outcomes and not (is_markov and rules.levels == 1):
            return self._sampled_marginals()
        chain = self.average
        means, available = rules.success[:, chain.states], chain.before[0] * chain.available
        tau = available.sum(axis=1, keepdims=True)
        # Where nobody is available, the mean stays what it would be if everybody were.
        shares = np.divide(available, tau, out=chain.before[0].copy(), where=tau > 0)
        mean = np.einsum("ts,tsa->ta", shares, means) + rules.by_level.mean(axis=0).round(14)
        return Marginals(np.minimum(tau[:, 0], 1), mean, curves.possible, outcome=curves.outcome)

    def _sampled_marginals(self) -> Marginals:
        curves, people = self.rules.curves, 0
        count, totals = np.zeros((curves.decision_points, 1)), np.zeros(curves.success.shape)
        for chances in self.reference_chances(sample_sizes(curves.decision_points)):
            trial = self.walk(chances)
            # The covariate is drawn afresh at each point, so its mean is known.
            at_levels = self.rules.by_level - self.rules.by_level.mean(axis=0)
            potential = potential_outcomes(self.rules, chances, trial) - at_levels[chances.level]
            people += len(potential)
            count += trial.available.sum(axis=0)[:, None]
            totals += np.einsum("it,ita->ta", trial.available, potential)
        mean = np.divide(totals, count, out=np.array(curves.success), where=count > 0)
        tau = count[:, 0] / people
        return Marginals(tau, mean, curves.possible, exact=False, outcome=curves.outcome)

    def reference_chances(self, sizes: list[int]) -> Iterator[Chances]:
        """Yield the chances of trials of these sizes from a fixed seed, with own effects centred.

        The arms' `potential_outcomes` share their noise, so their differences are then far more
        precise than a trial of this size would make them.
        """
        rng = np.random.default_rng(0)
        for n in sizes:
            chances = self.chances(n, rng)
            chances.factors[:] -= chances.factors.mean(axis=0)
            chances.factors[:] *= np.sqrt(n / (n - 1))
            yield chances

    def words_a_trial(self, n: int) -> int:
        """Return how many 64-bit words of a stream a trial takes. Each serves as two uniforms.

        The uniforms come in rows of n: one for dropout, K + 1 for b and the u_k, and then T each
        for availability, the arm, the noise, any missing outcomes and any covariate. Stored runs
        are replayed from their seeds, so this order must stay.
        """
        traits, (points, arms) = self.rules.traits, self.rules.curves.success.shape
        blocks = 3 + sum(x is not None for x in (traits.missing, traits.covariate))
        return n * ((2 + arms + blocks * points) // 2)

    def chances(self, n: int, rng: np.random.Generator) -> Chances:
        """The `factors` are each person's own shifts, and the third of `uniforms` is the noise."""
        rules, rho, (points, arms) = (
            self.rules,
            self.autocorrelation,
            self.rules.curves.success.shape,
        )
        words = rng.bit_generator.random_raw(self.words_a_trial(n))
        rows = (words.view(np.uint32).reshape(-1, n) + 0.5) * UNIFORM_STEP
        own = special.ndtri(rows[1 : 1 + arms])
        personal = self.baseline_spread * own[:1].repeat(arms, axis=0)
        personal[1:] += self.effect_spread * own[1:]
        blocks = 3 if rules.traits.missing is None else 4
        numbers = rows[1 + arms :][: blocks * points].reshape(blocks, points, n)
        level = np.zeros((n, points), np.int64)
        if rules.traits.covariate:
            level[:] = rules.levels * rows[1 + arms + blocks * points :][:points].T
        noise = special.ndtri(numbers[2], out=numbers[2])
        if rho:
            noise[1:] *= np.sqrt(1 - rho**2)
            for t in range(1, points):
                noise[t] += rho * noise[t - 1]
        noise *= self.noise
        return Chances(rows[0], personal.T.copy(), level, numbers.swapaxes(1, 2).copy())

    def draw(self, n: int, rng: np.random.Generator) -> Trial:
        """Draw one trial in plain NumPy. `kernel.continuous` draws the same one faster."""
        return self.walk(self.chances(n, rng))

    def walk(self, chances: Chances) -> Trial:
        """Take people with these chances through the trial, under the model's randomization."""
        rules, people = self.rules, People(self.rules, chances)
        edges = rules.edges[np.arange(len(rules.edges)), chances.level]
        arm = (chances.uniforms[1, ..., None] >= edges).sum(axis=2)
        available, missing = np.zeros((2, *arm.shape), bool)
        outcome = np.empty(arm.shape)
        for t in range(arm.shape[1]):
            available[:, t] = people.available(t)
            arm[:, t] *= available[:, t]
            outcome[:, t], missing[:, t] = people.respond(t, available[:, t], arm[:, t])
        traits, level = rules.traits, chances.level
        own = traits.randomization
        probability = None if own is None else own[np.arange(len(own)), level]
        covariates: dict[str, Array] = {traits.covariate: level} if traits.covariate else {}
        gaps = None if traits.missing is None else missing
        return Trial(available, arm, outcome, probability, covariates, gaps)


def potential_outcomes(rules: Rules, chances: Chances, trial: Trial) -> Floats:
    """Return what each arm would have led to at each point of the trial, (n, T, K + 1)."""
    people, outcomes = People(rules, chances), []
    for t in range(trial.arm.shape[1]):
        outcomes.append(people.means(t))
        people.respond(t, trial.available[:, t] == 1, trial.arm[:, t])
    return np.stack(outcomes, axis=1)


def sample_sizes(points: int) -> list[int]:
    """Split the people of a reference sample into trials that are small enough to hold."""
    n = SAMPLE_CELLS // 4 // points
    return [n] * max(4, FEWEST_SAMPLED // n)


def _total_shifts(parts: tuple[Model, ...], rules: Rules) -> dict[str, Floats]:
    """Add up the `Shifts` of all the parts, field by field."""
    points, arms = rules.curves.success.shape
    shapes = {"by_time": (points,), "by_arm": (points, arms), "after_arm": (points, arms)}
    shapes |= {"by_level": (rules.levels, arms), "autocorrelation": ()}
    totals = {key: np.zeros(shape) for key, shape in shapes.items()}
    for part in parts:
        name = f"{type(part).__name__}.shifts"
        with users_code(name):
            stated = vars(_shifts_of(part, rules)).items()
            given = {key: np.array(x, float) for key, x in stated if x is not None}
        for key, array in given.items():
            if array.shape != shapes[key] or not np.isfinite(array).all():
                raise ModelError(f"{name}: {key} must be finite numbers of shape {shapes[key]}.")
            if key == "autocorrelation" and (totals[key] * array or abs(array) >= 1):
                raise ModelError(f"{name}: one model may set {key}, to between -1 and 1.")
            totals[key] += array
    return totals


def _shifts_of(part: Model, rules: Rules) -> Shifts:
    """Ask for the part's shifts. Its factors on success must not be dropped in silence."""
    name, has_levels = type(part).__name__, rules.source.get("by_level") is part
    factors = max(_depth(part, "success"), _depth(part, "traits") if has_levels else 0)
    if _depth(part, "shift") and not _depth(part, "shifts"):
        raise ModelError(f"{name}.shift is never called. Did you mean shifts?")
    if _depth(part, "shifts") < factors:
        raise ModelError(
            f"{name} states probabilities of success, which a continuous outcome does not have. "
            "Give it a method shifts(self, curves) that returns simstudy.Shifts(...), or write "
            "it as an ArrayModel."
        )
    method = getattr(part, "shifts", None)
    shifts = method(rules.curves) if callable(method) else Shifts()
    if not isinstance(shifts, Shifts):
        raise ModelError(f"{name}.shifts must return simstudy.Shifts(...).")
    return shifts


def _depth(part: Model, method: str) -> int:
    """Say how far down the part's classes a method is last defined, or 0 if it has none."""
    owners = (x for x in type(part).__mro__ if callable(vars(x).get(method)))
    return max((len(x.__mro__) for x in owners if x is not ChainModel), default=0)


def _noise(baseline_spread: float, effect_spread: float, of_covariate: float) -> float:
    """Return the standard deviation that is left for the noise."""
    most = np.sqrt(max(1 - of_covariate, 0))
    if not baseline_spread < most:
        raise InputError(
            "The untreated outcome has a standard deviation of 1 in all, so baseline_spread must "
            f"be below {np.floor(1000 * most) / 1000:g}, not {baseline_spread:g}. Its square is "
            "the share of the variance that lies between people."
        )
    limits.check("effect_spread", effect_spread, LARGEST_EFFECT, "It is in standard deviations.")
    return float(np.sqrt(most**2 - baseline_spread**2))
