"""The compiled sampler and estimator, for analyses that depend on time alone."""
