"""A formula evaluated on the rows of a fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..errors import InputError
from ..formulas.encoding import Encoding
from ..formulas.model_formula import Formula, Frame, Points
from ..formulas.syntax import Call, is_call, walk
from ..formulas.vectors import Scope, Vector
from .columns import Columns


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    formula: Formula
    encoding: Encoding
    matrix: Floats  # (N, terms)
    inputs: Points  # its variables and lags, on the N rows
    made: Points  # the categories that it makes of them
    _sample: Points  # the inputs on the rows that summaries come from
    _in_sample: Integers  # (N,) where each row is among those

    @staticmethod
    def of(
        formula: Formula, frame: Frame, scope: Scope, used: Integers, columns: Columns
    ) -> "ModelMatrix":
        """`used` lists rows of the table, in the order of the fit."""
        everywhere = np.ones(scope.counted.shape, bool)
        is_used = np.isin(np.arange(everywhere.size), used)
        encoding = Encoding.of(formula, frame, is_used[None])
        matrix = encoding.matrix(frame, everywhere)
        _check_finite(formula.role, encoding.names, matrix, is_used, columns)
        sample, in_sample = formula.points(scope, scope.counted), scope.counted.cumsum()[used] - 1
        inputs = {label: replace(x, values=x.values[in_sample]) for label, x in sample.items()}
        made = {
            node.label: replace(x, values=x.values[0, used])
            for node, x in frame.items()
            if isinstance(x, Vector) and x.has_labels
        }
        return ModelMatrix(formula, encoding, matrix[used], inputs, made, sample, in_sample)

    @property
    def names(self) -> list[str]:
        return self.encoding.names

    def is_category(self, label: str) -> bool:
        calls = (x for node in self.formula.expressions for x in walk(node) if isinstance(x, Call))
        is_wrapped = any(
            is_call(x, "C", "factor", "relevel", "ordered", "as.ordered", "interaction", "addNA")
            and label in (argument.label for argument in x.arguments)
            for x in calls
        )
        own = self.inputs[label]
        return is_wrapped or own.has_labels or len(np.unique(own.values)) <= 2

    def at(self, points: Points) -> Floats:
        """The same terms at other values of the inputs."""
        for label in self.formula.group_summaries:
            raise InputError(f"{label} has no value at a new point. Make it a column of the data.")
        frame, is_new = self.formula.frame_at(points, self._sample)
        again = self.encoding.matrix(frame, ~is_new)[self._in_sample]
        if not np.allclose(again, self.matrix):
            raise InputError(
                "The moderators cannot be evaluated at a new point, as they read one column in "
                "two ways. Make each term a column of the data."
            )
        if not np.isfinite(matrix := self.encoding.matrix(frame, is_new)).all():
            raise InputError("The moderators are undefined at those values. Stay within the data.")
        return matrix


def _check_finite(
    role: str, names: list[str], matrix: Floats, is_used: Booleans, columns: Columns
) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        if (bad := is_used & ~(np.abs(column) < 1e100)).any():
            raise InputError(
                f"{role}: {name} is infinite or undefined in {columns.rows(bad)}. "
                "Change the term or those values."
            )
