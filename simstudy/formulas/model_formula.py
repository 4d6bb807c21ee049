"""A formula or a condition as the user typed it, parsed and evaluated.

The second half finds the terms that +, -, :, *, /, ^ and %in% stand for (see R's ?formula).
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Booleans, Floats
from ..errors import InputError
from .evaluation import evaluate, inputs_of, lags_in, summaries_in
from .from_pandas import crosses_people, is_running, looks_ahead
from .parser import Names, parse
from .syntax import COMPARISONS, Call, Literal, Node, Variable, is_call, walk
from .vectors import Basis, Coding, Scope, Use, Vector, on_rows

Frame = dict[Node, Vector | Basis]  # R's model frame: the value of each expression in the terms
Points = dict[str, Vector]  # by label, the value of each input in some rows, shape (N,)
Term = tuple[Node, ...]  # the expressions that it multiplies; () is the intercept

_CROSSING = (":", "*", "/", "%in%")
_OPERATORS = ("+", "-", "^", *_CROSSING)
_CONDITIONS = (*COMPARISONS, "&", "|", "!")


@dataclass(frozen=True, eq=False)
class Formula:
    role: str  # what messages call it
    terms: dict[Term, float]  # each with the number that multiplies it
    expressions: tuple[Node, ...]  # what the terms multiply, in the order written
    summaries: list[str]  # calls such as mean(age), by which one row's terms depend on all rows

    @staticmethod
    def of(role: str, given: str | Sequence[str] | None, names: Names) -> "Formula":
        """Parse a formula, or a list of its terms. A variable's exact name needs no quoting."""
        parts = given if isinstance(given, list | tuple) else [] if given is None else [given]
        tree: Node = Literal(1.0, "1")
        with in_role(role):
            for part in filter(None, (str(x).strip().removeprefix("~").strip() for x in parts)):
                is_name = part in names.known and part not in ("0", "1")
                node = Variable(names.find(part)) if is_name else parse(part, names)
                if isinstance(node, Call) and node.function == "-" and len(node.arguments) == 1:
                    tree = Call("-", (tree, *node.arguments))
                else:
                    tree = Call("+", (tree, node))
            terms = expand(tree)
            written = tuple(dict.fromkeys(expressions_in(tree)))
            summaries = summaries_in(written)
        if not terms:
            raise InputError(f"{role} has no terms. Use 1 for an intercept alone.")
        return Formula(role, terms, written, summaries)

    @cached_property
    def inputs(self) -> dict[Node, Use]:
        """Return the variables that the formula uses as they are now, and its lags."""
        with in_role(self.role):
            return dict(pair for node in self.expressions for pair in inputs_of(node))

    @cached_property
    def lags(self) -> dict[str, set[int]]:
        """Return how many decision points back each variable is read; 0 is now."""
        with in_role(self.role):
            found = [pair for node in self.expressions for pair in lags_in(node)]
        return {name: {steps for other, steps in found if other == name} for name, _ in found}

    @property
    def calls(self) -> list[Call]:
        return [x for node in self.expressions for x in walk(node) if isinstance(x, Call)]

    @property
    def tied_to_rows(self) -> list[str]:
        """List the calls that have no value at a new point, such as a group's mean."""
        return [x.label for x in self.calls if x.function == "ave" or is_running(x)]

    def frame(self, scope: Scope) -> Frame:
        frame: Frame = {}
        with in_role(self.role):
            for node in self.expressions:
                scope.check_room(scope.counted.size)
                frame[node] = _column(node, scope)
                scope = replace(scope, room=scope.room - frame[node].values.size)
        return frame

    def points(self, scope: Scope, rows: Booleans) -> Points:
        with in_role(self.role):
            found = {node.label: evaluate(node, scope, use) for node, use in self.inputs.items()}
        vectors = {label: x for label, x in found.items() if isinstance(x, Vector)}
        return {label: replace(x, values=on_rows(x.values, rows)) for label, x in vectors.items()}

    def frame_at(self, points: Points, sample: Points) -> tuple[Frame, Booleans]:
        """Return the frame of the sample followed by the points, and which rows are the points.

        Summaries come from the sample alone, as in R's predict().
        """
        both = {
            label: replace(x, values=np.append(x.values, points[label].values)[None])
            for label, x in sample.items()
        }
        label = next(iter(sample))
        is_new = np.arange(both[label].values.size)[None] >= sample[label].values.size
        scope = Scope(lambda label, _: both[label], ~is_new, None, runs_over_all=True)
        return self.frame(scope), is_new

    def check_known_before(self, treatment_and_outcome: Sequence[str]) -> None:
        """Adjusting for something that the treatment can change would bias the estimate."""
        with in_role(self.role):
            for call in self.calls:
                _check_direction(call, treatment_and_outcome)
        for name in treatment_and_outcome:
            if 0 in self.lags.get(name, ()):
                raise InputError(
                    f"{self.role} must be known before the treatment is assigned, and {name} is "
                    f"not. Leave it out, or use lag({name})."
                )


