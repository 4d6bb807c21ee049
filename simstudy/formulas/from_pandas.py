"""Methods of a pandas Series and functions of NumPy, which those libraries compute for us.

Nothing that the user typed is run. The tables below list each name that may be called, with the
arguments that it may be given, and those arguments are values that we worked out ourselves. A
method such as day.round(1) is the call `.round(day, 1)`.

The three tables differ in the rows that the library is given.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..arrays import Integers
from ..errors import InputError
from .from_numpy import UFUNCS
from .syntax import Call, Literal, Node, is_call
from .vectors import Basis, Scope, Value, Vector, alphabetical, as_datetimes, as_days, logical

if TYPE_CHECKING:  # pandas is slow to load, and most simulations do without it
    import pandas as pd

ATTRIBUTES = (
    *(".values", ".cat.codes", ".dt.days", ".dt.date", ".dt.year", ".dt.quarter", ".dt.month"),
    *(".dt.day", ".dt.dayofweek", ".dt.day_of_week", ".dt.weekday", ".dt.dayofyear"),
    *(".dt.day_of_year", ".dt.hour", ".dt.minute", ".dt.second"),
)


def _each(names: str, parameters: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), parameters)


# Each name has its parameters, in order. Those after * must be named.
# These get every row in which their columns are known, and are missing in the others.
ROW_BY_ROW = {
    **dict.fromkeys(ATTRIBUTES[1:], "x"),
    **_each(".abs .dt.day_name .dt.month_name .dt.normalize .dt.total_seconds", "x"),
    **_each(".str.lower .str.upper .str.title .str.capitalize .str.casefold .str.len", "x"),
    **_each(".str.isdigit .str.isnumeric .str.isalpha .str.islower .str.isupper", "x"),
    **_each(".add .sub .mul .div .truediv .floordiv .mod .pow .subtract .multiply", "x other"),
    **_each(".divide .rsub .rdiv .eq .ne .lt .le .gt .ge", "x other"),
    **_each(".str.strip .str.lstrip .str.rstrip", "x to_strip"),
    **_each(".str.startswith .str.endswith", "x pat na"),
    **_each(".str.match .str.fullmatch", "x pat case * na"),
    **_each(".map .apply", "x arg"),
    ".str.contains": "x pat case * na regex",
    ".str.replace": "x pat repl * case regex",
    ".str.slice": "x start stop step",
    ".str.get": "x i",
    ".str.count": "x pat",
    ".str.find": "x sub",
    ".astype": "x dtype",
    ".between": "x left right inclusive",
    ".clip": "x lower upper",
    ".isin": "x values",
    ".replace": "x to_replace value",
    ".round": "x decimals",
    **_each("np.invert np.bitwise_not np.bitwise_invert np.isreal np.real", "x"),
    **_each("np.ones_like np.zeros_like np.int32 np.int8 np.float32 np.double np.bool_", "x"),
    **_each("np.column_stack np.logical_and.reduce np.logical_or.reduce", "columns"),
    **_each("np.maximum.reduce np.minimum.reduce np.add.reduce", "columns"),
    **_each("np.bitwise_and np.bitwise_or np.bitwise_xor", "x y"),
    "np.select": "condlist choicelist default",
    "np.piecewise": "x condlist funclist",
    "np.choose": "x choices",
    "np.take": "choices indices",
    "np.full_like": "x fill_value",
}
# These get the sample, and give one value or a list.
SUMMARIES = {
    **_each(".mean .median .min .max .sum .count .nunique .skew .kurt", "x * skipna"),
    **_each(".std .var .sem", "x * ddof skipna"),
    ".quantile": "x q interpolation",
    **_each("np.count_nonzero np.size np.unique", "x"),
}
# These get the sample in order of person and time, and give a value for each of its rows.
RUNNING = {
    **_each(".cumsum .cumprod .cummax .cummin .cumcount .ffill .bfill", "x"),
    **_each("np.cumsum np.cumprod np.nancumsum np.gradient", "x"),
    **_each("np.maximum.accumulate np.minimum.accumulate np.add.accumulate", "x"),
    **_each(".diff .pct_change", "x periods"),
    ".shift": "x periods * fill_value",
    ".rank": "x * method ascending pct",
    ".transform": "x func",
    "np.diff": "x * prepend",
    "np.roll": "x shift",
    # The next ones only prepare for a method that follows, as in day.groupby(id).cumsum().
    ".groupby": "x by",
    ".rolling": "x window min_periods",
    ".expanding": "x min_periods",
    ".ewm": "x com span halflife alpha min_periods adjust",
}
PARAMETERS = ROW_BY_ROW | SUMMARIES | RUNNING
_PREPARING = (".groupby", ".rolling", ".expanding", ".ewm")
_BY_GROUP = (
    *("mean", "median", "min", "max", "sum", "count", "size", "nunique", "std", "var", "last"),
    *("first", "cumsum", "cumprod", "cummax", "cummin"),
)
_RENAMED = {"dayofweek": "day_of_week", "weekday": "day_of_week", "dayofyear": "day_of_year"}
_TYPES = re.compile(r"(u?int|float)(8|16|32|64)?|Int64|bool_?|str|object|category")


def is_running(call: Call) -> bool:
    """Tell whether a call's value in a row depends on where that row is among the others."""
    return call.function in RUNNING or _follows(call, *_PREPARING)


