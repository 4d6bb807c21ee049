"""How one design's power holds when its assumptions fail."""
