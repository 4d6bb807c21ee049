"""A setting: a planned trial together with the truth from which it is simulated."""
