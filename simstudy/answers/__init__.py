"""The public functions that answer a question about one trial, each with its result."""
