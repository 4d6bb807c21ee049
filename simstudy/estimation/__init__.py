"""Estimators and tests in plain NumPy, on rows."""
