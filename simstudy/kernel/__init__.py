"""The compiled samplers, the fit for functions of time alone, and in `by_row` every other fit."""
