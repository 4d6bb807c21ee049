"""A working design that has been told what a model implies: the choices of `working.knows`."""

from dataclasses import replace

import numpy as np

from ..design.curves import Curves
from ..design.design import Design
from ..models.base import Marginals


def with_averages(working: Design, known: Marginals) -> Design:
    """With the model's ASPN and AA. Curves given point by point are rescaled to have them."""
    if not isinstance(working.aspn, tuple) and not isinstance(working.aa, tuple):
        return replace(working, aspn=known.aspn, aa=known.aa)
    curves = Curves.of(working)
    own_aspn = np.average(curves.baseline, weights=curves.availability)
    return replace(
        working,
        aspn=np.multiply(working.aspn, known.aspn / own_aspn),
        aa=np.multiply(working.aa, known.aa / np.mean(working.aa)),
    )


def with_curves(working: Design, known: Marginals) -> Design:
    """With the model's SPNC(t) and τ(t)."""
    return replace(
        working,
        aspn=known.success[:, 0],
        aa=known.availability,
        baseline_shape="constant",
        baseline_theta=0,
        availability_theta=0,
    )
