# @package _global_
# Every assumed ATE is size times the true one.
violation:
  size: 1.2
  label: Assumed over true ATE of every arm
working:
  ate: ${truth.ate} * ${violation.size}
  effect: ${truth.effect} * ${violation.size}
