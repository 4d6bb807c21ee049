"""The distribution of a person's data when the outcome is continuous."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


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
        autocorrelation: The correlation of a person's noise at consecutive points.

    Example:
        >>> simstudy.Shifts(autocorrelation=0.3).autocorrelation
        0.3
    """

    by_time: ArrayLike | None = None
    by_arm: ArrayLike | None = None
    after_arm: ArrayLike | None = None
    by_level: ArrayLike | None = None
    autocorrelation: float | None = None
