"""Define what a user writes a generative model with, and what a model implies on average."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import reduce
from operator import add
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Booleans, Floats, Integers
from ..design.curves import Curves
from ..errors import InputError, suggestion
from ..estimators.outcomes import OUTCOMES
from ..plugins.loading import BUILT_IN, load_plugin, users_code
from ..plugins.parameters import check_kind, like, parameter_names
from ..values import flag, number, show, whole_number
from .batch import Trial as Trial

_PROBABILITIES = ("availability", "success")


@dataclass(frozen=True)
class Now:
    """The decision point whose probability a `ChainModel` is asked for.

    The fields are arrays that broadcast against each other and against those of `Previous`, so
    a method can be written as if they were numbers.

    Attributes:
        t: The decision point, from 1 to T. `day` gives its day, from 1.
        arm: The arm asked about, from 0 (no treatment) to K. It is None in `availability`.
        availability: τ(t), as the design or the models before this one have it.
        success: The success probability of that arm, likewise. It is None in `availability`.
        curves: The design's `Curves`.

    Example:
        >>> class Fading(simstudy.ChainModel):
        ...     def availability(self, now, previous):
        ...         return now.availability * (1 - 0.01 * now.day)
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> simstudy.check_model(Fading, design)
        ASPN 0.2, AA 0.845, ATE 1.2, 1.6 (exact)
    """

    t: Integers
    arm: Integers
    availability: Floats
    success: Floats
    curves: Curves

    @property
    def day(self) -> Integers:
        """This is the day of the trial, from 1."""
        return (self.t - 1) // self.curves.points_per_day + 1


@dataclass(frozen=True)
class Previous:
    """What happened at the decision point before `Now`.

    Before the first point, everyone counts as available, untreated and unsuccessful.

    Attributes:
        available: 1 if the person was available, and otherwise 0.
        arm: The arm that they were given, with 0 for no treatment.
        outcome: 1 if they succeeded, and otherwise 0.

    Example:
        >>> class Resting(simstudy.ChainModel):
        ...     def availability(self, now, previous):
        ...         return now.availability * (previous.arm == 0)
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> simstudy.check_model(Resting, design)
        ASPN 0.2, AA 0.608, ATE 1.2, 1.6 (exact)
    """

    available: Integers
    arm: Integers
    outcome: Integers


class Parameterised:
    """Its parameters are its public class attributes, and their values the defaults."""

    labels: ClassVar[dict[str, str]] = {}  # words for the parameters in figures
    # Parameters that came after a release. Left at None they are no part of any id.
    _optional: ClassVar[tuple[str, ...]] = ()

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


Part = TypeVar("Part", bound=Parameterised)


class Joined(Generic[Part]):
    """Models, or policies, joined by `+`."""

    def __init__(self, *parts: Part) -> None:
        self.parts = parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class Model(Parameterised):
    """A model says how a trial's data arise."""

    def assumed_availability(self, curves: Curves) -> Floats | None:
        """State the availability that `working.knows` gives the formula, if not the model's own.

        Args:
            curves: The true design, point by point.

        Returns:
            τ(t), of shape (T,); or None, the default, for the model's own.
        """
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


def _checked_parameter(kind: type[Parameterised], key: str, value: object) -> object:
    check_kind(kind, key, value)
    if not kind.__module__.startswith(BUILT_IN):
        return value
    annotation = inspect.get_annotations(kind).get(key)
    if annotation is bool and isinstance(value, str):  # any word would count as true
        return flag(key, value)
    if annotation in (int, int | None) and (value is not None or annotation is int):
        return whole_number(key, value)
    return number(key, value) if annotation is float else value


class ChainModel(Model):
    """A model that states two probabilities, given the decision point and the one before.

    Subclass it, and define `availability`, `success` or both. Trials are then drawn by compiled
    code, and the true effects and the power are worked out exactly. Models combine with `+`.

    Args:
        **parameters: Values for the model's parameters. These are its public class attributes,
            whose own values are the defaults.

    Example:
        >>> class Fatigue(simstudy.ChainModel):
        ...     wear = 0.1
        ...     def success(self, now, previous):
        ...         return now.success * (1 - self.wear * (previous.arm > 0))
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> simstudy.check_model(Fatigue(wear=0.3), design)
        ASPN 0.1613, AA 1, ATE 1.2, 1.6 (exact)
    """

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
        """State the probability of being available.

        Args:
            now: The decision point.
            previous: What happened at the point before.

        Returns:
            A number, or an array computed from their fields. The default is `now.availability`.
        """
        return now.availability

    def success(self, now: Now, previous: Previous) -> ArrayLike:
        """State the probability of success under `now.arm`.

        Args:
            now: The decision point, and the arm asked about.
            previous: What happened at the point before.

        Returns:
            A number, or an array computed from their fields. The default is `now.success`.
        """
        return now.success

    def _joined(self, *parts: Model) -> Model:
        return Combined(*parts)


