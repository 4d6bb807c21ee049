# @package _global_
# The true baseline changes linearly, and rises when size is positive.
violation:
  size: 0.3
  label: Slope of the true baseline, $θ_g$
truth:
  baseline_shape: linear
  baseline_theta: ${violation.size}
