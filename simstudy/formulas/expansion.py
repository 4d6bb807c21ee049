"""The terms that a formula's +, -, :, *, /, ^ and %in% stand for (see R's ?formula)."""

import math
import warnings
from collections.abc import Iterable, Iterator

from .. import limits
from ..errors import InputError
from .syntax import COMPARISONS, Call, Literal, Node, Variable, is_call

Term = tuple[Node, ...]  # the expressions that it multiplies; () is the intercept

_CROSSING = (":", "*", "/", "%in%")
_OPERATORS = ("+", "-", "^", *_CROSSING)
_CONDITIONS = (*COMPARISONS, "&", "|", "!")


def expand(formula: Node) -> dict[Term, float]:
    """The intercept if there is one, then main effects, then interactions by their order.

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
    """A number other than 0 and 1, to which R gives no meaning outside a call."""
    if isinstance(node, Literal) and isinstance(node.value, float) and node.value not in (0, 1):
        return node.value
    return None


def expressions_in(formula: Node) -> Iterator[Node]:
    """What the operators join. As in R, one whose terms were all removed still counts."""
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
