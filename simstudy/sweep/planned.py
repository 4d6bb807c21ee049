"""Two names that now live in `store.tally`."""

from ..store.tally import COEFFICIENTS, coefficient_rows

__all__ = ["COEFFICIENTS", "coefficient_rows"]
