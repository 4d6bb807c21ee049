"""The n that holds for a setting: the formula's answer, checked by simulation."""
