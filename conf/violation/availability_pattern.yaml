# @package _global_
# True availability falls from AA + size to AA - size.
violation:
  size: 0.2
  label: Slope of true availability, $θ_τ$
truth:
  availability_shape: linear
  availability_theta: ${violation.size}
design:
  aa: 0.7  # unless you set it: the usual default of 1 leaves no room for a pattern
