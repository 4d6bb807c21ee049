"""Models that lay traits over a chain, and so combine with chain models and with each other."""

import numpy as np

from ..arrays import Floats
from ..design.curves import Curves
from ..errors import InputError
from .base import ArrayModel, ChainModel, Model, Parts, Trial, parts_of
from .exact import ExactLaw
from .rules import rules_of
from .traits import Traits


class TraitModel(ArrayModel):
    """A model that states its `traits`. Alone, it lays them over GM-0."""

    def traits(self, curves: Curves) -> Traits:
        raise InputError(f"{type(self).__name__} needs a method traits(self, curves).")

    def draw(self, curves: Curves, n: int, rng: np.random.Generator) -> Trial:
        return ExactLaw.of(self, curves).draw(n, rng)

    def marginals(self, curves: Curves) -> tuple[Floats, Floats]:
        marginals = ExactLaw.of(self, curves).marginals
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
    """Whether the model has an `ExactLaw`. A subclass with a `draw` of its own has none."""
    return all(
        isinstance(x, ChainModel | TraitModel) and not x._draws_its_own() for x in parts_of(model)
    )
