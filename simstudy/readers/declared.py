"""What R, Stata, SAS and SPSS declare about a column: its value labels, or that it holds dates."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..arrays import Floats
from .cells import squeeze

ValueLabels = Mapping[float | str, str]
DAY = 86_400  # seconds


def with_labels(frame: pd.DataFrame, declared: Mapping[str, ValueLabels]) -> pd.DataFrame:
    """A column whose every value has a label becomes a category; another keeps its codes.

    The rest is kept in the frame's attrs, by column: `codes` has a category's code for each label,
    and `labels` has another column's label for each code.
    """
    codes: dict[str, dict[str, str]] = {}
    some: dict[str, dict[str, str]] = {}
    for name in frame.columns.drop_duplicates(keep=False).intersection(list(declared)):
        labels, values = _distinct(declared[name]), frame[name].dropna()
        if (known := values.isin(list(labels))).all():
            frame[name] = pd.Categorical(frame[name].map(labels), list(labels.values()))
            codes[name] = {label: squeeze(code) for code, label in labels.items()}
        elif known.any():
            some[name] = {squeeze(code): label for code, label in labels.items()}
    frame.attrs |= {"codes": codes, "labels": some}
    return frame


def as_times(seconds: Floats, origin: str) -> pd.Series:
    """Seconds since a date, as times. One that is infinite or out of pandas' range is missing."""
    since_1970 = seconds + np.datetime64(origin, "s").astype(float)
    usable = np.abs(since_1970) < 9e9
    millis = np.round(np.where(usable, since_1970, 0) * 1000).astype(np.int64)
    return pd.Series(millis.astype("datetime64[ms]").astype("datetime64[ns]")).where(usable)


def _distinct(labels: ValueLabels) -> dict[float | str, str]:
    """In the order of the codes. Two codes with one label stay apart, as `other (8)`."""
    # Stata's .a and R's tagged NA have labels too, but their rows are missing already.
    codes = sorted(
        (code for code, label in labels.items() if code == code and squeeze(label)),
        key=lambda code: (isinstance(code, str), code),
    )
    texts = {code: squeeze(labels[code]) for code in codes}
    uses = Counter(text.casefold() for text in texts.values())
    return {
        code: text if uses[text.casefold()] == 1 else f"{text} ({squeeze(code)})"
        for code, text in texts.items()
    }
