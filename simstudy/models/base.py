"""What a user writes a generative model with: a chain, or arrays of their own.

What a model implies on average at each decision point.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache, reduce
from operator import add
from types import UnionType
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Booleans, Floats, Integers
from ..design.curves import Curves
from ..errors import InputError, suggestion
from ..plugins.loading import BUILT_IN, load_plugin, users_code
from ..values import flag, number, show

_PROBABILITIES = ("availability", "success")


@dataclass(frozen=True)
class Now:
    """The decision point whose probability a chain model is asked for.

    The fields are arrays that broadcast against each other and against `Previous`.
    """

    t: Integers  # 1 … T
    arm: Integers  # 0 … K; for `success` only
    availability: Floats  # τ(t), as the design has it
    success: Floats  # SPNC(t)·exp(MEE_arm(t)), as the design has it; for `success` only
    curves: Curves

    @property
    def day(self) -> Integers:
        """The day of the trial, from 1."""
        return (self.t - 1) // self.curves.points_per_day + 1


@dataclass(frozen=True)
class Previous:
    """The decision point before. Before t = 1: available, no treatment and no success."""

    available: Integers
    arm: Integers
    outcome: Integers


@dataclass(frozen=True)
class Trial:
    """One simulated trial. Each array has a row a person and a column a decision point."""

    available: Array
    arm: Array
    outcome: Array
    probability: Floats | None = None  # of the arm assigned, if not the design's randomization
    covariates: dict[str, Array] = field(default_factory=dict)
    missing: Booleans | None = None  # true where the outcome is not recorded


class Model:
    """A model's parameters are its public class attributes, and their values the defaults."""

    labels: ClassVar[dict[str, str]] = {}  # words for the parameters in figures

    def __init__(self, **parameters: object) -> None:
        name, known = type(self).__name__, parameter_names(type(self))
        for key, value in parameters.items():
            if key not in known:
                raise InputError(f"{name} has no parameter {key}. {suggestion(key, known)}")
            setattr(self, key, _checked_parameter(type(self), key, value))
        for key in known:
            if not hasattr(self, key):
                raise InputError(f"{name}'s parameter {key} has no default. Give it a value.")

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={show(value)}" for key, value in parameters_of(self).items())
        return f"{type(self).__name__}({given})"

    def assumed_availability(self, curves: Curves) -> Floats | None:
        """A τ(t) for `working.knows` to give the calculator in place of the model's own."""
        return None

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            raise InputError(f"{self!r} combines only with a model object, not with {other!r}.")
        joiner = other if isinstance(self, ChainModel) else self
        return joiner._joined(*parts_of(self), *parts_of(other))

    def _joined(self, *parts: "Model") -> "Model":
        own = next((part for part in parts if part._draws_its_own()), self)
        raise InputError(
            f"{type(own).__name__} draws its own arrays, so it combines with no other model. "
            "Write it as a simstudy.ChainModel or TraitModel, or put the rest in its draw."
        )

    def _draws_its_own(self) -> bool:
        return not isinstance(self, ChainModel)


def _checked_parameter(kind: type[Model], key: str, value: object) -> object:
    """Refuse true or false for a number, since Python would read it as 1 or 0."""
    if _holds(float, getattr(kind, key, None)) and _holds(bool | np.bool_, value):
        raise InputError(f"{kind.__name__}'s parameter {key} takes numbers, not {show(value)}.")
    if not kind.__module__.startswith(BUILT_IN):
        return value
    annotation = inspect.get_annotations(kind).get(key)
    if annotation is bool and isinstance(value, str):  # any word would count as true
        return flag(key, value)
    return number(key, value) if annotation is float else value


