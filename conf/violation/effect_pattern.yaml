# @package _global_
# The true effect changes linearly, and falls when size is positive.
violation:
  size: 0.5
  label: Slope of the true effect, $θ_{f1}$
truth:
  effect_shape: linear
  effect_theta: ${violation.size}
