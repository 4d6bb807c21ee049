"""What can be laid over a chain. Each trait stands by itself, so any set of them combines."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..design.curves import ROUNDING, Curves
from ..errors import InputError
from ..plugins.loading import ModelError, users_code

MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Traits:
    """How people, and their moments, differ from what a chain says. None leaves it alone."""

    # The share of people still in the trial at each point, (T,). The rest are never available.
    remaining: Floats | None = None
    # The standard deviations of a person's factors on the baseline and on each relative risk.
    spreads: tuple[float, float] | None = None
    # The name of a covariate that is drawn afresh at each point, equally likely 0 … L − 1.
    covariate: str | None = None
    # The factor on success at each of its levels, under each arm, (L, K + 1).
    by_level: Floats | None = None
    # The randomization at each of its levels, (T, L, K + 1).
    randomization: Floats | None = None
    # The chance that an outcome is not recorded, by arm and by outcome, (K + 1, 2).
    missing: Floats | None = None


class HasTraits(Protocol):
    def traits(self, curves: Curves) -> Traits: ...


def gather_traits(parts: Iterable[HasTraits], curves: Curves) -> tuple[Traits, dict[str, object]]:
    """The traits of all these models, and the model that each comes from."""
    stated, source = {}, dict[str, object]()
    for part in parts:
        for name, value in vars(_traits_of(part, curves)).items():
            if value is None:
                continue
            if name in stated:
                raise InputError(f"{source[name]!r} and {part!r} both set {name}. Keep one.")
            stated[name], source[name] = value, part
    return Traits(**stated), source


def _traits_of(part: HasTraits, curves: Curves) -> Traits:
    name = f"{type(part).__name__}.traits"
    with users_code(name):
        traits = part.traits(curves)
        if not isinstance(traits, Traits):
            raise ModelError(f"{name} must return simstudy.Traits(...).")
        points, arms = curves.success.shape
        levels = 0 if traits.by_level is None else len(traits.by_level)
        shapes = {"remaining": (points,), "spreads": (2,), "by_level": (levels, arms)}
        shapes |= {"randomization": (points, levels, arms), "missing": (arms, 2)}
        given = {k: np.array(x, float) for k in shapes if (x := getattr(traits, k)) is not None}
    for key, array in given.items():
        if array.shape != shapes[key]:
            raise ModelError(f"{name}: {key} must have shape {shapes[key]}, not {array.shape}.")
        most = np.finfo(float).max if key in ("spreads", "by_level") else 1 + ROUNDING
        if not ((array >= 0) & (array <= most)).all():
            wanted = "0 or more" if most > 2 else "probabilities"
            raise ModelError(f"{name}: {key} must hold {wanted}.")
    if fault := _fault(traits.covariate, given, curves):
        raise ModelError(f"{name}: {fault}.")
    spreads = given.pop("spreads", None)
    pair = None if spreads is None else (float(spreads[0]), float(spreads[1]))
    return Traits(spreads=pair, covariate=traits.covariate, **given)


def _fault(covariate: str | None, given: dict[str, Floats], curves: Curves) -> str | None:
    if (covariate is None) == ("by_level" in given):
        return "give covariate and by_level together"
    if covariate in ("id", "time", "available", "arm", "outcome", "probability", "weight"):
        return f"{covariate} is a column already, so give the covariate another name"
    if "by_level" in given and not 0 < len(given["by_level"]) <= MOST_LEVELS:
        return f"by_level must have from 1 to {MOST_LEVELS} rows"
    if "remaining" in given and (np.diff(given["remaining"]) > 0).any():
        return "remaining must never rise, since people leave for good"
    if (p := given.get("randomization")) is None:
        return None
    if abs(p.sum(axis=2) - 1).max() > ROUNDING or ((p > 0) != curves.possible[:, None]).any():
        return "randomization must sum to 1, and be 0 just where the design's is"
    return None
