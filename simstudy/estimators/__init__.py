"""Estimators and tests on rows, in plain NumPy, and what a method of analysis is."""