class Parts(Joined[Model], Model):
    """Models joined by `+`."""

    def assumed_availability(self, curves: Curves) -> Floats | None:
        assumed = (part.assumed_availability(curves) for part in self.parts)
        return next((tau for tau in assumed if tau is not None), None)


class Combined(Parts, ChainModel):
    """Chain models in a row: each takes the probabilities of the last for the design's."""


class ArrayModel(Model):
    """A model that draws its own arrays, for what a chain and traits cannot say.

    Subclass it, and define `draw`. It combines with no other model.

    Args:
        **parameters: Values for the model's parameters. These are its public class attributes,
            whose own values are the defaults.

    Example:
        >>> class Keen(simstudy.ArrayModel):
        ...     def draw(self, curves, n, rng):
        ...         available = rng.random((n, curves.decision_points)) < curves.availability
        ...         arm = curves.randomize(available, rng)
        ...         success = curves.success_under(arm) * rng.uniform(0.5, 1.5, (n, 1))
        ...         return simstudy.Trial(available, arm, rng.random(arm.shape) < success)
        >>> design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
        >>> len(simstudy.draw(design, Keen, n=10))
        300
    """

    def draw(self, curves: Curves, n: int, rng: np.random.Generator) -> Trial:
        """Draw one trial.

        Args:
            curves: The true design, point by point.
            n: The number of people.
            rng: The NumPy generator from which all randomness must come.

        Returns:
            A `Trial`.
        """
        raise InputError(f"{type(self).__name__} needs a method draw(self, curves, n, rng).")

    def marginals(self, curves: Curves) -> tuple[Floats, Floats] | None:
        """State the model's exact averages at each decision point, if you know them.

        Args:
            curves: The true design, point by point.

        Returns:
            τ(t), of shape (T,), and each arm's success probability when available, (T, K + 1).
            None, the default, has them estimated by simulation.
        """
        return None

    def true_effects(self, curves: Curves, moderators: tuple[str, ...]) -> Floats | None:
        """State the true β of an analysis that is moderated by the model's covariates.

        Args:
            curves: The true design, point by point.
            moderators: The names of those covariates, in the order of their coefficients.

        Returns:
            An array of shape (K, 1 + moderators); or None, the default, if it is not known.
        """
        return None


def as_model(model: object) -> ChainModel | ArrayModel:
    """Return the model itself, or for a class the model with its defaults."""
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if not isinstance(model, ChainModel | ArrayModel):
        raise InputError(
            f"model must be a simstudy.ChainModel or ArrayModel, not {model!r}. "
            "The built-in ones are in simstudy.generative_models."
        )
    return model


def parts_of(whole: Part) -> tuple[Part, ...]:
    return whole.parts if isinstance(whole, Joined) else (whole,)


def parameters_of(model: Parameterised) -> dict[str, object]:
    given = {name: getattr(model, name) for name in parameter_names(type(model))}
    return {name: x for name, x in given.items() if x is not None or name not in model._optional}


def build_model(targets: Sequence[str], parameters: Mapping[str, object]) -> Model:
    """Combine the models named, and give each those of the parameters that it has."""
    return reduce(add, [built(target, Model, parameters) for target in targets])


def built(target: str, base: type[Part], parameters: Mapping[str, object]) -> Part:
    """Load the model or policy named, and give it those of the parameters that it has."""
    kind = load_plugin(target, base).kind
    own = {
        name: like(getattr(kind, name, None), parameters[name])
        for name in parameter_names(kind)
        if name in parameters
    }
    with users_code(target):
        return cast(Part, kind(**own))


@dataclass(frozen=True, eq=False, repr=False)
class Marginals:
    availability: Floats  # τ(t), (T,)
    success: Floats  # E(Y_t | available, A_t = k), (T, K + 1); column 0 is SPNC(t)
    possible: Booleans  # where each arm can be given, (T, K + 1)
    exact: bool = True
    outcome: str = "binary"

    @property
    def aa(self) -> float:
        return float(self.availability.mean())

    @property
    def aspn(self) -> float:
        return float(self.availability @ self.success[:, 0] / self.availability.sum())

    @property
    def ate(self) -> Floats:
        """This is each arm's relative risk or mean difference, over the points that can give it."""
        given = self.availability[:, None] * self.possible[:, 1:]
        treated, untreated = (given * self.success[:, 1:]).sum(axis=0), self.success[:, 0] @ given
        points = given.sum(axis=0)
        return OUTCOMES[self.outcome].compare(treated / points, untreated / points)

    def __repr__(self) -> str:
        ate = ", ".join(f"{x:.4g}" for x in self.ate)
        source = "exact" if self.exact else "estimated by simulation"
        mean, effect = ("ASPN", "ATE") if self.outcome == "binary" else ("Untreated mean", "effect")
        return f"{mean} {self.aspn:.4g}, AA {self.aa:.4g}, {effect} {ate} ({source})"
