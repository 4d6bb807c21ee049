"""`sizing/nulls.py` imports this name from here."""

from .expected_rows import regressors_of as regressors_of
