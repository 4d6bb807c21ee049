"""Keep each probability that a trial can reach within 0 and 1, or say what takes it outside."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Booleans, Floats
from ..design.curves import ROUNDING, Curves
from ..errors import InputError
from .base import Model, parameters_of
from .rules import Rules, build_chain, decode_states, rules_of
from .traits import least_ceilings


def check_bounds(parts: Sequence[Model], rules: Rules) -> None:
    if _is_plainly_inside(rules):
        return
    reached = _reached(rules)
    for t, state in np.argwhere(reached & ~_is_probability(rules.available))[:1]:
        fault = f"The probability of being available is {_place(rules.available, t, state)}"
        raise _refusal(fault, _parameter_limits(parts, rules.curves))
    success = _highest_success(rules, reached)
    if _is_inside(success, rules):
        return
    is_high = (success > -ROUNDING).all()
    cell = success.argmax() if is_high else (success > -ROUNDING).argmin()
    t, state, arm = map(int, np.unravel_index(cell, success.shape))
    place = _place(rules.success[..., arm] * _top_factor(rules)[arm], t, state)
    fault = f"The success probability of arm {arm} is {place}"
    if len(factors := list(_factors(rules, t, state, arm))) > 1:
        fault += f": {' × '.join(factors)}"
    if _has_spread(rules) and 0 < success[t, state, arm] <= _keenest(rules):
        fault += ". A spread this wide cannot keep its keenest people below 1"
    limits = list(_parameter_limits(parts, rules.curves))
    raise _refusal(fault, [*limits, *_aspn_limit(parts, rules, success.max())])


def peak_success(rules: Rules) -> float:
    """Return the average person's highest success probability, in any state they can reach."""
    given = _reached(rules)[..., None] & rules.curves.possible[:, None]
    return float(np.where(given, rules.success * rules.by_level.max(axis=0), 0).max())


def _is_plainly_inside(rules: Rules) -> bool:
    """Tell whether even the states that no trial reaches are in bounds, as in most models."""
    stated = (rules.available, rules.success)
    return not rules.source and all(x.min() >= 0 and x.max() <= 1 for x in stated)


def _is_probability(stated: Floats) -> Booleans:
    return abs(stated - 0.5) <= 0.5 + ROUNDING


def _is_inside(success: Floats, rules: Rules) -> bool:
    # At exactly 1 a spread would have no room for a beta distribution.
    has_room = not _has_spread(rules) or success.max() < 1 - ROUNDING
    return bool(_is_probability(success).all() and has_room)


def _has_spread(rules: Rules) -> bool:
    return any(rules.traits.spreads or ())


def _reached(rules: Rules) -> Booleans:
    """Tell whether a trial can be in each state before each point, (T, S)."""
    chain = build_chain(rules)
    return (chain.before[0] > 0) @ (chain.states[:, None] == np.arange(rules.available.shape[1]))


def _top_factor(rules: Rules) -> Floats:
    """Return each arm's least factor on success for whoever the traits favour most, (K + 1,)."""
    return rules.by_level.max(axis=0) * _keenest(rules)


def _keenest(rules: Rules) -> float:
    return float(least_ceilings(rules.traits.spreads or (0, 0)).prod())


def _highest_success(rules: Rules, reached: Booleans) -> Floats:
    """Return it by time, previous state and arm, (T, S, K + 1), with 0 where no trial goes."""
    given = reached[..., None] & rules.curves.possible[:, None]
    if not _has_spread(rules):
        given[..., 1:] &= rules.available[..., None] > 0
    return np.where(given, rules.success * _top_factor(rules), 0)


def _place(probability: Floats, t: int, state: int) -> str:
    _, arm, outcome = decode_states(np.array(state))
    after = f", after arm {arm} and outcome {outcome}" if np.ptp(probability[t]) else ""
    return f"{probability[t, state]:.4g} at decision point {t + 1}{after}, outside 0 to 1"


def _factors(rules: Rules, t: int, state: int, arm: int) -> Iterator[str]:
    so_far = rules.curves.success[t, arm]
    yield f"the design's {so_far:.3g}"
    factors: list[tuple[object, float]] = []
    for part, success in rules.stages:
        factors.append((part, success[t, state, arm] / so_far if so_far else 1))
        so_far = success[t, state, arm] or so_far
    if rules.traits.by_level is not None:
        factors.append((rules.source["by_level"], rules.by_level[:, arm].max()))
    if rules.traits.spreads:
        factors.append((rules.source["spreads"], _keenest(rules)))
    yield from (f"{x:.3g} from {part!r}" for part, x in factors if abs(x - 1) > ROUNDING)


def _refusal(fault: str, limits: Iterable[str]) -> InputError:
    if ways := ", or ".join(limits):
        return InputError(f"{fault}. With the rest unchanged, {ways}.")
    return InputError(f"{fault}. Change the true values or the model's parameters.")


def _parameter_limits(parts: Sequence[Model], curves: Curves) -> Iterator[str]:
    """Say how far each parameter may go from 0, of those that can mend the fault alone."""
    for index, part in enumerate(parts):
        for name, value in parameters_of(part).items():
            fits = partial(_fits_with, parts, curves, index, name)
            if isinstance(value, int | float) and not isinstance(value, bool) and fits(0.0):
                yield f"{name} may go as far as {_toward_zero(_furthest(fits, value)):g}"


def _aspn_limit(parts: Sequence[Model], rules: Rules, highest: float) -> Iterator[str]:
    if not 1 - ROUNDING <= highest < math.inf:
        return
    curves = rules.curves
    lower = curves.baseline / highest
    if _has_spread(rules):  # which needs some room below 1
        lower *= 1 - 1e-6
    if _fits(parts, replace(curves, baseline=lower)):
        aspn = _toward_zero(np.average(lower, weights=curves.availability))
        yield f"aspn may go as far as {'about ' if np.ptp(lower) else ''}{aspn:g}"


def _fits_with(parts: Sequence[Model], curves: Curves, index: int, name: str, x: float) -> bool:
    changed = copy(parts[index])
    setattr(changed, name, x)
    return _fits([*parts[:index], changed, *parts[index + 1 :]], curves)


def _fits(parts: Sequence[Model], curves: Curves) -> bool:
    try:
        rules = rules_of(parts, curves)
    except InputError:
        return False
    reached = _reached(rules)
    is_available = _is_probability(rules.available[reached]).all()
    return bool(is_available) and _is_inside(_highest_success(rules, reached), rules)


def _furthest(fits: Callable[[float], bool], beyond: float) -> float:
    """Bisect between 0, which fits, and a value that does not."""
    within = 0.0
    for _ in range(40):
        if abs(beyond - within) < 1e-3 * abs(within):
            break
        middle = (within + beyond) / 2
        within, beyond = (middle, beyond) if fits(middle) else (within, middle)
    return within


def _toward_zero(value: float) -> float:
    """Round to three digits, and never past the value."""
    unit = 10 ** (math.floor(math.log10(abs(value))) - 2) if value else 1
    return math.trunc(value / unit * (1 + 1e-12)) * unit
