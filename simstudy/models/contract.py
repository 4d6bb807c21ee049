"""Check what the framework relies on in a generative model."""

import inspect
import pickle
import random
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Array, Floats
from ..design.curves import ROUNDING, Curves, check_success
from ..design.design import Design
from ..errors import InputError
from ..plugins.loading import ModelError, users_code
from ..plugins.notebook import pickled
from .base import ArrayModel, Marginals, Model, Parameterised, Trial, as_model, parts_of
from .batch import weighting_probability
from .continuous import law_of
from .drawing import draw_reference_sample, draw_trial
from .rules import rules_of
from .trait_model import is_exact

# Availability below 1, or treatment while unavailable could never show.
TRIAL_DESIGN = Design(30, (1, 1, 1), ate=(1.2, 1.6), aspn=0.2, aa=0.7)
LARGE_DRAW = 600_000  # decision points
TOO_FAR = 5.5  # standard errors; chance alone gets this far once in 25 million comparisons
_SOURCES = ("default_rng", "RandomState", "PCG64", "MT19937", "Philox", "SFC64", "seed")
_GENERATORS = (np.random.Generator, np.random.BitGenerator)


def check_model(model: Model | type[Model], design: Design = TRIAL_DESIGN) -> Marginals:
    """Check a model, and raise `InputError` with its first fault. This is `simstudy check`.

    Its probabilities must lie between 0 and 1, its draws must repeat from a seed, and its arms
    must follow the probabilities that the analysis will use.

    Args:
        model: A model, or its class for one with the default parameters.
        design: The design to try it under. The default has 30 decision points, two active arms
            and an availability of 0.7.

    Returns:
        The model's marginals: `aspn`, `aa` and `ate`, the curves `availability` and `success`,
        and `exact`, which is False if they were estimated by simulation.

    Example:
        >>> class Habit(simstudy.ChainModel):
        ...     def success(self, now, previous):
        ...         return now.success * 2**previous.outcome
        >>> simstudy.check_model(Habit)
        ASPN 0.2..., AA 0.7, ATE 1.2, 1.6 (exact)
    """
    model = as_model(model)
    if not isinstance(design, Design):
        raise InputError(f"design must be a simstudy.Design, not a {type(design).__name__}.")
    curves = Curves.of(design)
    check_quickly(model, curves)
    if is_exact(model):
        return law_of(model, curves).marginals
    assert isinstance(model, ArrayModel)
    marginals = draw_reference_sample(model, curves).marginals
    large = _watched(model, curves, max(200, min(20_000, LARGE_DRAW // curves.decision_points)), 3)
    _check_arms(model, large, curves)
    if marginals.exact:
        _check_marginals(model, large, marginals, curves)
    return marginals


def check_quickly(model: Model, curves: Curves) -> None:
    """Make the checks that need no large draw, and a coarse one of the arms."""
    if is_exact(model):
        way_out = "Such a model states probabilities and draws nothing; an ArrayModel may draw."
        check_randomness(model, lambda seed: _tables(model, curves), way_out)
    else:
        assert isinstance(model, ArrayModel)
        check_success(curves)
        n = 52 if curves.decision_points == 51 else 51  # n = T would hide a swapped shape
        way_out = (
            "Take all randomness from the `rng` passed to draw, and keep no state between calls."
        )
        check_randomness(model, lambda seed: _arrays(_watched(model, curves, n, seed)), way_out)
        _check_arms(model, _watched(model, curves, 200, 3), curves)
    with users_code(f"{type(model).__name__} cannot be sent to worker processes"):
        pickle.loads(pickled(model))


def _watched(model: ArrayModel, curves: Curves, n: int, seed: int) -> Trial:
    return draw_trial(model, curves, n, _WatchedGenerator(np.random.PCG64(seed)))


def _arrays(trial: Trial) -> list[Array]:
    given = (trial.available, trial.arm, trial.outcome, trial.missing, *trial.covariates.values())
    return [array for array in given if array is not None]


def _tables(model: Model, curves: Curves) -> list[Array]:
    has_shifts = not curves.kind.has_events
    rules = law_of(model, curves).rules if has_shifts else rules_of(parts_of(model), curves)
    traits = (rules.remaining, rules.by_level, rules.randomization, rules.missing)
    return [rules.available, rules.success, *traits, np.array(rules.traits.spreads or ())]


def check_randomness(
    model: Parameterised, draw: Callable[[int], list[Array]], way_out: str, may_seed: bool = False
) -> None:
    """Check that one generator gives the same arrays, and that no other is used or seeded.

    A policy `may_seed` one, since a probability found by simulation is still the one that is used.
    """
    state = _global_state()
    first, again = draw(1), draw(1)
    seeds, other_seeds = (_seeds_given(model, partial(draw, seed)) for seed in (1, 2))
    if state != _global_state():
        fault = "draws from the global generator of np.random or random"
    elif seeds & other_seeds and not may_seed:
        fault = "makes a generator of its own"
    elif not all(map(partial(np.array_equal, equal_nan=True), first, again)):
        fault = "gives different results on the same input"
    else:
        return
    raise ModelError(f"{model!r} {fault}, so its runs could not be trusted or repeated. {way_out}")


def _global_state() -> bytes:
    return pickle.dumps([np.random.get_state(), random.getstate()])


def _seeds_given(model: Parameterised, draw: Callable[[], object]) -> set[bytes]:
    """Collect the seeds that the model's own code hands to NumPy during the draw."""
    seeds: set[bytes] = set()
    methods = [x for part in parts_of(model) for _, x in inspect.getmembers(part, inspect.ismethod)]
    with ExitStack() as undo:
        for names in (getattr(method, "__globals__", {}) for method in methods):
            watched = {k: y for k, x in names.items() if (y := _noting(x, seeds)) is not x}
            undo.callback(names.update, {key: names[key] for key in watched})
            names.update(watched)
        draw()
    return seeds


def _noting(thing: Any, seeds: set[bytes]) -> Any:
    """Replace NumPy, or one of its sources of randomness, by a stand-in that notes each seed."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        if not any(isinstance(x, _GENERATORS) for x in (*arguments, *keywords.values())):
            seeds.add(pickle.dumps([arguments, keywords]))
        return thing(*arguments, **keywords)

    if thing is np or thing is np.random:
        module = ModuleType(thing.__name__)
        vars(module)["__getattr__"] = lambda name: _noting(getattr(thing, name), seeds)
        return module
    return call if any(thing is getattr(np.random, name) for name in _SOURCES) else thing


class _Uniforms(np.ndarray):
    """Uniform draws that object to being compared with anything but a probability."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [x.view(np.ndarray) if isinstance(x, _Uniforms) else x for x in inputs]
        if "out" in options:
            options["out"] = tuple(np.asarray(x) for x in options["out"])
        if ufunc in (np.less, np.less_equal, np.greater, np.greater_equal):
            outside = [np.asarray(x)[~(abs(np.asarray(x) - 0.5) <= 0.5 + ROUNDING)] for x in plain]
            for given, wrong, other in zip(inputs, outside, outside[::-1], strict=True):
                if isinstance(given, _Uniforms) and not wrong.size and other.size:
                    raise ValueError(f"a probability is {other[0]:.4g}, outside 0 to 1.")
        return getattr(ufunc, method)(*plain, **options)


class _WatchedGenerator(np.random.Generator):
    def random(self, *arguments: Any, **options: Any) -> Any:
        drawn = super().random(*arguments, **options)
        return drawn.view(_Uniforms) if isinstance(drawn, np.ndarray) else drawn

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        is_standard = np.ndim(low) == np.ndim(high) == 0 and (low, high) == (0, 1)
        return self.random(size) if is_standard else super().uniform(low, high, size)


def _check_arms(model: ArrayModel, trial: Trial, curves: Curves) -> None:
    """Weighted by the inverse of its probability, each arm fills the available points."""
    stated = weighting_probability(trial, curves.randomization)
    for arm in range(curves.arms + 1):
        given = (trial.arm == arm) / stated
        if _is_off_zero((given - curves.possible[:, arm]) * trial.available):
            raise ModelError(
                f"{model!r} does not assign arm {arm} with the probability that the analysis "
                "will use. Draw arms with curves.randomize(available, rng), or return each "
                "arm's own probability in Trial(..., probability)."
            )


def _check_marginals(model: ArrayModel, trial: Trial, stated: Marginals, curves: Curves) -> None:
    weight = trial.available.astype(float)
    if trial.probability is not None:
        weight /= weighting_probability(trial, curves.randomization)
    what = "success" if curves.kind.has_events else "the mean outcome"
    misses = {"availability": trial.available - stated.availability} | {
        f"{what} under arm {arm}": weight * (trial.arm == arm) * (trial.outcome - success)
        for arm, success in enumerate(stated.success.T)
    }
    for what, miss in misses.items():
        if _is_off_zero(miss):
            raise ModelError(
                f"{type(model).__name__}.marginals disagrees with its draws about {what}. "
                "Correct it, or remove it to have the marginals estimated."
            )


def _is_off_zero(misses: Floats) -> bool:
    """Tell whether people's totals, over the whole trial or a third of it, average other than 0."""
    totals = np.array([x.sum(axis=1) for x in (misses, *np.array_split(misses, 3, axis=1))])
    # The added 1 allows for events too rare to have shown their variance.
    spread = np.sqrt(totals.shape[1] * totals.var(axis=1) + 1)
    return bool((abs(totals.sum(axis=1)) > TOO_FAR * spread).any())
