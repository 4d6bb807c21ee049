"""Plan settings, simulate them in parallel, and hand the results to the store."""
