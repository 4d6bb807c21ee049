"""What a sample size shows."""
