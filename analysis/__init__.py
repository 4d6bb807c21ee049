"""Figures, tables, verdicts and HTML reports. Reads results and simulates nothing."""
