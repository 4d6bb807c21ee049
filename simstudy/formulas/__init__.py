"""From an R formula and its variables to a matrix, for real and simulated trials alike."""
