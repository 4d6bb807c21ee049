"""A trial's design, its curves over time, and the sample-size calculator."""
