"""Which of several hypotheses are rejected, with the chance of any false rejection held down."""

import numpy as np

from ..arrays import Booleans, Floats

MULTIPLICITY = ("none", "holm", "bonferroni")


def rejections(p_values: Floats, significance: float, multiplicity: str) -> Booleans:
    """For p-values with a row a trial and a column a hypothesis. NaN never rejects."""
    count = p_values.shape[1]
    if multiplicity != "holm":
        return p_values < significance / (count if multiplicity == "bonferroni" else 1)
    # Holm: the k-th smallest is held to α/(m − k + 1), until one of them fails.
    order = p_values.argsort(axis=1)
    passes = np.take_along_axis(p_values, order, axis=1) < significance / np.arange(count, 0, -1)
    return np.take_along_axis(np.logical_and.accumulate(passes, axis=1), order.argsort(axis=1), 1)
