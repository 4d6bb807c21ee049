"""The value of an expression.

The functions are plain Python. Their annotations say what each argument must be, and this module
matches the arguments to them as R would, and converts them.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from . import arithmetic, bases, factors, from_numpy, from_pandas, summaries, text_and_dates
from .syntax import COMPARISONS, Call, Literal, Node, Variable, is_call, walk
from .text_and_dates import KEEPING_DATES, OF_DATES, OF_TEXT
from .vectors import WORDS, Basis, Coding, Listed, ListedNumbers, Scope, Use, Value, Vector, text

FUNCTIONS: dict[str, Callable[..., Value | Floats]] = {
    **{**arithmetic.FUNCTIONS, **factors.FUNCTIONS, **summaries.FUNCTIONS, **bases.FUNCTIONS},
    **{**OF_TEXT, **OF_DATES, **from_numpy.FUNCTIONS},
}
NAMES = {*FUNCTIONS, *from_pandas.PARAMETERS}
_MATCHING = ("==", "!=", "%in%", "is.element")
# In these, text beside a date stands for a date.
_TAKING_DATES = (*COMPARISONS, *_MATCHING, "between", "cut", "+", "-", "pmin", "pmax")
_NEVER_LISTS = (Floats, Floats | None, Vector, Vector | None)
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
    """Yield the variables outside any lag, and the outermost lags."""
    if isinstance(node, Variable) or is_call(node, "lag"):
        yield node, use
    elif isinstance(node, Call):
        for argument in node.arguments:
            yield from inputs_of(argument, _use_within(node, use))


def lags_in(node: Node, steps: int = 0) -> Iterator[tuple[str, int]]:
    """Yield each variable, with how many decision points back it is read.

    A call that reads later rows can undo any lag, so its variables count as read now.
    """
    if isinstance(node, Variable):
        yield node.label, steps
    elif isinstance(node, Call) and from_pandas.looks_ahead(node):
        yield from ((x.label, 0) for x in walk(node) if isinstance(x, Variable))
    elif isinstance(node, Call):
        if node.function == "lag":
            n = _by_name(node).get("n")
            steps += int(n.value) if isinstance(n, Literal) and n.label.isdecimal() else 1
        for argument in node.arguments:
            yield from lags_in(argument, steps)


def _by_name(call: Call) -> dict[str, Node]:
    return dict(zip((x.name for x in _parameters_for(call)), call.arguments, strict=True))


def _use_within(call: Call, use: Use) -> Use:
    if call.function in ("lag", "I") or (use == "dates" and call.function in KEEPING_DATES):
        return use
    if call.function in OF_DATES or call.function.startswith(".dt."):
        has_format = call.function.startswith("as.") and "format" in _by_name(call)
        return "text" if has_format else "dates"
    if call.function in _TAKING_DATES and any(map(_is_date, _listed(call))):
        return "dates"
    if call.function in ("<", "<=", ">", ">=") and any(map(_is_text, call.arguments)):
        return "dates"  # a column that holds none is then read as it would be otherwise
    if call.function in (*_MATCHING, ".isin", ".map", ".eq", ".ne"):
        keys = _listed(call, every=2 if call.function == ".map" else 1)
        return "text" if any(map(_is_text, keys)) else "numbers"
    if call.function in OF_TEXT or call.function.startswith(".str."):
        return "text"
    is_for_labels = call.function in (*factors.FUNCTIONS, "is.na", "hashed", ".cat.codes")
    return "categories" if is_for_labels and call.function != "cut" else "numbers"


def _listed(call: Call, every: int = 1) -> Iterator[Node]:
    """Yield the arguments, with each list or dictionary opened."""
    for node in call.arguments:
        if isinstance(node, Call) and node.function in ("c", "dict"):
            yield from node.arguments[::every]
        else:
            yield node


def _is_date(node: Node) -> bool:
    if isinstance(node, Literal):
        return isinstance(node.value, str) and text_and_dates.read_date(node.value) is not None
    return is_call(node, "as.Date", "as.POSIXct")


def _is_text(node: Node) -> bool:
    return isinstance(node, Literal) and isinstance(node.value, str) and not node.is_word


def summaries_in(nodes: Iterable[Node]) -> list[str]:
    """List the labels of the calls whose value in one row depends on the whole sample."""
    calls = (call for node in nodes for call in walk(node) if isinstance(call, Call))
    return list(dict.fromkeys(call.label for call in calls if _is_summary(call)))


def _is_summary(call: Call) -> bool:
    if call.function in from_pandas.PARAMETERS:
        return call.function not in from_pandas.ROW_BY_ROW
    if call.function in ("lag", "hashed", "dict") or not _signature(call.function)[0]:
        return False
    given = _by_name(call)
    if call.function == "cut":  # one number counts the intervals
        breaks = given["breaks"]
        return not (is_call(breaks, "seq", ":", "c", "as.Date") and len(list(walk(breaks))) > 2)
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
    within = _use_within(node, use)
    if node.function in from_pandas.PARAMETERS:
        return from_pandas.computed(node, scope, partial(_value, scope=scope, use=within))
    parameters = _parameters_for(node)
    # A lag reads unavailable points too, so np.cumsum inside it must have a value there.
    inner = replace(scope, runs_over_all=True) if node.function == "lag" else scope
    values = [_value(argument, inner, within) for argument in node.arguments]
    if within == "numbers" and _may_be_dates(node.function, values):
        # Only now is it clear that the time column is wanted as dates, and not as days of study.
        within, values = "dates", [_value(argument, inner, "dates") for argument in node.arguments]
    try:
        if within == "dates" and node.function in _TAKING_DATES:
            values = _as_dates(node.function, parameters, values)
        result = _apply(node.function, scope, list(zip(parameters, values, strict=True)))
    except InputError as error:
        raise InputError(f"in {node.label}, {error}") from None
    if isinstance(result, Basis | Coding):
        return result
    result = result if isinstance(result, Vector) else Vector(np.asarray(result))
    if node.function in KEEPING_DATES:
        dates = [x for x in values if isinstance(x, Vector) and x.is_date]
        is_difference = node.function == "-" and len(dates) == 2
        if dates and result.kind == "number" and not is_difference:
            return replace(result, is_date=True)
    return result


def _may_be_dates(function: str, values: list[Value | None]) -> bool:
    """Tell whether an operand is a date, or text that can serve here only as one."""
    if function not in _TAKING_DATES:
        return False
    vectors = [x for x in values if isinstance(x, Vector)]
    if function in _MATCHING:
        return any(x.is_date or text_and_dates.spells_dates(x) for x in vectors)
    return any(x.is_date or x.kind == "text" for x in vectors)


def _as_dates(
    function: str, parameters: list[inspect.Parameter], values: list[Value | None]
) -> list[Value | None]:
    """Read the text among a comparison's operands as dates, if any operand is a date."""
    operands = [
        x
        for parameter, x in zip(parameters, values, strict=True)
        if isinstance(x, Vector) and parameter.name != "labels"
    ]
    texts = [x for x in operands if x.has_labels]
    if not any(x.is_date for x in operands) and not all(map(text_and_dates.spells_dates, texts)):
        return values
    dates = {x: text_and_dates.as_time(x) for x in operands if x.is_date or x.has_labels}
    if texts and len(dates) < len(operands) and function in (*COMPARISONS, "%in%", "between"):
        raise InputError("it compares a date with a number. Give a column of dates.")
    return [dates.get(x, x) if isinstance(x, Vector) else x for x in values]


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
    function = partial(FUNCTIONS[name], scope) if takes_scope else FUNCTIONS[name]
    return function(*leading, *rest, **named)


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
        return value if wanted in (Vector, Vector | None) else value.numbers()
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
    """Return whether the function takes the scope first, and its other parameters."""
    if name == "dict":
        raise InputError("a dictionary can stand only in .map() or .replace().")
    if name not in FUNCTIONS:
        near = get_close_matches(name, sorted(NAMES), n=1, cutoff=0.75)
        advice = f"Did you mean {near[0]}()? If not, make" if near else "Make"
        raise InputError(f"{name}() is not supported. {advice} its result a column of the data.")
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    return "scope" in parameters, [x for key, x in parameters.items() if key != "scope"]


def _parameters_for(call: Call) -> list[inspect.Parameter]:
    return _matched(call.function, call.keywords or ("",) * len(call.arguments))


@cache
def _matched(name: str, keywords: tuple[str, ...]) -> list[inspect.Parameter]:
    """Match named arguments first, by any start that is unique; then the others, in order."""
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
