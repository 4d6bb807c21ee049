"""Hold simulated trials between drawing and fitting: one as a `Trial`, and many as a `Batch`.

Shapes: R trials of n people each, T decision points and K active arms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array, Booleans, Floats, Integers


@dataclass(frozen=True)
class Trial:
    """One simulated trial, as `ArrayModel.draw` returns it.

    Each array has a row for each of n people and a column for each of T decision points.

    Attributes:
        available: 1 or True where the person can be randomized.
        arm: The arm given, from 0 to K. It is 0, no treatment, wherever they are unavailable.
        outcome: 1 or True for a success, or any number if the design's outcome is continuous.
        probability: None, the default, if arms follow the design's randomization. Otherwise give
            every arm's probability, in shape (n, T, K + 1) with no treatment first, or that of the
            arm given, in shape (n, T). Values at unavailable points are not used.
        covariates: Arrays that formulas and methods can use, by name. By default there are none.
        missing: True where the outcome is not recorded. By default all are recorded.

    Example:
        >>> import numpy as np
        >>> available = np.array([[1, 1, 0], [1, 1, 1]])
        >>> arm = np.array([[1, 0, 0], [0, 1, 1]])
        >>> outcome = np.array([[1, 0, 0], [0, 0, 1]])
        >>> trial = simstudy.Trial(available, arm, outcome, np.full((2, 3, 2), [0.6, 0.4]))
        >>> trial.probability.shape
        (2, 3, 2)
    """

    available: Array
    arm: Array
    outcome: Array
    probability: Floats | None = None
    covariates: dict[str, Array] = field(default_factory=dict)
    missing: Booleans | None = None


class Batch(ABC):
    """Trials of equal size. Arrays have shape (R·n, T), with each trial's people after the last's.

    The kernel's own draws are a subclass that works out each array only if it is asked for.
    """

    n: int

    @property
    @abstractmethod
    def available(self) -> Array:
        """This is 1 where a person can be randomized."""

    @property
    @abstractmethod
    def arm(self) -> Integers:
        """The arm is 0 … K, and 0 wherever a person is unavailable."""

    @property
    @abstractmethod
    def outcome(self) -> Array:
        """The outcome is a number, even where it is `missing`."""

    @property
    @abstractmethod
    def missing(self) -> Booleans | None:
        """This is true where the outcome is not recorded, or None if it always is."""

    @property
    @abstractmethod
    def covariates(self) -> dict[str, Array]:
        """The covariates go by name."""

    @property
    @abstractmethod
    def probability(self) -> Floats | None:
        """This is every arm's, (R·n, T, K + 1), or None if it is the design's or is not stated."""

    @property
    @abstractmethod
    def assigned_probability(self) -> Floats | None:
        """This is p_t(A_t | H_t) at the available points, or None if it is the design's."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """The shape is (R, n, T)."""

    @abstractmethod
    def some(self, trials: slice | Integers) -> "Batch":
        """Return the batch of these trials alone."""

    def __len__(self) -> int:
        return self.shape[0]

    def parts(self, cells: int) -> Iterator[tuple[int, "Batch"]]:
        """Yield runs of trials with at most so many cells, or else one trial, and their starts."""
        _, n, points = self.shape
        size = max(1, cells // (n * points))
        for first in range(0, len(self), size):
            yield first, self.some(slice(first, first + size))

    def trial(self, r: int) -> Trial:
        one = self.some(slice(r, r + 1))
        probability = one.assigned_probability if one.probability is None else one.probability
        return Trial(one.available, one.arm, one.outcome, probability, one.covariates, one.missing)


@dataclass(eq=False)
class ArrayBatch(Batch):
    """A batch that holds its arrays as a model drew them."""

    n: int
    everyone: Trial

    @staticmethod
    def of(trials: Sequence[Trial]) -> "ArrayBatch":
        """Join trials that have the same size and the same optional fields."""
        return ArrayBatch(len(trials[0].arm), _field_by_field(np.concatenate, trials))

    def some(self, trials: slice | Integers) -> "ArrayBatch":
        def cut(arrays: list[Array]) -> Array:
            (array,) = arrays
            by_trial = array.reshape(-1, self.n, *array.shape[1:])
            return by_trial[trials].reshape(-1, *array.shape[1:])

        return ArrayBatch(self.n, _field_by_field(cut, [self.everyone]))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.arm) // self.n, self.n, self.arm.shape[1]

    @property
    def available(self) -> Array:
        return self.everyone.available

    @property
    def arm(self) -> Integers:
        return self.everyone.arm

    @property
    def outcome(self) -> Array:
        return self.everyone.outcome

    @property
    def missing(self) -> Booleans | None:
        return self.everyone.missing

    @property
    def covariates(self) -> dict[str, Array]:
        return self.everyone.covariates

    @property
    def probability(self) -> Floats | None:
        stated = self.everyone.probability
        return stated if stated is not None and stated.ndim == 3 else None

    @cached_property
    def assigned_probability(self) -> Floats | None:
        stated = self.everyone.probability
        return None if stated is None else of_assigned_arm(stated, self.arm)


def _field_by_field(combine: Callable[[list[Array]], Array], trials: Sequence[Trial]) -> Trial:
    """Make a trial, each of whose arrays combines that array of all these trials."""

    def combined(name: str) -> Array:
        return combine([getattr(trial, name) for trial in trials])

    first = trials[0]
    return Trial(
        available=combined("available"),
        arm=combined("arm"),
        outcome=combined("outcome"),
        probability=None if first.probability is None else combined("probability"),
        covariates={key: combine([x.covariates[key] for x in trials]) for key in first.covariates},
        missing=None if first.missing is None else combined("missing"),
    )


def of_assigned_arm(probability: Floats, arm: Integers) -> Floats:
    """Return p_t(A_t), in the shape of `arm`, from a probability as `Trial` takes it."""
    if probability.ndim == arm.ndim:
        return probability
    first = np.arange(0, probability.size, probability.shape[-1]).reshape(arm.shape)
    return probability.take(first + arm)


def weighting_probability(trial: Trial | Batch, schedule: Floats) -> Floats:
    """Return p_t(A_t | H_t), and 1 where unavailable. `schedule` is the design's, (T, K + 1)."""
    own = trial.assigned_probability if isinstance(trial, Batch) else trial.probability
    if own is None:
        own = schedule.take(np.arange(0, schedule.size, schedule.shape[1]) + trial.arm)
    assigned = np.where(trial.available, of_assigned_arm(own, trial.arm), 1.0)
    return assigned.astype(float, copy=False)
