"""What a fitted trial shows."""
