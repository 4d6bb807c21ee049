"""Make a method or a model of a function in a `.R` file.

The result is an ordinary subclass of `Method` or `ArrayModel`, whose parameters are the function's
further arguments.
"""

import warnings
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import simstudy

from ..arrays import Array, Floats
from ..errors import InputError
from ..values import anything
from .loading import ModelError, Plugin, RError, digest_of
from .parameters import parameter_names
from .r_process import ask_r
from .r_values import Columns

STATE_WORDS = 624  # of R's Mersenne Twister. A whole state, unlike a seed, never comes up twice.
PEOPLE_ASKED_FOR_TRUTH = 100
MOST_WARNINGS = 5
_WARNED: dict[Path, set[str]] = {}


@dataclass(frozen=True)
class RFunction:
    file: Path
    name: str | None  # None leaves it to R to find the file's function
    inputs: tuple[str, ...]
    code: str = ""  # a digest, so that R reads an edited file afresh

    def ask(self, action: str, **request: object) -> Any:
        request |= {
            "action": action,
            "key": repr(self),
            "file": self.file.as_posix(),
            "name": self.name,
            "inputs": self.inputs,
            "folder": str(Path.cwd()),
        }
        reply = ask_r(request, self.file.name)
        warned = _WARNED.setdefault(self.file, set())
        for text in reply["warnings"]:
            if text not in warned and len(warned) < MOST_WARNINGS:
                warned.add(text)
                # Warnings from one place are shown once, so each is given a place of its own.
                place = f"<{self.file.stem} in R, {len(warned)}>"
                warnings.warn_explicit(f"{self.file.name}: {text}", UserWarning, place, 0)
        if "error" in reply:
            raise RError(f"{self.file.name}: {' '.join(' '.join(reply['error']).split())}")
        return reply["value"]

    def call(self, action: str, plugin: object, rng: np.random.Generator, **inputs: object) -> Any:
        """Send only the parameters that differ from their defaults, which R has already."""
        kind = type(plugin)
        for name in parameter_names(kind):
            if not hasattr(plugin, name):
                raise RError(f"{self.file.name}: {name} has no default. Give it a value.")
        parameters = {
            name: None if (value := getattr(plugin, name)) is None else np.asarray(value)
            for name in parameter_names(kind)
            if not hasattr(kind, name) or not _is_same(getattr(plugin, name), getattr(kind, name))
        }
        seed = rng.integers(1 - 2**31, 2**31, STATE_WORDS, np.int32)
        return self.ask(action, parameters=parameters, seed=seed, **inputs)


def _is_same(one: Any, other: Any) -> bool:
    """Compare them as keys hold them, since a default may have been through a config."""
    return one is other or anything("parameter", one) == anything("parameter", other)


class RMethod(simstudy.Method):
    _r_function: RFunction

    def fit(self, rows: Any) -> simstudy.Estimate:
        given = {name: getattr(rows, name) for name in ("moderators", "controls", "arms")}
        given["frame"] = Columns(rows._columns())
        found = self._r_function.call("fit", self, rows.rng, rows=given)
        df = None if found.get("df") is None else _as_python(found["df"])
        return simstudy.Estimate(found["coefficients"], found["covariance"], df)


