"""Moderators and controls: from an R-style formula to a matrix, with lags within a person."""

import keyword
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from pandas.api.extensions import ExtensionArray

from ..arrays import Floats, Integers
from ..errors import InputError
from ..readers.cells import TRUTH, squeeze
from .columns import Columns, Mask
from .terms import AS_CATEGORY, FROM_R, Terms
from .timeline import Timeline

# Python's ^ is a bitwise operation, and would give numbers silently.
_OPERATORS = {"^": "**", "%%": "%", "%/%": "//"}
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>[^`]+)`|(?P<operator>\^|%%|%/%)"""
    r"|(?<![\w.])(?P<name>[^\W\d][\w.]*(?: +\w[\w.]*)*)(?P<called>\s*(?:\(|=(?!=)))?"
)
_ALIAS = re.compile(r"\b_v\d+_\b")
_LEVEL = re.compile(r"\[(?:T\.)?(?:(-?\d+)\.0(?=\]))?")  # [T.1.0] is shown as [1]
_MISSING_CODES = (-9999, -999, -99, 99, 999, 9999)


class Formula:
    """A formula with its variables on every row of the data.

    Each column and each lag is replaced by an alias before formulaic sees it. So any column
    name works, and a lag can draw on rows that the fit leaves out.
    """

    def __init__(
        self,
        role: str,
        given: str | Sequence[str] | None,
        columns: Columns,
        timeline: Timeline,
        typed: Mapping[str, Any],
    ) -> None:
        self.role, self._columns, self._timeline, self._typed = role, columns, timeline, typed
        self._values: dict[str, pd.Series] = {}
        self._labels: dict[str, str] = {}
        self._given = self._as_one_formula(given)
        with self._explained():
            self._text = self._replace_lags(_TOKEN.sub(self._replace_token, self._given))
        self._used = list(dict.fromkeys(_ALIAS.findall(self._text)))
        self._refuse_misleading()

    def variables(self) -> dict[str, pd.Series]:
        return {self._labels[alias]: self._values[alias] for alias in self._used}

    def categories(self) -> dict[str, pd.Series]:
        """The variables that take a column for each of their values."""
        wrapped = re.findall(rf"{AS_CATEGORY}({_ALIAS.pattern})\s*[,)]", self._text)
        bare = (found[0] for found in self._outside_calls(_ALIAS.pattern))
        labelled = [alias for alias in bare if self._values[alias].dtype == "category"]
        return {self._labels[alias]: self._values[alias] for alias in wrapped + labelled}

    def evaluate(self, rows: Integers) -> Terms:
        """The matrix on these rows. Categories, centring and splines are set by them alone."""
        variables = pd.DataFrame(
            {alias: _on_rows(self._values[alias], rows) for alias in self._used},
            index=range(len(rows)),
        )
        with self._explained(), np.errstate(all="ignore"):
            found = formulaic.model_matrix(
                self._text, variables, context=FROM_R, na_action="ignore", output="numpy"
            )
            matrix, spec = np.asarray(found, dtype=float), found.model_spec
        names = [self._readable(_LEVEL.sub(r"[\1", name)) for name in spec.column_names]
        terms = Terms(names, matrix, variables, {a: self._labels[a] for a in self._used}, spec)
        self._check(terms, rows)
        return terms

    def _as_one_formula(self, given: str | Sequence[str] | None) -> str:
        parts = given if isinstance(given, list | tuple) else [] if given is None else [given]
        names = set(self._columns.names) - {"0", "1"}  # in a formula these are the intercept's
        quoted = [f"`{part}`" if squeeze(part) in names else str(part) for part in parts]
        text = " + ".join(part.strip().removeprefix("~") for part in quoted).strip() or "1"
        if "~" in _TOKEN.sub("", text):
            raise InputError(f"{self.role} takes only what follows the ~, as in z + age.")
        return text.replace("as.factor(", "factor(")

    def _replace_token(self, token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        if token["operator"]:
            return _OPERATORS[token[0]]
        if token["text"] or token["called"]:
            return token[0]
        is_builtin = name.split(".")[0] in {*FROM_R, *keyword.kwlist, "np", "contr"}
        if is_builtin and name not in self._columns.names:
            return name
        column = self._columns.find(name, self.role)
        as_category = re.search(AS_CATEGORY + r"(lag\(\s*)?$", token.string[: token.start()])
        return self._alias(column, self._read(column, bool(as_category)))

    def _read(self, name: str, as_category: bool) -> pd.Series:
        """Numbers if they all are, labels if few are, and a message in between."""
        if name in self._typed:
            return pd.Series(self._typed[name])
        if self._columns.raw(name).dtype == "category":
            return pd.Series(self._columns.labels(name))
        numbers, other = self._columns.parsed(name)
        if not other.any():
            return pd.Series(numbers)
        labels = self._columns.labels(name)
        if not as_category and not all(label.lower() in TRUTH for label in labels.categories):
            self._refuse_mixture(name, numbers, other)
        return pd.Series(labels)

    def _refuse_mixture(self, name: str, numbers: Floats, other: Mask) -> None:
        if not np.isnan(numbers).all():
            self._columns.refuse(
                name,
                other,
                "holds numbers, but something else",
                f"Mend those rows, or write C({name}) to take its values as categories.",
            )

    def _alias(self, label: str, values: pd.Series) -> str:
        for alias, known in self._labels.items():
            if known == label:
                return alias
        alias = f"_v{len(self._labels)}_"
        self._labels[alias], self._values[alias] = label, values
        return alias

    def _replace_lags(self, text: str) -> str:
        """The last lag( holds no other, so working backwards resolves nested ones."""
        while calls := list(re.finditer(r"(?<![\w.])lag\s*\(", text)):
            start, opening = calls[-1].start(), calls[-1].end() - 1
            end = opening + _depths(text[opening:]).index(0) + 1
            call = text[start:end]
            own = {"lag": self._timeline.lag, "C": pd.Categorical, "factor": pd.Categorical}
            values = eval(call, {**TRANSFORMS, **FROM_R, **self._values, **own})
            text = text[:start] + self._alias(self._readable(call), values) + text[end:]
        return text

    def _refuse_misleading(self) -> None:
        """formulaic accepts these, but not in the sense that the user has in mind."""
        for power in self._outside_calls(rf"{_ALIAS.pattern}\s*\*\*\s*\d+"):
            term = self._readable(power[0])
            raise InputError(f"{self.role}: in a formula {term} is no power. Write I({term}).")
        for sign in self._outside_calls(r"\||(?<![\w.])\.(?![\w.])"):
            raise InputError(
                f"{self.role} has no use for `{sign[0]}`. Name each term, as in z + age."
            )

    def _outside_calls(self, pattern: str) -> list[re.Match[str]]:
        inside = _inside_calls(self._text)
        return [found for found in re.finditer(pattern, self._text) if not inside[found.start()]]

    def _check(self, terms: Terms, rows: Integers) -> None:
        if not terms.names:
            raise InputError(f"{self.role} has no terms. Use 1 for an intercept alone.")
        for name, column in zip(terms.names, terms.matrix.T, strict=True):
            if (bad := ~(np.abs(column) < 1e100)).any():
                where = np.isin(np.arange(len(self._columns.frame)), rows[bad])
                raise InputError(
                    f"{self.role}: {name} is infinite or undefined in {self._columns.rows(where)}. "
                    "Change the term or those values."
                )
        categories = self.categories()
        for alias, label in terms.labels.items():
            if label not in categories and (values := terms.variables[alias]).dtype != "category":
                _warn_of_missing_code(label, values.to_numpy())

    def _readable(self, text: str) -> str:
        return _ALIAS.sub(lambda alias: self._labels.get(alias[0], alias[0]), text)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a formula is the user's code, and may raise anything
            reason = self._readable(str(error).partition("\n")[0]).rstrip(".")
            raise InputError(
                f"{self.role}: cannot use the formula {self._given} ({reason}). "
                "A formula looks like z + C(site) + I(day**2) + lag(y)."
            ) from error


def _on_rows(values: pd.Series, rows: Integers) -> ExtensionArray:
    chosen = values.array[rows]
    return chosen.remove_unused_categories() if values.dtype == "category" else chosen


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    depths = np.cumsum([(character in "({") - (character in ")}") for character in text])
    if len(depths) and depths[-1] > 0:
        raise InputError("A bracket in the moderators or controls is not closed. Close it.")
    return depths.tolist()


def _inside_calls(text: str) -> list[bool]:
    """Whether each character is Python code, as in I(…), rather than part of the formula."""
    inside, opened = [], []
    for previous, character in zip(" " + text, text, strict=False):
        if character in "({":
            opened.append(character == "{" or previous.isalnum())
        inside.append(any(opened))
        if character in ")}" and opened:
            opened.pop()
    return inside


def _warn_of_missing_code(label: str, values: Floats) -> None:
    coded = np.isin(values, _MISSING_CODES)
    if (
        coded.any()
        and 0 < np.abs(values[~coded]).max(initial=0) < np.abs(values[coded]).min() / 1.2
    ):
        warnings.warn(
            f"{label} is {values[coded][0]:g} in {coded.sum():,} rows, far from its other "
            "values. It was taken as a number; if it means missing, leave those cells empty.",
            stacklevel=2,
        )
