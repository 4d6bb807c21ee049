"""A formula or a condition as the user typed it, parsed and evaluated."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Booleans, Floats
from ..errors import InputError
from .evaluation import evaluate, inputs_of, lags_in, summaries_in
from .expansion import Term, expand, expressions_in
from .parser import Names, parse
from .syntax import Call, Literal, Node, Variable, is_call, walk
from .vectors import Basis, Coding, Scope, Use, Vector, on_rows

Frame = dict[Node, Vector | Basis]  # R's model frame: the value of each expression in the terms
Points = dict[str, Vector]  # by label, the value of each input in some rows, shape (N,)


@dataclass(frozen=True, eq=False)
class Formula:
    role: str  # what messages call it
    terms: dict[Term, float]  # each with the number that multiplies it
    expressions: tuple[Node, ...]  # what the terms multiply, in the order written
    summaries: list[str]  # calls such as mean(age), by which one row's terms depend on all rows

    @staticmethod
    def of(role: str, given: str | Sequence[str] | None, names: Names) -> "Formula":
        """From a formula, or a list of its terms. A variable's exact name needs no quoting."""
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
        """The variables that it uses as they are now, and its lags."""
        with in_role(self.role):
            return dict(pair for node in self.expressions for pair in inputs_of(node))

    @cached_property
    def lags(self) -> dict[str, set[int]]:
        """For each variable, how many decision points back it is read; 0 is now."""
        with in_role(self.role):
            found = [pair for node in self.expressions for pair in lags_in(node)]
        return {name: {steps for other, steps in found if other == name} for name, _ in found}

    @property
    def group_summaries(self) -> list[str]:
        return [label for label in self.summaries if label.startswith("ave(")]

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
        """The frame of the sample followed by the points, and which rows are the points.

        Summaries come from the sample alone, as in R's predict().
        """
        both = {
            label: replace(x, values=np.append(x.values, points[label].values)[None])
            for label, x in sample.items()
        }
        label = next(iter(sample))
        is_new = np.arange(both[label].values.size)[None] >= sample[label].values.size
        return self.frame(Scope(lambda label, _: both[label], ~is_new, None)), is_new

    def check_known_before(self, treatment_and_outcome: Sequence[str]) -> None:
        """Adjusting for something that the treatment can change would bias the estimate."""
        for name in treatment_and_outcome:
            if 0 in self.lags.get(name, ()):
                raise InputError(
                    f"{self.role} must be known before the treatment is assigned, and {name} is "
                    f"not. Leave it out, or use lag({name})."
                )
        for label in self.group_summaries:
            warnings.warn(
                f"{label} draws on a group's later rows too. If the treatment can change those, "
                "the estimates are biased.",
                stacklevel=2,
            )


def missing_in(value: Vector | Basis) -> Booleans:
    missing = np.isnan(value.values)
    return np.asarray(missing.any(axis=-1)) if isinstance(value, Basis) else missing


def variables_in(node: Node) -> list[str]:
    return list(dict.fromkeys(x.label for x in walk(node) if isinstance(x, Variable)))


def condition(node: Node, scope: Scope) -> Floats:
    """1, 0 or NaN on each row, for an expression such as `steps > 0`."""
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
    if isinstance(value, Coding) or value.values.ndim < 2 + isinstance(value, Basis):
        advice = " For each row's own, use pmin or pmax." if is_call(node, "min", "max") else ""
        raise InputError(f"{node.label} is the same in every row. Use a column in it.{advice}")
    return value
