"""Models that lay traits over a chain, and so combine with chain models and with each other."""

import numpy as np

from ..arrays import Floats
from ..design.curves import Curves
from ..errors import InputError
from .base import ArrayModel, ChainModel, Model, Parts, Trial, parts_of
from .continuous import law_of
from .rules import rules_of
from .traits import Traits


class TraitModel(ArrayModel):
    """A model that says how people and their moments differ, by laying `Traits` over a chain.

    Subclass it, and define `traits`. It combines by `+` with chains and with other trait models,
    and alone it lays its traits over GM-0.

    Args:
        **parameters: Values for the model's parameters. These are its public class attributes,
            whose own values are the defaults.

    Example:
        >>> class Leaving(simstudy.TraitModel):
        ...     loss = 0.01
        ...     def traits(self, curves):
        ...         remaining = [1 - self.loss * t for t in range(curves.decision_points)]
        ...         return simstudy.Traits(remaining=remaining)
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> simstudy.check_model(Leaving(loss=0.02), design)
        ASPN 0.2, AA 0.71, ATE 1.2, 1.6 (exact)
    """

    def traits(self, curves: Curves) -> Traits:
        """State the traits.

        Args:
            curves: The true design, point by point.

        Returns:
            The `Traits` that this model sets.
        """
        raise InputError(f"{type(self).__name__} needs a method traits(self, curves).")

    def draw(self, curves: Curves, n: int, rng: np.random.Generator) -> Trial:
        """Draw one trial with these traits. A subclass need not define this.

        Args:
            curves: The true design, point by point.
            n: The number of people.
            rng: The NumPy generator from which all randomness must come.

        Returns:
            A `Trial`.
        """
        return law_of(self, curves).draw(n, rng)

    def marginals(self, curves: Curves) -> tuple[Floats, Floats]:
        """Work out the exact averages at each decision point. A subclass need not define this.

        Args:
            curves: The true design, point by point.

        Returns:
            τ(t), of shape (T,), and each arm's success probability when available, (T, K + 1).
        """
        marginals = law_of(self, curves).marginals
        return marginals.availability, marginals.success

    def _joined(self, *parts: Model) -> Model:
        return Overlaid(*parts) if all(map(is_exact, parts)) else super()._joined(*parts)

    def _draws_its_own(self) -> bool:
        own = (type(self).draw, type(self).marginals)
        return own != (TraitModel.draw, TraitModel.marginals)


class Overlaid(Parts, TraitModel):
    """Models of which some have traits. Where those stand in the row makes no difference."""

    def assumed_availability(self, curves: Curves) -> Floats | None:
        among_present = super().assumed_availability(curves)
        if among_present is None:
            return None
        return among_present * rules_of(self.parts, curves).remaining


def is_exact(model: Model) -> bool:
    """Tell whether the model has an `ExactLaw`. A subclass with a `draw` of its own has none."""
    return all(
        isinstance(x, ChainModel | TraitModel) and not x._draws_its_own() for x in parts_of(model)
    )
