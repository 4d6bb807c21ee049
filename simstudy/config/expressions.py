"""Values tied to other keys, such as `${truth.aspn} * ${factor.r}`."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import cache

import numpy as np

from ..arrays import Floats
from ..errors import InputError

_REFERENCE = re.compile(r"\$\{\s*([\w.]+)\s*\}")


def _in_decimal(function: Callable[..., Decimal], arguments: int) -> Callable[..., Floats]:
    """Processors differ in the last bit of exp, log and powers, and an id must not."""

    def one(*numbers: float) -> float:
        return float(function(*map(Decimal, numbers)))

    return lambda *arrays: np.asarray(np.frompyfunc(one, arguments, 1)(*arrays), dtype=float)


_DECIMAL = Context(prec=40, traps=[])
_OPERATIONS: dict[object, Callable[..., Floats]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _in_decimal(_DECIMAL.power, 2),
    ast.USub: operator.neg,
    "exp": _in_decimal(_DECIMAL.exp, 1),
    "log": _in_decimal(_DECIMAL.ln, 1),
}


@dataclass(frozen=True)
class Expression:
    text: str

    @staticmethod
    def is_one(value: object) -> bool:
        return isinstance(value, str) and any(mark in value for mark in ("${", "exp(", "log("))

    @property
    def references(self) -> list[str]:
        return _REFERENCE.findall(self.text)

    def evaluate(self, lookup: Callable[[str], object]) -> object:
        names = self.references
        if _REFERENCE.fullmatch(self.text.strip()):
            return lookup(names[0])
        given = {f"_{i}": lookup(name) for i, name in enumerate(names)}
        try:
            with np.errstate(all="ignore"):
                result = _evaluate(_parse(self.text), given)
        except (SyntaxError, KeyError, ValueError, TypeError, RecursionError):
            raise InputError(
                f"{self.text!r} cannot be worked out. An expression takes numbers, lists, "
                "${keys} that hold numbers, + - * / **, exp() and log()."
            ) from None
        # 1.2 × 1.5 should be the same setting as a typed 1.8.
        return np.reshape([float(f"{x:.14g}") for x in result.flat], result.shape).tolist()


@cache
def _parse(text: str) -> ast.expr:
    numbers = iter(range(len(text)))
    return ast.parse(_REFERENCE.sub(lambda _: f"_{next(numbers)}", text.strip()), mode="eval").body


def _evaluate(node: ast.expr, given: dict[str, object]) -> Floats:
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.array(value, dtype=float)
        case ast.Name(id=name):
            return np.asarray(given[name], dtype=float)
        case ast.List(elts=items):
            return np.array([_evaluate(item, given) for item in items])
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATIONS[type(op)](_evaluate(left, given), _evaluate(right, given))
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATIONS[type(op)](_evaluate(operand, given))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return _OPERATIONS[name](_evaluate(argument, given))
    raise ValueError(node)
