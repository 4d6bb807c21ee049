"""Call a method on one trial, and turn whatever goes wrong into that replicate's reason."""

import copy
import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..plugins.loading import describe_exception, source_of, target_of, users_code
from ..plugins.parameters import like, parameter_names
from ..plugins.r_process import RStopped
from .method import METHODS, Estimate, Method, Sandwich, TrialRows
from .numerics import FitFailure

LONGEST_REASON = 300
_SHOWN: set[tuple[str, int]] = set()


class Usable(NamedTuple):
    """An estimate that has been checked."""

    beta: Floats  # (Kp,)
    variances: Floats  # with and without a small-sample correction, (2, Kp, Kp)
    df: float  # of its intervals; infinite for normal ones
    is_scaled_f: bool


class UnusableEstimate(ValueError):
    """What a method returned is no estimate of these coefficients."""


def attempt(method: Method, rows: TrialRows) -> Usable | str:
    """Return the method's estimate, or the reason why there is none."""
    try:
        # A copy, so that what one method does to its frame cannot reach the next.
        return _checked(method.fit(replace(rows)), rows.arms * rows._rows.moderators.shape[1])
    except FitFailure as failure:
        return str(failure)
    except RStopped:
        raise
    except UnusableEstimate as error:
        reason = f"{place_of(method)}: {type(method).__name__}.fit {error}"
    except (Exception, SystemExit) as error:
        reason = describe_exception(error, place_of(method), whole_path=False)
    return reason if len(reason) <= LONGEST_REASON else reason[: LONGEST_REASON - 1] + "…"


def place_of(method: Method) -> str:
    """Return the file and line at which `fit` is defined."""
    if hasattr(method, "_r_function"):
        return Path(target_of(method) or "").name
    code = getattr(method.fit, "__code__", None)
    if code is None or code is Method.fit.__code__:
        return type(method).__name__
    file = source_of(code, getattr(method.fit, "__globals__", {}))
    return f"{Path(file).name}, line {code.co_firstlineno}"


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Show each warning once. Libraries such as statsmodels warn at each of thousands of fits."""

    def show_if_new(
        message: Warning | str, category: type[Warning], file: str, line: int, *_: object
    ) -> None:
        if (file, line) not in _SHOWN:
            _SHOWN.add((file, line))
            show(message, category, file, line)

    with warnings.catch_warnings():
        show, warnings.showwarning = warnings.showwarning, show_if_new  # type: ignore[assignment]
        yield


def as_method(method: object) -> Method:
    """Return the method itself, or for a class the method with its defaults."""
    if (name := getattr(method, "__name__", type(method).__name__)) in METHODS:
        raise InputError(f"{name} is a built-in method, and results go by name. Rename yours.")
    if isinstance(method, type) and issubclass(method, Method):
        try:
            return method()
        except Exception as error:
            raise InputError(describe_exception(error, method.__name__)) from error
    if not isinstance(method, Method):
        raise InputError(f"A method is a name such as emee, or a simstudy.Method, not {method!r}.")
    return method


def method_parameters(example: Method | type[Method]) -> dict[str, object]:
    """Return the parameters of a method or of its class, with their values, or None for none.

    A class with an `__init__` of its own has the arguments of that, since it may derive other
    values from them. For the same reason, an object of such a class has none left to set.
    """
    kind = example if isinstance(example, type) else type(example)
    attributes = {name: getattr(example, name, None) for name in parameter_names(kind)}
    if kind.__init__ is Method.__init__:
        return attributes
    if example is not kind:
        return {}
    arguments = inspect.signature(kind).parameters.values()
    named = {
        x.name: None if x.default is x.empty else x.default
        for x in arguments
        if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)
    }
    return attributes | named if any(x.kind is x.VAR_KEYWORD for x in arguments) else named


def build_method(example: Method | type[Method], parameters: Mapping[str, object]) -> Method:
    """Give a method, or a new one of its class, those of the parameters that it has."""
    defaults = method_parameters(example)
    own = {name: like(x, parameters[name]) for name, x in defaults.items() if name in parameters}
    if not own:
        return as_method(example)
    if isinstance(example, type):
        with users_code(example.__name__):
            return example(**own)
    method = copy.copy(example)
    Method.__init__(method, **own)
    return method


def _checked(estimate: object, width: int) -> Usable:
    if not isinstance(estimate, Estimate):
        raise UnusableEstimate(
            f"returned {type(estimate).__name__}. End it with "
            "`return simstudy.Estimate(coefficients, covariance)`."
        )
    beta = _numbers("coefficients", estimate.coefficients, (width,))
    variance = _numbers("covariance", estimate.covariance, (width, width))
    df = np.inf if estimate.df is None else estimate.df
    if isinstance(estimate, Sandwich):
        return Usable(beta, np.array([variance, estimate.unadjusted]), df, True)
    _check_covariance(variance)
    if isinstance(df, bool) or not isinstance(df, int | float | np.number) or not df > 0:
        raise UnusableEstimate(f"returned df = {df!r}. Give a number above 0, or None.")
    return Usable(beta, np.array([variance, variance]), float(df), False)


def _numbers(name: str, given: object, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.asarray(given)
        array = array.astype(float, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise UnusableEstimate(f"returned {name} that are not real numbers.") from None
    if array.squeeze().shape != np.empty(shape).squeeze().shape:
        raise UnusableEstimate(
            f"returned {name} of shape {array.shape}, not {shape}. Give the effects alone, arm by "
            "arm, with one for each column of rows.moderators."
        )
    if not np.isfinite(array).all():
        raise UnusableEstimate(f"returned a missing or infinite value in its {name}.")
    return array.reshape(shape)


def _check_covariance(variance: Floats) -> None:
    if not (variance.diagonal() > 0).all():
        raise UnusableEstimate("returned a variance that is not above 0.")
    se = np.sqrt(variance.diagonal())
    correlation = variance / se / se[:, None]
    if abs(correlation - correlation.T).max() > 1e-6:
        raise UnusableEstimate("returned a covariance that is not symmetric.")
    if not np.linalg.eigvalsh(correlation)[0] > 1e-12:
        raise UnusableEstimate("returned a covariance that is not positive definite.")
