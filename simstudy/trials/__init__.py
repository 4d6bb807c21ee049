"""Real trials: read a data file, check it, and fit it."""
