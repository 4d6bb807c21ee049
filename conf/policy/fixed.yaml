# The design's own probabilities, which need no code.
_target_: []