def crosses_people(call: Call) -> bool:
    """Tell whether a call runs on from one person's rows to the next's, with no .groupby()."""
    if not is_running(call) or call.function in (".rank", *_PREPARING):
        return False
    while _follows(call, ".rolling", ".expanding", ".ewm"):
        call = cast(Call, call.arguments[0])
    return not _follows(call, ".groupby")


def looks_ahead(call: Call) -> bool:
    """Tell whether a call's value in a row may depend on the same person's later rows."""
    given = arguments_of(call) if call.function in RUNNING else {}
    if "periods" in given:
        return not (isinstance(given["periods"], Literal) and given["periods"].label.isdecimal())
    if call.function == ".transform":
        statistic = given.get("func")
        return not (isinstance(statistic, Literal) and re.match("cum|first", str(statistic.value)))
    if call.function == ".rank":
        return _follows(call, ".groupby")
    return call.function in (".bfill", "np.roll", "np.gradient")


def _follows(call: Call, *methods: str) -> bool:
    return call.function[0] == "." and is_call(call.arguments[0], *methods)


def arguments_of(call: Call) -> dict[str, Node]:
    """Name each argument, and refuse any that the tables do not list."""
    in_order, _, only_named = (x.split() for x in PARAMETERS[call.function].partition("*"))
    given = {}
    for place, (keyword, node) in enumerate(zip(call.keywords, call.arguments, strict=True)):
        name = keyword or (in_order[place] if place < len(in_order) else "")
        if name not in in_order + only_named or name in given:
            fault = f"does not support {keyword}= here" if keyword else "has too many arguments"
            listed = PARAMETERS[call.function].replace("* ", "").replace(" ", ", ")
            raise InputError(f"{call.function}() {fault}. It takes {listed}.")
        given[name] = node
    return given


def computed(call: Call, scope: Scope, value_of: Callable[[Node], Value | None]) -> Vector | Basis:
    """Give the library the rows that the call's table says, and spread its answer over them."""
    if call.function in _PREPARING:
        raise InputError(f"{call.label} needs a method after it, such as .cumsum() or .mean().")
    values = {node: value_of(node) for node in _operands(call)}
    columns = [x.values for x in values.values() if isinstance(x, Vector) and x.values.ndim > 1]
    if call.function in SUMMARIES and _follows(call, ".groupby"):
        raise InputError(
            f'{call.label} has a row a group. Write .transform("{call.function[1:]}").'
        )
    is_summary = call.function in SUMMARIES and not is_running(call)
    shape: tuple[int, ...] = ()
    rows: Integers = np.zeros(1, np.intp)
    if columns and call.function in ROW_BY_ROW:
        missing = reduce(np.logical_or, map(np.isnan, columns))
        shape, rows = missing.shape, np.flatnonzero(~missing)
    elif columns:
        shape = scope.counted.shape
        rows = np.flatnonzero(scope.counted) if is_summary else scope.sequence()
    try:
        with warnings.catch_warnings(action="ignore"):
            operands = {node: _for_python(x, shape, rows) for node, x in values.items()}
            result = _from_python(_called(call, operands))
        return result if is_summary or not columns else _spread(result, shape, rows)
    except MemoryError:
        raise
    except Exception as error:  # the libraries have many ways to refuse an argument
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"in {call.label}, {reason}.") from None


def _operands(call: Call) -> list[Node]:
    """List what a call needs evaluated, looking inside its lists and dictionaries."""
    found: list[Node] = []
    for node in call.arguments:
        if isinstance(node, Call) and node.function in ("c", "dict", *_PREPARING):
            found += _operands(node)
        else:
            found.append(node)
    return found


def _argument(node: Node, operands: dict[Node, Any]) -> Any:
    if not isinstance(node, Call) or node in operands:
        return operands[node]
    if node.function in _PREPARING:
        return _called(node, operands)
    entries = [_argument(entry, operands) for entry in node.arguments]
    if node.function == "dict":
        return dict(zip(entries[::2], entries[1::2], strict=True))
    return entries


