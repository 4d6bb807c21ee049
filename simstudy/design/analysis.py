"""How each simulated trial is analysed: the `analysis` keys, checked and frozen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike
from typing import Any

from .. import values
from ..errors import InputError, suggestion
from ..estimators.calling import as_method
from ..estimators.kind import Kind
from ..estimators.method import METHODS, Method
from ..estimators.wald import MULTIPLICITY
from ..estimators.weights import NUMERATORS
from ..plugins.loading import file_of, load_plugin
from .contrasts import CONTRAST_NAMES, FAMILIES, PRIMARY, Contrast

Terms = str | tuple[str, ...]  # a formula, or a list of its terms
_FORMAT_1_METHODS = ("emee", "gee_independence", "gee_exchangeable")


@dataclass(frozen=True)
class Analysis:
    """Moderators and controls replace the working f and g. A built-in method goes by its name."""

    methods: tuple[str | Method, ...] = ("emee",)
    moderators: Terms | None = None
    controls: Terms | None = None
    numerator: str = "randomization"
    window: int = 1
    tests: tuple[Contrast, ...] = ()
    multiplicity: str = "none"

    @staticmethod
    def of(**given: object) -> "Analysis":
        """Read the keys as people type them."""
        for key in given.keys() - READERS.keys():
            raise InputError(f"There is no argument {key}. {suggestion(key, READERS)}")
        analysis = Analysis(**{key: READERS[key](key, value) for key, value in given.items()})
        names = analysis.method_names
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"Two methods are called {twice[0]}, and results are stored by name. "
                "Give each a class of its own."
            )
        return analysis

    def for_outcome(self, kind: Kind) -> "Analysis":
        """Name the built-in methods as results will: the default, `emee`, may become `wcls`."""
        named = [kind.method_name(x) if isinstance(x, str) else x for x in self.methods]
        methods = _without_repeats(named)
        return self if methods == self.methods else replace(self, methods=methods)

    @property
    def method_names(self) -> tuple[str, ...]:
        return tuple(x if isinstance(x, str) else type(x).__name__ for x in self.methods)

    @property
    def own_methods(self) -> tuple[Method, ...]:
        return tuple(x for x in self.methods if not isinstance(x, str))

    @property
    def depends_on_time_alone(self) -> bool:
        return self.moderators is None and self.controls is None

    def in_stream(self, is_covariate: Callable[[str], bool]) -> dict[str, object]:
        """Return the part that picks a setting's trials: what format 1 could say.

        So analyses that differ in anything newer are compared on the same trials.
        """

        def listed(terms: Terms | None) -> Terms | None:
            return terms if isinstance(terms, tuple) and all(map(is_covariate, terms)) else None

        return {
            "methods": tuple(x for x in self.methods if x in _FORMAT_1_METHODS) or ("emee",),
            "moderators": listed(self.moderators),
            "controls": listed(self.controls),
        }

    def beyond(self, in_stream: dict[str, object]) -> dict[str, object]:
        """Return what the stream and the defaults leave unsaid."""
        own = vars(self) | {"methods": self.method_names}
        said = {item.name: item.default for item in fields(self)} | in_stream
        return {key: value for key, value in own.items() if value != said[key]}


def as_list(value: object) -> Sequence[object]:
    return value if isinstance(value, list | tuple) else [value]


def _methods(key: str, value: object) -> tuple[str | Method, ...]:
    return _without_repeats([_method(key, x) for x in as_list(value) or [""]])


def _without_repeats(methods: Sequence[str | Method]) -> tuple[str | Method, ...]:
    return tuple({x if isinstance(x, str) else id(x): x for x in methods}.values())


def _method(key: str, value: object) -> str | Method:
    if not isinstance(value, str | PathLike):
        return as_method(value)
    path, kind = file_of(str(value))
    if path is None:
        return values.choice(key, value, METHODS)
    target = f"{path.expanduser().resolve()}{f':{kind}' if kind else ''}"
    return as_method(load_plugin(target, Method).example)


def _terms(key: str, value: object) -> Terms | None:
    if value is None:
        return None
    if isinstance(value, str) and not value.isidentifier():
        return value.strip()
    return tuple(dict.fromkeys(map(values.show, as_list(value))))


def _tests(key: str, value: object) -> tuple[Contrast, ...]:
    listed = () if value is None else as_list(values.anything(key, value))
    if listed and all(isinstance(item, float) for item in listed):
        listed = [listed]  # one row of weights
    return tuple(dict.fromkeys(_test(key, item) for item in listed))


def _test(key: str, value: object) -> Contrast:
    if not isinstance(value, tuple):
        return values.choice(key, value, (PRIMARY, *CONTRAST_NAMES, *FAMILIES))
    rows = values.numbers(key, value)
    return rows if isinstance(rows[0], tuple) else (rows,)


READERS: dict[str, Callable[[str, object], Any]] = {
    "methods": _methods,
    "moderators": _terms,
    "controls": _terms,
    "numerator": partial(values.choice, options=NUMERATORS),
    "window": partial(values.whole_number, least=1),
    "tests": _tests,
    "multiplicity": partial(values.choice, options=MULTIPLICITY),
}
