# The working assumptions are the truth.
