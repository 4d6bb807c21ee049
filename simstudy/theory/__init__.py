"""What a setting shows in large samples: the estimator's limit, its variance and its power."""