def _holds(kind: type | UnionType, value: object) -> bool:
    """Tell whether the value is of this kind, or is a list with an item that is."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return any(_holds(kind, item) for item in value)
    return isinstance(value, kind)


class ChainModel(Model):
    """A model that states two probabilities, given the decision point and the one before."""

    def __init_subclass__(cls) -> None:
        """A misnamed method would never be called, and the model would silently be GM-0."""
        own = [name for name, x in vars(cls).items() if inspect.isfunction(x) and name[0] != "_"]
        unset = [x for x in _PROBABILITIES if getattr(cls, x) is getattr(ChainModel, x)]
        for name in own:
            inputs = list(inspect.signature(getattr(cls, name)).parameters)
            if name in _PROBABILITIES and len(inputs) < 3:
                raise InputError(f"{cls.__name__} must define {name}(self, now, previous).")
            is_idle = len(unset) == 2 or get_close_matches(name.lower(), unset, cutoff=0.75)
            if name not in _PROBABILITIES and inputs[1:] == ["now", "previous"] and is_idle:
                raise InputError(
                    f"{cls.__name__}.{name} is never called. {suggestion(name, unset)}"
                )

    def availability(self, now: Now, previous: Previous) -> ArrayLike:
        """The probability of being available."""
        return now.availability

    def success(self, now: Now, previous: Previous) -> ArrayLike:
        """The probability of success under `now.arm`."""
        return now.success

    def _joined(self, *parts: Model) -> Model:
        return Combined(*parts)


class Parts(Model):
    """Models joined by `+`."""

    def __init__(self, *parts: Model) -> None:
        self.parts = parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def assumed_availability(self, curves: Curves) -> Floats | None:
        assumed = (part.assumed_availability(curves) for part in self.parts)
        return next((tau for tau in assumed if tau is not None), None)


class Combined(Parts, ChainModel):
    """Chain models in a row: each takes the probabilities of the last for the design's."""


class ArrayModel(Model):
    """A model that draws its own arrays, for what a chain cannot say."""

    def draw(self, curves: Curves, n: int, rng: np.random.Generator) -> Trial:
        """One trial of `n` people, with all its randomness from the NumPy generator `rng`."""
        raise InputError(f"{type(self).__name__} needs a method draw(self, curves, n, rng).")

    def marginals(self, curves: Curves) -> tuple[Floats, Floats] | None:
        """The exact τ(t), shape (T,), and success of each arm when available, (T, K + 1).

        None, the default, has them estimated by simulation.
        """
        return None

    def true_effects(self, curves: Curves, moderators: tuple[str, ...]) -> Floats | None:
        """The true β, shape (K, 1 + moderators), of an analysis moderated by these covariates."""
        return None


def as_model(model: object) -> ChainModel | ArrayModel:
    """The model itself, or for a class the model with its defaults."""
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if not isinstance(model, ChainModel | ArrayModel):
        raise InputError(
            f"model must be a simstudy.ChainModel or ArrayModel, not {model!r}. "
            "The built-in ones are in simstudy.generative_models."
        )
    return model


def parts_of(model: Model) -> tuple[Model, ...]:
    return model.parts if isinstance(model, Parts) else (model,)


def parameters_of(model: Model) -> dict[str, object]:
    return {name: getattr(model, name) for name in parameter_names(type(model))}


def parameter_names(kind: type) -> tuple[str, ...]:
    return _parameter_names(kind)


@cache
def _parameter_names(kind: type) -> tuple[str, ...]:
    names = [
        name
        for base in reversed(kind.__mro__[:-1])
        for name in (*inspect.get_annotations(base), *vars(base))
        if not name.startswith("_") and name != "labels"
        if not callable(value := inspect.getattr_static(kind, name, None))
        and not hasattr(value, "__get__")
    ]
    return tuple(dict.fromkeys(names))


def build_model(targets: Sequence[str], parameters: Mapping[str, object]) -> Model:
    """The models named, combined, each given those of the parameters that it has."""
    parts = []
    for target in targets:
        kind = load_plugin(target, Model).kind
        own = {
            name: _like(getattr(kind, name, None), parameters[name])
            for name in parameter_names(kind)
            if name in parameters
        }
        with users_code(target):
            parts.append(kind(**own))
    return reduce(add, parts)


def _like(default: object, value: object) -> object:
    """Config numbers are floats and lists are tuples; a count or an array gets its type back."""
    if type(default) is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return np.array(value) if isinstance(default, np.ndarray) else value


@dataclass(frozen=True, eq=False, repr=False)
class Marginals:
    availability: Floats  # τ(t), (T,)
    success: Floats  # E(Y_t | available, A_t = k), (T, K + 1); column 0 is SPNC(t)
    possible: Booleans  # where each arm can be given, (T, K + 1)
    exact: bool = True

    @property
    def aa(self) -> float:
        return float(self.availability.mean())

    @property
    def aspn(self) -> float:
        return float(self.availability @ self.success[:, 0] / self.availability.sum())

    @property
    def ate(self) -> Floats:
        """Each arm's relative risk, over the points at which it can be given."""
        given = self.availability[:, None] * self.possible[:, 1:]
        return (given * self.success[:, 1:]).sum(axis=0) / (self.success[:, 0] @ given)

    def __repr__(self) -> str:
        ate = ", ".join(f"{x:.4g}" for x in self.ate)
        source = "exact" if self.exact else "estimated by simulation"
        return f"ASPN {self.aspn:.4g}, AA {self.aa:.4g}, ATE {ate} ({source})"