def _check_direction(call: Call, treatment_and_outcome: Sequence[str]) -> None:
    """Question a call that reads later rows, or that runs on from one person to the next."""
    if looks_ahead(call):
        for name in (name for name in variables_in(call) if name in treatment_and_outcome):
            raise InputError(
                f"{call.label} reads later rows, where even a lag of {name} follows the "
                f"treatment. Use earlier rows alone, as lag({name}) does."
            )
    if looks_ahead(call) or call.function == "ave":
        warnings.warn(
            f"{call.label} draws on a group's later rows too. If the treatment can change those, "
            "the estimates are biased.",
            stacklevel=2,
        )
    elif crosses_people(call):
        warnings.warn(
            f"{call.label} runs down all the rows, from one person on to the next. To stay within "
            "a person, use lag(x), or in a real trial x.groupby(id).cumsum() and its like.",
            stacklevel=2,
        )


def missing_in(value: Vector | Basis) -> Booleans:
    missing = np.isnan(value.values)
    return np.asarray(missing.any(axis=-1)) if isinstance(value, Basis) else missing


def variables_in(node: Node) -> list[str]:
    return list(dict.fromkeys(x.label for x in walk(node) if isinstance(x, Variable)))


def condition(node: Node, scope: Scope) -> Floats:
    """Return 1, 0 or NaN on each row, for an expression such as `steps > 0`."""
    value = _column(node, scope)
    if isinstance(value, Basis):
        raise InputError(f"{node.label} is no condition. Write one such as steps > 0.")
    return value.numbers()


