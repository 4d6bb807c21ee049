"""The arms of a trial: their labels, the reference, and the arm of each row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from ..arrays import Integers
from ..errors import InputError
from ..readers.cells import TRUTH, read_number, squeeze
from .columns import Columns, Mask

NO_TREATMENT = ("0", "none", "no treatment", "control")


@dataclass(frozen=True)
class Arms:
    column: str
    labels: list[str]  # the reference first
    assigned: Integers  # by row: a position in `labels`, or −1 where missing

    def listed(self) -> str:
        return ", ".join(self.labels)

    def as_variable(self) -> pd.Series:
        """The treatment for use in a lag: numbers if its labels are, as in R, else categories."""
        column = pd.Series(pd.Categorical.from_codes(self.assigned, self.labels))
        numbers = {label: read_number(label, ".") for label in self.labels}
        if np.isnan(list(numbers.values())).any():
            return column
        return column.map(numbers).astype(float)


def read_arms(
    columns: Columns, name: str, reference: object, unavailable: Mask, window: int
) -> Arms:
    found = columns.labels(name)
    labels = list(found[~unavailable].remove_unused_categories().categories)
    _check_none_survived(name, reference, labels, found.isna() & ~unavailable)
    if len(labels) < 2:
        raise InputError(
            f"Column {name} needs two arms or more at available points, and has "
            f"{'only ' + labels[0] if labels else 'none'}. Check treatment and availability."
        )
    limits.check(
        f"The number of arms in {name}", len(labels) - 1, limits.ARMS, "Is it the treatment column?"
    )
    first = position(reference, labels, columns.codes(name))
    if first is None:
        raise InputError(
            f"Column {name} has no arm {reference} to be the reference. Set reference to the one "
            f"that means no treatment: {', '.join(labels)}."
        )
    labels.insert(0, labels.pop(first))
    # No treatment may be compared with another reference, but a window needs them to be one.
    also = [each for each in found.categories if window == 1 and each.casefold() in NO_TREATMENT]
    untreated = np.asarray(found.isin([labels[0], *also]))
    columns.refuse(
        name,
        unavailable & ~untreated & ~found.isna(),
        "shows a treatment at an unavailable point",
        f"It must be the reference ({labels[0]}) or empty there; check availability and reference.",
    )
    assigned = found.set_categories(labels).codes.astype(np.int64)
    return Arms(name, labels, np.where(unavailable & found.isna(), 0, assigned))


def _check_none_survived(name: str, reference: object, labels: list[str], empty: Mask) -> None:
    lost = squeeze(reference).casefold() == "none" and position("none", labels) is None
    if lost and labels and empty.any():
        raise InputError(
            f"Column {name} has no arm None, but is empty at {empty.sum():,} available points. "
            "Fill them in. pandas.read_csv takes None for missing; simstudy.read_trial does not."
        )


def position(wanted: object, labels: list[str], codes: dict[str, str] | None = None) -> int | None:
    """Where a label that the user typed is in `labels`. 0 also finds `no` and `FALSE`."""
    text = squeeze(wanted).casefold()
    for index, label in enumerate(labels):
        if text == label.casefold() or read_number(text, ".") == read_number(label, "."):
            return index
    yes_or_no = all(label.lower() in TRUTH for label in labels)
    for index, label in enumerate(labels):
        if (codes or {}).get(label) == text or (
            yes_or_no and TRUTH[label.lower()] == TRUTH.get(text)
        ):
            return index
    return None
