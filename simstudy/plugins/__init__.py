"""Load users' code from a file or a notebook, and report what goes wrong in it."""