def _called(call: Call, operands: dict[Node, Any]) -> Any:
    given = {name: _argument(node, operands) for name, node in arguments_of(call).items()}
    given |= _vetted(call, given)
    named = {name: given.pop(name) for name in call.keywords if name}
    in_order = list(given.values())
    first, *path = (_RENAMED.get(name, name) for name in call.function.split("."))
    owner: Any = np if first == "np" else in_order.pop(0)
    if call.function in (".dt.days", ".dt.total_seconds"):  # a difference of dates is in days
        owner = (owner * 86_400_000).round().astype("int64").astype("timedelta64[ms]")
    elif call.function == ".replace" and owner.dtype == "category":
        owner = owner.astype(object)
    elif first == "" and type(owner) in (int, float):
        owner = np.float64(owner)
    member = reduce(getattr, path, owner)
    return member if call.function in ATTRIBUTES else member(*in_order, **named)


def _vetted(call: Call, given: dict[str, Any]) -> dict[str, Any]:
    """Check the arguments by which pandas could reach beyond the tables, or across rows."""
    if "dtype" in given:
        if not _TYPES.fullmatch(name := str(given["dtype"]).removeprefix("np.")):
            raise InputError("the type must be int, float, bool, str or category")
        return {"dtype": name}
    if "func" in given and str(given["func"]) not in _BY_GROUP:
        raise InputError(f"the statistic must be one of {', '.join(_BY_GROUP)}")
    if "arg" in given and not (call.function == ".map" and isinstance(given["arg"], dict)):
        if (function := UFUNCS.get(str(given["arg"]).removeprefix("np."))) is None:
            raise InputError("it takes a function such as np.log, or for .map() a dictionary")
        return {"arg": function}
    if any(hasattr(given.get(name), "iloc") for name in ("values", "choices", "to_replace")):
        raise InputError("it takes a list such as [1, 2], and not a column")
    if call.function == "np.piecewise":
        return {name: np.asarray(given[name]) for name in ("x", "condlist")}
    if call.function == "np.choose" and not np.any(given["x"] % 1):
        return {"x": given["x"].astype(int)}
    if "pat" in given and isinstance(given["pat"], list):
        return {"pat": tuple(given["pat"])}
    return {}


def _for_python(value: Value | None, shape: tuple[int, ...], rows: Integers) -> Any:
    """Make a column a Series of the chosen rows, and any other value a plain one or a list."""
    if value is None:
        return None
    if not isinstance(value, Vector):
        raise InputError("each argument must be one column or value")
    if value.values.ndim > 1:
        return _series(replace(value, values=np.broadcast_to(value.values, shape).ravel()[rows]))
    entries = _series(replace(value, values=value.values.ravel())).tolist()
    entries = [int(x) if isinstance(x, float) and x.is_integer() else x for x in entries]
    return entries if value.values.ndim else entries[0]


def _series(x: Vector) -> "pd.Series":
    import pandas as pd

    if x.has_labels:
        codes = np.nan_to_num(x.values, nan=-1).astype(np.intp)
        labels = pd.Categorical.from_codes(codes, pd.Index(x.levels), x.kind == "ordered")
        return pd.Series(labels.remove_unused_categories())
    if x.is_date:
        return pd.Series(as_datetimes(x.values))
    is_boolean = x.kind == "logical" and not np.isnan(x.values).any()
    return pd.Series(x.values.astype(bool) if is_boolean else x.values)


def _from_python(result: Any) -> Vector | Basis:
    import pandas as pd

    if np.ndim(result) == 2:
        return Basis(np.asarray(result, float), first=0)
    if isinstance(getattr(result, "index", None), pd.MultiIndex):  # as from .groupby().rolling()
        result = result.set_axis(result.index.get_level_values(-1)).sort_index()
    series = pd.Series(result).infer_objects()
    contents = pd.api.types.infer_dtype(series)
    if contents in ("datetime64", "date"):
        vector = Vector(as_days(pd.to_datetime(series).to_numpy()), is_date=True)
    elif contents == "timedelta64":
        vector = Vector((series / pd.Timedelta(days=1)).to_numpy(float))
    elif contents in ("categorical", "string"):
        labels = pd.Categorical(series)
        levels = [re.sub(r"^(-?\d+)\.0$", r"\1", str(level)) for level in labels.categories]
        order = alphabetical(set(levels)) if contents == "string" else ()
        vector = Vector(np.where(labels.codes < 0, np.nan, labels.codes), "text")
        vector = vector.renamed(levels, order)
    else:
        numbers = series.to_numpy(float, na_value=np.nan)
        vector = logical(numbers) if contents == "boolean" else Vector(numbers)
    return vector if np.ndim(result) else replace(vector, values=vector.values.reshape(()))


def _spread(result: Vector | Basis, shape: tuple[int, ...], rows: Integers) -> Vector | Basis:
    """Put the values back in their rows, and leave the other rows missing."""
    if result.values.shape[:1] != rows.shape:
        raise InputError("it does not give a value for each row")
    values = np.full((*shape, *result.values.shape[1:]), np.nan)
    values.reshape(-1, *result.values.shape[1:])[rows] = result.values
    return replace(result, values=values)
