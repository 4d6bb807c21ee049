"""Draw and fit a setting's replicates, in this process or on workers."""