@contextmanager
def in_role(role: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{role}: {str(error).removeprefix(f'{role}: ')}") from None
    except RecursionError:
        raise InputError(f"{role} is too long or too deeply nested. Simplify it.") from None


def _column(node: Node, scope: Scope) -> Vector | Basis:
    value = evaluate(node, scope)
    if isinstance(value, Coding) or value.values.ndim < (3 if isinstance(value, Basis) else 2):
        advice = " For each row's own, use pmin or pmax." if is_call(node, "min", "max") else ""
        raise InputError(f"{node.label} is the same in every row. Use a column in it.{advice}")
    return value


def expand(formula: Node) -> dict[Term, float]:
    """Return the intercept if there is one, then main effects, then interactions by their order.

    Each comes with the number that multiplies it, which is 1 except in a term such as 2:day.
    """
    intercept = [True]
    written = _terms(formula, intercept, adding=True)
    scales = {
        tuple(x for x in term if not _scale_in(x)): math.prod(_scale_in(x) or 1 for x in term)
        for term in written
    }
    if len(_distinct(scales)) < len(written):
        raise InputError("in a formula : joins terms. Put arithmetic inside I(), as I(2 * day).")
    for term in (term for term, scale in scales.items() if scale != 1):
        warnings.warn(
            f"{':'.join(x.label for x in term)} is multiplied by {scales[term]:g}, though its "
            "coefficient's name does not show it. Put arithmetic inside I(), as I(2 * day).",
            stacklevel=2,
        )
    terms = sorted(scales, key=len)
    return {term: scales.get(term, 1) for term in ([(), *terms] if intercept[-1] else terms)}


def _scale_in(node: Node) -> float | None:
    """Return a number other than 0 and 1, to which R gives no meaning outside a call."""
    if isinstance(node, Literal) and isinstance(node.value, float) and node.value not in (0, 1):
        return node.value
    return None


def expressions_in(formula: Node) -> Iterator[Node]:
    """Yield what the operators join. As in R, one whose terms were all removed still counts."""
    if isinstance(formula, Call) and formula.function in _OPERATORS:
        for argument in formula.arguments:
            yield from expressions_in(argument)
    elif not isinstance(formula, Literal):
        yield formula


def _terms(node: Node, intercept: list[bool], adding: bool) -> list[Term]:
    """Each 0 or 1 on the way appends to `intercept`, and the last one decides."""
    if isinstance(node, Literal):
        if node.value not in (0, 1):
            raise InputError(f"{node.label} is no term. Put arithmetic inside I(), as I(day - 7).")
        intercept.append((node.value == 1) == adding)
        return []
    if not isinstance(node, Call) or node.function not in _OPERATORS:
        _question(node)
        return [(node,)]
    sign, (*first, last) = node.function, node.arguments
    if sign == ":" and any(map(_scale_in, node.arguments)):
        sides: list[list[Term]] = [
            [(x,)] if _scale_in(x) else _terms(x, intercept, adding) for x in node.arguments
        ]
        if all(sides) and not all(map(_scale_in, node.arguments)):
            return _crossed(*sides)
    left = _terms(first[0], intercept, adding) if first else []
    if sign == "^":
        return _power(node, left)
    if sign in _CROSSING and any(isinstance(x, Literal) or is_call(x, "c") for x in node.arguments):
        raise InputError(f"in a formula {sign} joins terms. Write I({node.label}).")
    right = _terms(last, intercept, adding != (sign == "-"))
    if sign == "-":
        return _without(left, right)
    if sign == "+":
        return _distinct(left + right)
    if not left or not right:
        raise InputError(f"one side of {node.label} has no terms. Put arithmetic inside I().")
    if sign == "%in%":
        return _crossed(left, [_joined(right)])
    if sign == "/":
        return _distinct(left + _crossed([_joined(left)], right))
    return _distinct((left + right if sign == "*" else []) + _crossed(left, right))


def _power(node: Call, terms: list[Term]) -> list[Term]:
    power = node.arguments[1]
    order = power.value if isinstance(power, Literal) else ""
    if len(terms) < 2 or isinstance(order, str) or not order.is_integer() or order < 1:
        raise InputError(f"in a formula {node.label} is no power. Write I({node.label}).")
    crossed = terms
    for _ in range(1, min(int(order), len(terms))):
        crossed = _crossed(terms, crossed)
    return crossed


def _without(terms: list[Term], removed: list[Term]) -> list[Term]:
    present = set(map(frozenset, terms))
    for term in removed:
        if frozenset(term) not in present:
            warnings.warn(
                f"In a formula - removes a term, and {':'.join(x.label for x in term)} was not "
                "there to remove. To subtract, write I(a - b).",
                stacklevel=2,
            )
    gone = set(map(frozenset, removed))
    return [term for term in terms if frozenset(term) not in gone]


def _question(node: Node) -> None:
    """R takes a bare condition for one term, however much it swallows."""
    if not isinstance(node, Call) or node.function not in _CONDITIONS:
        return
    first, last = node.arguments[0], node.arguments[-1]
    if node.function == "|" and isinstance(last, Variable) and not is_call(first, *_CONDITIONS):
        raise InputError(
            "there are no random effects, so `|` has no use here. Name each term, as in z + age; "
            f"for `or`, write I({node.label})."
        )
    if any(is_call(x, "+", "*", ":") for x in node.arguments):
        warnings.warn(
            f"As in R, all of {node.label} is one term. Put each condition inside I().",
            stacklevel=2,
        )


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(_joined([a, b]) for a in left for b in right)


def _joined(terms: list[Term]) -> Term:
    return tuple(dict.fromkeys(node for term in terms for node in term))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        limits.check("The number of terms", len(found), limits.FORMULA_COLUMNS, "Use fewer.")
    return list(found.values())
