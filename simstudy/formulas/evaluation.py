"""The value of an expression.

The functions are plain Python. Their annotations say what each argument must be, and this module
matches the arguments to them as R would, and converts them.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from functools import cache
from itertools import chain

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from . import arithmetic, bases, factors, from_numpy, from_patsy, logic, strings, summaries
from .syntax import COMPARISONS, Call, Literal, Node, Variable, is_call, walk
from .vectors import Basis, Coding, Listed, ListedNumbers, Scope, Use, Value, Vector, text
from .words import WORDS

FUNCTIONS: dict[str, Callable[..., Value | Floats]] = {
    name: function
    for module in (arithmetic, logic, factors, strings, summaries, bases, from_numpy, from_patsy)
    for name, function in module.FUNCTIONS.items()
}
_NEVER_LISTS = (Floats, Floats | None, Vector)
_TRUE = ("TRUE", "True", "T")
# Given all of these arguments, a function takes nothing from the sample.
_FIXED_BY = {"scale": ("center", "scale")} | dict.fromkeys(
    ("ns", "bs"), ("knots", "boundary_knots")
)


def evaluate(node: Node, scope: Scope, use: Use = "term") -> Value:
    with np.errstate(all="ignore"):
        if (value := _value(node, scope, use)) is None:
            raise InputError(f"{node.label} has no value. Leave it out.")
    return value


def inputs_of(node: Node, use: Use = "term") -> Iterator[tuple[Node, Use]]:
    """The variables outside any lag, and the outermost lags."""
    if isinstance(node, Variable) or is_call(node, "lag"):
        yield node, use
    elif isinstance(node, Call):
        for argument in node.arguments:
            yield from inputs_of(argument, _use_within(node, use))


def lags_in(node: Node, steps: int = 0) -> Iterator[tuple[str, int]]:
    """Each variable, with how many decision points back it is read."""
    if isinstance(node, Variable):
        yield node.label, steps
    elif isinstance(node, Call):
        if node.function == "lag":
            n = _by_name(node).get("n")
            steps += int(n.value) if isinstance(n, Literal) and n.label.isdecimal() else 1
        for argument in node.arguments:
            yield from lags_in(argument, steps)


def _by_name(call: Call) -> dict[str, Node]:
    return dict(zip((x.name for x in _parameters_for(call)), call.arguments, strict=True))


def _use_within(call: Call, use: Use) -> Use:
    if call.function in ("lag", "I"):
        return use
    if call.function in (*COMPARISONS, "%in%", "is.element"):
        listed = (
            x.arguments if isinstance(x, Call) and is_call(x, "c") else [x] for x in call.arguments
        )
        return "text" if any(map(_is_text, chain.from_iterable(listed))) else "numbers"
    if call.function in strings.FUNCTIONS:
        return "text"
    is_for_labels = (
        call.function in (*factors.FUNCTIONS, "is.na", "hashed") and call.function != "cut"
    )
    return "categories" if is_for_labels else "numbers"


def _is_text(node: Node) -> bool:
    return isinstance(node, Literal) and isinstance(node.value, str) and not node.is_word


def summaries_in(nodes: Iterable[Node]) -> list[str]:
    """The labels of the calls whose value in one row depends on the whole sample."""
    calls = (call for node in nodes for call in walk(node) if isinstance(call, Call))
    return list(dict.fromkeys(call.label for call in calls if _is_summary(call)))


def _is_summary(call: Call) -> bool:
    if call.function in ("lag", "hashed") or not _signature(call.function)[0]:
        return False
    given = _by_name(call)
    if call.function == "cut":  # one number counts the intervals
        breaks = given["breaks"]
        return not (is_call(breaks, "seq", ":", "c") and len(list(walk(breaks))) > 2)
    if call.function == "poly":
        return "raw" not in given or given["raw"].label not in _TRUE
    fixing = [given.get(name) for name in _FIXED_BY.get(call.function, ())]
    return not fixing or any(x is None or x.label in (*_TRUE, "NULL", "None") for x in fixing)


def _value(node: Node, scope: Scope, use: Use) -> Value | None:
    if isinstance(node, Literal):
        if isinstance(node.value, float):
            return Vector(np.array(node.value))
        return WORDS[node.value] if node.is_word else text(node.value)
    if isinstance(node, Variable) or (node.function == "lag" and scope.earlier is None):
        return scope.read(node.label, use)
    parameters, within = _parameters_for(node), _use_within(node, use)
    values = [_value(argument, scope, within) for argument in node.arguments]
    try:
        result = _apply(node.function, scope, list(zip(parameters, values, strict=True)))
    except InputError as error:
        raise InputError(f"in {node.label}, {error}") from None
    return result if isinstance(result, Vector | Basis | Coding) else Vector(np.asarray(result))


def _apply(
    name: str, scope: Scope, given: list[tuple[inspect.Parameter, Value | None]]
) -> Value | Floats:
    _check_lengths([x for parameter, x in given if parameter.annotation in _NEVER_LISTS])
    takes_scope, parameters = _signature(name)
    converted = [(p, _converted(p, x)) for p, x in given if x is not None or p.default is p.empty]
    named = {p.name: x for p, x in converted if p.kind != p.VAR_POSITIONAL}
    rest = [x for p, x in converted if p.kind == p.VAR_POSITIONAL]
    leading = [named.pop(parameters[0].name)] if rest else []
    if rest and parameters[1].kind != parameters[1].VAR_POSITIONAL:
        leading.append(named.pop(parameters[1].name))
    return FUNCTIONS[name](*[scope] * takes_scope, *leading, *rest, **named)


def _check_lengths(values: list[Value | None]) -> None:
    shapes = {x.values.shape for x in values if isinstance(x, Vector) and x.values.size != 1}
    if len(shapes) > 1 and any(len(shape) == 1 for shape in shapes):
        raise InputError(
            "R would recycle the list along the rows, which is seldom meant. To test for any of "
            "several values, write x %in% c(a, b)."
        )


def _converted(parameter: inspect.Parameter, value: Value | None) -> object:
    wanted, name = parameter.annotation, _in_r(parameter.name)
    if value is not None and wanted in (Value, Value | None):
        return value
    if not isinstance(value, Vector):
        raise InputError(f"{name} must be one column or value. Make each part a term of its own.")
    if wanted in _NEVER_LISTS:
        return value if wanted is Vector else value.numbers()
    if value.values.ndim > 1:
        raise InputError(f"{name} cannot be a column. Give it a value, or a list such as c(1, 2).")
    if wanted in (Listed, Listed | None):
        return value
    if wanted in (ListedNumbers, ListedNumbers | None):
        return value.numbers().ravel()
    if value.values.size != 1 or np.isnan(value.values).any():
        raise InputError(f"{name} must be one value.")
    if wanted in (str, str | None):
        return value.labels()[0]
    number = value.numbers().item()
    if wanted in (int, int | None):
        if not number.is_integer():
            raise InputError(f"{name} must be a whole number.")
        return int(number)
    return bool(number) if wanted in (bool, bool | None) else number


@cache
def _signature(name: str) -> tuple[bool, list[inspect.Parameter]]:
    """Whether the function takes the scope first, and its other parameters."""
    if name not in FUNCTIONS:
        near = get_close_matches(name, FUNCTIONS, n=1, cutoff=0.75)
        advice = f"Did you mean {near[0]}()? If not, make" if near else "Make"
        raise InputError(f"{name}() is not supported. {advice} its result a column of the data.")
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    return "scope" in parameters, [x for key, x in parameters.items() if key != "scope"]


def _parameters_for(call: Call) -> list[inspect.Parameter]:
    return _matched(call.function, call.keywords or ("",) * len(call.arguments))


@cache
def _matched(name: str, keywords: tuple[str, ...]) -> list[inspect.Parameter]:
    """Named arguments first, by any start that is unique; then the others, in order."""
    parameters = _signature(name)[1]
    rest = [x for x in parameters if x.kind == x.VAR_POSITIONAL]
    free = [x for x in parameters if x not in rest]
    named = {}
    for index, keyword in enumerate(keywords):
        if keyword and name != "c":
            key = _in_r(keyword.lower())
            found = [x for x in free if _in_r(x.name) == key]
            found = found or [x for x in free if _in_r(x.name).startswith(key)]
            if len(found) != 1:
                known = ", ".join(_in_r(x.name) for x in parameters if x not in rest)
                raise InputError(f"{name}() does not support {keyword}= here. It takes {known}.")
            named[index] = free.pop(free.index(found[0]))
    places = [x for x in free if x.kind != x.KEYWORD_ONLY] + rest * len(keywords)
    if len(keywords) - len(named) > len(places):
        raise InputError(f"{name}() has too many arguments. Name those after the first.")
    matched = [named.get(index) or places.pop(0) for index in range(len(keywords))]
    for parameter in free:
        if parameter.default is parameter.empty and parameter not in matched:
            raise InputError(f"{name}() needs its argument {_in_r(parameter.name)}.")
    return matched


def _in_r(name: str) -> str:
    return name.rstrip("_").replace("_", ".")