class RModel(simstudy.ArrayModel):
    """The list that the function returns may state its truth, beside its trial."""

    _r_function: RFunction

    def draw(self, curves: simstudy.Curves, n: int, rng: np.random.Generator) -> simstudy.Trial:
        found = self._drawn(curves, n, rng)
        covariates = found.get("covariates") or {}
        if not isinstance(covariates, dict) or "" in covariates:
            raise RError(f"{self._r_function.file.name}: give each of the covariates a name.")
        arrays = {
            name: _by_rows(found.get(name))
            for name in ("available", "arm", "outcome", "probability", "missing")
        }
        return simstudy.Trial(**arrays, covariates={k: _by_rows(x) for k, x in covariates.items()})

    def marginals(self, curves: simstudy.Curves) -> tuple[Floats, Floats] | None:
        stated = self._stated(curves).get("marginals")
        if stated is None:
            return None
        if not isinstance(stated, dict) or stated.keys() != {"availability", "success"}:
            raise RError(
                f"{self._r_function.file.name}: give marginals as "
                "list(availability = ..., success = ...)."
            )
        return stated["availability"], stated["success"]

    def true_effects(self, curves: simstudy.Curves, moderators: tuple[str, ...]) -> Floats | None:
        """The matrix has a row for each arm. Its columns after the first name the moderators."""
        stated = self._stated(curves)
        if stated.get("true_effects") is None:
            return None
        if stated["moderators"] is None:
            raise RError(
                f"{self._r_function.file.name}: give true_effects as a matrix with named columns, "
                "such as cbind(intercept = ..., stress = ...)."
            )
        names = list(stated["moderators"])
        if sorted(names) != sorted(moderators):
            return None
        return stated["true_effects"][:, [0, *(1 + names.index(name) for name in moderators)]]

    def _stated(self, curves: simstudy.Curves) -> dict[str, Any]:
        return self._drawn(curves, PEOPLE_ASKED_FOR_TRUTH, np.random.default_rng(0))

    def _drawn(self, curves: simstudy.Curves, n: int, rng: np.random.Generator) -> dict[str, Any]:
        names = [item.name for item in fields(curves)] + ["decision_points", "arms", "success"]
        given = {name: getattr(curves, name) for name in names}
        return self._r_function.call("draw", self, rng, curves=given, n=n)


def _by_rows(matrix: Any) -> Any:
    return np.ascontiguousarray(matrix) if isinstance(matrix, np.ndarray) else matrix


def _as_python(vector: Array | None) -> Any:
    """Return a vector as a Python model would state it: one value, or tuples of them."""

    def frozen(value: object) -> object:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    if not isinstance(vector, np.ndarray):
        return vector
    return vector.item() if vector.shape == (1,) else frozen(vector.tolist())


_KINDS = {"Method": (RMethod, ("rows",)), "Model": (RModel, ("curves", "n"))}
# Each function that was loaded, with every file that it read.
_LOADED: dict[RFunction, tuple[Plugin, list[Path]]] = {}


def load_r(path: Path, name: str | None, base: type) -> Plugin:
    """Load a file's function as a subclass of `base`, or again if its code has been edited."""
    if base.__name__ not in _KINDS:
        raise InputError(f"A {base.__name__.lower()} cannot be written in R. Write it in Python.")
    parent, inputs = _KINDS[base.__name__]
    function = RFunction(path.absolute(), name, inputs)
    plugin, read = _LOADED.get(function, (None, []))
    if plugin is None or digest_of(read) != plugin.code:
        try:
            described = function.ask("describe")
        except RError as error:
            raise ModelError(str(error)) from None
        read = [function.file, *map(Path, described["sources"][1:])]
        kind = _subclass(parent, replace(function, code=digest_of(read)), described)
        beside = tuple(file for file in read if file.is_relative_to(function.file.parent))
        plugin = Plugin(kind, digest_of(read), beside)
        _LOADED[function] = plugin, read
    return plugin


def _subclass(parent: type, function: RFunction, described: dict[str, Any]) -> type:
    """Name the class after the function, or after the file if the function's name says nothing."""
    (name,) = described["name"]
    if name in ("", "fit", "draw"):
        name = function.file.stem
    if "," in name:
        raise InputError(f"Results are stored by name, so {name} needs one without a comma.")
    defaults = {key: _as_python(x) for key, x in (described["defaults"] or {}).items()}
    required = [] if described["required"] is None else list(described["required"])
    for key in (*defaults, *required):
        if hasattr(parent, key) or key == "labels":
            raise InputError(
                f"{function.file.name}: an argument cannot be called {key}. Rename it."
            )
    members = {
        "__module__": f"simstudy_model_{function.file.stem}",
        "__annotations__": dict.fromkeys(required, object),
        "_r_function": function,
    }
    return type(name, (parent,), defaults | members)
