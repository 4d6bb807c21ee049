"""A trial's design, the analysis that is planned for it, and the sample-size calculator."""
