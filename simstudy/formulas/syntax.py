"""An expression as a tree, and the label that it has in results.

As in R, an operator is a call: `a + b` is `Call("+", (a, b))`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Literal:
    """A literal is a number, a text, or a word such as TRUE or pi."""

    value: float | str
    label: str = field(compare=False)
    is_word: bool = False


@dataclass(frozen=True)
class Variable:
    label: str


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[str, ...] = ()  # one for each argument, "" if it has none; () for an operator
    typed: str = field(default="", compare=False)  # a label that replaces the regular one

    @property
    def label(self) -> str:
        if self.typed:
            return self.typed
        if self.keywords or not self.arguments:
            pairs = zip(self.keywords, self.arguments, strict=True)
            inside = ", ".join(f"{key}={x.label}" if key else x.label for key, x in pairs)
            return f"{self.function}({inside})"
        if len(self.arguments) == 1:
            return self.function + self._operand(0)
        sign = ":" if self.function == ":" else f" {_SHOWN.get(self.function, self.function)} "
        return self._operand(0) + sign + self._operand(1)

    def _operand(self, side: int) -> str:
        """Brackets go wherever a reader of R or of Python would need them."""
        operand = self.arguments[side]
        if not isinstance(operand, Call) or operand.keywords or not operand.arguments:
            return operand.label
        inner, outer = _strength(operand), _strength(self)
        if self.function in ("!", "%in%", ":"):
            is_clear = (self.function, operand.function) == ("%in%", ":")
        elif (operand.function in COMPARISONS) and self.function in ("&", "|"):
            is_clear = False
        else:
            chaining_side = 1 if self.function == "^" else 0
            chains = side == chaining_side and self.function not in COMPARISONS
            is_clear = inner > outer or (inner == outer and chains)
        return operand.label if is_clear else f"({operand.label})"


Node = Literal | Variable | Call

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# Coefficients' names are public, and have always had these spellings.
_SHOWN = {"^": "**", "%%": "%", "%/%": "//"}
_LOOSEST_FIRST = (
    *(("!",), ("|",), ("&",), (*COMPARISONS, "%in%"), (":",)),
    *(("+", "-"), ("*", "/", "%%", "%/%"), ("sign",), ("^",)),
)


def _strength(call: Call) -> int:
    name = "sign" if len(call.arguments) == 1 and call.function != "!" else call.function
    return next(rank for rank, names in enumerate(_LOOSEST_FIRST) if name in names)


def bracketed(node: Node) -> str:
    """Return the label as it must stand before a method: day, but (day / 7)."""
    is_operator = isinstance(node, Call) and node.arguments and not node.keywords
    return f"({node.label})" if is_operator or isinstance(node, Literal) else node.label


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def walk(node: Node, into_lags: bool = True) -> Iterator[Node]:
    """Yield the node and all below it, from left to right."""
    yield node
    if isinstance(node, Call) and (into_lags or node.function != "lag"):
        for argument in node.arguments:
            yield from walk(argument, into_lags)
