# @package _global_
# The assumed ASPN is size times the true one.
violation:
  size: 1.25
  label: Assumed over true ASPN
working:
  aspn: ${truth.aspn} * ${violation.size}
