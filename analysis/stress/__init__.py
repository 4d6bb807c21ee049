"""What a stress test shows."""
