"""The compiled fits on any rows, a stack of trials at a time.

Each module is the twin of its namesake in `estimators/`. It takes the same steps under the same
guards, so a fit that fails does so for the same reason.
"""
