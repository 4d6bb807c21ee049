"""The columns that a formula gave, and the functions that it may call."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from ..arrays import Floats
from ..errors import InputError


def _relevel(values: pd.Series, ref: Any) -> Any:
    return TRANSFORMS["C"](values, TRANSFORMS["contr"].treatment(ref))


FROM_R = {"factor": TRANSFORMS["C"], "relevel": _relevel, "ifelse": np.where, "pi": np.pi}
FROM_R |= {"sqrt": np.sqrt, "log1p": np.log1p, "sin": np.sin, "cos": np.cos}
FROM_R |= {"pmin": np.minimum, "pmax": np.maximum, "TRUE": True, "FALSE": False}
AS_CATEGORY = r"\b(?:C|factor|relevel)\(\s*"


@dataclass(frozen=True)
class Terms:
    """A formula evaluated on the rows of the fit. Its variables go by aliases such as _v0_."""

    names: list[str]
    matrix: Floats  # (N, terms)
    variables: pd.DataFrame  # (N, variables)
    labels: dict[str, str]  # by alias
    spec: formulaic.ModelSpec

    def is_category(self, alias: str) -> bool:
        column = self.variables[alias]
        wrapped = re.search(rf"{AS_CATEGORY}{alias}\s*[,)]", str(self.spec.formula))
        return bool(wrapped) or column.dtype == "category" or column.nunique() <= 2

    def at(self, variables: pd.DataFrame) -> Floats:
        """The same terms at other values of the variables."""
        if not np.allclose(self._evaluated(self.variables[:1]), self.matrix[:1]):
            raise InputError(
                "A moderator is computed from other rows, so it has no value at a new point. "
                "Use center(x) or scale(x), or make it a column of the data."
            )
        if not np.isfinite(matrix := self._evaluated(variables)).all():
            raise InputError("The moderators are undefined at those values. Stay within the data.")
        return matrix

    def _evaluated(self, variables: pd.DataFrame) -> Floats:
        with suppress(FormulaicError), np.errstate(all="ignore"):
            return np.asarray(self.spec.get_model_matrix(variables, context=FROM_R), dtype=float)
        return np.full((1, 1), np.nan)
