"""The words that stand for a value, unless a column has that very name."""

import numpy as np

from .vectors import Coding, Value, Vector, logical

CODINGS = ("treatment", "sum", "helmert", "poly", "SAS", "diff")
_NUMBERS = {"pi": np.pi, "Inf": np.inf, "NaN": np.nan, "NA_real_": np.nan, "NA_integer_": np.nan}
_NUMBERS |= {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
_CONDITIONS = {"TRUE": 1, "T": 1, "True": 1, "FALSE": 0, "F": 0, "False": 0, "NA": np.nan}

WORDS: dict[str, Value | None] = {
    **{word: Vector(np.array(value)) for word, value in _NUMBERS.items()},
    **{word: logical(np.array(value, float)) for word, value in _CONDITIONS.items()},
    **{f"contr.{name}": Coding(name) for name in CODINGS},
    "NA_character_": Vector(np.array(np.nan), "text"),
    "NULL": None,  # an argument left at its default
    "None": None,
}
