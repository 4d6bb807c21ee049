# @package _global_
# The assumed AA is size times the true one. The truth moves, since AA may be 1.
violation:
  size: 1.25
  label: Assumed over true AA
truth:
  aa: ${working.aa} / ${violation.size}
